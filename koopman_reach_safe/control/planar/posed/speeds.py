"""How fast a robot may go along some legs, so that it slows before each place that needs it."""

import math
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from koopman_reach_safe.control.planar.posed.chassis import Chassis
from koopman_reach_safe.control.planar.posed.legs import Leg, along
from koopman_reach_safe.control.planar.regulator import CREEP
from koopman_reach_safe.model.planar.braking import passing_speeds
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.world.world import World

# In m, between two places. A change of the bend is that within so many of them.
_SPACING, _CHANGING = 0.07, 4
# Rolling with more than this bend, in rad/m, a robot as good as turns on the spot.
_SPINNING = 5.0


class Speeds:
    """The greatest speeds along the first stroke of some legs, which ends in a stop if more follow.

    With more `care` than 1, a car is so many times slower while it steers.
    """

    def __init__(
        self, chassis: Chassis, world: World, start: Vector, legs: Sequence[Leg], care: float = 1.0
    ) -> None:
        gear = legs[0].gear if legs else 0
        stroke = list(takewhile(lambda leg: leg.gear == gear and abs(leg.bend) < _SPINNING, legs))
        self._chassis, self._ways, self._speeds = chassis, np.zeros(0), np.zeros(0)
        if abs(gear) != 1 or not stroke:
            return
        counts = [math.ceil(leg.length / _SPACING) for leg in stroke]
        steps = np.repeat([leg.length for leg in stroke], counts) / np.repeat(counts, counts)
        bends = np.repeat([leg.bend for leg in stroke], counts)
        changes = bends - bends[np.maximum(np.arange(len(bends)) - _CHANGING, 0)]
        clearance = world.clearance(chassis.poses_of(along(start, stroke, counts)))[:-1]
        limits = [
            np.repeat([chassis.top_speed(gear, leg.bend) for leg in stroke], counts),
            np.array([chassis.speed_to_steer(care * change) for change in changes.tolist()]),
            # If the guard had to brake, a turn would be late.
            passing_speeds(chassis.model, chassis.config, clearance - chassis.config.safety_margin),
        ]
        self._ways = np.append(0.0, steps.cumsum())
        self._speeds = np.append(np.min(limits, axis=0), math.inf if stroke == legs else CREEP)

    def at(self, driven: float, period: float) -> float:
        """Return the greatest speed after so many m, in m/s."""
        first = min(max(int(np.searchsorted(self._ways, driven)) - 1, 0), len(self._ways) - 1)
        least = math.inf
        for way, there in zip(
            self._ways[first:].tolist(), self._speeds[first:].tolist(), strict=True
        ):
            if (closing := self._chassis.speed_within(way - driven, period)) >= least:
                break
            least = min(least, math.hypot(there, closing))
        return least
