"""The map, its partial updates and the keep-out mask, from their topics."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from rclpy.qos import QoSProfile

from koopman_reach_safe.core.errors import ReachSafeError
from koopman_reach_safe.nodes.base import ConfiguredNode
from koopman_reach_safe.nodes.messages import LATCHED, map_from_message, optional_class, seconds
from koopman_reach_safe.world.occupancy import OccupancyMap

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

_log = logging.getLogger(__name__)

MAP, KEEPOUT = 'map', 'keepout_filter_mask'


class MapInput:
    """Calls back when a map has really changed.

    Attributes:
        layers: The newest of `MAP` and of `KEEPOUT`, or None.
    """

    def __init__(self, node: ConfiguredNode, changed: Callable[[], object]) -> None:
        self._frame, self._changed = node.config.map_frame, changed
        self.layers: dict[str, OccupancyMap | None] = {MAP: None, KEEPOUT: None}
        self._whole: dict[str, tuple[float, OccupancyMap]] = {}
        # A latched subscription ignores a volatile publisher, and a volatile one misses a map
        # that was sent earlier. So there is one of each, and no warning when one does not match.
        quiet = SubscriptionEventCallbacks(use_default_callbacks=False)
        for topic in self.layers:
            for qos in (LATCHED, QoSProfile(depth=1)):
                receive = partial(self._receive, topic)
                node.create_subscription(OccupancyGrid, topic, receive, qos, event_callbacks=quiet)
        if update := optional_class('map_msgs/msg/OccupancyGridUpdate', 'Reading costmap updates'):
            topic = f'{node.resolve_topic_name(MAP)}_updates'
            node.create_subscription(update, topic, self._patch, 100, event_callbacks=quiet)

    def _set(self, topic: str, occupancy: OccupancyMap) -> None:
        if not occupancy.same_as(self.layers[topic]):
            self.layers[topic] = occupancy
            self._changed()

    def _receive(self, topic: str, message: OccupancyGrid) -> None:
        try:
            occupancy = map_from_message(message, self._frame, topic)
        except ReachSafeError as error:
            _log.error('Ignored a map. %s', error)
            return
        stamp, last = seconds(message.header.stamp), self._whole.get(topic)
        # The copy from the other subscription must not undo the updates since the first.
        if not (last and last[0] == stamp and occupancy.same_as(last[1])):
            self._whole[topic] = stamp, occupancy
            self._set(topic, occupancy)

    def _patch(self, update: Any) -> None:
        if not (occupancy := self.layers[MAP]):
            return
        cells = occupancy.cells.copy()
        window = cells[update.y : update.y + update.height, update.x : update.x + update.width]
        if min(update.x, update.y) < 0 or not (
            window.size == len(update.data) == update.width * update.height
        ):
            _log.error('Ignored a costmap update that does not fit the map. Check its publisher.')
            return
        window[:] = np.array(update.data, np.int8).reshape(window.shape)
        self._set(MAP, replace(occupancy, cells=cells))
