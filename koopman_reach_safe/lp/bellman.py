"""One Gauss-Seidel pass of Bellman's minimum over the stale cells, for any and for tied stencils.

Unsigned indices throughout spare Numba its check for negative ones.
"""

from __future__ import annotations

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


class TiedStencils(NamedTuple):
    """A planar model's stencils, laid out so that the pass over a cell does not branch.

    Attributes:
        moves: The B actions that leave the cell. As a tuple, the loop over them is unrolled.
        duration: τ for each heading and move, flattened from (H, B).
        offset: Each one's four receivers, counted from `behind` before the cell, from (H, B, 4).
        weight: Their shares, with 0 for padding.
        spins: The actions that only turn to the next heading and to the one before, or -1.
        spin_duration: Their τ.
        behind: How far before a cell's first node its first receiver may lie.
    """

    moves: tuple[int, ...]
    duration: Floats
    offset: Ints
    weight: Floats
    spins: Ints
    spin_duration: Floats
    behind: int


def tie(stencils: Stencils) -> TiedStencils:
    """Rearrange stencils that have a kind for each heading."""
    headings, actions = stencils.duration.shape
    own = np.arange(headings)[:, None]
    places = stencils.start[:-1, None].astype(int) + np.arange(4)
    used = (places < stencils.start[1:, None]).reshape(headings, actions, 4)
    places = np.where(used, places.reshape(used.shape), 0)
    offset = stencils.offset[places] * used + own[:, None]
    weight = stencils.weight[places] * used

    moving, spins = stencils.duration.min(axis=0) > 0, []
    for step in (1, -1):
        spinning = ((offset[..., 0] == (own + step) % headings) & (weight[..., 0] == 1)).all(axis=0)
        spins.append(int(np.argmax(spinning)) if spinning.any() else -1)
    moves = np.setdiff1d(np.flatnonzero(moving), spins)
    return TiedStencils(
        tuple(moves.tolist()),
        stencils.duration[:, moves].ravel(),
        (offset[:, moves] - offset.min()).ravel().astype(np.uint32),
        weight[:, moves].ravel(),
        np.array(spins),
        np.where(np.array(spins) < 0, np.inf, stencils.duration[0, spins]),
        int(-offset.min()),
    )


@kernel
def _wake_neighbours(stale: Bools, neighbours: Ints, cell: int) -> None:
    for step in neighbours:
        if 0 <= cell + step < len(stale):
            stale[np.uint64(cell + step)] = True


@kernel
def sweep_field(order: Ints, stencils: Stencils, board: Board) -> int:
    """Visit the stale cells among `order`, each a single node. Return how many there were."""
    duration, start, offset, weight = stencils
    value, chosen, residual, stale, visited, neighbours, cell_cost, action_cost = board[:8]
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
            _wake_neighbours(stale, neighbours, node)
        residual[node] = gap / best
    return visits


@kernel
def sweep_tied(order: Ints, backwards: bool, stencils: TiedStencils, board: Board) -> int:
    """Visit the stale cells among `order`, each all headings of a position. Return how many."""
    moves, duration, offset, weight, spins, spin_duration, behind = stencils
    value, chosen, residual, stale, visited, neighbours, cell_cost, action_cost = board[:8]
    headings, visits = len(value) // len(stale), 0
    before, after, move_cost = np.empty(headings), np.empty(headings), np.empty(len(moves))
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for cell in order:
        if not stale[np.uint64(cell)]:
            continue
        stale[cell], visited[cell], visits = False, True, visits + 1
        first, rate = cell * headings, cell_cost[cell]
        lowest, least, around = 0, np.inf, value[first - behind :]
        for move in range(len(moves)):
            move_cost[move] = rate + action_cost[moves[move]]
        for place in range(headings):
            # Tight curves chain a cell's headings both ways, so the direction alternates.
            heading = headings - 1 - place if backwards else place
            best, best_action = board.penalty, NO_ACTION
            for move, action in enumerate(moves):
                row = np.uint64(heading * len(moves) + move)
                at = row * np.uint64(4)
                total = (
                    duration[row] * move_cost[move]
                    + weight[at] * around[offset[at]]
                    + weight[at + one] * around[offset[at + one]]
                    + weight[at + two] * around[offset[at + two]]
                    + weight[at + three] * around[offset[at + three]]
                )
                best_action = action if total < best else best_action
                best = total if total < best else best
            node, member = np.uint64(first + heading), np.uint64(heading)
            before[member], after[member], chosen[node] = value[node], best, best_action
            # A rise is held back, as turning on the spot may yet undo it.
            value[node] = best if best < value[node] else value[node]
            lowest = heading if best < least else lowest
            least = best if best < least else least

        # Once round each way from the best heading settles turning on the spot exactly.
        for side in range(2):
            price = spin_duration[side] * (rate + action_cost[spins[side]])
            onward, heading = least, lowest
            for _ in range(headings - 1):
                heading += 2 * side - 1
                heading = headings - 1 if heading < 0 else 0 if heading == headings else heading
                onward, member = onward + price, np.uint64(heading)
                if onward < after[member]:
                    after[member], chosen[np.uint64(first + heading)] = onward, spins[side]
                else:
                    onward = after[member]

        changed, worst = False, 0.0
        for heading in range(headings):
            gap = abs(after[heading] - before[heading])
            changed |= gap > min(TOLERANCE * after[heading], board.slack)
        for heading in range(headings):
            value[np.uint64(first + heading)] = after[heading] if changed else before[heading]
        if changed:
            _wake_neighbours(stale, neighbours, cell)
        else:
            for heading in range(headings):
                worst = max(worst, abs(before[heading] / after[heading] - 1))
        residual[cell] = worst
    return visits
