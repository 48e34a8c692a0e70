"""Slow zones from the topics of Nav2's speed filter: its info, and the mask that this names."""

from collections.abc import Callable
from typing import Any

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.nodes.inputs.map_topic import MapTopic
from koopman_reach_safe.nodes.plumbing.base import ConfiguredNode
from koopman_reach_safe.nodes.plumbing.messages import LATCHED, optional_class
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.world.speed_mask import ABSOLUTE, PERCENT, SpeedMask

# The name in Nav2's sample from Kilted on, and the info server's default.
_INFO_TOPICS = 'speed_costmap_filter_info', 'costmap_filter_info'


class SpeedMaskTopic:
    """Until an info comes, the mask is that on `speed_filter_mask`, with `speed_mask_scale`.

    Attributes:
        grid: The newest, or None.
        is_announced: Whether an info has named a mask.
    """

    def __init__(self, node: ConfiguredNode, changed: Callable[[], None]) -> None:
        self._node, self._changed, self._scale = node, changed, node.config.speed_mask_scale
        self._topic = MapTopic(node, 'speed_filter_mask', self._refresh)
        self._topics, self._misread, self.is_announced = {self.name: self._topic}, '', False
        self.grid: SpeedMask | None = None
        if kind := optional_class('nav2_msgs/msg/CostmapFilterInfo'):
            for topic in _INFO_TOPICS:
                node.create_subscription(kind, topic, self._hear, LATCHED)

    @property
    def name(self) -> str:
        """Of the mask's topic."""
        return str(self._topic.name)

    @property
    def corner(self) -> Floats:
        """As a `MapTopic` has it."""
        return self._topic.corner

    @property
    def refusal(self) -> str:
        """Why the last mask or info could not be used, or ''."""
        return self._topic.refusal or self._misread

    def _hear(self, info: Any) -> None:
        if info.type not in (PERCENT, ABSOLUTE):  # another filter's
            return
        try:
            name = self._node.resolve_topic_name(info.filter_mask_topic)
        except (RuntimeError, ValueError):
            self._misread = (
                f"The filter info names the topic '{info.filter_mask_topic}'. Correct it."
            )
            return
        if name not in self._topics:
            self._topics[name] = MapTopic(self._node, name, self._refresh)
        self._topic, self.is_announced = self._topics[name], True
        self._scale = float(info.type), info.base, info.multiplier
        self._refresh()

    def _refresh(self) -> None:
        try:
            grid = self._topic.grid
            self.grid, self._misread = SpeedMask.of(grid, self._scale) if grid else None, ''
        except ReachSafeError as error:
            self._misread = str(error)
        self._changed()
