"""From a model, a map and a goal to a policy."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from koopman_reach_safe.core.errors import ReachSafeError
from koopman_reach_safe.core.grid import Grid
from koopman_reach_safe.core.parameters import Config
from koopman_reach_safe.lp.flow import Primal, density_and_cost, push_flow
from koopman_reach_safe.lp.highs import solve_highs, write_out
from koopman_reach_safe.lp.layout import planning_grid, vertex_actions
from koopman_reach_safe.lp.markov import build_stencils, stencils_from_velocities
from koopman_reach_safe.lp.program import Program, build_program
from koopman_reach_safe.lp.sweeps import Dual, sweep_cold, sweep_warm
from koopman_reach_safe.model.model import Model
from koopman_reach_safe.policy.policy import LEAST_ARRIVAL, Policy, driving_cost
from koopman_reach_safe.world.occupancy import OccupancyMap
from koopman_reach_safe.world.world import World, read_boxes

_log = logging.getLogger(__name__)

CERTIFIED_STATES = 50_000


def _carry_on() -> None:
    """Let a solve run to its end."""


def compile_kernels() -> None:
    """Run every kernel on a three-node line, so that no real solve waits for the compiler."""
    line = Grid.spanning([0.0], [2.0], [3])
    stencils = stencils_from_velocities(line, np.ones((3, 1, 1)))
    free, target = np.arange(3) == 1, np.arange(3) == 2
    program = Program(line, line, stencils, free, target, np.ones(3), np.ones(1), 10.0)
    dual = sweep_cold(program, _carry_on)
    sweep_warm(program, replace(program, cell_cost=np.zeros(3)), dual, _carry_on)
    primal = push_flow(program, dual.action)
    push_flow(program, dual.action, (program, dual.action, primal, free))
    density_and_cost(program, dual.action, primal)
    write_out(program)


@dataclass(frozen=True, eq=False)
class _Solved:
    world: World
    program: Program
    dual: Dual
    primal: Primal


class Planner:
    """Solves for one model, with parameters from `complete_config`.

    While the goal stays, each solve starts from the one before.
    """

    def __init__(self, model: Model, config: Config) -> None:
        self.model, self.config = model, config
        self._actions = vertex_actions(config)
        self._last: _Solved | None = None
        compile_kernels()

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
        grid = planning_grid(config, model, occupancy)
        world = World(config, model.state_count, occupancy, keepout, last.world if last else None)
        if last and last.program.grid == grid:
            stencils = last.program.stencils
        else:
            stencils, last = build_stencils(model, grid, self._actions), None
        program = build_program(config, model, world, grid, stencils, self._actions)
        dual, primal, how = self._optimise(program, last, checkpoint)
        density, objective = density_and_cost(program, dual.action, primal)
        self._last = _Solved(world, program, dual, primal)
        summary = {
            'states': program.state_count,
            **how,
            'objective': objective / max(program.state_count, 1),
            'primal_residual': primal.residual,
            'dual_residual': float(dual.residual.max()),
            **_report_on_starts(config, self._last),
        }
        tables = dual.action, density, dual.value.astype(np.float32), primal.arrival
        summary['solve_s'] = time.perf_counter() - started
        return Policy(model, config, world, grid, self._actions, *tables, summary)

    def _optimise(
        self, program: Program, last: _Solved | None, checkpoint: Callable[[], None]
    ) -> tuple[Dual, Primal, dict[str, Any]]:
        solver, dual, earlier = self.config.solver, None, None
        if solver != 'highs':
            alike = last and np.array_equal(last.program.target, program.target)
            if (
                last
                and alike
                and (warm := sweep_warm(program, last.program, last.dual, checkpoint))
            ):
                dual, earlier = warm[0], (last.program, last.dual.action, last.primal, warm[1])
            else:
                dual = sweep_cold(program, checkpoint)
        how = {'solver': solver, 'warm_start': bool(earlier), 'certified': False, 'pivots': 0}
        limit = {'highs': math.inf, 'auto': CERTIFIED_STATES, 'sweep': 0}[solver]
        if 0 < program.state_count <= limit:
            try:
                dual, how['pivots'] = solve_highs(program, checkpoint, dual)
                how['certified'], earlier = True, None
            except ReachSafeError as error:
                if dual is None:
                    raise
                _log.warning('The sweeps converged, but the optimum is not certified: %s', error)
        dual = dual or Dual.initial(program)
        return dual, push_flow(program, dual.action, earlier), how


def _report_on_starts(config: Config, solved: _Solved) -> dict[str, Any]:
    """Give the share of X₀ that can reach the goal, and the mean cost-to-go from there."""
    program, axes = solved.program, solved.world.axes
    starts = program.free
    if config.start_boxes:
        positions = program.cells.nodes()[:, :axes]
        boxes = read_boxes(config.start_boxes, axes, 'start_boxes')
        inside = [((positions >= low) & (positions <= high)).all(axis=1) for low, high in boxes]
        starts = starts & np.any(inside, axis=0)
    nodes = starts.repeat(program.cell_size)
    arrival = solved.primal.arrival
    arriving = np.count_nonzero(nodes & (arrival >= LEAST_ARRIVAL))
    if config.start_boxes and not arriving:
        raise ReachSafeError(
            "No start in 'start_boxes' can reach the goal: obstacles, or a lack of data, cut them "
            "off. Check the boxes and the goal, or lower 'robot_radius' or 'resolution'."
        )
    sure = np.flatnonzero(nodes & (arrival >= 0.5))
    costs = driving_cost(solved.dual.value[sure], arrival[sure], program.penalty)
    return {
        'coverage': float(arriving / max(int(nodes.sum()), 1)),
        'mean_cost': float(costs.mean()) if len(sure) else None,
    }
