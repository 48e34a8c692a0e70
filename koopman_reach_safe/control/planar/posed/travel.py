"""Following the law, no faster than the way ahead allows."""

import math

from koopman_reach_safe.control import command as modes
from koopman_reach_safe.control.planar.posed.chassis import Chassis
from koopman_reach_safe.control.planar.posed.law import Advice, GearedLaw
from koopman_reach_safe.control.planar.posed.preview import preview
from koopman_reach_safe.control.planar.posed.speeds import Speeds
from koopman_reach_safe.control.steering import Choice, Moment
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.policy.policy import Policy

# In s, between two previews.
_PREVIEW_EVERY = 0.14
# A preview goes beyond the braking by so many m, and so many of a car's radii: the second if it
# cannot back away from what it finds.
_BEYOND, _RADII, _RADII_IN_ONE_GEAR = 0.5, 0.5, 3.0
# The preview steers at once and to full lock. So a car with one gear sets off on it only with this
# share of its radius in hand, and else asks the search.
_IN_HAND = 0.15
# In m. The robot stops this far before trouble, where it still has room to go round.
SHORT_OF_TROUBLE = 0.25
# A motion that keeps this share of its speed, and its turn to within so many rad/s, is the law's.
_AS_IT_IS, _SAME_TURN = 0.97, 0.05


class Travel:
    """Reads the law, and keeps a preview of where it leads."""

    def __init__(self, policy: Policy, chassis: Chassis) -> None:
        self._chassis, self._law = chassis, GearedLaw(policy, chassis.model)
        radii = _RADII if chassis.can_undo else _RADII_IN_ONE_GEAR
        self._beyond = _BEYOND + radii * chassis.radius
        self.restart()

    def restart(self) -> None:
        """Forget the gear and the preview."""
        self._speeds: Speeds | None = None
        self._gear, self._trouble = 0, math.inf
        self._previewed_at, self._driven = -math.inf, 0.0

    def swap(self, policy: Policy) -> None:
        """Keep the gear, and look ahead anew."""
        self._law, self._previewed_at = GearedLaw(policy, self._chassis.model), -math.inf

    @property
    def trouble(self) -> float:
        """In how many m the law comes too near, dithers or ends, or infinity."""
        return self._trouble - self._driven

    def _start(self, now: Moment) -> tuple[Vector, int]:
        return self._chassis.read_at(now), self._gear or self._chassis.gear_of(now)

    def read(self, now: Moment) -> Advice:
        """Take in a step, and return what the law says."""
        self._driven += abs(self._chassis.speed_of(now.momentum[0])) * now.period
        advice = self._law(*self._start(now))
        # The controller's bounds may forbid a gear that the policy has.
        return advice if advice.gear in (0, *self._chassis.gears) else advice._replace(motion=None)

    def is_due(self, now: Moment) -> bool:
        """Tell whether it is time to look ahead."""
        return now.time >= self._previewed_at + _PREVIEW_EVERY

    def look_ahead(self, now: Moment, needed: float) -> None:
        """Preview the law's way, which must keep some clearance."""
        chassis, start = self._chassis, self._start(now)
        horizon = chassis.braking_way(now) + self._beyond
        needed += 0.0 if chassis.can_undo or chassis.gear_of(now) else _IN_HAND * chassis.radius
        legs, self._trouble = preview(self._law, chassis, now.world, start, horizon, needed)
        self._speeds = Speeds(chassis, now.world, chassis.pivot_of(start[0]), legs)
        self._previewed_at, self._driven = now.time, 0.0

    def follow(self, now: Moment, advice: Advice, motion: Vector) -> Choice:
        """Return the order for the law's motion, slowed for the goal and for what lies ahead."""
        chassis, config, (forward, left, _) = self._chassis, self._chassis.config, motion
        to_goal = max(math.dist(now.state[:2], config.goal[:2]), config.goal_radius)
        clear = min(to_goal, self.trouble - SHORT_OF_TROUBLE + config.resolution)
        limit = self._speeds.at(self._driven, now.period) if self._speeds else math.inf
        limit = min(limit, chassis.speed_within(max(clear, config.resolution), now.period))
        share, self._gear = min(limit / (math.hypot(forward, left) + 1e-9), 1.0), advice.gear
        paced = chassis.paced(now, motion)
        is_the_law = (
            advice.is_the_law and share > _AS_IT_IS and abs(paced[2] - motion[2]) < _SAME_TURN
        )
        return Choice(
            chassis.moving(now, paced, share), modes.DENSITY if is_the_law else modes.GUARD
        )
