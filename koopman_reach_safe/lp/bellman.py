"""One Gauss-Seidel pass of Bellman's minimum over the stale cells.

Unsigned indices throughout spare Numba its check for negative ones.
"""

from typing import NamedTuple

import numpy as np

from koopman_reach_safe.lp.markov import Stencils
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints
from koopman_reach_safe.numerics.compiled import kernel
from koopman_reach_safe.policy.policy import NO_ACTION

# No dual constraint is violated by more than this share of the cost-to-go.
TOLERANCE = 1e-7


class Board(NamedTuple):
    """What a pass reads and writes, besides the stencils.

    Attributes:
        value: The cost-to-go, (N,).
        chosen: The action that attains it, (N,).
        residual: The largest relative violation left in each cell, (C,).
        stale: The cells that a neighbour's change may affect, (C,).
        visited: The cells that any pass has been to, (C,).
        neighbours: The differences in number between a cell and those that depend on it.
        cell_cost: Running cost of each cell, (C,).
        action_cost: Running cost of each action, (A,).
        penalty: Cost of giving up.
        slack: A change above this is never within the tolerance.
    """

    value: Floats
    chosen: Ints
    residual: Floats
    stale: Bools
    visited: Bools
    neighbours: Ints
    cell_cost: Floats
    action_cost: Floats
    penalty: float
    slack: float


@kernel
def wake_neighbours(stale: Bools, neighbours: Ints, cell: int) -> None:
    """Mark the cells that depend on one whose cost-to-go has changed."""
    for step in neighbours:
        if 0 <= cell + step < len(stale):
            stale[np.uint64(cell + step)] = True


@kernel
def sweep_nodes(order: Ints, stencils: Stencils, board: Board) -> int:
    """Visit the stale cells among `order`, each a single node. Return how many there were."""
    duration, start = stencils.duration, stencils.start
    offset, weight = stencils.offset, stencils.weight
    value, chosen, residual = board.value, board.chosen, board.residual
    stale, visited, neighbours = board.stale, board.visited, board.neighbours
    cell_cost, action_cost = board.cell_cost, board.action_cost
    actions, visits = duration.shape[1], 0
    for node in order:
        if not stale[node]:
            continue
        stale[node], visited[node], visits = False, True, visits + 1
        best, best_action = board.penalty, NO_ACTION
        for action in range(actions):
            row = np.uint64(node * actions + action)
            entry, end = np.uint64(start[row]), np.uint64(start[row + np.uint64(1)])
            if entry == end:
                continue
            total = duration[node, action] * (cell_cost[node] + action_cost[action])
            while entry < end:
                total += weight[entry] * value[np.uint64(node + offset[entry])]
                entry += np.uint64(1)
            if total < best:
                best, best_action = total, action
        chosen[node], gap = best_action, abs(best - value[node])
        if gap > min(TOLERANCE * best, board.slack):
            value[node], gap = best, 0.0
            wake_neighbours(stale, neighbours, node)
        residual[node] = gap / best
    return visits
