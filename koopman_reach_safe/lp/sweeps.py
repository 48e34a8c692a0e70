"""Gauss-Seidel sweeps on the LP's dual, the cost-to-go.

The LP is a shortest-path Markov decision problem, so its dual constraints are Bellman's:
V(s) ≤ cost(s, a) + Σ Pₐ[s, r]·V(r). Sweeps run outward from the target, and visit only the cells
whose neighbours have changed. Their kernels' unsigned indices spare a check for negative ones.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Generic, NamedTuple

import numpy as np

from koopman_reach_safe.lp.ordering import ranks
from koopman_reach_safe.lp.program import Dual, Operator, Program
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints
from koopman_reach_safe.numerics.compiled import on_both_cores
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.progress_bar import progress_bar

# No dual constraint is violated by more than this share of the cost-to-go.
TOLERANCE = 1e-7
# Cells are sorted into rings round the target, and the last takes all that are further.
RINGS_IN_A_CELL, LAST_RING = 2, 2**16 - 2
NO_RING = LAST_RING + 1
# A share of the cheapest step. With a tolerance as large as that, a loop could pass for optimal.
_SLACK = 1e-2
# Visits for each free cell after which a warm start is given up. A cold one needs about as many.
_WARM_BUDGET = 8
# A sweep also looks at every cell. That is all the work when a few, just walled in, keep rising.
_LOOKS_IN_A_VISIT = 150
# In cells. The width of the stripes that two threads take in turn.
_STRIPE = 12
# Visits in a sweep that repay waking the second thread.
_WORTH_A_THREAD = 600
# However few the cells are, the front takes this many sweeps across them, if they have the rings.
_FEWEST_SWEEPS = 30


class Board(NamedTuple):
    """What a sweep reads and writes, besides the operator.

    Attributes:
        value: The cost-to-go, (N,).
        chosen: The action that attains it, (N,).
        residual: The largest relative violation left in each cell, (C,).
        stale: The cells that a neighbour's change may affect, (C,), and then a margin.
        visited: The cells that any sweep has been to, (C,).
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


def _neighbour_offsets(cells: Grid) -> Ints:
    """List the differences in number between neighbours; across a seam too, which does no harm."""
    steps = [
        (-1, 0, 1, size - 1, 1 - size) if wraps else (-1, 0, 1)
        for size, wraps in zip(cells.shape, cells.periodic, strict=True)
    ]
    return np.unique(np.array(list(product(*steps))) @ cells.strides)


