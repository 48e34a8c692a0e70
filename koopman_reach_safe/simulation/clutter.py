"""Obstacles that the map lacks, still or walking."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from koopman_reach_safe.numerics.arrays import Floats, Vector
from koopman_reach_safe.world.shapes import Ball, Box

# In m. A walker's radius, and how near to the robot they come before they wait or turn back.
WALKER_RADIUS, _COURTESY = 0.2, 0.1
# In s. How long they wait.
_PATIENCE = 2.0


@dataclass
class Walker:
    """Someone who walks to and fro between two places.

    Attributes:
        pauses: Seconds for which they stand at each end.
        way: How far they have walked, in m.
    """

    start: Vector
    end: Vector
    speed: float
    pauses: tuple[float, float] = 0.0, 0.0
    way: float = 0.0
    _stands_for: float = 0.0
    _waited: float = 0.0

    @property
    def _length(self) -> float:
        return math.dist(self.start, self.end) + 1e-9

    def _after(self, way: float) -> Vector:
        share = 1 - abs(way / self._length % 2 - 1)
        return [a + share * (b - a) for a, b in zip(self.start, self.end, strict=True)]

    @property
    def position(self) -> Vector:
        """Where they are."""
        return self._after(self.way)

    def walk(self, duration: float, from_robot: Callable[[Vector], float]) -> None:
        """Let time pass. They do not walk into the robot, but step right in front of it."""
        self._stands_for -= duration
        if self._stands_for > 0:
            return
        way = self.way + self.speed * duration
        gap = from_robot(self._after(way))
        if gap < WALKER_RADIUS + _COURTESY and gap < from_robot(self.position):
            self._waited += duration
            if self._waited > _PATIENCE:
                self.way, self._waited = -self.way % (2 * self._length), 0.0
            return
        if (leg := int(way / self._length)) > int(self.way / self._length):
            self._stands_for = self.pauses[leg % 2]
        self.way, self._waited = way, 0.0


class Clutter:
    """Balls (k, 3) and boxes (k, 4) that stand still, and walkers."""

    def __init__(
        self, balls: Sequence[Ball] = (), boxes: Sequence[Box] = (), walkers: Sequence[Walker] = ()
    ) -> None:
        self._still = np.array([(*centre, radius) for centre, radius in balls]).reshape(-1, 3)
        self.boxes = np.array([(*low, *high) for low, high in boxes], float).reshape(-1, 4)
        self.walkers = walkers

    @property
    def balls(self) -> Floats:
        """Those that stand still, and then the walkers."""
        return np.vstack([self._still, *((*one.position, WALKER_RADIUS) for one in self.walkers)])

    def gaps(self, rim: Floats, radius: float) -> Floats:
        """Return how far each ball, and then each box, is from discs round some points (k, 2)."""
        balls, points = self.balls, rim[:, None]
        to_balls = np.linalg.norm(points - balls[:, :2], axis=2) - balls[:, 2]
        nearest = points.clip(self.boxes[:, :2], self.boxes[:, 2:])
        to_boxes = np.linalg.norm(points - nearest, axis=2)
        return np.asarray(np.hstack([to_balls, to_boxes]).min(axis=0) - radius)
