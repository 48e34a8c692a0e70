"""The path that a policy takes from one start, for another controller to follow."""

from itertools import product

import numpy as np

from koopman_reach_safe.control.forecast import forecast
from koopman_reach_safe.numerics.arrays import Floats, Vector
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.replanning.changes import NEARBY

# In m. The poses are no further apart than a costmap's cells, and nearer ones turn on the spot.
_SPACING, _ON_THE_SPOT = 0.05, 0.02
# In cells. Any drive across the largest grid is shorter.
_MOST_STEPS = 100_000


def _with_a_way(policy: Policy, start: Vector) -> Vector | None:
    """Return the nearest pose that has a way, as the LP has none from close beside an obstacle."""
    steps = np.linspace(-NEARBY, NEARBY, 13).tolist()
    shifts = sorted(product(steps, steps, [0.0]), key=lambda shift: float(np.hypot(*shift[:2])))
    poses = np.add(start, shifts)
    poses = poses[policy.can_arrive(poses)]
    spacing = policy.grid.spacing[0] / 4
    clear = (x for x in poses.tolist() if policy.world.clearance_between(start, x, spacing) > 0)
    return next(clear, None)


def planned_path(policy: Policy, start: Vector) -> Floats | None:
    """Return poses (k, 3) from a start, through each leg, to the goal. It is None for no way."""
    poses = [start]
    for leg in policy.legs:
        if not (first := _with_a_way(leg, poses[-1])):
            return None
        poses += forecast(leg, first, _MOST_STEPS).states.tolist()
        reach = 2 * (leg.config.goal_radius + leg.grid.spacing[0])
        if leg.distance_to_goal(np.array(poses[-1:]), leg.route.aim)[0] > reach:
            return None
    goal = (*policy.config.goal, poses[-1][2])[:3]
    kept = [start]
    for pose in (*poses, (*goal[:2], poses[-1][2])):
        if (distance := np.hypot(*np.subtract(pose, kept[-1])[:2])) > _ON_THE_SPOT:
            line = np.linspace((*kept[-1][:2], pose[2]), pose, int(distance / _SPACING) + 2)
            kept += line[1:].tolist()
    return np.array([*kept[: max(len(kept) - 1, 1)], goal])
