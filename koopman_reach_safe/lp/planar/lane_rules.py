"""One-way lanes in the LP over poses: the actions that they bar."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from koopman_reach_safe.lp.planar.poses import PoseLattice
from koopman_reach_safe.numerics.arrays import Ints, as_places
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.world.lanes import LANE_MARGIN, Lane, planned_extents

# In cells. Less is rounding, as of a lane that is drawn along an axis.
_ROUNDING = 1e-6
# The cosine of 120°. Beside a lane, a step may slant against it by so much, to cross its neighbour.
_SLANT = -0.5


def barred_by_lanes(lanes: Sequence[Lane], lattice: PoseLattice, grid: Grid) -> Ints:
    """Return a bit for each action of each node (N,), set if it goes against a lane.

    No receiver of a step may lie further back than its start. By the mean alone, mass would diffuse
    up a lane, and show a way where there is none. A turn on the spot goes nowhere.
    """
    ends = lattice.steps.places[:, :, -1, :2]
    roundings = product((np.floor, np.ceil), repeat=2)
    receivers = np.array([x(ends[..., 0]) + 1j * y(ends[..., 1]) for x, y in roundings])
    bits = lattice.travels << np.arange(ends.shape[1])
    places = as_places(grid.leading(2).all_nodes)
    barred = np.zeros((len(places), grid.shape[2]), np.uint32)
    steps = ends[..., 0] + 1j * ends[..., 1]
    for lane, is_inside in zip(lanes, planned_extents(lanes, places), strict=True):
        is_against = (receivers / lane.direction).real.min(axis=0) < -_ROUNDING
        barred[is_inside] |= (is_against @ bits).astype(np.uint32)
        is_head_on = (steps / lane.direction).real < _SLANT * np.abs(steps) - _ROUNDING
        barred[lane.beyond(places) < LANE_MARGIN] |= (is_head_on @ bits).astype(np.uint32)
    return barred.ravel()
