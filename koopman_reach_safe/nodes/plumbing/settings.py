"""The parameters of a node: a config file, then ROS's overrides, declared with descriptors."""

import sys
from collections.abc import Collection
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.parameters.config import PARAMETERS, VELOCITY_LIMITS, Config
from koopman_reach_safe.parameters.effects import STORED_MESSAGES
from koopman_reach_safe.parameters.loading import (
    Settings,
    asks_for_sim_time,
    check_settings,
    layered,
    own_settings,
    read_settings,
)
from koopman_reach_safe.parameters.sections import is_named_like, misnamed, read_sections

_ROS_OWN = ('use_sim_time', 'start_type_description_service', 'qos_overrides.')
# Those that `ros2 param set` may change.
CHANGEABLE = (
    *('footprint', 'robot_radius', 'goal_tolerance', 'heading_tolerance'),
    *('u_min', 'u_max', 'acceleration_limit', *VELOCITY_LIMITS),
)
_STORED_GROUPS = ('Model', 'Problem', 'Control')


def _parameter_files() -> list[Path]:
    """Leave out launch's own, which are temporary."""
    files = (file for flag, file in pairwise(sys.argv) if flag == '--params-file')
    return [Path(file).absolute() for file in files if 'launch_params_' not in file]


def _refuse_misnamed_sections(node: Node, role: str) -> None:
    """ROS passes over a section whose name is only nearly the node's."""
    for file in _parameter_files():
        sections = []
        with suppress(ReachSafeError):  # ROS has read it, so it may be meant for others too
            sections = read_sections(file)
        for section in sections:
            if section.name != node.get_name() == role and is_named_like(section, role):
                raise misnamed(section, file)


def _with_paths_from_their_files(given: Settings, role: str) -> Settings:
    """Start a relative path from the parameter file that set it, as the command line does."""
    for file in _parameter_files():
        with suppress(ReachSafeError):
            moved = check_settings(given, str(file), file.parent).items()
            in_file = own_settings(file, role)
            given = given | {name: value for name, value in moved if in_file.get(name) == value}
    return given


def _for_ros(value: object) -> object:
    return (list(value) or None) if isinstance(value, tuple) else value


def declare_settings(node: Node, role: str, changeable: Collection[str]) -> Settings:
    """Return the parameters that were set. The node must have declared its overrides."""
    overrides = {
        name: parameter.value
        for name, parameter in node.get_parameters_by_prefix('').items()
        if not name.startswith(_ROS_OWN)
    }
    for name in overrides:
        node.undeclare_parameter(name)
    source = str(overrides.pop('config', None) or '')
    given = _with_paths_from_their_files(check_settings(overrides, 'ROS arguments'), role)
    _refuse_misnamed_sections(node, role)
    settings = layered(read_settings(source, role) if source else {}, given)
    if source and asks_for_sim_time(source, role):
        # As a new default, so that ROS's arguments still override it.
        node.undeclare_parameter('use_sim_time')
        node.declare_parameter('use_sim_time', True)

    described = {
        name: (settings.get(name, declared.default), declared.description, declared.constraint)
        for name, declared in PARAMETERS.items()
    }
    described['config'] = source, "A scenario's name or a parameter file, read first.", ''
    for name, (value, description, constraint) in described.items():
        descriptor = ParameterDescriptor(
            description=description,
            additional_constraints=constraint,
            read_only=name not in changeable,
            dynamic_typing=True,
        )
        node.declare_parameter(name, _for_ros(value), descriptor, ignore_override=True)
    return settings


def show_in_force(node: Node, values: Settings) -> None:
    """Make `ros2 param get` answer with values that the node has taken from elsewhere."""
    for name, value in values.items():
        # rclpy has no call that lets a node change what is read-only to others.
        descriptor = node.describe_parameter(name)
        was_read_only, descriptor.read_only = descriptor.read_only, False
        node.set_parameters([Parameter(name, value=_for_ros(value) if value != () else [''])])
        descriptor.read_only = was_read_only


def read_changes(parameters: list[Parameter]) -> Settings:
    """Return what a request to set parameters asks of ours, or raise why it is of no use."""
    values = {each.name: each.value for each in parameters if each.name in CHANGEABLE}
    changes = check_settings(values, 'Not set')
    if changes.get('footprint') == '' and 'robot_radius' not in changes:
        raise ReachSafeError("The footprint is empty. For a round robot, set 'robot_radius'.")
    return changes


def stored_settings(config: Config) -> Settings:
    """Return the parameters that travel with a policy, as its problem and its robot need them."""
    return {
        name: getattr(config, name)
        for name, declared in PARAMETERS.items()
        if name in STORED_MESSAGES or (declared.group in _STORED_GROUPS and name != 'autostart')
    }
