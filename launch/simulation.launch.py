"""Record a scenario, then learn it and drive it with the three nodes."""

import atexit
import shutil
import tempfile
from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    OpaqueFunction,
    SetEnvironmentVariable,
)
from launch.events.process import ProcessExited
from launch_ros.substitutions import ExecutableInPackage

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
from koopman_reach_safe.nodes.harness.processes import loopback_environment
from launch import LaunchContext, LaunchDescription


def record_then_drive(context: LaunchContext) -> list[ExecuteProcess]:
    """Record a bag in a temporary folder, and start the nodes once it is whole."""
    refuse_unused(context, __file__, {*SIMULATOR, 'scenario', 'model', 'policy'}, 'Leave it out.')
    chosen = context.launch_configurations
    chosen['config'] = chosen['scenario'] or chosen.get('config') or 'diff_drive'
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
            node(context, 'learner_node', FITTING_LEARNER, bags=[bag]),
            node(context, 'controller_node', CONTROLLER, use_sim_time=True, policy=''),
        ]

    command = [ExecutableInPackage('python', PACKAGE), '-m', PACKAGE, 'record', chosen['config']]
    command += [f'-p{name}:={text}' for name, text in given(context, SIMULATOR).items()]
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
            *arguments('goal', 'map', 'model', 'policy', 'sim_speed', 'namespace'),
            # A simulation's cmd_vel must not reach a robot on the network.
            *(SetEnvironmentVariable(*pair) for pair in loopback_environment().items()),
            OpaqueFunction(function=record_then_drive),
        ]
    )
