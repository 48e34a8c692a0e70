"""From which positions the goal can be reached, and why not from the others."""

import numpy as np

from koopman_reach_safe.lp.layout import LATTICES
from koopman_reach_safe.numerics.arrays import Ints
from koopman_reach_safe.policy.policy import LEAST_ARRIVAL, Policy
from koopman_reach_safe.policy.views import reachable_view

TOO_TIGHT, CUT_OFF, OPEN, OPEN_AT_SOME_HEADINGS = range(4)


def reach_shades(policy: Policy) -> Ints:
    """Return one of the shades above for each position, with rows along the second state."""
    can, world, grid = reachable_view(policy), policy.world, policy.grid
    shades = np.where(can, OPEN, CUT_OFF)
    if world.axes != 2:
        return shades
    nodes = (grid if world.needs_headings else grid.leading(2)).all_nodes
    margin = policy.config.planning_margin(grid.spacing[:2])
    lattice = LATTICES[policy.model.system](policy.model, policy.config)
    needed = lattice.room_needed(world, grid, margin)
    is_upright = np.isfinite(needed)
    needed = np.where(is_upright, needed, margin)
    fits = world.level.clearance(nodes, margin) >= needed
    has_room = (fits & is_upright).reshape(*can.shape[::-1], -1).any(axis=2).T
    shades[~can & ~has_room] = TOO_TIGHT
    if policy.model.kind.has_pose:
        hopeless = policy.arrival.reshape(grid.shape) < LEAST_ARRIVAL
        is_partial = (hopeless & fits.reshape(*grid.shape[:2], -1)).any(axis=2).T
        shades[can & is_partial] = OPEN_AT_SOME_HEADINGS
    return shades
