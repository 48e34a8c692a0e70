"""Loading or compiling a ground robot's kernels ahead of time, so that no drive waits for that."""

import math
from functools import cache
from typing import Any

import numpy as np

from koopman_reach_safe.control.planar.chassis import Chassis
from koopman_reach_safe.control.planar.safety_filter import SafetyFilter
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.geometry.pose import ORIGIN
from koopman_reach_safe.model.evidence import Evidence
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.policy.tiles import NodeTables
from koopman_reach_safe.sensing.view import NOWHERE, Movers
from koopman_reach_safe.world.world import World


@cache
def warm_up() -> None:
    """Take one step of a toy robot. The kernels' types are the same for every robot and policy."""
    ones, bounds = np.ones(2), np.array([[-1.0, -1.0], [1.0, 1.0]])
    model = PlanarModel(0.0, -ones, ones, Evidence(), np.eye(3)[:, ::2], math.inf * bounds)
    limits: dict[str, Any] = dict.fromkeys(
        ('u_max', 'acceleration_limit', 'input_cost'), (1.0, 1.0)
    )
    config = load_config(goal=(0.0, 0.0), u_min=(-1.0, -1.0), **limits)
    grid = Grid.spanning([-1, -1, 0], [1, 1, math.tau], [3, 3, 4], [2])
    world = World(config, 3).seeing(NOWHERE)
    policy = Policy(model, config, world, grid, bounds, *NodeTables.hopeless(grid.size, 1.0), {})
    now = ControlContext(
        time=0.0,
        period=1.0,
        state=ORIGIN,
        previous=(0.0, 0.0),
        world=world,
        clearance=1.0,
        measured=ORIGIN,
        measured_at=0.0,
        speed_limit=1.0,
        momentum=model.at_rest(ORIGIN)[1:],
        noise=(0.0, 0.0),
        movers=Movers.of(0.0, np.ones((1, 5))),
    )
    safety_filter = SafetyFilter(policy, Chassis(model, config, world))
    safety_filter.check.begin(now)
    safety_filter.plan(now)
    safety_filter.giving_way.is_in_the_way(now.movers, np.zeros(3))
    safety_filter.check.command_for(now, (1.0, 1.0), squeezes=False)
