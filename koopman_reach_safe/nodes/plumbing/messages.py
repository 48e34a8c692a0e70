"""Message types by name, quality of service, and conversions to and from messages."""

import hashlib
import logging
import math
from array import array
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from geometry_msgs.msg import Pose, PoseStamped
from nav_msgs.msg import OccupancyGrid
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from koopman_reach_safe.errors.base import ReachSafeError, coordinates
from koopman_reach_safe.geometry.frames import rigid_transform
from koopman_reach_safe.message_fields import POSE_FIELDS, read_field, write_field
from koopman_reach_safe.numerics.arrays import Floats, Vector
from koopman_reach_safe.world.occupancy import OccupancyMap, check_map_size

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

_log = logging.getLogger(__name__)

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# This matches reliable publishers too.
NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
VOLATILE = QoSProfile(depth=1)
# For a topic with a latched and a volatile subscription, of which only one need match.
QUIET = SubscriptionEventCallbacks(use_default_callbacks=False)
_NEEDED_FOR = {
    'map_msgs': 'Reading costmap updates',
    'nav2_msgs': "Serving Nav2's actions, speed_limit and the speed filter's info",
    'tf2_msgs': 'TF',
    'visualization_msgs': 'Publishing moving_obstacles and one_way_lanes',
}


def message_class(kind: str) -> Any:
    """Import a type such as 'nav_msgs/msg/Odometry'."""
    *package, name = kind.split('/')
    try:
        return getattr(import_module('.'.join(package)), name)
    except (AttributeError, ImportError, TypeError, ValueError):
        raise ReachSafeError(
            f"The message type '{kind}' is not installed. Write it as package/msg/Name, and "
            'source the workspace that builds it.'
        ) from None


@cache
def _say_what_is_off(package: str) -> None:
    _log.info('%s is off, because %s is not installed.', _NEEDED_FOR[package], package)


def optional_class(kind: str) -> Any:
    """Import a type, or say which feature is off without it and return None."""
    try:
        return message_class(kind)
    except ReachSafeError:
        _say_what_is_off(kind.split('/')[0])
        return None


def seconds(stamp: Any) -> float:
    """Convert a stamp."""
    return float(stamp.sec + 1e-9 * stamp.nanosec)


def filled(message: Any, fields: tuple[str, ...], values: Vector) -> Any:
    """Write values into the fields of a message, and return it."""
    for field, value in zip(fields, values, strict=True):
        write_field(message, field, value)
    return message


def planar_pose(pose: Pose) -> tuple[float, ...]:
    """Return x, y and yaw. Yaw is NaN for a quaternion of zeros."""
    return tuple(read_field(pose, field) for field in POSE_FIELDS)


def whole_pose(pose: Pose) -> Floats:
    """Return a pose as a matrix (4, 4). A quaternion of zeros is no rotation."""
    at, turn = pose.position, pose.orientation
    quaternion = turn.x, turn.y, turn.z, turn.w
    is_rotation = math.hypot(*quaternion) > 0
    return rigid_transform((at.x, at.y, at.z), quaternion if is_rotation else (0.0, 0.0, 0.0, 1.0))


def stamped_pose(pose: Vector, frame: str, stamp: Any) -> PoseStamped:
    """Make the message of a position, or of a position and a yaw."""
    message = PoseStamped()
    message.header.frame_id, message.header.stamp = frame, stamp
    filled(message.pose, POSE_FIELDS[: len(pose)], pose)
    return message


def goal_id(goal: PoseStamped) -> str:
    """Return a name for a goal message that the learner and the controller agree on."""
    at, facing = goal.pose.position, goal.pose.orientation
    content = seconds(goal.header.stamp), at.x, at.y, at.z, facing.x, facing.y, facing.z, facing.w
    return hashlib.sha256(repr((goal.header.frame_id, content)).encode()).hexdigest()[:16]


def map_from_message(message: OccupancyGrid, topic: str) -> OccupancyMap:
    """Convert a map, once it is known to be whole and within the limits."""
    info = message.info
    # The shortest decimal of the float32 is what the map's file said, so that both compare equal.
    resolution = float(str(np.float32(info.resolution)))
    check_map_size(info.width, info.height, resolution, f'The map on {topic}')
    x, y, yaw = planar_pose(info.origin)
    if len(message.data) != info.width * info.height or not math.isfinite(x + y):
        raise ReachSafeError(
            f'The map on {topic} has {len(message.data):,} values for {info.width} × {info.height} '
            f'cells, at the origin ({coordinates((x, y))}). Correct its publisher.'
        )
    cells = np.array(message.data, np.int8).reshape(info.height, info.width)
    frame = message.header.frame_id.lstrip('/')
    return OccupancyMap(cells, resolution, (x, y, 0.0 if math.isnan(yaw) else yaw), frame, topic)


def map_to_message(occupancy: OccupancyMap) -> OccupancyGrid:
    """Undo `map_from_message`."""
    message = OccupancyGrid()
    message.header.frame_id = occupancy.frame
    message.info.resolution = occupancy.resolution
    message.info.height, message.info.width = occupancy.cells.shape
    filled(message.info.origin, POSE_FIELDS, occupancy.origin)
    message.data = array('b', occupancy.cells.astype(np.int8).tobytes())
    return message
