"""The parameters of a node: a config file, then ROS's overrides, declared with descriptors."""

from __future__ import annotations

import sys
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from koopman_reach_safe.core.config import (
    Settings,
    asks_for_sim_time,
    check_settings,
    read_settings,
)
from koopman_reach_safe.core.errors import ReachSafeError
from koopman_reach_safe.core.parameters import PARAMETERS

_ROS_OWN = ('use_sim_time', 'start_type_description_service', 'qos_overrides.')


def _with_paths_from_their_files(given: Settings, role: str) -> Settings:
    """Start a relative path from the parameter file that set it, as the command line does."""
    for flag, file in pairwise(sys.argv):
        # launch writes its own parameters to a temporary file, whose folder means nothing.
        if flag == '--params-file' and 'launch_params_' not in file:
            with suppress(ReachSafeError):  # ROS has read it, so it may be meant for others too
                folder = Path(file).absolute().parent
                moved = check_settings(given, file, folder).items()
                in_file = read_settings(file, role)
                given = given | {name: value for name, value in moved if in_file.get(name) == value}
    return given


def declare_settings(node: Node, role: str) -> Settings:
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
    settings = (read_settings(source, role) if source else {}) | given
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
            read_only=True,
            dynamic_typing=True,
        )
        value = (list(value) or None) if isinstance(value, tuple) else value
        node.declare_parameter(name, value, descriptor, ignore_override=True)
    return settings
