"""Driving a detour: straight to one place, until the robot is there or gets no nearer."""

import math

from koopman_reach_safe.control.planar.regulator import PlanarRegulator
from koopman_reach_safe.control.steering import Moment
from koopman_reach_safe.geometry.pose import seen_from
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.config import ControlConfig

# A detour goes on while it gains this many m, or turns at this share of the top rate.
_GAIN, _TURNING = 0.05, 0.3
# It has missed a place that is within so many cells, and this many rad to one side.
_NEAR_ENOUGH, _BESIDE = 2, 0.6


class Detour:
    """One detour, from now on."""

    def __init__(
        self,
        place: Vector,
        now: Moment,
        pivot: complex,
        regulator: PlanarRegulator,
        config: ControlConfig,
    ) -> None:
        self._place, self._pivot, self._regulator, self._config = place, pivot, regulator, config
        self._near = min(_NEAR_ENOUGH * config.resolution, math.dist(now.state[:2], place) / 2)
        self._left, self._gained_at = math.inf, now.time

    def _offset(self, now: Moment) -> complex:
        """Return the place's offset as the pivot faces it. From a pose that swings, it flees."""
        ahead, left, _ = seen_from(self._regulator.settled(now), (*self._place, 0.0))
        if self._regulator.is_holonomic:
            return complex(ahead, left)
        offset = complex(ahead, left) - self._pivot
        if abs(offset) < abs(self._pivot):
            return 0j
        return offset * math.hypot(ahead, left) / (abs(offset) or 1.0)

    def is_over(self, now: Moment, patience: float) -> bool:
        """Tell whether the robot is there, or has neither neared nor turned for some seconds."""
        offset = self._offset(now)
        distance = abs(offset)
        is_turning = abs(now.previous[-1]) > _TURNING * self._config.u_max[-1]
        if distance < self._left - _GAIN or is_turning:
            self._left, self._gained_at = min(distance, self._left), now.time
        # A place that was missed by a little is not worth going round for.
        passed = distance < self._near and abs(self._regulator.facing(offset)) > _BESIDE
        stalled = now.time - self._gained_at > patience
        return distance < self._config.resolution / 2 or passed or stalled

    def command(self, now: Moment) -> Vector:
        """Return the command that leads on."""
        return self._regulator.towards(self._offset(now), now.period)
