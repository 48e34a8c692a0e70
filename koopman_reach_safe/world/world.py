"""Everything that a robot must keep off: map cells, a keep-out mask, balls and boxes."""

from __future__ import annotations

import math

import numpy as np

from koopman_reach_safe.notices.errors import ReachSafeError
from koopman_reach_safe.numerics.arrays import Floats, Vector
from koopman_reach_safe.parameters.config import CostConfig, WorldConfig
from koopman_reach_safe.world.clearance import ClearanceField
from koopman_reach_safe.world.occupancy import INSCRIBED, OccupancyMap


def _rows(values: Vector, width: int, name: str, layout: str) -> list[list[float]]:
    if len(values) % width:
        raise ReachSafeError(
            f"Parameter '{name}' has {len(values)} numbers, but needs {width} for each: {layout}."
        )
    return [list(values[start : start + width]) for start in range(0, len(values), width)]


def read_boxes(values: Vector, axes: int, name: str) -> list[tuple[Vector, Vector]]:
    """Split a flat parameter into the lower and upper corners of boxes."""
    layout = 'the lower corner, then the upper corner'
    boxes: list[tuple[Vector, Vector]] = []
    for row in _rows(values, 2 * axes, name, layout):
        if any(low > high for low, high in zip(row[:axes], row[axes:], strict=True)):
            raise ReachSafeError(f"Parameter '{name}' has the box {row}. Give {layout}.")
        boxes.append((row[:axes], row[axes:]))
    return boxes


class World:
    """The unsafe set (the paper's Xᵤ) and the cost map.

    Clearance is the distance from the robot's rim to the unsafe set: 0 or less is contact.

    Attributes:
        axes: How many leading states are a position. A map lies on the first two.
        radius: Of the robot.
        map: The map, without the mask.
        keepout: The mask.
        is_graded: Whether the map has costs between free and unsafe.
        balls: Centre and radius of each unsafe ball.
        boxes: Lower and upper corner of each unsafe box.
    """

    def __init__(
        self,
        config: WorldConfig,
        state_count: int,
        occupancy: OccupancyMap | None = None,
        keepout: OccupancyMap | None = None,
        earlier: World | None = None,
    ) -> None:
        planar = config.system == 'planar'
        self.axes = 2 if planar else min(config.position_axes or state_count, state_count)
        if occupancy and self.axes < 2:
            raise ReachSafeError("A map needs two position states. Leave 'map' unset.")
        if keepout and not occupancy:
            raise ReachSafeError("A keep-out mask needs a map to lie on. Set 'map' too.")
        self.map, self.keepout = occupancy, keepout
        balls = _rows(config.unsafe_balls, self.axes + 1, 'unsafe_balls', 'centre, then radius')
        self.balls = [(row[:-1], row[-1]) for row in balls]
        if any(radius < 0 for _, radius in self.balls):
            raise ReachSafeError(
                "A radius in 'unsafe_balls' is negative. Give centre, then radius."
            )
        self.boxes = read_boxes(config.unsafe_boxes, self.axes, 'unsafe_boxes')
        self.radius = config.robot_radius
        self.is_graded = bool(
            occupancy and ((occupancy.cells > 0) & (occupancy.cells < INSCRIBED)).any()
        )
        self._field: ClearanceField | None = None
        if occupancy:
            merged = occupancy.with_keepout(keepout) if keepout else occupancy
            # As far as the wall cost, the LP's margin or the guard can tell the difference.
            reach = max(1.0, config.wall_distance, config.resolution, 3 * config.safety_margin)
            if not planar:
                reach = occupancy.resolution * max(occupancy.cells.shape)
            self._field = ClearanceField(
                merged,
                self.radius,
                config.unknown_cells,
                reach,
                earlier._field if earlier else None,
            )

    def clearance(self, states: Floats) -> Floats:
        """Return the clearance (k,) of states or positions (k, at least `axes`)."""
        points = states[:, : self.axes]
        least = self._field.at(points[:, :2]) if self._field else np.full(len(points), np.inf)
        for centre, radius in self.balls:
            distance = np.linalg.norm(points - centre, axis=1) - radius
            least = np.minimum(least, distance - self.radius)
        for low, high in self.boxes:
            distance = np.linalg.norm(points - np.clip(points, low, high), axis=1)
            least = np.minimum(least, distance - self.radius)
        return least

    def clearance_of(self, state: Vector) -> float:
        """Return the clearance of one state or position."""
        least = self._field.at_one(state[0], state[1]) if self._field else math.inf
        for centre, radius in self.balls:
            least = min(least, math.dist(state[: self.axes], centre) - radius - self.radius)
        for low, high in self.boxes:
            gaps = (max(a - x, 0.0, x - b) for a, x, b in zip(low, state, high, strict=False))
            least = min(least, math.hypot(*gaps) - self.radius)
        return least

    def clearance_between(self, start: Vector, end: Vector, spacing: float) -> float:
        """Return the least clearance on the straight line to `end`, looked at every `spacing`."""
        count = max(1, math.ceil(math.dist(start[: self.axes], end[: self.axes]) / spacing))
        return min(
            self.clearance_of([a + (b - a) * i / count for a, b in zip(start, end, strict=False)])
            for i in range(1, count + 1)
        )

    def running_cost(
        self, config: CostConfig, states: Floats, clearance: Floats, side: float
    ) -> Floats:
        """Return q, the wall cost and the map cost per second, in squares of a side at states."""
        nearness = np.clip(1 - clearance / config.wall_distance, 0, 1)
        cost = config.state_cost + config.wall_cost * nearness**2
        return np.asarray(cost + config.map_cost * self._roughness(states, side))

    def _roughness(self, points: Floats, side: float) -> Floats:
        """Return the mean map value, from 0 to 1, over squares of a side around positions."""
        total = np.zeros(len(points))
        if self.map is None or not self.is_graded:
            return total
        count = min(4, max(1, math.ceil(side / self.map.resolution - 1e-6)))
        offsets = ((np.arange(count) + 0.5) / count - 0.5) * side
        for offset in np.stack(np.meshgrid(offsets, offsets), axis=-1).reshape(-1, 2):
            rows, columns, _ = self.map.locate(points[:, :2] + offset)
            total += np.maximum(self.map.cells[rows, columns], 0)
        return total / (100 * count * count)
