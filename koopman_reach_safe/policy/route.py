"""A goal, and the places to pass on the way there."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

from koopman_reach_safe.errors.base import ReachSafeError, coordinates
from koopman_reach_safe.errors.limits import MAX_WAYPOINTS
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.parameters.config import GoalConfig

# In m beyond `goal_radius`. A waypoint is passed this much sooner than the LP plans to, so that a
# robot with momentum does not turn back for it.
_PASSING = 0.2


def passing_radius(config: GoalConfig) -> float:
    """Return how near to a waypoint the robot must come."""
    return config.goal_radius + _PASSING


class Route(NamedTuple):
    """The waypoints are flat pairs of x and y, as the parameter has them. Some may be `passed`."""

    goal: tuple[float, ...]
    waypoints: tuple[float, ...] = ()
    passed: int = 0

    @classmethod
    def of(cls, config: GoalConfig) -> Route:
        """Return that of some parameters, or refuse it."""
        route = cls(config.goal, config.waypoints)
        if route.left > MAX_WAYPOINTS:
            raise ReachSafeError(
                f'The route has {route.left:,} waypoints, and the limit is {MAX_WAYPOINTS:,}. '
                'Leave some out, or follow them as a path.'
            )
        return route

    @classmethod
    def through(cls, poses: Floats) -> Route:
        """Return that through poses (k, 3). Only the last has a heading, unless that is NaN."""
        goal = (each for each in poses[-1].tolist() if not math.isnan(each))
        return cls(tuple(goal), tuple(poses[:-1, :2].ravel().tolist()))

    @property
    def left(self) -> int:
        """How many waypoints are still to be passed."""
        return len(self.waypoints) // 2

    @property
    def aim(self) -> tuple[float, ...]:
        """The next waypoint, or else the goal."""
        return self.waypoints[:2] or self.goal

    @property
    def name(self) -> str:
        """Of the aim, counted from 1, for a message."""
        return f'pose {self.passed + 1} of the route ({coordinates(self.aim[:2])})'

    @property
    def places(self) -> list[tuple[float, ...]]:
        """The x and y of each waypoint, and of the goal."""
        return [self.waypoints[2 * k : 2 * k + 2] for k in range(self.left)] + [self.goal[:2]]

    @property
    def length(self) -> float:
        """From the aim to the goal, in straight lines."""
        return sum(math.dist(*pair) for pair in pairwise(self.places))

    def after(self, count: int = 1) -> Route:
        """Return what is left once so many waypoints are passed."""
        return Route(self.goal, self.waypoints[2 * count :], self.passed + count)
