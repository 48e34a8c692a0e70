"""The feedback law u = ρ̄/ρ = Ψ(x)ᵀw / Ψ(x)ᵀv."""

import math
from operator import itemgetter, mul
from typing import NamedTuple

from koopman_reach_safe.numerics.arrays import Floats, Vector
from koopman_reach_safe.policy.policy import LEAST_ARRIVAL, Policy
from koopman_reach_safe.policy.tiles import NO_ACTION

# A car follows the nodes of its gear, as long as they have this share of the density.
LEAST_GEAR_SHARE = 0.2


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
    """The RBFs around a node: actions, v and chances of arriving, and the least cost-to-go."""

    centre: tuple[int, ...]
    actions: list[int]
    densities: list[float]
    arrivals: list[float]
    cost_to_go: float


class DensityLaw:
    """Evaluates a policy over the 3ⁿ RBFs around a state.

    It mixes the actions, or else what stands for each of them, (A, m). It does without NumPy,
    whose every call takes tens of microseconds once a wait has left the caches cold.
    """

    def __init__(self, policy: Policy, mixed: Floats | None = None) -> None:
        self._grid, self._tables = policy.grid, [table.data for table in policy.tables]
        self._inputs = (policy.actions if mixed is None else mixed).T.tolist()
        # A robot stays near one node for several steps, so that node's window is kept.
        self._window: _Window | None = None

    def _gather(self, centre: tuple[int, ...]) -> _Window:
        gather, least = itemgetter(*self._grid.window(centre)), math.inf
        actions, densities, costs, arrivals = (list(gather(table)) for table in self._tables)
        for place, arrival in enumerate(arrivals):
            if arrival >= LEAST_ARRIVAL and costs[place] < least:
                least = costs[place]
            if arrival < LEAST_ARRIVAL or actions[place] == NO_ACTION:
                actions[place], densities[place] = 0, 0.0
        return _Window(centre, actions, densities, arrivals, least)

    def __call__(self, state: Vector) -> Reading:
        """Mix the nodes' actions by their share of the density, which keeps u within bounds."""
        centre, values = self._grid.lift_one(state)
        if not self._window or self._window.centre != centre:
            self._window = self._gather(centre)
        _, actions, densities, arrivals, cost_to_go = self._window
        by_action = [0.0] * len(self._inputs[0])
        for action, density, value in zip(actions, densities, values, strict=True):
            by_action[action] += density * value
        total = sum(by_action)
        u = [sum(map(mul, by_action, each)) / total for each in self._inputs] if total > 0 else None
        return Reading(u, cost_to_go, sum(map(mul, arrivals, values)) / sum(values))
