"""From a model, a map and a goal to a policy."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from koopman_reach_safe.lp.field.lattice import FieldLattice
from koopman_reach_safe.lp.field.method import FieldMethod
from koopman_reach_safe.lp.lattice import Lattice, vertex_actions
from koopman_reach_safe.lp.layout import LATTICES, planning_grid
from koopman_reach_safe.lp.method import CellMethod, Checkpoint, carry_on
from koopman_reach_safe.lp.planar.disc_method import DiscMethod
from koopman_reach_safe.lp.planar.lattice import PlanarLattice
from koopman_reach_safe.lp.planar.pose_method import PoseMethod
from koopman_reach_safe.lp.planar.poses import PoseLattice
from koopman_reach_safe.lp.tables import figures
from koopman_reach_safe.model.model import Model
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.parameters.config import Config, SolveConfig
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.world.occupancy import OccupancyMap
from koopman_reach_safe.world.terrain import Terrain
from koopman_reach_safe.world.world import World

METHODS: dict[type[Lattice], Callable[[Any, SolveConfig, Floats], CellMethod[Any] | PoseMethod]] = {
    FieldLattice: FieldMethod,
    PlanarLattice: DiscMethod,
    PoseLattice: PoseMethod,
}


class Planner:
    """Solves for one model, with parameters from `complete_config`."""

    def __init__(self, model: Model, config: Config) -> None:
        self.model, self.config = model, config
        self.lattice = LATTICES[model.system](model, config)
        self._actions = self.lattice.holdable(vertex_actions(config))
        self._method = METHODS[type(self.lattice)](self.lattice, config, self._actions)
        self._world: World | None = None

    def solve(
        self,
        occupancy: OccupancyMap | None = None,
        keepout: OccupancyMap | None = None,
        goal: tuple[float, ...] = (),
        checkpoint: Checkpoint = carry_on,
        marks: Floats | None = None,
        area: tuple[tuple[float, ...], tuple[float, ...]] | None = None,
        terrain: Terrain | None = None,
    ) -> Policy:
        """Solve for a goal, or that of the parameters. `checkpoint` may raise to end the solve.

        `marks` are obstacles (k, 2) that sensors saw. `area` replaces `state_min` and `state_max`.
        """
        started = time.perf_counter()
        model, config = self.model, replace(self.config, goal=goal or self.config.goal)
        config = replace(config, state_min=area[0], state_max=area[1]) if area else config
        grid = planning_grid(config, self.lattice, occupancy, terrain)
        world = World(config, model.state_count, occupancy, keepout, self._world, marks, terrain)
        self._world = world
        solved = self._method.solve(config, world, grid, checkpoint)
        program, dual, primal = solved.program, solved.dual, solved.primal
        summary = {
            'states': program.state_count,
            'robot_radius': world.radius,
            'footprint': config.footprint or None,
            'map': occupancy.name if occupancy else None,
            'elevation': terrain.name if terrain else None,
            **solved.how,
            **figures(program, solved.tables),
            'primal_residual': primal.residual,
            'dual_residual': float(dual.residual.max()),
            'solve_s': time.perf_counter() - started,
        }
        tables = dual.action, solved.tables.density, solved.tables.cost_to_go, primal.arrival
        return Policy(model, config, world, program.grid, self._actions, *tables, summary)
