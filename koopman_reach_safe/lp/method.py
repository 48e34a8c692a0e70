"""From a world on a grid to the LP's optimum: sweeps, a warm start, and HiGHS."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from koopman_reach_safe.lp.flow import Primal, push_flow
from koopman_reach_safe.lp.highs import solve_highs, write_out
from koopman_reach_safe.lp.lattice import Lattice
from koopman_reach_safe.lp.markov import stencils_from_velocities
from koopman_reach_safe.lp.program import Program, build_program
from koopman_reach_safe.lp.sweeps import Dual, Sweeper
from koopman_reach_safe.lp.tables import Tables, tabulate
from koopman_reach_safe.notices.errors import ReachSafeError
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.numerics.compiled import on_both_cores
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.parameters.config import SolveConfig
from koopman_reach_safe.world.world import World

_log = logging.getLogger(__name__)

# HiGHS certifies an optimum of up to this many states, beyond which it would hold up the solve.
CERTIFIED_STATES = 50_000
Checkpoint = Callable[[], None]


def carry_on() -> None:
    """Let a solve run to its end."""


@dataclass(frozen=True, eq=False)
class Solved:
    """An LP, its optimum, and the figures of how that was found."""

    program: Program
    dual: Dual
    primal: Primal
    tables: Tables
    how: dict[str, Any]


def certifies(solver: str, program: Program) -> bool:
    """Tell whether HiGHS is to run on a program."""
    limit = {'highs': math.inf, 'auto': CERTIFIED_STATES, 'sweep': 0}[solver]
    return 0 < program.state_count <= limit


def uncertified(solver: str) -> dict[str, Any]:
    """Return the figures of a cold solve without HiGHS."""
    return {'solver': solver, 'warm_start': False, 'certified': False, 'pivots': 0}


def certified(
    solver: str, program: Program, start: Dual | None, checkpoint: Checkpoint
) -> tuple[Dual, dict[str, Any]]:
    """Return the optimum of HiGHS, or that of the sweeps if it fails after them."""
    try:
        dual, pivots = solve_highs(program, checkpoint, start)
    except ReachSafeError as error:
        if not start:
            raise
        _log.warning('The sweeps converged, but the optimum is not certified: %s', error)
        return start, uncertified(solver)
    return dual, uncertified(solver) | {'certified': True, 'pivots': pivots}


class CellMethod:
    """Solves over cells. While the goal stays, each solve starts from the one before."""

    def __init__(
        self, sweeper: type[Sweeper], lattice: Lattice, config: SolveConfig, actions: Floats
    ) -> None:
        self._sweeper, self._lattice, self._actions = sweeper, lattice, actions
        self.last: Solved | None = None
        self._compile_kernels(config)

    def _compile_kernels(self, config: SolveConfig) -> None:
        """Solve a tiny problem of the same kind, so that no real solve waits for the compiler."""
        grid, motions = self._lattice.miniature(config, self._actions)
        cells, stencils = self._lattice.cells(grid), stencils_from_velocities(grid, motions)
        free, target = np.arange(cells.size) == 5, np.arange(cells.size) == 6  # beside each other
        costs = np.ones(cells.size), np.ones(len(self._actions)), 10.0
        program = Program(grid, cells, stencils, free, target, *costs)
        dual = self._sweeper.solve_cold(program, carry_on)
        tabulate(program, dual, push_flow(program, dual, (push_flow(program, dual), free)), None)
        if config.solver != 'sweep':
            write_out(program)

    def solve(
        self, config: SolveConfig, world: World, grid: Grid, checkpoint: Checkpoint
    ) -> Solved:
        """Return the optimum."""
        lattice, actions, last = self._lattice, self._actions, self.last
        if last and last.program.grid == grid:
            grid, cells, stencils = last.program.grid, last.program.cells, last.program.stencils
        else:
            cells, last = lattice.cells(grid), None
            stencils = stencils_from_velocities(grid, lattice.motions(grid, actions))
        build = partial(build_program, config, lattice, world, (grid, cells), stencils, actions)
        program, last = on_both_cores(build, partial(_with_own_tables, last))
        self.last = None  # it is corrected in place, and the solve may be ended halfway
        self.last = self._optimise(config.solver, program, last, checkpoint)
        return self.last

    def _optimise(
        self, solver: str, program: Program, last: Solved | None, checkpoint: Checkpoint
    ) -> Solved:
        sweeper, how, certify = self._sweeper, uncertified(solver), certifies(solver, program)
        alike = last and not certify and np.array_equal(last.program.target, program.target)
        warm = last and alike and sweeper.solve_warm(program, last.program, last.dual, checkpoint)
        if last and warm:
            dual, visited = warm
            primal = push_flow(program, dual, (last.primal, visited))
            tables = tabulate(program, dual, primal, last.tables)
            return Solved(program, dual, primal, tables, how | {'warm_start': True})

        start = None if solver == 'highs' else sweeper.solve_cold(program, checkpoint)
        dual = start or Dual.initial(program)
        if certify:
            dual, how = certified(solver, program, start, checkpoint)
        checkpoint()
        primal = push_flow(program, dual)
        return Solved(program, dual, primal, tabulate(program, dual, primal, None), how)


def _with_own_tables(solved: Solved | None) -> Solved | None:
    """Copy what a solution shares with its policy, so that it can be corrected in place."""
    if not solved:
        return None
    return replace(
        solved,
        dual=replace(solved.dual, action=solved.dual.action.copy()),
        primal=replace(solved.primal, arrival=solved.primal.arrival.copy()),
        tables=Tables(*(table.copy() for table in solved.tables)),
    )
