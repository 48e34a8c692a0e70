"""The heights of the ground, from a GridMap topic."""

from collections.abc import Callable
from typing import Any

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.geometry.frames import level_transform
from koopman_reach_safe.nodes.plumbing.base import ConfiguredNode
from koopman_reach_safe.nodes.plumbing.messages import LATCHED, QUIET, VOLATILE, message_class
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.parameters.config import is_topic
from koopman_reach_safe.world.occupancy import check_map_size
from koopman_reach_safe.world.terrain import Terrain, check_heights

_LAYER = 'elevation'


def _layer_of(message: Any, name: str, where: str) -> Floats:
    """Return a layer's values by grid_map's row and column, which run against x and y."""
    layer = message.data[message.layers.index(name)]
    sizes, values = [axis.size for axis in layer.layout.dim], np.asarray(layer.data, np.float32)
    values = values[layer.layout.data_offset :]
    if len(sizes) != 2 or sizes[0] * sizes[1] != len(values):
        raise ReachSafeError(
            f"{where} has a layer '{name}' of no whole grid. Correct its publisher."
        )
    values = values.reshape(sizes)
    values = values if layer.layout.dim[0].label == 'row_index' else values.T
    # It is a ring buffer, so that a map can roll along with its robot.
    return np.roll(values, (-message.outer_start_index, -message.inner_start_index), (0, 1))


def terrain_from_message(message: Any, topic: str) -> Terrain:
    """Convert a GridMap. As in grid_map, the orientation of its pose means nothing."""
    where, layers, info = f'The GridMap on {topic}', list(message.layers), message.info
    if len(layers) != len(message.data) or (_LAYER not in layers and len(layers) != 1):
        raise ReachSafeError(f"{where} has the layers {layers}. Name its heights '{_LAYER}'.")
    heights = _layer_of(message, _LAYER if _LAYER in layers else layers[0], where)
    check_map_size(heights.shape[0], heights.shape[1], info.resolution, where)
    is_known = np.isfinite(heights)
    for name in set(message.basic_layers) & set(layers):
        basic = _layer_of(message, name, where)
        is_known &= np.isfinite(basic) if basic.shape == heights.shape else False
    sides, middle = info.resolution * np.array(heights.shape), info.pose.position
    origin = middle.x - sides[0] / 2, middle.y - sides[1] / 2, 0.0
    misfit = np.abs(sides - (info.length_x, info.length_y)).max()
    if not (misfit < info.resolution and np.isfinite(origin).all()):
        raise ReachSafeError(
            f'{where} has a size or a pose that does not fit. Correct its publisher.'
        )
    cells = np.ascontiguousarray(np.where(is_known, heights, np.float32('nan'))[::-1, ::-1].T)
    check_heights(cells, where)
    frame = message.header.frame_id.lstrip('/')
    return Terrain(cells, info.resolution, tuple(map(float, origin)), frame, topic)


class TerrainTopic:
    """Listens if `elevation` names a topic, and calls back when the terrain has really changed.

    Attributes:
        name: Of the topic, or ''.
        grid: The newest terrain, or None.
        corner: The pose (4, 4) of its origin in its frame.
        refusal: Why the last message could not be used, or ''.
    """

    def __init__(self, node: ConfiguredNode, changed: Callable[[], None]) -> None:
        self._changed, self.name, self.refusal = changed, '', ''
        self.grid: Terrain | None = None
        self.corner: Floats = np.eye(4)
        if not is_topic(topic := node.config.elevation):
            return
        try:
            self.name = node.resolve_topic_name(topic)
        except Exception:  # noqa: BLE001 (rcl's errors have no public class)
            raise ReachSafeError(
                f"'elevation' is '{topic}', which is no topic name, and has no file's suffix. "
                'Give a GridMap topic, or a .yaml or .tif file.'
            ) from None
        kind = message_class('grid_map_msgs/msg/GridMap')
        for qos in (LATCHED, VOLATILE):
            node.create_subscription(kind, topic, self._receive, qos, event_callbacks=QUIET)

    def _receive(self, message: Any) -> None:
        try:
            grid, self.refusal = terrain_from_message(message, self.name), ''
        except ReachSafeError as error:
            self.refusal = str(error)
            return
        if not grid.same_as(self.grid):
            self.grid, self.corner = grid, level_transform(grid.origin)
            self._changed()
