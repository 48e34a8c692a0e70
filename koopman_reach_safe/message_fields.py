"""Numbers inside messages, named by paths such as `pose.pose.position.x` or `position[0]`.

A path that ends in `.yaw` at a quaternion means its rotation about z. This serves the messages
of rclpy and of rosbags alike.
"""

from __future__ import annotations

import math
import re
from functools import cache
from typing import Any

import numpy as np

from koopman_reach_safe.notices.errors import ReachSafeError
from koopman_reach_safe.parameters.axes import per_axis
from koopman_reach_safe.parameters.config import MessageConfig

ODOMETRY = 'nav_msgs/msg/Odometry'
IMU = 'sensor_msgs/msg/Imu'
TRANSFORMS = 'tf2_msgs/msg/TFMessage'
TWIST = 'geometry_msgs/msg/Twist'
TWIST_STAMPED = 'geometry_msgs/msg/TwistStamped'

POSE_FIELDS = ('position.x', 'position.y', 'orientation.yaw')
LINK_FIELDS = ('transform.translation.x', 'transform.translation.y', 'transform.rotation.yaw')
PLANAR_STATES = {
    ODOMETRY: tuple(f'pose.pose.{path}' for path in POSE_FIELDS),
    'geometry_msgs/msg/PoseWithCovarianceStamped': tuple(
        f'pose.pose.{path}' for path in POSE_FIELDS
    ),
    'geometry_msgs/msg/PoseStamped': tuple(f'pose.{path}' for path in POSE_FIELDS),
}
_PLANAR_COMMANDS = {2: ('linear.x', 'angular.z'), 3: ('linear.x', 'linear.y', 'angular.z')}


def _required(fields: tuple[str, ...]) -> tuple[str, ...]:
    if not fields:
        raise ReachSafeError(
            "With 'system: field', set 'state_fields' and 'command_fields' to the message fields "
            'that hold each state and input, such as [pose.pose.position.x] and [linear.x].'
        )
    return fields


def state_layout(config: MessageConfig) -> tuple[str, tuple[str, ...]]:
    """Return the type of the state's message, and the field of each state."""
    if config.system == 'field' or config.state_fields:
        return config.state_type, _required(config.state_fields)
    if config.state_type not in PLANAR_STATES:
        raise ReachSafeError(
            f"A planar robot's 'state_type' is {config.state_type}. Set it to one of "
            f"{', '.join(PLANAR_STATES)}, or set 'state_fields' to its fields for x, y and yaw."
        )
    return config.state_type, PLANAR_STATES[config.state_type]


def command_layout(config: MessageConfig, input_count: int) -> tuple[str, tuple[str, ...]]:
    """Return the type of the command's message, and the field of each input."""
    kind, fields = config.command_type, config.command_fields
    if config.system == 'field':
        fields = _required(fields)
    elif len(fields) == 3 and input_count == 2:  # the fit has found that vy does nothing
        fields = fields[0], fields[2]
    elif not fields:
        if kind not in (TWIST, TWIST_STAMPED):
            raise ReachSafeError(
                f"A planar robot's 'command_type' is {kind}. Set it to {TWIST} or {TWIST_STAMPED}, "
                "or set 'command_fields' to its fields for the speed and the turn rate."
            )
        prefix = 'twist.' if kind == TWIST_STAMPED else ''
        fields = tuple(prefix + path for path in _PLANAR_COMMANDS[input_count])
    if kind == TWIST and config.enable_stamped_cmd_vel:
        return TWIST_STAMPED, tuple(f'twist.{path}' for path in fields)
    return kind, fields


def check_layouts(config: MessageConfig, state_count: int, input_count: int) -> None:
    """Refuse message fields that do not fit a system."""
    per_axis(state_layout(config)[1], state_count, 'state_fields', 'state')
    per_axis(command_layout(config, input_count)[1], input_count, 'command_fields', 'input')


@cache
def _steps(path: str) -> list[str]:
    return re.findall(r'[^.\[\]]+', path) or ['']


def _enter(holder: Any, step: str) -> Any:
    if step.isdigit():
        return holder[int(step)]
    if step == 'yaw' and hasattr(holder, 'w'):
        x, y, z, w = holder.x, holder.y, holder.z, holder.w
        if not x * x + y * y + z * z + w * w > 0:
            return math.nan
        return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    return getattr(holder, step)


def _no_such_field(message: object, path: str) -> ReachSafeError:
    return ReachSafeError(
        f"A {type(message).__name__} message has no number at '{path}'. "
        "Correct 'state_fields' or 'command_fields'; 'ros2 interface show' lists a type's fields."
    )


def read_field(message: object, path: str) -> float:
    """Return the number at a path."""
    value: Any = message
    try:
        for step in _steps(path):
            value = _enter(value, step)
        return float(value)
    except (AttributeError, IndexError, TypeError, ValueError):
        raise _no_such_field(message, path) from None


def write_field(message: object, path: str, value: float) -> None:
    """Set the number at a path, lengthening a variable array as far as it must."""
    *outer, last = _steps(path)
    holder: Any = message
    try:
        for step in outer:
            parent, holder = holder, _enter(holder, step)
        if last.isdigit():
            if isinstance(holder, np.ndarray) and len(holder) <= int(last):  # rosbags' sequences
                holder = np.pad(holder, (0, int(last) + 1 - len(holder)))
                setattr(parent, outer[-1], holder)
            while len(holder) <= int(last):
                holder.append(0.0)
            holder[int(last)] = value
        elif last == 'yaw' and hasattr(holder, 'w'):
            holder.x = holder.y = 0.0
            holder.z, holder.w = math.sin(value / 2), math.cos(value / 2)
        elif isinstance(getattr(holder, last), float):
            setattr(holder, last, float(value))
        else:
            raise _no_such_field(message, path)
    except (AttributeError, IndexError, TypeError):
        raise _no_such_field(message, path) from None
