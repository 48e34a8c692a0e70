"""The topics on which a policy's parts travel, and bytes as messages."""

import json
import struct

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from koopman_reach_safe.link.packets import WINDOW

# DDS would take seconds to repair a loss, and hold up all that follows meanwhile.
UNREPAIRED = QoSProfile(depth=4 * WINDOW, reliability=ReliabilityPolicy.BEST_EFFORT)
# A UInt8MultiArray with no layout, in little-endian CDR, up to its length.
_HEAD, _LITTLE_ENDIAN = struct.Struct('<4s8xI'), b'\0\1\0\0'


def link_topics(node: Node) -> tuple[str, str]:
    """Return the learner's and the controller's, which follow a remapped `policy`."""
    name = node.resolve_topic_name('policy')
    return f'{name}_parts', f'{name}_parts_wanted'


def serialised(data: bytes) -> bytes:
    """Wrap bytes as a message, many times faster than its class would."""
    return b''.join([_HEAD.pack(_LITTLE_ENDIAN, len(data)), data, bytes(-len(data) % 4)])


def data_of(message: bytes) -> bytes:
    """Undo `serialised`."""
    return message[_HEAD.size :][: _HEAD.unpack_from(message)[1]]


def as_json(content: object) -> bytes:
    """Return plain data as a message."""
    return serialised(json.dumps(content).encode())
