"""Short paths of a robot's pivot, made of arcs, straights and turns on the spot."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.geometry.pose import follow_arc
from koopman_reach_safe.numerics.arrays import Floats, Vector

SPIN_LEFT, SPIN_RIGHT, SLIDE = 2, -2, 3


class Leg(NamedTuple):
    """The way forward and to the left in m, and the turn in rad, which are all made at once."""

    forward: float
    left: float
    turn: float

    @property
    def length(self) -> float:
        """In m."""
        return math.hypot(self.forward, self.left)

    @property
    def gear(self) -> int:
        """1 forward, -1 backward, or one of the constants above. To change it, a robot stops."""
        if self.left:
            return SLIDE
        if self.forward:
            return 1 if self.forward > 0 else -1
        return SPIN_LEFT if self.turn > 0 else SPIN_RIGHT

    @property
    def bend(self) -> float:
        """The curvature in rad/m, or 0 if it does not roll."""
        return self.turn / self.forward if self.forward else 0.0


def joined(legs: Sequence[Leg]) -> list[Leg]:
    """Make one of legs that only go on with each other, and drop those of no size."""
    kept: list[Leg] = []
    for leg in legs:
        if max(map(abs, leg)) < 1e-4:
            continue
        if kept and np.dot(leg, kept[-1]) > (1 - 1e-9) * math.hypot(*leg) * math.hypot(*kept[-1]):
            leg = Leg(*(a + b for a, b in zip(kept.pop(), leg, strict=True)))
        kept.append(leg)
    return kept


def along(start: Vector, legs: Sequence[Vector] | Floats, counts: Sequence[int]) -> Floats:
    """Return poses (k, 3) from a start on, with each leg cut into some equal steps."""
    forward, left, turn = np.repeat(np.divide(legs, np.array(counts)[:, None]), counts, axis=0).T
    poses = np.empty((len(turn) + 1, 3))
    poses[0], yaw = start, start[2] + turn.cumsum()
    places = ((forward + 1j * left) * np.exp(1j * (yaw - turn / 2))).cumsum()
    poses[1:, 0], poses[1:, 1], poses[1:, 2] = start[0] + places.real, start[1] + places.imag, yaw
    return poses


def end_of(start: Vector, legs: Sequence[Leg]) -> Vector:
    """Return where some legs lead."""
    for leg in legs:
        start = follow_arc(start, leg, 1.0)
    return start
