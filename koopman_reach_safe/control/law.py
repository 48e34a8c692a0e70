"""The feedback law u = ρ̄/ρ = Ψ(x)ᵀw / Ψ(x)ᵀv."""

from __future__ import annotations

import math
from typing import NamedTuple

from koopman_reach_safe.core.arrays import Vector
from koopman_reach_safe.policy.policy import LEAST_ARRIVAL, NO_ACTION, Policy


class Reading(NamedTuple):
    """What the policy says near one state.

    Attributes:
        u: The input, or None if the goal cannot be reached from any node nearby.
        cost_to_go: The least among those nodes, or infinity.
        arrival: The chance of arriving, interpolated over all nodes nearby.
    """

    u: Vector | None
    cost_to_go: float
    arrival: float


class DensityLaw:
    """Evaluates a policy over the 3ⁿ RBFs around a state."""

    def __init__(self, policy: Policy) -> None:
        self._grid, self._inputs = policy.grid, policy.actions.T.tolist()
        tables = policy.action, policy.density, policy.cost_to_go, policy.arrival
        # Memory views give plain numbers, several times faster than arrays do.
        self._tables = tuple(table.data for table in tables)

    def __call__(self, state: Vector) -> Reading:
        """Mix the nodes' actions by their share of the density, which keeps u within bounds."""
        actions, densities, costs, arrivals = self._tables
        numbers, values = self._grid.lift_one(state)
        shares: dict[int, float] = {}
        least, arrival = math.inf, 0.0
        for number, value in zip(numbers, values, strict=True):
            chance = arrivals[number]
            arrival += value * chance
            if chance >= LEAST_ARRIVAL:
                action, cost = actions[number], costs[number]
                least = cost if cost < least else least
                if action != NO_ACTION:
                    shares[action] = shares.get(action, 0.0) + value * densities[number]
        density = sum(shares.values())
        if not density > 0:
            return Reading(None, least, arrival / sum(values))
        fluxes = (sum([row[a] * share for a, share in shares.items()]) for row in self._inputs)
        return Reading([flux / density for flux in fluxes], least, arrival / sum(values))
