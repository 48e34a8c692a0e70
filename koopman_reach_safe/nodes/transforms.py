"""Poses between frames, from /tf and /tf_static."""

from __future__ import annotations

from functools import partial
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from koopman_reach_safe.core.arrays import Vector
from koopman_reach_safe.core.errors import ReachSafeError
from koopman_reach_safe.core.frames import FrameTree, Link
from koopman_reach_safe.nodes.base import ConfiguredNode
from koopman_reach_safe.nodes.messages import optional_class, seconds

_TOPICS = {
    '/tf': QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT),
    '/tf_static': QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL),
}


class Transforms:
    """Subscribes only once a transform is needed, as /tf can be busy. It needs no tf2_ros."""

    def __init__(self, node: ConfiguredNode) -> None:
        self._node, self._tree = node, FrameTree(node.config.transform_timeout)
        self._type = optional_class('tf2_msgs/msg/TFMessage', 'Converting between frames')
        self._subscribed = False

    def _receive(self, static: bool, message: Any) -> None:
        now = self._node.now()
        for stamped in message.transforms:
            shift, turn = stamped.transform.translation, stamped.transform.rotation
            self._tree.links[stamped.child_frame_id.lstrip('/')] = Link(
                stamped.header.frame_id.lstrip('/'),
                (shift.x, shift.y, shift.z),
                (turn.x, turn.y, turn.z, turn.w),
                # AMCL stamps its transforms into the future.
                None if static else min(seconds(stamped.header.stamp) or now, now),
            )

    def convert(self, pose: Vector, source: str, target: str) -> Vector:
        """Express a pose (x, y, yaw) in another frame. No name means that frame already."""
        source = source.lstrip('/')
        if source in ('', target):
            return pose
        if not self._type:
            raise ReachSafeError(
                f"the frame '{source}' is not '{target}', and tf2_msgs is not installed"
            )
        if not self._subscribed:
            self._subscribed = True
            for topic, qos in _TOPICS.items():
                receive = partial(self._receive, topic == '/tf_static')
                self._node.create_subscription(self._type, topic, receive, qos)
        return self._tree.convert(pose, source, target, self._node.now())
