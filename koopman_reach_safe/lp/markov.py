"""The Markov operator P: non-negative, mass-conserving, and with the first moments of K.

Each action follows f + g·u for the time τ that it takes to cross one cell along its fastest
axis, and shares the mass multilinearly among the corners there.
"""

from typing import NamedTuple

import numpy as np

from koopman_reach_safe.numerics.arrays import Floats, Ints
from koopman_reach_safe.numerics.compiled import lean_kernel
from koopman_reach_safe.numerics.grid import Grid

# In cells. Rounding, as in cos(π/2), must not leak mass into a neighbour that may be a wall.
ROUNDING = 1e-12


class Stencils(NamedTuple):
    """The rows of P as offsets between node numbers, with zero weights dropped.

    Node s uses the stencils of kind `s % kinds`. A planar model has a kind for each heading,
    which serves any map; a field model has one for each node.

    Attributes:
        duration: τ of each kind and action, (kinds, A). It is 0 for an action that does not move.
        start: Where the entries of kind k and action a start, at `k * A + a`.
        offset: For each entry, the receiving node's number less the sending node's.
        weight: For each entry, its share of the mass.
    """

    duration: Floats
    start: Ints
    offset: Ints
    weight: Floats


def stencils_from_velocities(grid: Grid, velocities: Floats) -> Stencils:
    """Build the stencils of the first nodes of a grid from their velocities (kinds, A, n)."""
    return stencils_from_rates(grid, velocities / grid.spacing)


def stencils_from_rates(grid: Grid, rates: Floats) -> Stencils:
    """Do so from velocities in cells a second."""
    kinds, actions, ndim = rates.shape
    duration = np.zeros((kinds, actions))
    start = np.zeros(kinds * actions + 1, np.uint32)
    offset = np.empty(kinds * actions * 2 ** (ndim - 1), np.int32)
    weight = np.empty(len(offset))
    _share_among_corners(
        np.ascontiguousarray(rates),
        np.array(grid.strides),
        np.where(grid.periodic, grid.shape, 0),
        Stencils(duration, start, offset, weight),
    )
    return Stencils(duration, start, offset[: start[-1]], weight[: start[-1]])


@lean_kernel
def _share_among_corners(rates: Floats, strides: Ints, periods: Ints, stencils: Stencils) -> None:
    duration, start, offset, weight = stencils
    kinds, actions, ndim = rates.shape
    end = 0
    for kind in range(kinds):
        for action in range(actions):
            fastest = 0.0
            for axis in range(ndim):
                fastest = max(fastest, abs(rates[kind, action, axis]))
            if fastest > ROUNDING:
                duration[kind, action] = 1 / fastest
                first = end
                offset[end], weight[end] = 0, 1.0
                end += 1
                for axis in range(ndim):
                    share = abs(rates[kind, action, axis]) / fastest
                    step = 1 if rates[kind, action, axis] > 0 else -1
                    if periods[axis]:
                        index = kind // strides[axis] % periods[axis]
                        step = (index + step) % periods[axis] - index
                    for entry in range(first, end):
                        if share > 1 - ROUNDING:
                            offset[entry] += step * strides[axis]
                        elif share > ROUNDING:
                            offset[end] = offset[entry] + step * strides[axis]
                            weight[end] = weight[entry] * share
                            weight[entry] *= 1 - share
                            end += 1
            start[kind * actions + action + 1] = end
