"""The path that a policy expects to take."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from koopman_reach_safe.control.law import DensityLaw
from koopman_reach_safe.numerics.arrays import Floats, Vector
from koopman_reach_safe.policy.policy import Policy

_MOST_STEPS = 3000


class Forecast(NamedTuple):
    """States (k, n) up to the target, the seconds that they take, and the length of their path."""

    states: Floats
    duration: float
    distance: float


def forecast(policy: Policy, start: Vector, most_steps: int = _MOST_STEPS) -> Forecast:
    """Follow the bare law on the model, a cell at a time, until the target or a standstill."""
    law, model, spacing = DensityLaw(policy), policy.model, policy.grid.spacing
    states, duration = [start], 0.0
    least, since = np.inf, 0
    while len(states) < most_steps and since < 100:
        reading = law(states[-1])
        if reading.u is None or reading.cost_to_go == 0:
            break
        soon = model.advance(states[-1], reading.u, 1e-3)
        cells = max(abs(b - a) / h for a, b, h in zip(states[-1], soon, spacing, strict=True))
        step = min(1e-3 / max(cells, 1e-12), 0.5)
        states.append(model.advance(states[-1], reading.u, step))
        duration += step
        least, since = min(least, reading.cost_to_go), (since + 1) * (reading.cost_to_go >= least)
    path = np.array(states)
    length = np.linalg.norm(np.diff(path[:, : policy.world.axes], axis=0), axis=1).sum()
    return Forecast(path, duration, float(length + policy.distance_to_goal(path[-1:])[0]))
