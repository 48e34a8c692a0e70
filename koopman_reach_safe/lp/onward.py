"""A leg of a route: its target costs what the next leg does from there."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from koopman_reach_safe.lp.program import Program
from koopman_reach_safe.numerics.arrays import Floats, Ints
from koopman_reach_safe.policy.policy import LEAST_ARRIVAL, Policy, driving_cost
from koopman_reach_safe.policy.tiles import NodeTables

_Operator = TypeVar('_Operator')
# In s. A node of the target from which the next leg has no way costs this much more than any other.
_DEAD_END = 30.0


def _same_nodes(program: Program[_Operator], onward: Policy) -> Ints:
    """Return the next leg's node for each of the target's. With no map, its grid may differ."""
    grid = program.grid
    indices = np.transpose(np.unravel_index(program.target_nodes, grid.shape))
    return onward.grid.nearest(indices * grid.spacing + grid.lower)


def leading_on(program: Program[_Operator], onward: Policy | None) -> Program[_Operator]:
    """Return an LP whose mass pays for the next leg where it ends, and so arrives lined up."""
    if not onward:
        return program
    nodes, config = _same_nodes(program, onward), onward.config
    costs = driving_cost(onward.cost_to_go[nodes], onward.arrival[nodes], config.penalty)
    has_way = onward.arrival[nodes] >= LEAST_ARRIVAL
    worst = costs.max(where=has_way, initial=0) + _DEAD_END * config.state_cost
    return replace(program, terminal_cost=np.where(has_way, costs, worst).astype(float))


def flowing_on(
    tables: NodeTables, program: Program[_Operator], actions: Floats, onward: Policy | None
) -> NodeTables:
    """Give the target the next leg's law, which leads the robot on until that policy is at hand."""
    if not (onward and np.array_equal(onward.actions, actions)):
        return tables
    action, density, nodes = (
        tables.action.copy(),
        tables.density.copy(),
        _same_nodes(program, onward),
    )
    action[program.target_nodes] = onward.action[nodes]
    density[program.target_nodes] = onward.density[nodes]
    return tables._replace(action=action, density=density)
