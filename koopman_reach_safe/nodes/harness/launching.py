"""What the launch files share. It runs under the Python of `ros2`, which has no pip packages."""

import sys
from collections.abc import Collection
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, Shutdown
from launch.logging import get_logger
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from koopman_reach_safe.errors.base import ReachSafeError, suggestion
from koopman_reach_safe.files.installed import manual_page
from koopman_reach_safe.files.yaml_text import to_flag
from koopman_reach_safe.parameters.config import LIMITS, PARAMETERS, SHAPES
from koopman_reach_safe.parameters.loading import Settings, parse_assignments
from launch import LaunchContext

PACKAGE = 'koopman_reach_safe'
_OTHER_ARGUMENTS = {
    'config': "A scenario's name or a parameter file.",
    'namespace': 'Namespace of the nodes.',
    'use_sim_time': 'Whether to take the time from /clock.',
}


def _of_groups(*groups: str) -> set[str]:
    return {name for name, declared in PARAMETERS.items() if declared.group in groups}


_UNSAFE = {'map', 'keepout_mask', 'robot_radius', 'footprint', 'elevation', *SHAPES, *LIMITS}
_SITE_RULES = {'one_way_lanes', 'speed_mask', 'speed_mask_scale'}
_FOR_A_FIT = {'bags', 'estimator', 'delay', 'basis_nodes', 'periodic_axes'}
# The parameters that each node applies.
CONTROLLER = (
    _of_groups('Messages', 'Control') | _UNSAFE | _SITE_RULES | {'policy', 'u_min', 'u_max'}
)
FITTING_LEARNER = PARAMETERS.keys() - _of_groups('Simulator')
LEARNER = FITTING_LEARNER - _FOR_A_FIT
SIMULATOR = PARAMETERS.keys() - {'bags', 'model', 'policy', 'runs'}


def arguments(*names: str) -> list[DeclareLaunchArgument]:
    """Declare the main launch arguments. An empty one leaves its parameter as it is."""
    return [
        DeclareLaunchArgument(
            name,
            default_value='',
            description=_OTHER_ARGUMENTS.get(name) or PARAMETERS[name].description,
        )
        for name in names
    ]


def given(context: LaunchContext, names: Collection[str]) -> dict[str, str]:
    """Return the text of those launch arguments that are set."""
    return {k: v for k, v in context.launch_configurations.items() if v and k in names}


def refuse_unused(context: LaunchContext, file: str, used: Collection[str], remedy: str) -> None:
    """Refuse an argument that no node would apply.

    A file that is included sees all arguments of the including one, so there it only warns.
    """
    is_included = not any(Path(word).name == Path(file).name for word in sys.argv)
    typed = [] if is_included else [word.partition(':=')[0] for word in context.argv]
    known = {*PARAMETERS, *_OTHER_ARGUMENTS, *used}
    for name in typed:
        if name not in known:
            raise ReachSafeError(
                f"Unknown launch argument '{name}'.{suggestion(name, known)} "
                f'{manual_page("parameters")} lists the parameters.'
            )
    for name in given(context, PARAMETERS.keys() - set(used)):
        words = f"No node that {Path(file).name} starts here would apply '{name}'. {remedy}"
        if not is_included:
            raise ReachSafeError(words)
        get_logger(PACKAGE).warning(words)


def _end_all(exited: Any, context: LaunchContext) -> Shutdown:
    if exited.returncode and not context.is_shutdown:
        # Only an exception makes `ros2 launch` exit with an error.
        raise ReachSafeError(f'{exited.process_name} has failed, for the reason above.')
    return Shutdown()


def node(context: LaunchContext, name: str, passed: Collection[str], **fixed: object) -> Node:
    """Describe a node that takes some of the launch arguments. When it ends, all do."""
    others = given(context, _OTHER_ARGUMENTS)
    values: Settings = parse_assignments(f'{k}:={v}' for k, v in given(context, passed).items())
    if 'config' in others:
        values['config'] = others['config']
    if 'use_sim_time' in others:
        values['use_sim_time'] = to_flag(others['use_sim_time'], "Launch argument 'use_sim_time'")
    values = {key: '' if value == () else value for key, value in (values | fixed).items()}
    return Node(
        package=PACKAGE,
        executable=name,
        namespace=others.get('namespace'),
        # Left to itself, launch_ros would read each text as YAML again.
        parameters=[
            {
                key: ParameterValue(value, value_type=str) if isinstance(value, str) else value
                for key, value in values.items()
            }
        ],
        # As in Nav2, each namespace has a TF tree of its own.
        remappings=[('/tf', 'tf'), ('/tf_static', 'tf_static')],
        output='screen',
        on_exit=_end_all,
    )
