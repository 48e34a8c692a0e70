"""Whether what has come and gone since a solve is worth another."""

import math

import numpy as np

from koopman_reach_safe.control.forecast import forecast
from koopman_reach_safe.errors.limits import SENSOR_HORIZON
from koopman_reach_safe.numerics.arrays import Places, Vector, as_places
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.sensing.memory import has_neighbours

# In m. A mark this near a known obstacle is that obstacle, and one with none within the second has
# gone.
SAME_OBSTACLE, _GONE = 0.075, 0.2
# So many marks are more than an edge that has come into view, or gone out of it.
_MANY = 6
# In m. The robot has a way if a node this near has one: it finds the rest itself.
NEARBY = 0.3
# In m. The way ahead is forecast anew when the robot has moved this far.
_MOVED = 0.5
# In m. What has gone must open a way that may be this much shorter.
_SHORTER = 0.3


class Changes:
    """Compares marks with those that a policy was solved for, along the way that it takes."""

    def __init__(self, policy: Policy, marks: Places) -> None:
        self._policy, self._marks = policy, marks
        self._way: Places = marks[:0]

    def _way_from(self, pose: Vector) -> Places:
        config = self._policy.config
        if not len(self._way) or abs(self._way[0] - complex(*pose[:2])) > _MOVED:
            ahead = forecast(self._policy, pose, math.ceil(SENSOR_HORIZON / config.resolution))
            self._way = as_places(np.vstack([ahead.states[:, :2], self._policy.route.aim[:2]]))
        return self._way

    def matter(self, pose: Vector, marks: Places) -> bool:
        """Tell whether new marks crowd the way from a pose, or those that have gone bent it."""
        policy, config = self._policy, self._policy.config
        if not (policy.grid.contains_one(pose) and policy.has_way_near(pose, NEARBY)):
            # A noisy pose may have closed a gap by an inch.
            return not has_neighbours(self._marks, marks, SAME_OBSTACLE).all()
        gone = self._marks[~has_neighbours(self._marks, marks, _GONE)]
        new = marks[~has_neighbours(marks, self._marks, SAME_OBSTACLE)]
        if not len(new) and len(gone) < _MANY:
            return False
        way, reach = self._way_from(pose), policy.world.reach
        through = np.abs(gone - way[0]) + np.abs(gone - way[-1])
        if np.count_nonzero(through < np.abs(np.diff(way)).sum() - _SHORTER) >= _MANY:
            return True
        beside = has_neighbours(new, way, reach + config.wall_distance)
        in_the_way = has_neighbours(new, way, reach + config.planning_margin() + SAME_OBSTACLE / 2)
        return bool(np.count_nonzero(beside) >= _MANY or in_the_way.any())
