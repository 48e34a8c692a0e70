"""What the launch files share."""

from __future__ import annotations

from typing import Any

from launch.actions import DeclareLaunchArgument, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from koopman_reach_safe.core.config import parse_assignments
from koopman_reach_safe.core.parameters import PARAMETERS
from launch import LaunchContext

_OTHER_ARGUMENTS = {
    'config': "A scenario's name or a parameter file.",
    'namespace': 'Namespace of the nodes.',
    'use_sim_time': 'Whether to take the time from /clock.',
}


def arguments(*names: str) -> list[DeclareLaunchArgument]:
    """Declare launch arguments for parameters. An empty one leaves its parameter as it is."""
    return [
        DeclareLaunchArgument(
            name,
            default_value='',
            description=_OTHER_ARGUMENTS.get(name) or PARAMETERS[name].description,
        )
        for name in names
    ]


def node(context: LaunchContext, name: str, *passed: str, **fixed: object) -> Node:
    """Describe a node that takes some of the launch arguments. When it ends, all do."""
    given = {key: value for key, value in context.launch_configurations.items() if value}
    values: dict[str, Any] = parse_assignments(f'{k}:={given[k]}' for k in passed if k in given)
    if 'config' in given:
        values['config'] = given['config']
    if 'use_sim_time' in given:
        values['use_sim_time'] = given['use_sim_time'].lower() == 'true'
    return Node(
        package='koopman_reach_safe',
        executable=name,
        namespace=given.get('namespace'),
        # Left to itself, launch_ros would read each text as YAML again.
        parameters=[
            {
                key: ParameterValue(value, value_type=str) if isinstance(value, str) else value
                for key, value in (values | fixed).items()
            }
        ],
        # As in Nav2, each namespace has a TF tree of its own.
        remappings=[('/tf', 'tf'), ('/tf_static', 'tf_static')],
        output='screen',
        on_exit=Shutdown(),
    )
