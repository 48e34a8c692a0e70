"""From a model, a map and a goal to a policy."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.lp.field.lattice import FieldLattice
from koopman_reach_safe.lp.field.method import FieldMethod
from koopman_reach_safe.lp.lattice import Lattice, vertex_actions
from koopman_reach_safe.lp.layout import LATTICES, planning_grid
from koopman_reach_safe.lp.method import CellMethod, Checkpoint, carry_on
from koopman_reach_safe.lp.no_way import check_joined, no_start
from koopman_reach_safe.lp.onward import flowing_on
from koopman_reach_safe.lp.planar.disc_method import DiscMethod
from koopman_reach_safe.lp.planar.lattice import PlanarLattice
from koopman_reach_safe.lp.planar.pose_method import PoseMethod
from koopman_reach_safe.lp.planar.poses import PoseLattice
from koopman_reach_safe.lp.tables import figures
from koopman_reach_safe.model.model import Model
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.parameters.config import Config, SolveConfig
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.policy.route import Route
from koopman_reach_safe.policy.tiles import NodeTables
from koopman_reach_safe.world.occupancy import OccupancyMap
from koopman_reach_safe.world.speed_mask import SpeedMask
from koopman_reach_safe.world.terrain import Terrain
from koopman_reach_safe.world.world import World

# The lower corner and the upper one.
Corners = tuple[tuple[float, ...], tuple[float, ...]]
METHODS: dict[type[Lattice], Callable[[Any, SolveConfig, Floats], CellMethod[Any] | PoseMethod]] = {
    FieldLattice: FieldMethod,
    PlanarLattice: DiscMethod,
    PoseLattice: PoseMethod,
}


@contextmanager
def _naming(route: Route) -> Iterator[None]:
    """Say which of a route's poses a refusal is about."""
    try:
        yield
    except ReachSafeError as error:
        if not (route.waypoints or route.passed):
            raise
        raise ReachSafeError(f'The robot cannot reach {route.name}. {error}') from None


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
        goal: tuple[float, ...] | Route = (),
        checkpoint: Checkpoint = carry_on,
        marks: Floats | None = None,
        area: Corners | None = None,
        terrain: Terrain | None = None,
        speed_mask: SpeedMask | None = None,
        onward: Policy | None = None,
        window: Corners | None = None,
    ) -> Policy:
        """Solve for a goal, or that of the parameters. `checkpoint` may raise to end the solve.

        `marks` are obstacles (k, 2) that sensors saw. `area` replaces `state_min` and `state_max`.
        For a route this solves the first leg, which ends lined up for an `onward` policy.
        A `window` is for haste: only its nodes are solved, and HiGHS runs only if it is asked for.
        """
        started, model = time.perf_counter(), self.model
        route = goal if isinstance(goal, Route) else Route(goal or self.config.goal)
        config = replace(self.config, goal=route.goal, waypoints=route.waypoints)
        config = replace(config, state_min=area[0], state_max=area[1]) if area else config
        grid = planning_grid(config, self.lattice, occupancy, terrain)
        layers = occupancy, keepout, self._world, marks, terrain, speed_mask
        self._world = world = World(config, model.state_count, *layers)
        leg = replace(config, goal=route.aim)
        if window:
            solver = 'sweep' if config.solver == 'auto' else config.solver
            grid, leg = grid.cropped(*window), replace(leg, start_boxes=(), solver=solver)
        with _naming(route):
            solved = self._method.solve(leg, world, grid, checkpoint, onward)
        if onward:
            check_joined(route, onward)
        program, dual, primal = solved.program, solved.dual, solved.primal
        summary = {
            'states': program.state_count,
            'robot_radius': world.radius,
            'footprint': config.footprint or None,
            'map': occupancy.name if occupancy else None,
            'elevation': terrain.name if terrain else None,
            **solved.how,
            **({'window': window} if window else {}),
            **figures(program, solved.tables),
            'primal_residual': primal.residual,
            'dual_residual': float(dual.residual.max()),
            'solve_s': time.perf_counter() - started,
        }
        tables = NodeTables(dual.action, *solved.tables[:2], primal.arrival)
        tables = flowing_on(tables, program, self._actions, onward)
        policy = Policy(model, config, world, program.grid, self._actions, *tables, summary)
        if config.start_boxes and not (summary['coverage'] or route.passed):
            raise no_start(policy)
        return policy
