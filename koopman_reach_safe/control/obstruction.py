"""Obstacles that a policy was not solved for, on the way that it would take."""

from typing import NamedTuple

import numpy as np

from koopman_reach_safe.control.forecast import forecast
from koopman_reach_safe.numerics.arrays import Floats, Vector
from koopman_reach_safe.parameters.config import MarginConfig
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.world.world import World

# In cells of the planning grid. A robot that is held back is well within this of the cause.
_LOOK_AHEAD = 40
# In m. A policy knows what sensors saw only to within this.
_ROUNDING = 0.04


class Obstruction(NamedTuple):
    """The positions (k, axes) of the policy's way that lie beyond an obstacle, if any do."""

    beyond: Floats


def find_obstruction(
    policy: Policy, world: World, state: Vector, config: MarginConfig
) -> Obstruction | None:
    """Follow the policy from a state, and look for what a newer world has put in its way."""
    if world is policy.world:
        return None
    states = forecast(policy, state, _LOOK_AHEAD).states
    path = states
    # The law ends at the LP's sink, which on a coarse grid reaches well beyond the target.
    sink = 2 * (policy.config.goal_radius + max(policy.grid.spacing[: world.axes]))
    if policy.distance_to_goal(states[-1:], policy.route.aim)[0] < sink:
        end = [*policy.route.aim[: world.axes], *path[-1, world.axes :]]
        path = np.vstack([path, np.linspace(path[-1], end, 10)])
    now, planned = world.clearance(path), policy.world.clearance(path)
    rounding = 1e-6 if world.seen is None else _ROUNDING
    blocked = np.flatnonzero((now < config.planning_margin()) & (now < planned - rounding))
    return Obstruction(path[blocked[-1] + 1 :, : world.axes]) if len(blocked) else None
