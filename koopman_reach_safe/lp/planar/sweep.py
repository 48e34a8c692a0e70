"""Sweeps over positions, whose headings share one set of stencils.

A visit takes a cell's headings in strips of `WIDTH`. A term is one load of such a strip from a
neighbour, times the shares that go there.
"""

from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from koopman_reach_safe.lp.markov import Stencils
from koopman_reach_safe.lp.program import Dual, Program
from koopman_reach_safe.lp.sweeps import (
    LAST_RING,
    NO_RING,
    RINGS_IN_A_CELL,
    TOLERANCE,
    Board,
    Sweeper,
)
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints
from koopman_reach_safe.numerics.compiled import in_halves, inlined, lean_kernel
from koopman_reach_safe.numerics.lanes import WIDTH, bits, load, prefetch, spread, store, where
from koopman_reach_safe.policy.tiles import NO_ACTION


class TiedStencils(NamedTuple):
    """A planar model's stencils, for S strips and the B actions that do more than turn.

    Attributes:
        moves: Those actions, (B,).
        duration: τ, flattened from (S, B, WIDTH). It is infinite beyond the last heading.
        firsts: Where the terms of each strip and move start.
        offset: Each term's first node, counted from the strip's.
        weight: Its shares, flattened from (terms, WIDTH).
        spins: The actions that only turn to the next heading and to the one before.
        spin_duration: Their τ, which is infinite if there is none.
    """

    moves: Ints
    duration: Floats
    firsts: Ints
    offset: Ints
    weight: Floats
    spins: Ints
    spin_duration: Floats


