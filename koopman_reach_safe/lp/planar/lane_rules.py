"""One-way lanes in the LP over poses: the actions that they bar."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from koopman_reach_safe.lp.planar.poses import PoseLattice
from koopman_reach_safe.numerics.arrays import Bools, Ints, as_places
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.world.lanes import LANE_MARGIN, Lane, planned_extents

# In cells. Less is rounding, as of a lane that is drawn along an axis.
_ROUNDING = 1e-6
# The cosine of 120°. Beside a lane, a step may slant against it by so much.
_SLANT = -0.5
# That of 155°. Lanes at a greater angle are the two halves of a road.
_OPPOSITE = -0.9


def barred_by_lanes(lanes: Sequence[Lane], lattice: PoseLattice, grid: Grid) -> Ints:
    """Return a bit for each action of each node (N,), set if it goes against a lane.

    No receiver of a step may lie further back than its start. By the mean alone, mass would diffuse
    up a lane, and show a way where there is none. That does no harm where two opposite lanes meet,
    and there a car must steer from the one's slant to the other's. A turn on the spot goes nowhere.
    """
    ends = lattice.steps.places[:, :, -1, :2]
    steps, roundings = ends[..., 0] + 1j * ends[..., 1], product((np.floor, np.ceil), repeat=2)
    receivers = np.array([x(ends[..., 0]) + 1j * y(ends[..., 1]) for x, y in roundings])
    places = as_places(grid.leading(2).all_nodes)
    surroundings = [lane.beyond(places) < LANE_MARGIN for lane in lanes]

    def bits(is_barred: Bools) -> Ints:
        return np.asarray(is_barred @ (lattice.travels << np.arange(steps.shape[1])), np.uint32)

    barred = np.zeros((len(places), grid.shape[2]), np.uint32)
    barred[~np.any(surroundings, axis=0)] = bits(lattice.crossings)
    for lane, is_near, is_own in zip(
        lanes, surroundings, planned_extents(lanes, places), strict=True
    ):
        barred[is_near] |= bits((steps / lane.direction).real < _SLANT * np.abs(steps) - _ROUNDING)
        is_at_edge = lane.beyond(places) > -LANE_MARGIN
        for other, is_near_other in zip(lanes, surroundings, strict=True):
            if (other.direction / lane.direction).real < _OPPOSITE:
                is_own &= ~(is_at_edge & is_near_other)
        barred[is_own] |= bits((receivers / lane.direction).real.min(axis=0) < -_ROUNDING)
    return barred.ravel()
