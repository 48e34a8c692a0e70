"""From a world on a grid of poses to the LP's optimum."""

import numpy as np

from koopman_reach_safe.lp.flow import push_flow
from koopman_reach_safe.lp.markov import Stencils
from koopman_reach_safe.lp.matrix import write_out
from koopman_reach_safe.lp.method import (
    Checkpoint,
    Solved,
    carry_on,
    certified,
    certifies,
    uncertified,
)
from koopman_reach_safe.lp.onward import leading_on
from koopman_reach_safe.lp.planar.lane_rules import barred_by_lanes
from koopman_reach_safe.lp.planar.pose_operator import Rules, followed, written_out
from koopman_reach_safe.lp.planar.pose_program import (
    barred_actions,
    build_pose_program,
    pose_stencils,
)
from koopman_reach_safe.lp.planar.pose_sweep import solve_poses
from koopman_reach_safe.lp.planar.poses import PoseLattice
from koopman_reach_safe.lp.planar.terrain_price import price_terrain
from koopman_reach_safe.lp.program import Program
from koopman_reach_safe.lp.tables import tabulate
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.parameters.config import SolveConfig
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.world.terrain import Terrain
from koopman_reach_safe.world.world import World

# What it costs to lose mass: little, or else the LP would shuffle about to line up with its nodes.
# A car with one gear cannot take a step back, so it keeps well away from where it has no way.
_HOLD_UP, _HOLD_UP_FOR_GOOD = 3.0, 30.0


class PoseMethod:
    """Solves over single poses, and each time anew."""

    def __init__(self, lattice: PoseLattice, config: SolveConfig, actions: Floats) -> None:
        self._lattice, self._actions = lattice, actions
        has_one_gear = bool(lattice.model.handicap(config))
        self._hold_up = _HOLD_UP_FOR_GOOD if has_one_gear else _HOLD_UP
        self._compile_kernels(config)

    def _compile_kernels(self, config: SolveConfig) -> None:
        """Solve a tiny problem, so that no real solve waits for the compiler."""
        side = 2 * self._lattice.rim + 1
        grid = Grid.spanning([0, 0, 0], [1, 1, 1], [side, side, config.headings], [2])
        stencils = pose_stencils(grid, self._lattice.steps)
        free, target = (np.arange(grid.size) == grid.size // 2 + k for k in (0, 1))
        costs = np.ones(grid.size, np.float32), np.ones(len(self._actions)), 10.0
        program = Program(grid, grid, stencils, free, target, *costs)
        rules = self._rules(program, np.zeros(grid.size, np.float32))
        self._optimise('sweep', program, rules, carry_on)
        if config.solver != 'sweep':
            write_out(written_out(program, target, rules))
        level = Terrain(np.zeros((2, 2), np.float32), 1.0, (0.0, 0.0, 0.0))
        world = World(config, 3, terrain=level if config.elevation else None)  # it has kernels too
        if world.ground:
            price_terrain(world.ground, self._lattice.model.gravity, grid)
        if world.body:
            world.body.by_heading(np.zeros((1, 2)), 1, 0.0, 0.0)
            world.body.fits_near(np.zeros((1, 3)), np.zeros((1, 3)), np.zeros(1))

    def solve(
        self,
        config: SolveConfig,
        world: World,
        grid: Grid,
        checkpoint: Checkpoint,
        onward: Policy | None,
    ) -> Solved[Stencils]:
        """Return the optimum, for a goal or for a waypoint from which a policy leads on."""
        stencils = pose_stencils(grid, self._lattice.steps)
        program, climb = build_pose_program(
            config, self._lattice, world, grid, stencils, self._actions
        )
        rules = self._rules(program, climb)
        if world.lanes:
            rules.barred[:] |= barred_by_lanes(world.lanes, self._lattice, grid)
        return self._optimise(config.solver, leading_on(program, onward), rules, checkpoint)

    def _rules(self, program: Program[Stencils], climb: Floats) -> Rules:
        speeds = self._lattice.speeds
        barred = barred_actions(program, self._lattice.steps)
        return Rules(barred, self._hold_up, climb, speeds / np.abs(speeds).max())

    def _optimise(
        self, solver: str, program: Program[Stencils], rules: Rules, checkpoint: Checkpoint
    ) -> Solved[Stencils]:
        (dual, has_way), how = solve_poses(program, rules, checkpoint), uncertified(solver)
        if certifies(solver, program):
            start = None if solver == 'highs' else dual
            dual, how = certified(solver, written_out(program, has_way, rules), start, checkpoint)
        checkpoint()
        chosen = followed(program, dual, has_way, rules)
        primal = push_flow(*chosen)
        return Solved(program, dual, primal, tabulate(*chosen, primal), how)
