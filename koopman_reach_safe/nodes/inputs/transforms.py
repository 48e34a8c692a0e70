"""Poses between frames, from /tf and /tf_static."""

import math
import time
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from koopman_reach_safe.errors import stops
from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.geometry.frames import FrameTree, Link
from koopman_reach_safe.message_fields import TRANSFORMS
from koopman_reach_safe.nodes.inputs.arrival import Arrival
from koopman_reach_safe.nodes.plumbing.base import ConfiguredNode
from koopman_reach_safe.nodes.plumbing.messages import optional_class, seconds
from koopman_reach_safe.numerics.arrays import Floats

# In s. DDS can take the first to find /tf, and a slow publisher the second to send on it.
_DISCOVERY, _SLOWEST_LINK = 5.0, 1.5
_TOPICS = {
    '/tf': QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT),
    '/tf_static': QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL),
}


class Transforms:
    """Subscribes only once a transform is needed, as /tf can be busy. It needs no tf2_ros.

    Attributes:
        tree: What has been heard.
        arrivals: When each frame's link came.
        is_listening: Whether it has subscribed.
    """

    def __init__(self, node: ConfiguredNode) -> None:
        self._node, self.tree = node, FrameTree(node.config.transform_timeout)
        self.arrivals: dict[str, Arrival] = defaultdict(Arrival)
        self._type, self.is_listening = optional_class(TRANSFORMS), False
        self._since = math.inf

    def listen(self) -> None:
        """Subscribe, if that is possible and not yet done."""
        if self._type and not self.is_listening:
            self.is_listening, self._since = True, time.monotonic()
            for topic, qos in _TOPICS.items():
                receive = partial(self._receive, topic == '/tf_static')
                self._node.create_subscription(self._type, topic, receive, qos)

    def patience_ends(self) -> float:
        """Return until when, on the steady clock, a transform that is missing now may yet come."""
        now = time.monotonic()
        return max(min(self._since, now) + _DISCOVERY, now + _SLOWEST_LINK)

    def _receive(self, static: bool, message: Any) -> None:
        now = self._node.now()
        for stamped in message.transforms:
            shift, turn = stamped.transform.translation, stamped.transform.rotation
            frame, stamp = stamped.child_frame_id.lstrip('/'), seconds(stamped.header.stamp)
            self.arrivals[frame] = self.arrivals[frame].followed_by(stamp, now)
            self.tree.links[frame] = link = Link(
                stamped.header.frame_id.lstrip('/'),
                (shift.x, shift.y, shift.z),
                (turn.x, turn.y, turn.z, turn.w),
                # AMCL stamps its transforms into the future.
                None if static else min(stamp or now, now),
            )
            if not static:
                self.tree.trails[frame].add(stamp or now, link)

    def between(self, source: str, target: str, stamp: float = 0.0) -> Floats:
        """Return the pose (4, 4) of one frame in another. No name means that frame already."""
        source = source.lstrip('/')
        if source in ('', target):
            return np.eye(4)
        if not self._type:
            raise ReachSafeError(stops.cause(stops.NO_TF_TYPE.format(source=source, target=target)))
        self.listen()
        self.tree.timeout = self._node.config.transform_timeout
        return self.tree.transform(source, target, self._node.now(), stamp)
