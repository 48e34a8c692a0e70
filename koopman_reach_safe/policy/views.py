"""A policy's tables over its first two states, for pictures."""

import numpy as np

from koopman_reach_safe.numerics.arrays import Bools, Floats
from koopman_reach_safe.policy.policy import LEAST_ARRIVAL, Policy, driving_cost


def _by_position(policy: Policy, table: Floats) -> Floats:
    """Return rows along the second state, columns along the first, and all else in depth."""
    columns, rows = (*policy.grid.shape, 1)[:2]
    return table.reshape(columns, rows, -1).swapaxes(0, 1)


def reachable_view(policy: Policy) -> Bools:
    """Tell from which positions the goal can be reached, at some value of the other states."""
    return np.asarray(_by_position(policy, policy.arrival).max(axis=2) >= LEAST_ARRIVAL)


def density_view(policy: Policy) -> Floats:
    """Return ρ summed over the other states, and NaN where there is none."""
    density = _by_position(policy, policy.density).sum(axis=2)
    return np.where(reachable_view(policy) & (density > 0), density, np.nan)


def cost_view(policy: Policy) -> Floats:
    """Return the cost of a drive from the best of the other states, and NaN where none arrives."""
    costs, arrival = _by_position(policy, policy.cost_to_go), _by_position(policy, policy.arrival)
    best = costs.argmin(axis=2)[..., None]
    cost, chance = (np.take_along_axis(table, best, 2)[..., 0] for table in (costs, arrival))
    return np.where(
        reachable_view(policy), driving_cost(cost, chance, policy.config.penalty), np.nan
    )
