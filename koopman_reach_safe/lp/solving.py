"""One solve from files."""

import logging

from koopman_reach_safe.lp.layout import LATTICES, complete_config, planning_grid
from koopman_reach_safe.model.model import Model
from koopman_reach_safe.parameters.config import Config
from koopman_reach_safe.parameters.effects import refuse_ineffective
from koopman_reach_safe.parameters.loading import Settings
from koopman_reach_safe.policy.findings import concerns
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.world.elevation_file import terrain_of
from koopman_reach_safe.world.map_file import load_maps

_log = logging.getLogger(__name__)


def solve_once(model: Model, settings: Settings) -> Policy:
    """Solve for the map and the goal that the parameters name."""
    refuse_ineffective(settings, model.fitted_with() | {'elevation': settings.get('elevation')})
    model.kind.check_size(settings)
    config = complete_config(Config(**settings), model, settings)
    occupancy, keepout = load_maps(config)
    terrain = terrain_of(config)
    planning_grid(config, LATTICES[model.system](model, config), occupancy, terrain)
    # Only now, so that a grid past the limit is refused without waiting for Numba to load.
    from koopman_reach_safe.lp.planner import Planner

    policy = Planner(model, config).solve(occupancy, keepout, terrain=terrain)
    for concern in concerns(policy):
        _log.warning('%s', concern)
    return policy
