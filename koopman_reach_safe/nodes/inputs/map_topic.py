"""One grid from its topic, and whether it is up to date."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from rclpy.subscription import Subscription

from koopman_reach_safe.errors import stops
from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.nodes.inputs.map_pulse import MapPulse
from koopman_reach_safe.nodes.plumbing.base import ConfiguredNode
from koopman_reach_safe.nodes.plumbing.messages import (
    LATCHED,
    QUIET,
    VOLATILE,
    map_from_message,
    optional_class,
    seconds,
    whole_pose,
)
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.world.occupancy import OccupancyMap

_log = logging.getLogger(__name__)


class MapTopic:
    """Calls back when the grid has really changed.

    Attributes:
        name: Of the topic.
        grid: The newest, or None. Its frame is '' if the message names none.
        corner: The pose (4, 4) of its origin in that frame.
        refusal: Why the last message could not be used, or ''.
    """

    def __init__(self, node: ConfiguredNode, topic: str, changed: Callable[[], None]) -> None:
        self._node, self._changed, self.name = node, changed, node.resolve_topic_name(topic)
        self.grid: OccupancyMap | None = None
        self.corner: Floats = np.eye(4)
        self.refusal = ''
        self._whole: tuple[float, OccupancyMap] | None = None
        self._pulse, self._listening_since = MapPulse(), time.time()
        # Whether the grid was sent before this node listened, and whether an update was dropped.
        self._is_late = self._has_gap = False
        self._updates, self._may_be_updated = '', False
        # A latched subscription ignores a volatile publisher, and a volatile one misses a map that
        # was sent earlier. Only from Iron on is a callback told when a message was sent.
        latched = (
            self._receive_dated if hasattr(Subscription, 'CallbackType') else self._receive_stamped
        )
        for qos, receive in ((LATCHED, latched), (VOLATILE, self._receive_live)):
            node.create_subscription(OccupancyGrid, topic, receive, qos, event_callbacks=QUIET)

    def follow_updates(self) -> None:
        """Apply the partial updates that Nav2 sends in place of whole costmaps."""
        if update := optional_class('map_msgs/msg/OccupancyGridUpdate'):
            self._updates = f'{self.name}_updates'
            self._node.create_subscription(
                update, self._updates, self._patch, 100, event_callbacks=QUIET
            )

    def fault(self) -> str:
        """Return why the grid cannot be trusted to show the present, or ''."""
        node = self._node
        if self._has_gap and not self.grid:
            return stops.NO_GRID.format(topic=self._updates)
        if self._is_late and self._updates and not self._may_be_updated:
            self._may_be_updated = bool(node.count_publishers(self._updates))
        # Nav2 keeps no updates for a late subscriber, and the grid may be its very first.
        if self._has_gap or (self._is_late and self._may_be_updated):
            return stops.OUTDATED_GRID.format(topic=self.name)
        if self._pulse.has_stopped(node.now(), node.config.map_timeout):
            return stops.FROZEN_MAP.format(topic=self.name)
        return ''

    def _receive_dated(self, message: OccupancyGrid, info: Any) -> None:
        self._receive(message, 1e-9 * info['source_timestamp'] < self._listening_since)

    def _receive_stamped(self, message: OccupancyGrid) -> None:
        age = self._node.now() - seconds(message.header.stamp)
        self._receive(message, not 0 <= age < time.time() - self._listening_since)

    def _receive_live(self, message: OccupancyGrid) -> None:
        self._receive(message, False)

    def _receive(self, message: OccupancyGrid, is_late: bool) -> None:
        try:
            grid, self.refusal = map_from_message(message, self.name), ''
        except ReachSafeError as error:
            self.refusal = str(error)
            return
        stamp, last = seconds(message.header.stamp), self._whole
        # The copy from the other subscription must not undo the updates since the first.
        if last and last[0] == stamp and grid.same_as(last[1]):
            self._is_late &= is_late
            if not stamp:
                self._pulse.note(self._node.now(), is_news=False)
            return
        self._whole, self._is_late = (stamp, grid), is_late
        self._has_gap &= is_late
        self._set(grid, whole_pose(message.info.origin))

    def _set(self, grid: OccupancyMap, corner: Floats) -> None:
        self._pulse.note(self._node.now())
        if not (grid.same_as(self.grid) and np.array_equal(corner, self.corner)):
            self.grid, self.corner = grid, corner
            self._changed()

    def _patch(self, update: Any) -> None:
        if not self.grid:
            self._has_gap = True
            return
        cells = self.grid.cells.copy()
        window = cells[update.y : update.y + update.height, update.x : update.x + update.width]
        if min(update.x, update.y) < 0 or not (
            window.size == len(update.data) == update.width * update.height
        ):
            if not self._has_gap:
                _log.error('A costmap update does not fit the grid. Check its publisher.')
            self._has_gap = True
            return
        window[:] = np.array(update.data, np.int8).reshape(window.shape)
        self._has_gap |= self._is_late
        if window.size == cells.size:
            self._is_late = self._has_gap = False
        self._set(replace(self.grid, cells=cells), self.corner)
