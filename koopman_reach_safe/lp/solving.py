"""One solve from files."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.errors.limits import MAX_ROUTE_NODES
from koopman_reach_safe.lp.layout import LATTICES, complete_config, planning_grid
from koopman_reach_safe.lp.no_way import check_lanes
from koopman_reach_safe.model.model import Model
from koopman_reach_safe.parameters.config import Config
from koopman_reach_safe.parameters.effects import refuse_ineffective
from koopman_reach_safe.parameters.loading import Settings
from koopman_reach_safe.policy.findings import concerns
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.policy.route import Route
from koopman_reach_safe.world.elevation_file import terrain_of
from koopman_reach_safe.world.map_file import load_maps, load_speed_mask

_log = logging.getLogger(__name__)


def solve_route(
    route: Route, nodes: int, solve_leg: Callable[[Route, Policy | None], Policy]
) -> Policy:
    """Solve every leg, from the last to the first. Each has about so many nodes."""
    if route.left * nodes > MAX_ROUTE_NODES:
        raise ReachSafeError(
            f'A file holds {MAX_ROUTE_NODES // nodes:,} waypoints on this map, and the route has '
            f"{route.left:,}. Raise 'resolution', or send it to the nodes, which solve as they go."
        )
    policy = solve_leg(route.after(route.left), None)
    for passed in reversed(range(route.left)):
        leg = solve_leg(route.after(passed), policy)
        seconds = leg.summary['solve_s'] + policy.summary['solve_s']
        policy = replace(leg, onward=policy, summary=leg.summary | {'solve_s': seconds})
    return policy


def solve_once(model: Model, settings: Settings) -> Policy:
    """Solve for the map, the goal and the waypoints that the parameters name."""
    refuse_ineffective(settings, model.fitted_with() | {'elevation': settings.get('elevation')})
    model.kind.check_size(settings)
    config = complete_config(Config(**settings), model, settings)
    occupancy, keepout = load_maps(config)
    terrain, speed_mask = terrain_of(config), load_speed_mask(config, config.map_frame)
    route = Route.of(config)
    grid = planning_grid(config, LATTICES[model.system](model, config), occupancy, terrain)
    # Only now, so that a grid past the limit is refused without waiting for Numba to load.
    from koopman_reach_safe.lp.planner import Planner

    solve = partial(Planner(model, config).solve, terrain=terrain, speed_mask=speed_mask)
    policy = solve_route(
        route, grid.size, lambda leg, onward: solve(occupancy, keepout, leg, onward=onward)
    )
    check_lanes(policy)
    for concern in concerns(policy):
        _log.warning('%s', concern)
    return policy
