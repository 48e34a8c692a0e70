"""Numbers inside messages, named by paths such as `pose.pose.position.x` or `position[0]`.

A path that ends in `.yaw` at a quaternion means its rotation about z, and `.roll` and `.pitch` can
be read too. This serves the messages of rclpy and of rosbags alike.
"""

import math
import re
from functools import cache, reduce
from typing import Any

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.geometry.attitude import Attitude

ODOMETRY = 'nav_msgs/msg/Odometry'
IMU = 'sensor_msgs/msg/Imu'
TRANSFORMS = 'tf2_msgs/msg/TFMessage'
TWIST = 'geometry_msgs/msg/Twist'
TWIST_STAMPED = 'geometry_msgs/msg/TwistStamped'
ACKERMANN = 'ackermann_msgs/msg/AckermannDrive'
ACKERMANN_STAMPED = 'ackermann_msgs/msg/AckermannDriveStamped'
# Bags before Iron hold no definitions, and these types are not among ROS's standard ones.
DEFINITIONS = {
    ACKERMANN: 'float32 steering_angle\nfloat32 steering_angle_velocity\nfloat32 speed\n'
    'float32 acceleration\nfloat32 jerk',
    ACKERMANN_STAMPED: 'std_msgs/Header header\nackermann_msgs/AckermannDrive drive',
}
# The speed and the steering angle.
STEERED_COMMANDS = {
    ACKERMANN: ('speed', 'steering_angle'),
    ACKERMANN_STAMPED: ('drive.speed', 'drive.steering_angle'),
}

POSE_FIELDS = ('position.x', 'position.y', 'orientation.yaw')
LINK_FIELDS = ('transform.translation.x', 'transform.translation.y', 'transform.rotation.yaw')
PLANAR_STATES = {
    ODOMETRY: tuple(f'pose.pose.{path}' for path in POSE_FIELDS),
    'geometry_msgs/msg/PoseWithCovarianceStamped': tuple(
        f'pose.pose.{path}' for path in POSE_FIELDS
    ),
    'geometry_msgs/msg/PoseStamped': tuple(f'pose.{path}' for path in POSE_FIELDS),
}


@cache
def _steps(path: str) -> list[str]:
    return re.findall(r'[^.\[\]]+', path) or ['']


def _enter(holder: Any, step: str) -> Any:
    if step.isdigit():
        return holder[int(step)]
    if step in ('roll', 'pitch', 'yaw') and hasattr(holder, 'w'):
        x, y, z, w = holder.x, holder.y, holder.z, holder.w
        if not x * x + y * y + z * z + w * w > 0:
            return math.nan
        if step == 'yaw':
            return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
        left, up = 2 * (w * x + y * z), w * w - x * x - y * y + z * z
        if step == 'roll':
            return math.atan2(left, up)
        return math.atan2(2 * (w * y - x * z), math.hypot(left, up))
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


def attitude_fields(fields: tuple[str, ...]) -> tuple[str, ...]:
    """Return the paths of roll and pitch, if those of a pose end in a quaternion's yaw."""
    if not fields[-1].endswith(('orientation.yaw', 'rotation.yaw')):
        return ()
    return tuple(fields[-1].removesuffix('yaw') + name for name in ('roll', 'pitch'))


def read_attitude(message: object, fields: tuple[str, ...]) -> Attitude:
    """Return the roll and the pitch of the pose at some paths. With no quaternion, it is level."""
    return Attitude(*(read_field(message, path) for path in attitude_fields(fields)))


def tilt(message: object, fields: tuple[str, ...], attitude: Attitude) -> None:
    """Roll and pitch the level pose that has been written at some paths, if it has a quaternion."""
    if any(attitude) and attitude_fields(fields):
        turn: Any = reduce(_enter, _steps(fields[-1])[:-1], message)
        turn.x, turn.y, turn.z, turn.w = attitude.quaternion(_enter(turn, 'yaw'))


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
