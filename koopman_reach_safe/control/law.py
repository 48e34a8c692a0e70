"""The feedback law u = ρ̄/ρ = Ψ(x)ᵀw / Ψ(x)ᵀv."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.numerics.arrays import Vector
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
        self._policy = policy
        # By action: its inputs and 1, which the density turns into w and v. No action gives none.
        self._inputs = np.zeros((NO_ACTION + 1, policy.model.input_count + 2))
        self._inputs[: len(policy.actions), :-2] = policy.actions
        self._inputs[: len(policy.actions), -2] = 1.0
        # A robot stays near one node for several steps, so that node's tables are kept.
        self._centre: tuple[int, ...] = ()
        self._table, self._least = np.empty(0), math.inf

    def _gather(self, centre: tuple[int, ...]) -> None:
        policy = self._policy
        numbers = policy.grid.window(centre)
        arrival = policy.arrival[numbers]
        hopeful = arrival >= LEAST_ARRIVAL
        density = policy.density[numbers] * hopeful
        self._centre, self._table = centre, self._inputs[policy.action[numbers]].T * density
        self._table[-1] = arrival
        self._least = min(policy.cost_to_go[numbers[hopeful]].tolist(), default=math.inf)

    def __call__(self, state: Vector) -> Reading:
        """Mix the nodes' actions by their share of the density, which keeps u within bounds."""
        centre, values = self._policy.grid.lift_one(state)
        if centre != self._centre:
            self._gather(centre)
        *fluxes, density, arrival = self._table.dot(values).tolist()
        u = [flux / density for flux in fluxes] if density > 0 else None
        return Reading(u, self._least, arrival / sum(values))
