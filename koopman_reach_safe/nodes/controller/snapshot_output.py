"""What was seen, for the learner and for RViz."""

import math
from array import array
from functools import partial

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import UInt8MultiArray

from koopman_reach_safe.nodes.controller.mission import Mission
from koopman_reach_safe.nodes.plumbing.background import Background
from koopman_reach_safe.nodes.plumbing.base import ConfiguredNode
from koopman_reach_safe.nodes.plumbing.messages import LATCHED
from koopman_reach_safe.nodes.plumbing.packets import serialised
from koopman_reach_safe.numerics.arrays import Places
from koopman_reach_safe.sensing.obstacle_layer import ObstacleLayer
from koopman_reach_safe.sensing.snapshot import ObstacleSnapshot

# In s. The least time between two messages: to the learner with a goal and without, and to RViz.
_UNDER_WAY, _IDLE, _SHOWN = 0.09, 1.0, 0.25


class SnapshotOutput:
    """Packs its messages in the background."""

    def __init__(self, node: ConfiguredNode, mission: Mission) -> None:
        self._node, self._mission, self.background = node, mission, Background(node)
        self._snapshots = node.create_publisher(UInt8MultiArray, 'policy_obstacles', LATCHED)
        self._clouds = node.create_publisher(PointCloud2, 'seen_obstacles', 1)
        self._told_at = self._shown_at = -math.inf
        self._snapshots.publish(serialised(b''))  # what an earlier controller saw is void

    def update(self, layer: ObstacleLayer, frame: str) -> None:
        """Publish what is due. After a drive the learner hears nothing, and so rests."""
        now, mission, snapshot, places = self._node.now(), self._mission, None, None
        period = _IDLE if mission.wanted is None else _UNDER_WAY
        is_wanted = not mission.ended and self._snapshots.get_subscription_count()
        if is_wanted and abs(now - self._told_at) >= period:
            self._told_at, snapshot = now, layer.snapshot(frame)
        if self._clouds.get_subscription_count() and abs(now - self._shown_at) >= _SHOWN:
            self._shown_at, places = now, layer.remembered()
        if snapshot or places is not None:
            self.background.submit(partial(self._publish, snapshot, places, frame))

    def _publish(
        self, snapshot: ObstacleSnapshot | None, places: Places | None, frame: str
    ) -> None:
        if snapshot:
            self._snapshots.publish(serialised(snapshot.to_bytes()))
        if places is None:
            return
        cloud = PointCloud2(height=1, width=len(places), point_step=12, row_step=12 * len(places))
        cloud.header.frame_id, cloud.header.stamp = frame, self._node.get_clock().now().to_msg()
        cloud.fields = [
            PointField(name=name, offset=4 * axis, datatype=PointField.FLOAT32, count=1)
            for axis, name in enumerate('xyz')
        ]
        points = np.column_stack([places.real, places.imag, np.zeros(len(places))])
        cloud.data, cloud.is_dense = array('B', points.astype('<f4').tobytes()), True
        self._clouds.publish(cloud)
