"""From a model, a map and a goal to a policy."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from koopman_reach_safe.lp.flow import Primal, push_flow
from koopman_reach_safe.lp.highs import solve_highs, write_out
from koopman_reach_safe.lp.layout import LATTICES, planning_grid, vertex_actions
from koopman_reach_safe.lp.markov import stencils_from_velocities
from koopman_reach_safe.lp.planar.sweep import TiedSweeper
from koopman_reach_safe.lp.program import Program, build_program
from koopman_reach_safe.lp.sweeps import Dual, Sweeper
from koopman_reach_safe.lp.tables import Tables, figures, tabulate
from koopman_reach_safe.model.model import Model
from koopman_reach_safe.notices.errors import ReachSafeError
from koopman_reach_safe.numerics.arrays import Bools
from koopman_reach_safe.numerics.compiled import on_both_cores
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.parameters.config import Config, SolveConfig
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.world.occupancy import OccupancyMap
from koopman_reach_safe.world.shapes import read_boxes
from koopman_reach_safe.world.world import World

_log = logging.getLogger(__name__)

SWEEPERS: dict[str, type[Sweeper]] = {'planar': TiedSweeper, 'field': Sweeper}
# HiGHS certifies an optimum of up to this many states, beyond which it would hold up the solve.
CERTIFIED_STATES = 50_000


def _carry_on() -> None:
    """Let a solve run to its end."""


@dataclass(frozen=True, eq=False)
class _Solved:
    world: World
    program: Program
    dual: Dual
    primal: Primal
    tables: Tables


class Planner:
    """Solves for one model, with parameters from `complete_config`.

    While the goal stays, each solve starts from the one before.
    """

    def __init__(self, model: Model, config: Config) -> None:
        self.model, self.config = model, config
        self.lattice = LATTICES[model.system](model)
        self._actions = self.lattice.holdable(vertex_actions(config))
        self._sweeper = SWEEPERS[model.system]
        self._last: _Solved | None = None
        self._compile_kernels()

    def _compile_kernels(self) -> None:
        """Solve a tiny problem of the same kind, so that no real solve waits for the compiler."""
        grid, motions = self.lattice.miniature(self.config, self._actions)
        cells, stencils = self.lattice.cells(grid), stencils_from_velocities(grid, motions)
        free, target = np.arange(cells.size) == 5, np.arange(cells.size) == 6  # beside each other
        costs = np.ones(cells.size), np.ones(len(self._actions)), 10.0
        program = Program(grid, cells, stencils, free, target, *costs)
        dual = self._sweeper.solve_cold(program, _carry_on)
        tabulate(program, dual, push_flow(program, dual, (push_flow(program, dual), free)), None)
        if self.config.solver != 'sweep':
            write_out(program)

    def solve(
        self,
        occupancy: OccupancyMap | None = None,
        keepout: OccupancyMap | None = None,
        goal: tuple[float, ...] = (),
        checkpoint: Callable[[], None] = _carry_on,
    ) -> Policy:
        """Solve for a goal, or that of the parameters. `checkpoint` may raise to end the solve."""
        started, last = time.perf_counter(), self._last
        model, config = self.model, replace(self.config, goal=goal or self.config.goal)
        lattice, actions = self.lattice, self._actions
        grid = planning_grid(config, lattice, occupancy)
        world = World(config, model.state_count, occupancy, keepout, last.world if last else None)
        if last and last.program.grid == grid:
            grid, cells, stencils = last.program.grid, last.program.cells, last.program.stencils
        else:
            cells, last = lattice.cells(grid), None
            stencils = stencils_from_velocities(grid, lattice.motions(grid, actions))
        build = partial(build_program, config, lattice, world, (grid, cells), stencils, actions)
        program, last = on_both_cores(build, partial(_with_own_tables, last))
        self._last = None  # it is corrected in place, and the solve may be ended halfway
        solved, how = self._optimise(world, program, last, checkpoint)
        self._last, dual, primal = solved, solved.dual, solved.primal
        summary = {
            'states': program.state_count,
            'robot_radius': config.robot_radius,
            'map': occupancy.name if occupancy else None,
            **how,
            **figures(program, solved.tables, _start_set(config, world, cells)),
            'primal_residual': primal.residual,
            'dual_residual': float(dual.residual.max()),
            'solve_s': time.perf_counter() - started,
        }
        tables = dual.action, solved.tables.density, solved.tables.cost_to_go, primal.arrival
        return Policy(model, config, world, grid, actions, *tables, summary)

    def _optimise(
        self, world: World, program: Program, last: _Solved | None, checkpoint: Callable[[], None]
    ) -> tuple[_Solved, dict[str, Any]]:
        solver, sweeper = self.config.solver, self._sweeper
        limit = {'highs': math.inf, 'auto': CERTIFIED_STATES, 'sweep': 0}[solver]
        certify = 0 < program.state_count <= limit
        how = {'solver': solver, 'warm_start': False, 'certified': False, 'pivots': 0}
        alike = last and not certify and np.array_equal(last.program.target, program.target)
        warm = last and alike and sweeper.solve_warm(program, last.program, last.dual, checkpoint)
        if last and warm:
            dual, visited = warm
            primal = push_flow(program, dual, (last.primal, visited))
            tables = tabulate(program, dual, primal, last.tables)
            return _Solved(world, program, dual, primal, tables), how | {'warm_start': True}

        start = None if solver == 'highs' else sweeper.solve_cold(program, checkpoint)
        dual = start or Dual.initial(program)
        try:
            if certify:
                dual, how['pivots'] = solve_highs(program, checkpoint, start)
                how['certified'] = True
        except ReachSafeError as error:
            if not start:
                raise
            _log.warning('The sweeps converged, but the optimum is not certified: %s', error)
        checkpoint()
        primal = push_flow(program, dual)
        return _Solved(world, program, dual, primal, tabulate(program, dual, primal, None)), how


def _with_own_tables(solved: _Solved | None) -> _Solved | None:
    """Copy what a solution shares with its policy, so that it can be corrected in place."""
    if not solved:
        return None
    return replace(
        solved,
        dual=replace(solved.dual, action=solved.dual.action.copy()),
        primal=replace(solved.primal, arrival=solved.primal.arrival.copy()),
        tables=Tables(*(table.copy() for table in solved.tables)),
    )


def _start_set(config: SolveConfig, world: World, cells: Grid) -> Bools | None:
    """Mark the cells of X₀, each of which reaches half a spacing beyond its node."""
    if not config.start_boxes:
        return None
    positions, half = cells.all_nodes[:, : world.axes], np.array(cells.spacing[: world.axes]) / 2
    inside = [
        ((positions + half >= low) & (positions - half <= high)).all(axis=1)
        for low, high in read_boxes(config.start_boxes, world.axes, 'start_boxes')
    ]
    return np.asarray(np.any(inside, axis=0))
