"""From a world on a grid to the LP's optimum: sweeps, a warm start, and HiGHS."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.lp.flow import Primal
from koopman_reach_safe.lp.lattice import Lattice
from koopman_reach_safe.lp.markov import Stencils
from koopman_reach_safe.lp.matrix import write_out
from koopman_reach_safe.lp.onward import leading_on
from koopman_reach_safe.lp.program import Dual, Operator, Program, build_program
from koopman_reach_safe.lp.sweeps import Sweeper
from koopman_reach_safe.lp.tables import Tables
from koopman_reach_safe.numerics.arrays import Bools, Floats
from koopman_reach_safe.numerics.compiled import on_both_cores
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.parameters.config import SolveConfig
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.world.world import World

_log = logging.getLogger(__name__)

# HiGHS certifies an optimum of up to this many states, beyond which it would hold up the solve.
CERTIFIED_STATES = 50_000
Checkpoint = Callable[[], None]


def carry_on() -> None:
    """Let a solve run to its end."""


@dataclass(frozen=True, eq=False)
class Solved(Generic[Operator]):
    """An LP, its optimum, and the figures of how that was found."""

    program: Program[Operator]
    dual: Dual
    primal: Primal
    tables: Tables
    how: dict[str, Any]


def certifies(solver: str, program: Program[Any]) -> bool:
    """Tell whether HiGHS is to run on a program."""
    limit = {'highs': math.inf, 'auto': CERTIFIED_STATES, 'sweep': 0}[solver]
    return 0 < program.state_count <= limit


def uncertified(solver: str) -> dict[str, Any]:
    """Return the figures of a cold solve without HiGHS."""
    return {'solver': solver, 'warm_start': False, 'certified': False, 'pivots': 0}


def certified(
    solver: str, program: Program[Stencils], start: Dual | None, checkpoint: Checkpoint
) -> tuple[Dual, dict[str, Any]]:
    """Return the optimum of HiGHS, or that of the sweeps if it fails after them."""
    from koopman_reach_safe.lp.highs import solve_highs  # a large solve need not load it

    try:
        dual, pivots = solve_highs(program, checkpoint, start)
    except ReachSafeError as error:
        if not start:
            raise
        _log.warning('The sweeps converged, but the optimum is not certified: %s', error)
        return start, uncertified(solver)
    return dual, uncertified(solver) | {'certified': True, 'pivots': pivots}


class CellMethod(ABC, Generic[Operator]):
    """Solves over cells. While the goal stays, each solve starts from the one before."""

    sweeper: Callable[[Program[Operator], Dual, Bools], Sweeper[Operator]]

    def __init__(self, lattice: Lattice, config: SolveConfig, actions: Floats) -> None:
        self._lattice, self._actions = lattice, actions
        self.last: Solved[Operator] | None = None
        self._compile_kernels(config)

    @abstractmethod
    def _operator_on(self, grid: Grid) -> Operator:
        """Return the Markov operator, in the form that the sweeper takes."""

    @abstractmethod
    def _written_out(self, program: Program[Operator]) -> Program[Stencils]:
        """Return the same LP with stencils, as HiGHS needs it."""

    @abstractmethod
    def _primal_of(
        self, program: Program[Operator], dual: Dual, earlier: tuple[Solved[Operator], Bools] | None
    ) -> tuple[Primal, Tables]:
        """Follow a dual, which may differ from an earlier solution only in some cells."""

    def _compile_kernels(self, config: SolveConfig) -> None:
        """Solve a tiny problem of the same kind, so that no real solve waits for the compiler."""
        grid = self._lattice.miniature(config)
        cells = self._lattice.cells(grid)
        middle = sum(cells.strides)
        free, target = (np.arange(cells.size) == middle + k for k in (0, 1))
        costs = np.ones(cells.size), np.ones(len(self._actions)), 10.0
        program = Program(grid, cells, self._operator_on(grid), free, target, *costs)
        self._optimise('sweep', program, self._optimise('sweep', program, None, carry_on), carry_on)
        if config.solver != 'sweep':
            write_out(self._written_out(program))

    def solve(
        self,
        config: SolveConfig,
        world: World,
        grid: Grid,
        checkpoint: Checkpoint,
        onward: Policy | None,
    ) -> Solved[Operator]:
        """Return the optimum, for a goal or for a waypoint from which a policy leads on."""
        lattice, actions, last = self._lattice, self._actions, self.last
        if last and last.program.grid == grid:
            grid, cells, operator = last.program.grid, last.program.cells, last.program.operator
        else:
            cells, operator, last = lattice.cells(grid), self._operator_on(grid), None
        build = partial(build_program, config, lattice, world, (grid, cells), operator, actions)
        program, last = on_both_cores(build, partial(_with_own_tables, last))
        self.last = None  # it is corrected in place, and the solve may be ended halfway
        self.last = self._optimise(config.solver, leading_on(program, onward), last, checkpoint)
        return self.last

    def _optimise(
        self,
        solver: str,
        program: Program[Operator],
        last: Solved[Operator] | None,
        checkpoint: Checkpoint,
    ) -> Solved[Operator]:
        how, certify = uncertified(solver), certifies(solver, program)
        if last and not certify and _ends_alike(last.program, program):
            sweeper = self.sweeper(program, *last.dual.carried_over(last.program, program))
            if sweeper.solve_warm(checkpoint):
                flow = self._primal_of(program, sweeper.dual, (last, sweeper.board.visited))
                return Solved(program, sweeper.dual, *flow, how | {'warm_start': True})

        dual = Dual.initial(program)
        if solver != 'highs':
            self.sweeper(program, dual, program.target).solve_cold(checkpoint)
        if certify:
            start = None if solver == 'highs' else dual
            dual, how = certified(solver, self._written_out(program), start, checkpoint)
        checkpoint()
        return Solved(program, dual, *self._primal_of(program, dual, None), how)


def _ends_alike(first: Program[Any], second: Program[Any]) -> bool:
    is_same_target = np.array_equal(first.target, second.target)
    return is_same_target and np.array_equal(first.terminal_cost, second.terminal_cost)


def _with_own_tables(solved: Solved[Operator] | None) -> Solved[Operator] | None:
    """Copy what a solution shares with its policy, so that it can be corrected in place."""
    if not solved:
        return None
    return replace(
        solved,
        dual=replace(solved.dual, action=solved.dual.action.copy()),
        primal=replace(solved.primal, arrival=solved.primal.arrival.copy()),
        tables=Tables(*(table.copy() for table in solved.tables)),
    )
