"""The feedback law u = ρ̄/ρ = Ψ(x)ᵀw / Ψ(x)ᵀv."""

import math
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.numerics.arrays import Floats, Vector
from koopman_reach_safe.policy.policy import LEAST_ARRIVAL, Policy
from koopman_reach_safe.policy.tiles import NO_ACTION

# The columns of a window's weights: w of each input, v, and the chance of arriving. They are one
# array because at this size NumPy's cost is by the call.
_FLUX, _DENSITY, _ARRIVAL = slice(-2), -2, -1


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


class _Window(NamedTuple):
    """The weights (3ⁿ, m + 2) of the RBFs around a node, and the least cost-to-go among them."""

    centre: tuple[int, ...]
    weights: Floats
    cost_to_go: float


class DensityLaw:
    """Evaluates a policy over the 3ⁿ RBFs around a state.

    It mixes the actions, or else what stands for each of them, (A, m).
    """

    def __init__(self, policy: Policy, mixed: Floats | None = None) -> None:
        self._policy = policy
        # The input of each action, with zeros for `NO_ACTION`.
        mixed = policy.actions if mixed is None else mixed
        self._inputs = np.zeros((NO_ACTION + 1, mixed.shape[1]))
        self._inputs[: len(mixed)] = mixed
        # A robot stays near one node for several steps, so that node's window is kept.
        self._window: _Window | None = None

    def _gather(self, centre: tuple[int, ...]) -> _Window:
        policy = self._policy
        numbers = policy.grid.window(centre)
        action, arrival = policy.action[numbers], policy.arrival[numbers]
        hopeful = arrival >= LEAST_ARRIVAL
        density = policy.density[numbers] * (hopeful & (action != NO_ACTION))
        weights = np.empty((len(numbers), self._inputs.shape[1] + 2))
        weights[:, _DENSITY], weights[:, _ARRIVAL] = density, arrival
        weights[:, _FLUX] = self._inputs[action] * density[:, None]
        least = min(policy.cost_to_go[numbers[hopeful]].tolist(), default=math.inf)
        return _Window(centre, weights, least)

    def __call__(self, state: Vector) -> Reading:
        """Mix the nodes' actions by their share of the density, which keeps u within bounds."""
        centre, values = self._policy.grid.lift_one(state)
        if not self._window or self._window.centre != centre:
            self._window = self._gather(centre)
        mixed = self._window.weights.T.dot(values).tolist()
        density = mixed[_DENSITY]
        u = [flux / density for flux in mixed[_FLUX]] if density > 0 else None
        return Reading(u, self._window.cost_to_go, mixed[_ARRIVAL] / sum(values))
