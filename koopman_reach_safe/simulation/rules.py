"""Whether a drive has kept to its route, and to the rules of its site."""

import numpy as np

from koopman_reach_safe.numerics.arrays import Floats, as_places
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.policy.route import passing_radius
from koopman_reach_safe.world.lanes import first_broken
from koopman_reach_safe.world.world import World

SKIPPED, WRONG_WAY, SPEEDING = 'skipped a waypoint', 'went against a lane', 'was too fast in a zone'
# In m. A robot that falls back further in a lane has not merely crossed it, or parked.
LANE_SLACK = 0.2
# A share of a zone's limit, and the s over which a speed is measured.
SPEED_SLACK, _WHILE = 0.05, 0.2


def passes(policy: Policy, positions: Floats) -> list[int]:
    """Return the rows (k, 2) at which waypoints were passed, in order, up to one that never was.

    The controller goes by a measured pose, which may be a `goal_tolerance` off.
    """
    rows, radius = [0], passing_radius(policy.config) + policy.config.goal_tolerance
    for waypoint in policy.route.places[:-1]:
        is_near = np.linalg.norm(positions[rows[-1] :] - waypoint, axis=1) <= radius
        if not is_near.any():
            break
        rows.append(rows[-1] + int(is_near.argmax()))
    return rows[1:]


def overspeed(policy: Policy, world: World, times: Floats, positions: Floats) -> float:
    """Return the greatest share by which a drive was faster than a zone allows, or -1 in none."""
    steps = max(round(_WHILE * policy.config.control_rate), 1)
    if not world.speed_mask or len(times) <= steps:
        return -1.0
    limits = world.speed_mask.at(positions, policy.config.top_speed, with_margin=False)
    distances = np.linalg.norm(positions[steps:] - positions[:-steps], axis=1)
    speeds = distances / (times[steps:] - times[:-steps])
    return float((speeds / np.maximum(limits[steps:], limits[:-steps])).max() - 1)


def broken_rule(policy: Policy, world: World, times: Floats, states: Floats) -> str:
    """Return the rule that a drive has broken, or ''."""
    if world.lanes and first_broken(world.lanes, as_places(states), LANE_SLACK):
        return WRONG_WAY
    return SPEEDING if overspeed(policy, world, times, states[:, :2]) > SPEED_SLACK else ''
