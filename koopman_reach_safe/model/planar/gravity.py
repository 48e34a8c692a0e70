"""What slopes do to a ground robot, as far as its log has shown them."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from operator import mul
from typing import Any

import numpy as np

from koopman_reach_safe.numerics.arrays import Floats, Vector

TERMS = 7
# So many of the first terms of forward, left and turn are those of giving way downhill.
GIVING_TERMS = 5, 5, 0
# A share of gravity: about 3°. A log that shows less is flat, and any robot can take as much.
FLAT = 0.05
# In m/s or rad/s. A robot that stands is taken to hold, and one this fast to slip in full.
_STARTING = 0.1
# A robot takes 1 + so many times longer, for each share of gravity beyond its log's.
_CAUTION = 4.0
# The friction that is counted on, and the most of it that a descent is taken to use up.
_GRIP, _MOST_USED = 0.7, 0.7


def slip_terms(
    speed: Any, turn: Any, scrub: Any, surge: Any, ahead: Any, left: Any
) -> tuple[tuple[Any, ...], ...]:
    """Return what the weights of forward, left and turn multiply, for numbers or for arrays.

    The robot would have a speed and a turn rate on level ground, and change the first at a rate of
    `surge`. Its wheels `scrub` by the turn rate that they are told. Gravity pulls it ahead and to
    the left. Each term is 0 on level ground and at rest, and the mirror image of a drive has the
    mirror image of its slip.
    """
    rolling, turning, surging, steep = abs(speed), abs(scrub), abs(surge), ahead**2 + left**2
    # Wheels that slip for any reason also give way downhill.
    moving, both = (rolling + turning) / (rolling + turning + _STARTING), rolling * turning
    forward = ahead * moving, ahead * rolling, ahead * turning, ahead * surging, ahead * both
    aside = left * moving, left * rolling, left * turning, left * surging, left * both
    veer = left * speed, left * rolling, left * turning, left * ahead * turning
    return (
        (*forward, left * turn, ahead * speed * turning),
        (*aside, ahead * turn, left * speed),
        (*veer, turn * ahead, turn * ahead * speed, turn * steep),
    )


def foreshortening(speed: Any, ahead: Any) -> Any:
    """Return what a pitch adds to a speed, as that is seen from above."""
    return speed * ((1 - ahead**2) ** 0.5 - 1)


def braking_stretch(downhill: float) -> float:
    """Return how many times further a robot slides to rest, under some pull along its way."""
    return 1 / (1 - min(max(downhill - FLAT, 0.0) / _GRIP, _MOST_USED))


@dataclass(frozen=True, eq=False)
class Gravity:
    """A pull is the share of gravity along the ground, forward + i·left.

    Attributes:
        steepest: The greatest pull that the log has shown for some seconds.
        weights: Of `slip_terms`, (3, `TERMS`). They are zeros unless they predict better.
    """

    steepest: float = 0.0
    weights: Floats = field(default_factory=lambda: np.zeros((3, TERMS)))

    def __post_init__(self) -> None:
        is_whole = self.weights.shape == (3, TERMS) and np.isfinite(self.weights).all()
        if not (is_whole and 0 <= self.steepest <= 1):
            raise ValueError('the slip on slopes is malformed')

    @cached_property
    def is_learned(self) -> bool:
        """Whether it adds anything."""
        return bool(self.weights.any())

    @cached_property
    def _rows(self) -> list[list[float]]:
        return list(self.weights.tolist())

    def slip(self, twist: Vector, pull: complex, scrub: float = 0.0, surge: float = 0.0) -> Vector:
        """Return what a pull adds to a body velocity."""
        terms = slip_terms(
            float(twist[0]), float(twist[2]), float(scrub), surge, pull.real, pull.imag
        )
        forward, left, turn = (sum(map(mul, *pair)) for pair in zip(self._rows, terms, strict=True))
        return forward + foreshortening(twist[0], pull.real), left, turn

    def uphill_delay(self, speed: float) -> float:
        """Return the share of time that each share of gravity adds to a climb at some speed."""
        pull = max(self.steepest, FLAT)
        lost = -self.slip((speed, 0.0, 0.0), complex(-pull))[0] / speed
        return max(1 / (1 - min(lost, _MOST_USED)) - 1, 0.0) / pull

    def slowdown(self, steepness: float | Floats) -> Any:
        """Return how many times slower the robot is to go, where its log has shown no such pull."""
        return 1 + _CAUTION * np.maximum(steepness - max(self.steepest, FLAT), 0.0)