def _tie(stencils: Stencils) -> TiedStencils:
    """Rearrange stencils that have a kind for each heading."""
    (headings, actions), strips = stencils.duration.shape, -(-len(stencils.duration) // WIDTH)
    row = np.arange(headings * actions).repeat(np.diff(stencils.start).astype(int))
    heading, action = np.divmod(row, actions)
    beside = (heading + stencils.offset == (heading + side) % headings for side in (1, -1))
    spinning = [np.bincount(action, stencils.weight * each, actions) == headings for each in beside]
    spins = np.argmax(spinning, axis=1)
    moves = np.flatnonzero((stencils.duration.min(axis=0) > 0) & ~np.any(spinning, axis=0))
    duration = np.full((strips * WIDTH, len(moves)), np.inf)
    duration[:headings] = stencils.duration[:, moves]

    moving = np.isin(action, moves)
    group = heading // WIDTH * len(moves) + np.searchsorted(moves, action)
    terms, term = np.unique(np.c_[group, stencils.offset][moving], axis=0, return_inverse=True)
    weight = np.zeros((len(terms), WIDTH))
    weight[term.ravel(), heading[moving] % WIDTH] = stencils.weight[moving]
    return TiedStencils(
        moves,
        duration.reshape(strips, WIDTH, len(moves)).swapaxes(1, 2).ravel(),
        np.searchsorted(terms[:, 0], np.arange(strips * len(moves) + 1)).astype(np.uint32),
        terms[:, 1].copy(),
        weight.ravel(),
        spins,
        np.where(np.any(spinning, axis=1), stencils.duration[0, spins], np.inf),
    )


class TiedSweeper(Sweeper[Stencils]):
    """Visits all headings of a position at once."""

    front_speed, sweeps_per_sort, ranks = 2, 96, 1024

    def __init__(self, program: Program[Stencils], dual: Dual, stale: Bools) -> None:
        duration = program.operator.duration
        super().__init__(program, dual, stale, duration.min(where=duration > 0, initial=1.0))
        self._tied = _tie(program.operator)
        self._blank = np.full((3, 2 * program.cell_size + 2 * WIDTH), self.board.penalty)

    def _rings(self) -> Ints:
        """Go round obstacles, and by cost."""
        program = self.program
        steps = np.array([step for step in product((-1, 0, 1), repeat=2) if any(step)])
        pace = program.cell_cost / program.cell_cost[program.free | program.target].mean()
        pace[~program.free] = np.inf
        distance = np.where(program.target, 0.0, np.inf)
        ways = steps @ program.cells.strides, RINGS_IN_A_CELL * np.linalg.norm(steps, axis=1)
        queue = np.full(NO_RING, -1, np.int32), np.empty((len(steps) * len(pace), 2), np.int32)
        rings = np.full(len(pace), NO_RING, np.uint16)
        _search(distance, pace, ways, queue, rings)
        return rings

    def _scratch(self) -> Floats:
        return self._blank.copy()

    def _visit(self, cells: Ints) -> int:
        return _sweep_tied(cells, self._tied, self.board, self._scratch())

    def _conclude(self) -> None:
        cells = np.flatnonzero(self.board.visited & self.program.free)
        choose = partial(_choose, self._tied, self.board)
        in_halves(lambda first, last: choose(cells[first:last], self._scratch()), len(cells))


@lean_kernel
def _search(
    distance: Floats, pace: Floats, ways: tuple[Ints, Floats], queue: tuple[Ints, Ints], rings: Ints
) -> None:
    """Run Dijkstra's search from the cells at a distance of 0, with a linked list for each ring."""
    (steps, lengths), (heads, links), count = ways, queue, 0
    for cell in range(len(distance)):
        if not distance[cell]:
            links[count, 0], links[count, 1], heads[0], count = cell, heads[0], count, count + 1
    for ring in range(NO_RING):
        while heads[ring] >= 0:
            cell, heads[ring] = links[heads[ring], 0], links[heads[ring], 1]
            if rings[cell] != NO_RING:
                continue
            rings[cell] = ring
            for way in range(len(steps)):
                other = np.uint64(cell + steps[way])
                further = distance[cell] + lengths[way] * pace[other]
                if further < distance[other]:
                    distance[other], its_ring = further, int(min(further, LAST_RING))
                    links[count, 0], links[count, 1] = other, heads[its_ring]
                    heads[its_ring], count = count, count + 1


@inlined
def _take_in(value: Floats, first: int, headings: int, before: Floats) -> None:
    """Copy a cell's values, with the last and the first repeated at the ends."""
    for heading in range(0, headings, WIDTH):
        store(before, heading + 1, load(value, first + heading))
    before[0] = value[np.uint64(first + headings - 1)]
    before[np.uint64(headings + 1)] = value[np.uint64(first)]


@inlined
def _move(tied: TiedStencils, board: Board, cell: int, first: int, row: int, move: int) -> Any:
    """Return what a move costs on a strip, with the cost-to-go after it."""
    rate = board.cell_cost[np.uint64(cell)] + board.action_cost[np.uint64(tied.moves[move])]
    total = load(tied.duration, row * WIDTH) * rate
    for term in range(tied.firsts[np.uint64(row)], tied.firsts[np.uint64(row + 1)]):
        onward = load(board.value, first + tied.offset[term])
        total = total + load(tied.weight, term * WIDTH) * onward
    return total


@inlined
def _price_spins(
    tied: TiedStencils, board: Board, rate: float, headings: int, prices: Floats
) -> None:
    """Write the cost of turning on the spot from a heading to that so many before, twice over."""
    left = tied.spin_duration[0] * (rate + board.action_cost[tied.spins[0]])
    right = tied.spin_duration[1] * (rate + board.action_cost[tied.spins[1]])
    prices[0] = prices[headings] = 0.0
    for turns in range(1, headings):
        prices[turns] = prices[headings + turns] = min(turns * right, (headings - turns) * left)


@lean_kernel
def _sweep_tied(order: Ints, tied: TiedStencils, board: Board, scratch: Floats) -> int:
    """Visit the stale cells among `order`, each all headings of a position. Return how many."""
    value, stale, moves = board.value, board.stale, len(tied.moves)
    headings, visits, priced_at = len(value) // len(board.visited), 0, 0.0
    best_of, after, prices = scratch[0], scratch[1], scratch[2]
    for place, cell in enumerate(order):
        if not stale[np.uint64(cell)]:
            continue
        soon = order[np.uint64(min(place + 1, len(order) - 1))]
        for step in board.neighbours:
            for heading in range(0, headings, WIDTH):
                prefetch(value, (soon + step) * headings + heading)
        stale[np.uint64(cell)], board.visited[np.uint64(cell)], visits = False, True, visits + 1
        first, row, rate = cell * headings, 0, board.cell_cost[np.uint64(cell)]
        if rate != priced_at:
            _price_spins(tied, board, rate, headings, prices)
            priced_at = rate
        for heading in range(0, headings, WIDTH):
            best = spread(board.penalty)
            for move in range(moves):
                total = _move(tied, board, cell, first + heading, row, move)
                best, row = where(total < best, total, best), row + 1
            store(best_of, heading, best)

        # Any heading may first turn on the spot to any other. Two minima halve the wait for each.
        changed = 0
        for heading in range(0, headings, WIDTH):
            best = other = load(best_of, heading)
            for onward in range(0, headings, 2):
                total = load(prices, headings + heading - onward) + best_of[np.uint64(onward)]
                best = where(total < best, total, best)
                total = (
                    load(prices, headings + heading - onward - 1) + best_of[np.uint64(onward + 1)]
                )
                other = where(total < other, total, other)
            best = where(other < best, other, best)
            gap, allowed = best - load(value, first + heading), best * TOLERANCE
            allowed = where(allowed < board.slack, allowed, board.slack)
            lanes = (1 << min(headings - heading, WIDTH)) - 1
            changed |= bits(where(gap < 0, 0 - gap, gap) > allowed) & lanes
            store(after, heading, best)
        if changed:
            for member in range(headings):
                value[np.uint64(first + member)] = after[member]
            for step in board.neighbours:
                stale[np.uint64(cell + step)] = True
    return visits


@lean_kernel
def _choose(tied: TiedStencils, board: Board, cells: Ints, scratch: Floats) -> None:
    """Write the actions and the residual of some cells."""
    headings = len(board.value) // len(board.visited)
    before, best_of, chosen_of = scratch[0], scratch[1], scratch[2]
    for cell in cells:
        first, row, worst = cell * headings, 0, 0.0
        _take_in(board.value, first, headings, before)
        for heading in range(0, headings, WIDTH):
            best, chosen = spread(board.penalty), spread(NO_ACTION)
            for move in range(len(tied.moves) + 2):
                if move < len(tied.moves):
                    total = _move(tied, board, cell, first + heading, row, move)
                    action, row = tied.moves[move], row + 1
                else:
                    side = move - len(tied.moves)
                    action = tied.spins[side]
                    rate = board.cell_cost[cell] + board.action_cost[action]
                    total = load(before, heading + 2 - 2 * side) + tied.spin_duration[side] * rate
                chosen, best = where(total < best, action, chosen), where(total < best, total, best)
            store(best_of, heading, best)
            store(chosen_of, heading, chosen)
        for member in range(headings):
            board.chosen[np.uint64(first + member)] = chosen_of[member]
            worst = max(worst, abs(before[member + 1] / best_of[member] - 1))
        board.residual[cell] = worst
