"""A simulated lidar, which sees the map and the clutter."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from koopman_reach_safe.geometry.pose import compose
from koopman_reach_safe.numerics.arrays import Floats, Ints, Vector
from koopman_reach_safe.numerics.compiled import kernel
from koopman_reach_safe.sensing.scan import Scan
from koopman_reach_safe.simulation.clutter import Clutter
from koopman_reach_safe.world.occupancy import LETHAL, OccupancyMap


@dataclass(frozen=True)
class Lidar:
    """A level scanner.

    Attributes:
        span: Its field of view, in rad.
        mount: Its pose on the robot.
        noise: Standard deviation of a range, in m.
        period: Seconds between two scans.
    """

    span: float
    beams: int = 720
    mount: Vector = (0.0, 0.0, 0.0)
    height: float = 0.3
    range_min: float = 0.1
    range_max: float = 30.0
    noise: float = 0.005
    period: float = 0.1

    def scan(
        self,
        pose: Vector,
        occupancy: OccupancyMap | None,
        clutter: Clutter,
        random: np.random.Generator,
    ) -> Scan:
        """Return what it sees from a robot's pose."""
        (x, y, yaw), step = compose(pose, self.mount), self.span / self.beams
        first = (step - self.span) / 2
        angles = yaw + first + step * np.arange(self.beams)
        ranges = _to_shapes(x, y, angles, clutter.balls, clutter.boxes)
        if occupancy:
            column, row = occupancy.to_cells(np.array([[x, y]]))[0].tolist()
            turned, side = angles - occupancy.origin[2], occupancy.resolution
            cells = _to_cells(column, row, turned, occupancy.cells, self.range_max / side)
            ranges = np.minimum(ranges, side * cells)
        ranges += random.normal(0, self.noise, self.beams)
        ranges[ranges > self.range_max] = np.inf
        ranges[ranges < self.range_min] = -np.inf
        return Scan(ranges.astype(np.float32), first, step, self.range_min, self.range_max)


@kernel
def _to_shapes(x: float, y: float, angles: Floats, balls: Floats, boxes: Floats) -> Floats:
    ranges = np.full(len(angles), np.inf)
    for beam in range(len(angles)):
        cos, sin = math.cos(angles[beam]), math.sin(angles[beam])
        for ball in range(len(balls)):
            dx, dy = balls[ball, 0] - x, balls[ball, 1] - y
            along, inside = dx * cos + dy * sin, balls[ball, 2] ** 2 - (dx * sin - dy * cos) ** 2
            if inside > 0 and along > 0:
                ranges[beam] = min(ranges[beam], along - math.sqrt(inside))
        for box in range(len(boxes)):
            x0, x1 = (boxes[box, 0] - x) / cos, (boxes[box, 2] - x) / cos
            y0, y1 = (boxes[box, 1] - y) / sin, (boxes[box, 3] - y) / sin
            enters, leaves = max(min(x0, x1), min(y0, y1)), min(max(x0, x1), max(y0, y1))
            if leaves > max(enters, 0.0):
                ranges[beam] = min(ranges[beam], enters)
    return ranges


@kernel
def _to_cells(column: float, row: float, angles: Floats, cells: Ints, furthest: float) -> Floats:
    """Walk each beam from cell to cell, up to a lethal one. The ranges are in cells."""
    ranges = np.full(len(angles), np.inf)
    for beam in range(len(angles)):
        cos, sin = math.cos(angles[beam]) + 1e-12, math.sin(angles[beam]) + 1e-12
        j, i, way = math.floor(column), math.floor(row), 0.0
        across, up = (j + (cos > 0) - column) / cos, (i + (sin > 0) - row) / sin
        while 0 <= i < cells.shape[0] and 0 <= j < cells.shape[1] and way < furthest:
            if cells[i, j] >= LETHAL:
                ranges[beam] = way
                break
            if across < up:
                way, across, j = across, across + 1 / abs(cos), j + (1 if cos > 0 else -1)
            else:
                way, up, i = up, up + 1 / abs(sin), i + (1 if sin > 0 else -1)
    return ranges