def _fronts(rings: Ints, least: int) -> list[int]:
    """Return the ring at which each sweep ends: at least so many on, and with enough new cells."""
    within, fronts = np.bincount(rings).cumsum(), [0]
    enough = min(_WORTH_A_THREAD, len(rings) // _FEWEST_SWEEPS)
    while fronts[-1] < len(within):
        fronts.append(
            max(fronts[-1] + least, int(within.searchsorted(within[fronts[-1]] + enough)))
        )
    return fronts[1:]


class Sweeper(ABC, Generic[Operator]):
    """Brings a dual up to date, given the cells where it may be wrong."""

    # The front moves this many cells a sweep, so that errors die behind it and are not carried out.
    front_speed = 1
    # Sorting the cells by cost-to-go again takes longer than a sweep of the few that are stale.
    sweeps_per_sort = 8
    # Cells of one rank stay in the order of their numbers, which the cache likes.
    ranks = 64

    def __init__(
        self, program: Program[Operator], dual: Dual, stale: Bools, shortest_step: float
    ) -> None:
        self.program, self.dual, self._visits = program, dual, 0
        neighbours = _neighbour_offsets(program.cells)
        # A kernel wakes cells without looking whether there are any, so there is room on each side.
        woken = np.pad(stale, neighbours[-1])[neighbours[-1] :]
        woken[np.maximum(np.flatnonzero(stale)[:, None] + neighbours, 0)] = True
        self.board = Board(
            value=dual.value,
            chosen=dual.action,
            residual=dual.residual,
            stale=woken,
            visited=stale.copy(),
            neighbours=neighbours,
            cell_cost=program.cell_cost,
            action_cost=program.action_cost,
            penalty=float(program.penalty),
            slack=float(_SLACK * shortest_step * program.cell_cost.min()),
        )

    @abstractmethod
    def _rings(self) -> Ints:
        """Estimate each cell's ring (C,), in 16 bits. It has `NO_RING` if it is cut off."""

    @abstractmethod
    def _visit(self, cells: Ints) -> int:
        """Visit the stale ones among some cells, and return how many there were."""

    def _conclude(self) -> None:
        """Fill in what the visits have left out of the dual."""

    def solve_cold(self, checkpoint: Callable[[], None]) -> None:
        """Solve from the initial dual. `checkpoint` is called between sweeps, and may raise."""
        rings = self._rings()
        cells = np.flatnonzero(self.program.free & (rings != NO_RING))
        lanes = self._in_lanes(cells, rings[cells])
        fronts = _fronts(rings[cells], self.front_speed * RINGS_IN_A_CELL)
        ends = np.array([np.searchsorted(rings[lane], fronts) for lane in lanes]).T
        with progress_bar('Solving', len(cells), 'cells') as bar:
            for reached in ends.tolist():
                checkpoint()
                self._sweep([lane[:end] for lane, end in zip(lanes, reached, strict=True)])
                bar.update(sum(reached) - bar.n)
        self._settle(checkpoint, np.inf, lanes)

    def solve_warm(self, checkpoint: Callable[[], None]) -> bool:
        """Correct the dual of a program that differs in some cells, and tell whether that worked.

        Values that must rise far, as behind a door that has closed, do so a step at a time. Then
        this gives up, having spent no more than a cold solve does.
        """
        return self._settle(checkpoint, _WARM_BUDGET * int(self.program.free.sum()), [])

    def _in_lanes(self, cells: Ints, keys: Ints) -> list[Ints]:
        """Sort cells, deal them out to two threads by stripes, and keep the seams for last.

        The threads never touch each other's cells, so the result does not depend on their timing.
        """
        order, grid = cells[np.argsort(keys, kind='stable')], self.program.cells
        stripe, place = np.divmod(np.arange(grid.shape[0]), _STRIPE)
        # Where an axis wraps, a cell wakes some that are a stripe away.
        is_seam = (place == 0) | any(grid.periodic)
        lane = np.where(is_seam, 2, stripe % 2).astype(np.int8).repeat(grid.strides[0])[order]
        return [order[lane == number] for number in range(3)]

    def _sweep(self, lanes: list[Ints]) -> int:
        left, right, seams = (partial(self._visit, lane) for lane in lanes)
        busy = self._visits > _WORTH_A_THREAD
        self._visits = sum(on_both_cores(left, right) if busy else (left(), right())) + seams()
        return self._visits

    def _settle(self, checkpoint: Callable[[], None], budget: float, lanes: list[Ints]) -> bool:
        """Sweep until nothing is stale, beginning with some lanes if there are any."""
        free, size = np.flatnonzero(self.program.free), self.program.cell_size
        value = self.dual.value
        with progress_bar('Settling', None, 'cells') as bar:
            while self.board.stale[free].any():
                # Two opposite headings together say how near a position is.
                lanes = lanes or self._in_lanes(
                    free, ranks(value[free * size] + value[free * size + size // 2], self.ranks)
                )
                for _ in range(self.sweeps_per_sort):
                    checkpoint()
                    visits = self._sweep(lanes)
                    if not visits:
                        break
                    bar.update(visits)
                    budget -= visits + len(free) / _LOOKS_IN_A_VISIT
                    if budget < 0:
                        return False
                lanes = []
        self._conclude()
        return True
