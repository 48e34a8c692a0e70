"""How slowly a ground robot follows a command: its driver's ramps, and the lags of its mass."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.model.planar.axes import driving_inputs
from koopman_reach_safe.numerics.arrays import Floats, Vector


class Motion(NamedTuple):
    """A pose, its body velocity (forward, left, turn), and the inputs behind ramps and lags."""

    pose: Vector
    twist: Vector
    ramped: Vector
    inputs: Vector


def ramp(value: float, target: float, rise: float, fall: float, duration: float) -> float:
    """Move an input towards a target, in `rise` s a unit away from zero and `fall` s towards it."""
    if value * (target - value) < 0:
        end = target if value * target > 0 else 0.0
        needed = abs(end - value) * fall
        if needed > duration:
            return value + (end - value) * duration / needed
        value, duration = end, duration - needed
    needed = abs(target - value) * rise
    return target if needed <= duration else value + (target - value) * duration / needed


def lag(value: float, target: float, time_constant: float, duration: float) -> tuple[float, float]:
    """Return the end and the mean of a velocity that settles on a target for some time."""
    if not time_constant:
        return target, target
    closed = (target - value) * -math.expm1(-duration / time_constant)
    return value + closed, target - closed * time_constant / duration


@dataclass(frozen=True, eq=False)
class Inertia:
    """The times that a robot with m inputs takes. All zeros is one without mass.

    Attributes:
        ramps: Seconds for each input to rise by one unit, and to fall by one, (2, m).
        input_lags: Time constant with which each input then takes hold, in s, (m,).
        lags: Time constant of each body velocity (forward, left, turn), in s.
        slides: Whether the speed lags over the ground, and so keeps its direction in a turn. If
            not, the wheels take it round with them. If so, forward and left have the same lag.
    """

    ramps: Floats
    input_lags: Floats
    lags: Floats
    slides: bool = False

    @classmethod
    def none(cls, input_count: int) -> Inertia:
        """Return that of a robot which follows at once."""
        return cls(np.zeros((2, input_count)), np.zeros(input_count), np.zeros(3))

    @property
    def total_lags(self) -> Floats:
        """Both lags of each body velocity together, (3,)."""
        return np.asarray(self.lags + self.input_lags[driving_inputs(len(self.input_lags))])

    def scaled(self, share: float) -> Inertia:
        """Return it with every time multiplied."""
        return Inertia(share * self.ramps, share * self.input_lags, share * self.lags, self.slides)

    def mean_time(self, reach: Floats) -> float:
        """Return the mean delay that it adds to a step of half the greatest inputs (m,)."""
        return float(self.total_lags[[0, 2]].mean() + (self.ramps * reach).mean() / 4)
