"""Gauss-Seidel sweeps on the LP's dual, the cost-to-go.

The LP is a shortest-path Markov decision problem, so its dual constraints are Bellman's:
V(s) ≤ cost(s, a) + Σ Pₐ[s, r]·V(r). Sweeps run outward from the target, and visit only the cells
whose neighbours have changed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count, product

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from koopman_reach_safe.core.arrays import Bools, Floats, Ints
from koopman_reach_safe.core.compiled import kernel
from koopman_reach_safe.core.grid import Grid
from koopman_reach_safe.core.progress import progress_bar
from koopman_reach_safe.lp.markov import Stencils
from koopman_reach_safe.lp.program import Program
from koopman_reach_safe.policy.policy import NO_ACTION

# No dual constraint is violated by more than this share of the cost-to-go.
TOLERANCE = 1e-7
# The front moves this many cells a sweep, so that errors die behind it and are not carried out.
_FRONT_SPEED = 2.0
_SWEEPS_PER_SORT = 8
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
        centres = cells.nodes()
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
        self.offsets = _neighbour_offsets(program.cells)
        self.stale = stale.copy()
        for offset in self.offsets:
            self.stale[np.clip(np.flatnonzero(stale) + offset, 0, len(stale) - 1)] = True
        self.visited = stale.copy()
        duration = program.stencils.duration
        cheapest = duration.min(where=duration > 0, initial=1.0) * program.cell_cost.min()
        # Were the tolerance as large as a step's cost, a loop could pass for optimal.
        self.slack = 1e-2 * cheapest
        self.sweeps = count()

    def sweep(self, order: Ints) -> int:
        program, dual = self.program, self.dual
        return _sweep(
            order,
            next(self.sweeps) % 2 == 1,
            (self.stale, self.visited, self.offsets),
            program.stencils,
            (program.cell_cost, program.action_cost, program.penalty, self.slack),
            (dual.value, dual.action, dual.residual),
        )

    def advance_front(self, distance: Floats, checkpoint: Callable[[], None]) -> None:
        order = np.flatnonzero(self.program.free & np.isfinite(distance))
        order = order[np.argsort(distance[order])]
        fronts = np.arange(0, distance[order].max(initial=0), _FRONT_SPEED)
        with progress_bar('Solving', len(order), 'cells') as bar:
            for end in np.searchsorted(distance[order], fronts):
                checkpoint()
                self.sweep(order[:end])
                bar.update(int(end) - bar.n)

    def settle(self, checkpoint: Callable[[], None], budget: float = np.inf) -> bool:
        free = np.flatnonzero(self.program.free)
        by_cell = self.dual.value.reshape(-1, self.program.cell_size)
        with progress_bar('Settling', None, 'cells') as bar:
            while self.stale[free].any():
                order = free[np.argsort(_least_in_rows(by_cell)[free])]
                for _ in range(_SWEEPS_PER_SORT * (4 if self.program.cell_size > 1 else 1)):
                    checkpoint()
                    visits = self.sweep(order)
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

    Values that must rise far, as behind a door that has closed, do so a step at a time. Then
    this returns None, having spent no more than a cold solve does.
    """
    changed = (program.free != earlier.free) | (program.target != earlier.target)
    dual = Dual(known.value.copy(), known.action.copy(), known.residual * ~changed)
    dual.value.reshape(len(changed), -1)[changed] = program.final_cost[changed, None]
    dual.action.reshape(len(changed), -1)[changed] = NO_ACTION
    repriced = program.free & (program.cell_cost != earlier.cell_cost)
    sweeper = _Sweeper(program, dual, changed | repriced)
    settled = sweeper.settle(checkpoint, _WARM_BUDGET * int(program.free.sum()))
    return (dual, sweeper.visited) if settled else None


@kernel
def _least_in_rows(table: Floats) -> Floats:
    least = np.empty(len(table))
    for row in range(len(table)):
        least[row] = table[row, 0]
        for column in range(1, table.shape[1]):
            least[row] = min(least[row], table[row, column])
    return least


@kernel
def _sweep(
    order: Ints,
    backwards: bool,
    marks: tuple[Bools, Bools, Ints],
    stencils: Stencils,
    costs: tuple[Floats, Floats, float, float],
    dual: tuple[Floats, Ints, Floats],
) -> int:
    stale, visited, neighbours = marks
    duration, start, offset, weight = stencils
    cell_cost, action_cost, penalty, slack = costs
    value, chosen, residual = dual
    kinds, actions = duration.shape
    cell_size = len(value) // len(stale)
    visits = 0
    for cell in order:
        if not stale[cell]:
            continue
        stale[cell], visited[cell], visits = False, True, visits + 1
        changed, worst = False, 0.0
        first_kind = cell * cell_size % kinds
        for place in range(cell_size):
            # Turning on the spot chains the headings both ways, so the direction alternates.
            member = cell_size - 1 - place if backwards else place
            # Unsigned indices spare Numba its check for negative ones.
            node, kind = np.uint64(cell * cell_size + member), np.uint64(first_kind + member)
            best, best_action = penalty, NO_ACTION
            for action in range(actions):
                row = np.uint64(kind * np.uint64(actions) + np.uint64(action))
                if duration[kind, action] == 0:
                    continue
                total = duration[kind, action] * (cell_cost[cell] + action_cost[action])
                entry, end = np.uint64(start[row]), np.uint64(start[row + np.uint64(1)])
                while entry < end:
                    total += weight[entry] * value[np.uint64(np.int64(node) + offset[entry])]
                    entry += np.uint64(1)
                if total < best:
                    best, best_action = total, action
            chosen[node] = best_action
            gap = abs(best - value[node])
            if gap > min(TOLERANCE * best, slack):
                value[node], changed = best, True
            else:
                worst = max(worst, gap / best)
        residual[cell] = worst
        if changed:
            for step in neighbours:
                if 0 <= cell + step < len(stale):
                    stale[cell + step] = True
    return visits
