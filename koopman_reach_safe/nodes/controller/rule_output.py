"""The rules of the site, for RViz."""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from nav_msgs.msg import OccupancyGrid

from koopman_reach_safe.nodes.plumbing.background import Background
from koopman_reach_safe.nodes.plumbing.base import ConfiguredNode
from koopman_reach_safe.nodes.plumbing.messages import LATCHED, map_to_message, optional_class
from koopman_reach_safe.world.lanes import Lane
from koopman_reach_safe.world.occupancy import OccupancyMap
from koopman_reach_safe.world.speed_mask import SpeedMask
from koopman_reach_safe.world.world import World

# In m.
_LINE = 0.05


class RuleOutput:
    """Publishes each rule once it has changed, and only for subscribers."""

    def __init__(self, node: ConfiguredNode) -> None:
        self.background = Background(node)
        self._array = optional_class('visualization_msgs/msg/MarkerArray')
        self._marker = optional_class('visualization_msgs/msg/Marker')
        self._lanes = self._array and node.create_publisher(self._array, 'one_way_lanes', LATCHED)
        self._zones = node.create_publisher(OccupancyGrid, 'speed_zones', LATCHED)
        self._shown_lanes: list[Lane] = []
        self._shown_mask: SpeedMask | None = None

    def update(self, world: World, frame: str, top_speed: float) -> None:
        """Publish what is due."""
        lanes, mask = world.lanes, world.speed_mask
        if self._array and lanes != self._shown_lanes and self._lanes.get_subscription_count():
            self._shown_lanes = lanes
            self._lanes.publish(self._array(markers=[self._drawn(lanes, frame)]))
        if mask and mask is not self._shown_mask and self._zones.get_subscription_count():
            self._shown_mask = mask
            self.background.submit(partial(self._show_zones, mask, frame, top_speed))

    def _drawn(self, lanes: list[Lane], frame: str) -> Any:
        marker = self._marker(ns='lanes', type=self._marker.LINE_LIST)
        marker.header.frame_id, marker.scale.x = frame, _LINE
        marker.color.b, marker.color.g, marker.color.a = 1.0, 0.6, 1.0
        lines = (line for lane in lanes for line in lane.drawing())
        ends = (end for line in lines for pair in pairwise(line.tolist()) for end in pair)
        marker.points = [Point(x=at.real, y=at.imag) for at in ends]
        return marker

    def _show_zones(self, mask: SpeedMask, frame: str, top_speed: float) -> None:
        """Scale to 1…98, which RViz's costmap scheme colours from blue to red for the slowest."""
        shares = mask.speeds(top_speed) / top_speed
        cells = np.where(shares < 1, 98 - 97 * shares.clip(0, 1), 0).astype(np.int8)
        self._zones.publish(
            map_to_message(OccupancyMap(cells, mask.resolution, mask.origin, frame))
        )
