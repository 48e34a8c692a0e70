"""What a manoeuvre costs, and the cheapest clear one that leads straight to the goal."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.control.planar.look import usable_tolerances
from koopman_reach_safe.control.planar.posed import shots
from koopman_reach_safe.control.planar.posed.chassis import Chassis
from koopman_reach_safe.control.planar.posed.legs import Leg, end_of, joined
from koopman_reach_safe.geometry.pose import seen_from, wrap_angle
from koopman_reach_safe.model.planar.braking import time_lost
from koopman_reach_safe.numerics.arrays import Floats, Vector
from koopman_reach_safe.world.world import World

# In m. A stop costs as much as driving this far, and steering from straight to lock the second,
# or the time that this takes a car.
_STOP, _STEERING = 0.5, 0.05
# A share of the tolerances by which a shot may miss, and what that costs, in m of driving.
_MOST_MISS, _MISSING = 0.3, 0.6
# In margins. Clearance below the first costs up to so many times more.
_TIGHT, _SQUEEZE = 3.0, 4.0
# Shots that are looked at for clearance, the cheapest first.
_MOST_SHOTS = 4


class Priced(NamedTuple):
    """Some legs, their cost, and their least clearance."""

    legs: list[Leg]
    cost: float
    clearance: float


class Pricing:
    """Prices legs in the LP's units, and adds what the LP leaves out: stops and steering.

    Attributes:
        rate: The cost of a metre in the open.
    """

    def __init__(self, chassis: Chassis) -> None:
        self.chassis, self._config = chassis, (config := chassis.config)
        self._paces = {gear: 1 / chassis.top_speed(gear, 0.0) for gear in chassis.gears}
        self._pace = min(self._paces.values())
        self.rate = self._pace * config.state_cost
        self._steering = max(_STEERING * self._pace, chassis.steering_time * bool(chassis.radius))
        self._tolerances = usable_tolerances(config, chassis.model.accuracy.wander).tolist()

    def seconds(self, leg: Leg, before: Leg | None) -> float:
        """Return the time for a leg that follows another."""
        pace = self._paces.get(leg.gear, self._pace)
        seconds = max(pace * leg.length, abs(leg.turn) / self.chassis.top_turn)
        if before and before.gear != leg.gear:
            return seconds + _STOP * self._pace
        change = abs(leg.bend - before.bend) * (self.chassis.radius or 1.0) if before else 0.0
        return seconds + self._steering * change

    def rates(self, world: World, poses: Floats, clearance: Floats, care: float = 1.0) -> Floats:
        """Return the cost of a second at some poses. With more care, tight ones cost more."""
        tight = np.clip(1 - clearance / (_TIGHT * self._config.safety_margin + 1e-9), 0, 1)
        room = clearance - self._config.safety_margin
        rates = world.running_cost(self._config, poses, clearance, 0.0)
        lost = time_lost(self.chassis.model, self._config, 1 / self._pace, room)
        rates += self._config.state_cost * lost
        return np.asarray(rates * (1 + care * _SQUEEZE * tight))

    def _time(self, legs: Sequence[Leg], before: Leg | None) -> float:
        return sum(map(self.seconds, legs, [before, *legs]))

    def _miss(self, pivot: Vector, legs: Sequence[Leg]) -> float:
        """Return how far from the goal some legs end, as a share of the tolerances."""
        goal, end = self._config.goal, self.chassis.pose_of(end_of(pivot, legs))
        turn = abs(wrap_angle(end[2] - goal[2])) if goal[2:] else 0.0
        return float(
            max(math.dist(end[:2], goal[:2]) / self._tolerances[0], turn / self._tolerances[1])
        )

    def _candidates(self, pivot: Vector) -> Iterable[shots.Shot]:
        chassis, goal = self.chassis, self._config.goal
        if not goal[2:]:
            # The pose is not the pivot, so where that must go depends on how the robot arrives.
            found: list[shots.Shot] = []
            for shot in self._ways(seen_from(pivot, (*goal, 0.0))[:2]):
                for _ in range(2 if any(chassis.model.pivot) else 0):
                    yaw = end_of(pivot, shot)[2]
                    ways = self._ways(seen_from(pivot, chassis.pivot_of((*goal, yaw)))[:2])
                    shot = min(ways, key=lambda x: abs(end_of(pivot, x)[2] - yaw), default=shot)
                found.append(shot)
            return found
        return self._ways(seen_from(pivot, chassis.pivot_of(goal)))

    def _ways(self, goal: Vector) -> list[shots.Shot]:
        chassis = self.chassis
        if regulator := chassis.regulator:
            return list(shots.by_spinning(goal, chassis.gears, regulator.is_holonomic))
        found = list(shots.to_place(goal, chassis.radius, chassis.gears))
        return found + list(shots.to_pose(goal, chassis.radius, chassis.gears) if goal[2:] else ())

    def shot(
        self, world: World, pivot: Vector, before: Leg | None, needed: float, longest: float
    ) -> Priced | None:
        """Return the cheapest way to the goal that keeps some clearance, and is no longer."""
        timed = []
        for shot in self._candidates(pivot):
            if sum(leg.length for leg in shot) <= longest:
                legs = [leg for leg in shot if max(map(abs, leg)) > 1e-3]
                if (miss := self._miss(pivot, legs)) < _MOST_MISS:
                    timed.append((self._time(legs, before) + _MISSING * self._pace * miss, legs))
        best = None
        for seconds, legs in sorted(timed)[:_MOST_SHOTS]:
            if best and best.cost < seconds * self._config.state_cost:
                break
            poses = self.chassis.swept(pivot, legs or [Leg(0.0, 0.0, 0.0)])
            clearance = world.clearance(poses, needed)
            if (least := float(clearance.min())) >= needed:
                cost = seconds * float(self.rates(world, poses, clearance).mean())
                best = best if best and best.cost < cost else Priced(joined(legs), cost, least)
        return best
