"""Gauss-Seidel sweeps on the LP's dual, the cost-to-go.

The LP is a shortest-path Markov decision problem, so its dual constraints are Bellman's:
V(s) ≤ cost(s, a) + Σ Pₐ[s, r]·V(r). Sweeps run outward from the target, and visit only the cells
whose neighbours have changed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from koopman_reach_safe.lp.bellman import Board, sweep_nodes
from koopman_reach_safe.lp.program import Program
from koopman_reach_safe.notices.progress import progress_bar
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.policy.policy import NO_ACTION

# The front moves this many cells a sweep, so that errors die behind it and are not carried out.
_FRONT_SPEED = 4.0
# A share of the cheapest step. With a tolerance as large as that, a loop could pass for optimal.
_SLACK = 1e-2
# Visits for each free cell after which a warm start is given up. A cold one needs about as many.
_WARM_BUDGET = 8
# A sweep also looks at every cell. That is all the work when a few, just walled in, keep rising.
_LOOKS_IN_A_VISIT = 150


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


class Sweeper:
    """Brings a dual up to date a node at a time, given the cells where it may be wrong."""

    # Sorting the cells by cost-to-go again takes longer than a sweep of the few that are stale.
    sweeps_per_sort = 8

    def __init__(self, program: Program, dual: Dual, stale: Bools) -> None:
        self.program, self.dual = program, dual
        neighbours, woken = _neighbour_offsets(program.cells), stale.copy()
        woken[np.clip(np.flatnonzero(stale)[:, None] + neighbours, 0, len(stale) - 1)] = True
        duration = program.stencils.duration
        cheapest = duration.min(where=duration > 0, initial=1.0) * program.cell_cost.min()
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
            slack=float(_SLACK * cheapest),
        )

    @classmethod
    def solve_cold(cls, program: Program, checkpoint: Callable[[], None]) -> Dual:
        """Solve the dual from above. `checkpoint` is called between sweeps, and may raise."""
        dual = Dual.initial(program)
        sweeper = cls(program, dual, program.target)
        sweeper._advance_front(checkpoint)
        sweeper._settle(checkpoint)
        return dual

    @classmethod
    def solve_warm(
        cls, program: Program, earlier: Program, known: Dual, checkpoint: Callable[[], None]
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
        sweeper = cls(program, dual, changed | repriced)
        settled = sweeper._settle(checkpoint, _WARM_BUDGET * int(program.free.sum()))
        return (dual, sweeper.board.visited) if settled else None

    def _distance_to_target(self) -> Floats:
        """Estimate each cell's distance (C,), in cells."""
        cells, targets = self.program.cells, np.flatnonzero(self.program.target)
        away = cells.difference(cells.all_nodes, cells.all_nodes[targets[len(targets) // 2]])
        return np.asarray(np.linalg.norm(away / cells.spacing, axis=1))

    def _in_lanes(self, order: Ints) -> list[Ints]:
        """Split cells into the lists that `_sweep` takes, keeping their order."""
        return [order]

    def _sweep(self, lanes: list[Ints]) -> int:
        """Visit the stale cells among some, and return how many there were."""
        return sweep_nodes(lanes[0], self.program.stencils, self.board)

    def _advance_front(self, checkpoint: Callable[[], None]) -> None:
        distance = self._distance_to_target()
        order = np.flatnonzero(self.program.free & np.isfinite(distance))
        lanes = self._in_lanes(order[np.argsort(distance[order])])
        fronts = np.arange(0, distance[order].max(initial=0), _FRONT_SPEED)
        ends = np.array([np.searchsorted(distance[lane], fronts) for lane in lanes]).T
        with progress_bar('Solving', len(order), 'cells') as bar:
            for reached in ends.tolist():
                checkpoint()
                self._sweep([lane[:end] for lane, end in zip(lanes, reached, strict=True)])
                bar.update(sum(reached) - bar.n)

    def _settle(self, checkpoint: Callable[[], None], budget: float = np.inf) -> bool:
        free = np.flatnonzero(self.program.free)
        with progress_bar('Settling', None, 'cells') as bar:
            while self.board.stale[free].any():
                lanes = self._in_lanes(free[np.argsort(self.dual.closeness(free))])
                for _ in range(self.sweeps_per_sort):
                    checkpoint()
                    visits = self._sweep(lanes)
                    if not visits:
                        break
                    bar.update(visits)
                    budget -= visits + len(free) / _LOOKS_IN_A_VISIT
                    if budget < 0:
                        return False
        return True
