"""Obstacles that parameters describe, over any number of position axes."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.numerics.arrays import Floats, Vector


class Shape(Protocol):
    """An obstacle that knows its distance from the robot's centre, and compares by value."""

    def distances(self, points: Floats) -> Floats:
        """Return the distance (k,) of positions (k, axes). It is 0 or less inside."""

    def distance(self, point: Vector) -> float:
        """Do the same for one position, in plain floats, which is several times faster."""


class Ball(NamedTuple):
    """All within a radius of a centre."""

    centre: Vector
    radius: float

    def distances(self, points: Floats) -> Floats:
        """Measure from positions to the surface."""
        return np.asarray(np.linalg.norm(points - self.centre, axis=1) - self.radius)

    def distance(self, point: Vector) -> float:
        """Measure from one position to the surface."""
        return math.dist(point, self.centre) - self.radius


class Box(NamedTuple):
    """All between a lower and an upper corner."""

    low: Vector
    high: Vector

    def distances(self, points: Floats) -> Floats:
        """Measure from positions to the nearest point."""
        return np.asarray(np.linalg.norm(points - np.clip(points, self.low, self.high), axis=1))

    def distance(self, point: Vector) -> float:
        """Measure from one position to the nearest point."""
        sides = zip(self.low, point, self.high, strict=False)
        return math.hypot(*(max(low - x, 0.0, x - high) for low, x, high in sides))


def read_rows(values: Vector, width: int, name: str, layout: str) -> list[list[float]]:
    """Split a flat parameter into rows of a layout."""
    if len(values) % width:
        raise ReachSafeError(
            f"Parameter '{name}' has {len(values)} numbers, but needs {width} for each: {layout}."
        )
    return [list(values[start : start + width]) for start in range(0, len(values), width)]


def read_boxes(values: Vector, axes: int, name: str) -> list[Box]:
    """Split a flat parameter into boxes."""
    layout = 'the lower corner, then the upper corner'
    boxes = []
    for row in read_rows(values, 2 * axes, name, layout):
        if any(low > high for low, high in zip(row[:axes], row[axes:], strict=True)):
            raise ReachSafeError(f"Parameter '{name}' has the box {row}. Give {layout}.")
        boxes.append(Box(row[:axes], row[axes:]))
    return boxes


def read_balls(values: Vector, axes: int, name: str = 'unsafe_balls') -> list[Ball]:
    """Split a flat parameter into balls."""
    rows = read_rows(values, axes + 1, name, 'centre, then radius')
    if any(row[-1] < 0 for row in rows):
        raise ReachSafeError(f"A radius in '{name}' is negative. Give centre, then radius.")
    return [Ball(row[:-1], row[-1]) for row in rows]
