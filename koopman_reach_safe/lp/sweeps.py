"""Gauss-Seidel sweeps on the LP's dual, the cost-to-go.

The LP is a shortest-path Markov decision problem, so its dual constraints are Bellman's:
V(s) ≤ cost(s, a) + Σ Pₐ[s, r]·V(r). Sweeps run outward from the target, and visit only the cells
whose neighbours have changed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from koopman_reach_safe.lp.bellman import Board, sweep_field, sweep_tied, tie
from koopman_reach_safe.lp.program import Program
from koopman_reach_safe.notices.progress import progress_bar
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints
from koopman_reach_safe.numerics.compiled import on_both_cores
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.policy.policy import NO_ACTION

# The front moves this many cells a sweep, so that errors die behind it and are not carried out.
_FRONT_SPEED = 4.0
_SWEEPS_PER_SORT = 8
# In cells: the width of a thread's stripes, and the visits a sweep that repay waking it.
_STRIPE, _WORTH_A_THREAD = 12, 400
# Visits for each free cell after which a warm start is given up. A cold one needs about as many.
_WARM_BUDGET = 8


@dataclass(frozen=True, eq=False)
class Dual:
    """The cost-to-go V (N,), an action that attains it (N,), and each cell's residual (C,)."""

    value: Floats
    action: Ints
    residual: Floats

    @classmethod
    def initial(cls, program: Program) -> Dual:
        """Return the dual in which every node gives up: an upper bound on the optimum."""
        return cls(
            program.final_cost.repeat(program.cell_size),
            np.full(program.grid.size, NO_ACTION, np.uint8),
            np.zeros(program.cells.size),
        )

    def closeness(self, cells: Ints) -> Floats:
        """Return a key to sort cells by: the cost-to-go, summed over two opposite headings."""
        size = len(self.value) // len(self.residual)
        return self.value[cells * size] + self.value[cells * size + size // 2]


def _neighbour_offsets(cells: Grid) -> Ints:
    """List the differences in number between neighbours; across a seam too, which does no harm."""
    steps = [
        (-1, 0, 1, size - 1, 1 - size) if wraps else (-1, 0, 1)
        for size, wraps in zip(cells.shape, cells.periodic, strict=True)
    ]
    return np.unique(np.array(list(product(*steps))) @ cells.strides)


def _distance_to_target(program: Program) -> Floats:
    """Estimate each cell's distance in cells; round obstacles and by cost for a tied model."""
    cells, targets = program.cells, np.flatnonzero(program.target)
    if program.cell_size == 1:
        centres = cells.all_nodes
        away = cells.difference(centres, centres[targets[len(targets) // 2]])
        return np.asarray(np.linalg.norm(away / cells.spacing, axis=1))
    steps = np.array([step for step in product((-1, 0, 1), repeat=2) if any(step)])
    safe = program.free | program.target
    reached = (np.flatnonzero(safe)[:, None] + steps @ cells.strides).astype(np.int32)
    pace = program.cell_cost / program.cell_cost[safe].mean()
    lengths = pace[reached] * np.linalg.norm(steps, axis=1)
    starts = np.concatenate([[0], len(steps) * safe.cumsum()]).astype(np.int32)
    graph = sparse.csr_matrix((lengths.ravel(), reached.ravel(), starts), (cells.size, cells.size))
    return np.asarray(dijkstra(graph, indices=targets, min_only=True))


class _Sweeper:
    """Brings a dual up to date, given the cells where it may be wrong."""

    def __init__(self, program: Program, dual: Dual, stale: Bools) -> None:
        self.program, self.dual = program, dual
        neighbours = _neighbour_offsets(program.cells)
        self.stale, self.visited = stale.copy(), stale.copy()
        self.stale[np.clip(np.flatnonzero(stale)[:, None] + neighbours, 0, len(stale) - 1)] = True
        duration = program.stencils.duration
        cheapest = duration.min(where=duration > 0, initial=1.0) * program.cell_cost.min()
        self._board = Board(
            *(dual.value, dual.action, dual.residual, self.stale, self.visited, neighbours),
            *(program.cell_cost, program.action_cost, float(program.penalty)),
            # Were the tolerance as large as a step's cost, a loop could pass for optimal.
            slack=float(1e-2 * cheapest),
        )
        self._tied = tie(program.stencils) if program.cell_size > 1 else None
        self._backwards, self._visits = False, 0

    def _in_lanes(self, order: Ints) -> list[Ints]:
        """Deal cells out to two threads by stripes, and keep the seams between them for last.

        The threads never touch each other's cells, so the result does not depend on their timing.
        """
        if not self._tied:
            return [order]
        stripe, place = np.divmod(order // self.program.cells.strides[0], _STRIPE)
        lane = np.where(place == 0, 2, stripe % 2)
        return [order[lane == number] for number in range(3)]

    def sweep(self, lanes: list[Ints]) -> int:
        if not self._tied:
            return sweep_field(lanes[0], self.program.stencils, self._board)
        left, right, seams = (
            partial(sweep_tied, lane, self._backwards, self._tied, self._board) for lane in lanes
        )
        self._backwards = not self._backwards
        busy = self._visits > _WORTH_A_THREAD
        self._visits = sum(on_both_cores(left, right) if busy else (left(), right())) + seams()
        return self._visits

    def advance_front(self, distance: Floats, checkpoint: Callable[[], None]) -> None:
        order = np.flatnonzero(self.program.free & np.isfinite(distance))
        lanes = self._in_lanes(order[np.argsort(distance[order])])
        fronts = np.arange(0, distance[order].max(initial=0), _FRONT_SPEED)
        ends = np.array([np.searchsorted(distance[lane], fronts) for lane in lanes]).T
        with progress_bar('Solving', len(order), 'cells') as bar:
            for reached in ends.tolist():
                checkpoint()
                self.sweep([lane[:end] for lane, end in zip(lanes, reached, strict=True)])
                bar.update(sum(reached) - bar.n)

    def settle(self, checkpoint: Callable[[], None], budget: float = np.inf) -> bool:
        free = np.flatnonzero(self.program.free)
        with progress_bar('Settling', None, 'cells') as bar:
            while self.stale[free].any():
                lanes = self._in_lanes(free[np.argsort(self.dual.closeness(free))])
                for _ in range(_SWEEPS_PER_SORT * (12 if self._tied else 1)):
                    checkpoint()
                    visits = self.sweep(lanes)
                    if not visits:
                        break
                    bar.update(visits)
                    budget -= visits
                    if budget < 0:
                        return False
        return True


def sweep_cold(program: Program, checkpoint: Callable[[], None]) -> Dual:
    """Solve the dual from above. `checkpoint` is called between sweeps, and may raise."""
    dual = Dual.initial(program)
    sweeper = _Sweeper(program, dual, program.target)
    sweeper.advance_front(_distance_to_target(program), checkpoint)
    sweeper.settle(checkpoint)
    return dual


def sweep_warm(
    program: Program, earlier: Program, known: Dual, checkpoint: Callable[[], None]
) -> tuple[Dual, Bools] | None:
    """Correct the dual of a program that differs in some cells, and tell which were visited.

    The known dual is used up.
    Values that must rise far, as behind a door that has closed, do so a step at a time. Then
    this returns None, having spent no more than a cold solve does.
    """
    changed = (program.free != earlier.free) | (program.target != earlier.target)
    dual = Dual(known.value, known.action, known.residual * ~changed)
    dual.value.reshape(len(changed), -1)[changed] = program.final_cost[changed, None]
    dual.action.reshape(len(changed), -1)[changed] = NO_ACTION
    repriced = program.free & (program.cell_cost != earlier.cell_cost)
    sweeper = _Sweeper(program, dual, changed | repriced)
    settled = sweeper.settle(checkpoint, _WARM_BUDGET * int(program.free.sum()))
    return (dual, sweeper.visited) if settled else None
