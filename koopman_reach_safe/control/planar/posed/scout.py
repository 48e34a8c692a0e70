"""When a way straight to the goal will do, and what a search for any other way must achieve."""

import math
from itertools import takewhile

import numpy as np

from koopman_reach_safe.control.planar.posed.chassis import Chassis
from koopman_reach_safe.control.planar.posed.law import costs_to_go
from koopman_reach_safe.control.planar.posed.legs import Leg
from koopman_reach_safe.control.planar.posed.pricing import Pricing
from koopman_reach_safe.control.planar.posed.search import Aim, Search, Way
from koopman_reach_safe.control.steering import Moment
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.policy.policy import Policy

# In margins. A way keeps the first, or the guard would stop it halfway. From a tighter place it may
# come nearer by the second, down to the third.
_KEPT, _YIELDED, _LEAST = 1.25, 0.25, 0.5
# The robot lines up for the goal from so many m and so many of a car's radii before the target.
_LINING_UP, _LINING_UP_RADII = 0.6, 2.5
# A way to the goal is taken if it costs no more than so many times the LP's, and so many m more.
_AS_CHEAP, _SPARE = 1.2, 1.5
# Its first stroke must be this share of a gentle stop, at least.
_BRAKED = 0.8
# In m. A search must gain so much, and lead so far past the trouble. With one gear, it must go on
# for so many radii more, which shows that it does not end in a trap.
_GAIN, _PAST, _PAST_RADII = 0.5, 0.5, 2.0
# In m, and one of a car's radii more. A search leads no further to the first node with a way.
_NEARBY = 0.6


class Scout:
    """Looks for ways from where the robot can next change its bend."""

    def __init__(self, chassis: Chassis) -> None:
        self._chassis, self._config, self._pricing = chassis, chassis.config, Pricing(chassis)
        self._range = self._config.goal_radius + _LINING_UP + _LINING_UP_RADII * chassis.radius

    def _is_in_range(self, now: Moment) -> bool:
        return math.dist(now.state[:2], self._config.goal[:2]) <= self._range

    def needed(self, now: Moment) -> float:
        """Return the clearance that a way from here must keep."""
        margin, tightest = self._config.safety_margin, now.clearance
        if self._is_in_range(now):
            tightest = min(tightest, now.world.room_at(self._config.goal))
        yielded = max(tightest - _YIELDED * margin, min(0.9 * tightest, _LEAST * margin))
        return min(_KEPT * margin, yielded)

    def _start(self, now: Moment) -> tuple[Vector, Leg | None]:
        """Return the pivot's pose, and a metre of the arc that it is on."""
        chassis, twist = self._chassis, now.momentum[0]
        gear, pivot = chassis.gear_of(now), chassis.pivot_of(chassis.steered_from(now))
        return pivot, Leg(gear, 0.0, twist[2] / abs(chassis.speed_of(twist))) if gear else None

    def shot(self, now: Moment, cost_to_go: float) -> Way | None:
        """Return a way straight to the goal, if that is near, and one is as good as the law's."""
        if not self._is_in_range(now):
            return None
        pivot, before = self._start(now)
        shot = self._pricing.shot(now.world, pivot, before, self.needed(now), self._range)
        if not shot:
            return None
        if self._chassis.radius:  # a car's shot may be a loop, or begin in the other gear
            stroke = takewhile(lambda leg: before and leg.gear == before.gear, shot.legs)
            if sum(leg.length for leg in stroke) < _BRAKED * self._chassis.braking_way(now):
                return None
            if shot.cost > _AS_CHEAP * cost_to_go + _SPARE * self._pricing.rate:
                return None
        return Way(pivot, shot.legs, shot.clearance, parks=True)

    def is_cut_off(self, policy: Policy, now: Moment) -> bool:
        """Tell whether no node nearby has a way, so that a search would be in vain."""
        return not policy.has_way_near(now.state, _NEARBY + self._chassis.radius)

    def search(self, policy: Policy, now: Moment, trouble: float, failures: int) -> Search:
        """Begin a search past trouble so many m ahead. Each failure asks for more gain and room."""
        chassis, here = self._chassis, float(costs_to_go(policy, np.array([now.state]))[0])
        length = max(trouble, 0.0) if trouble < math.inf else 0.0
        length += _PAST + (0.0 if chassis.can_undo else _PAST_RADII * chassis.radius)
        below = here - _GAIN * (1 + failures) ** 2 * self._pricing.rate
        aim = Aim(
            self.needed(now), chassis.braking_way(now), length, below, self._range, 1 + failures
        )
        return Search(policy, now.world, self._pricing, self._start(now), aim)
