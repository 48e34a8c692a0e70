"""Record a scenario, then learn it and drive it with the three nodes."""

import atexit
import shutil
import tempfile
from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    LogInfo,
    OpaqueFunction,
    SetEnvironmentVariable,
    UnsetEnvironmentVariable,
)
from launch.events.process import ProcessExited
from launch_ros.substitutions import ExecutableInPackage

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.nodes.harness.launching import (
    CONTROLLER,
    FITTING_LEARNER,
    PACKAGE,
    SIMULATOR,
    arguments,
    given,
    node,
    refuse_unused,
)
from koopman_reach_safe.nodes.harness.processes import isolation, simulated_sensors, ways_out
from koopman_reach_safe.parameters.effects import READ_BY
from koopman_reach_safe.parameters.loading import layered, parse_assignments, read_settings
from launch import Action, LaunchContext, LaunchDescription

OWN_ARGUMENTS = {'scenario', 'domain_id'}
# The highest domain that DDS has ports for.
LAST_DOMAIN = 232


def isolate(context: LaunchContext) -> list[Action]:
    """Keep the simulation's cmd_vel from any robot, on the network or on this computer."""
    domain = context.launch_configurations['domain_id']
    if domain and not (domain.isdecimal() and int(domain) <= LAST_DOMAIN):
        raise ReachSafeError(f"'domain_id' is '{domain}'. Give a number from 0 to {LAST_DOMAIN}.")
    unset, variables = ways_out(context.environment), isolation(context.environment, domain)
    words = [*(f'-u {name}' for name in unset), *map('='.join, variables.items())]
    return [
        *map(UnsetEnvironmentVariable, unset),
        *(SetEnvironmentVariable(*pair) for pair in variables.items()),
        LogInfo(msg=f'The simulation is isolated. To watch it: env {" ".join(words)} rviz2'),
    ]


def record_then_drive(context: LaunchContext) -> list[ExecuteProcess]:
    """Record a bag in a temporary folder, and start the nodes once it is whole."""
    refuse_unused(
        context, __file__, {*SIMULATOR, *OWN_ARGUMENTS, 'model', 'policy'}, 'Leave it out.'
    )
    chosen = context.launch_configurations
    chosen['config'] = chosen['scenario'] or chosen.get('config') or 'diff_drive'
    typed = parse_assignments(f'{name}:={text}' for name, text in given(context, SIMULATOR).items())
    sensors = simulated_sensors(layered(read_settings(chosen['config']), typed))
    folder = tempfile.mkdtemp(prefix=f'{PACKAGE}_')
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    bag = str(Path(folder) / 'bag')

    def drive(recorded: ProcessExited, context: LaunchContext) -> list[ExecuteProcess]:
        if context.is_shutdown:
            return []
        if recorded.returncode:
            raise RuntimeError('The recording failed, for the reason above.')
        return [
            node(context, 'simulator_node', SIMULATOR),
            node(context, 'learner_node', FITTING_LEARNER, bags=[bag], use_sim_time=True),
            node(context, 'controller_node', CONTROLLER, use_sim_time=True, policy='', **sensors),
        ]

    command = [ExecutableInPackage('python', PACKAGE), '-m', PACKAGE, 'record', chosen['config']]
    command += [f'-p{name}:={text}' for name, text in given(context, READ_BY['record']).items()]
    return [
        ExecuteProcess(cmd=[*command, '-o', bag], name='record', output='screen', on_exit=drive)
    ]


def generate_launch_description() -> LaunchDescription:
    """Describe the simulation."""
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                'scenario',
                default_value='',
                description='A name, or a parameter file. Not set: diff_drive.',
            ),
            DeclareLaunchArgument(
                'domain_id',
                default_value='',
                description='A ROS domain that no robot uses. Not set: one is drawn.',
            ),
            *arguments('goal', 'map', 'model', 'policy', 'sim_speed', 'namespace'),
            OpaqueFunction(function=isolate),
            OpaqueFunction(function=record_then_drive),
        ]
    )
