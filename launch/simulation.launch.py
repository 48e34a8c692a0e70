"""Record a scenario, then learn it and drive it with the three nodes."""

import sys
import tempfile
from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    OpaqueFunction,
    SetEnvironmentVariable,
    SetLaunchConfiguration,
)
from launch.events.process import ProcessExited
from launch.substitutions import LaunchConfiguration

from koopman_reach_safe.nodes.launching import arguments, node
from koopman_reach_safe.nodes.processes import loopback_environment
from launch import LaunchContext, LaunchDescription


def record_then_drive(context: LaunchContext) -> list[ExecuteProcess]:
    """Record a bag in a new folder, and start the nodes once it is whole."""
    given = context.launch_configurations
    bag = str(Path(tempfile.mkdtemp(prefix='koopman_reach_safe_')) / 'bag')

    def drive(recorded: ProcessExited, context: LaunchContext) -> list[ExecuteProcess]:
        if recorded.returncode:
            raise RuntimeError('The recording failed, for the reason above.')
        return [
            node(context, 'simulator_node', 'sim_speed', 'map'),
            node(context, 'learner_node', 'goal', 'map', 'model', 'policy', bags=[bag]),
            node(context, 'controller_node', use_sim_time=True, policy=''),
        ]

    command = [sys.executable, '-m', 'koopman_reach_safe', 'record', given['config'], '-o', bag]
    return [ExecuteProcess(cmd=command, name='record', output='screen', on_exit=drive)]


def generate_launch_description() -> LaunchDescription:
    """Describe the simulation."""
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                'scenario', default_value='diff_drive', description='A name, or a parameter file.'
            ),
            *arguments('goal', 'map', 'model', 'policy', 'sim_speed', 'namespace'),
            SetLaunchConfiguration('config', LaunchConfiguration('scenario')),
            # A simulation's cmd_vel must not reach a robot on the network.
            *(SetEnvironmentVariable(*pair) for pair in loopback_environment().items()),
            OpaqueFunction(function=record_then_drive),
        ]
    )
