"""LQR on the linearised fields, for the inside of the target."""

import math
from itertools import product

import numpy as np
from scipy.linalg import expm, solve_discrete_are

from koopman_reach_safe.model.field import FieldModel
from koopman_reach_safe.numerics.arrays import Floats, Vector
from koopman_reach_safe.parameters.config import ControlConfig


def lqr_gain(a: Floats, b: Floats, q: Floats, r: Floats, period: float) -> Floats:
    """Return the K of u = -K·x that minimises Σ xᵀQx + uᵀRu, for ẋ = Ax + Bu with u held."""
    count = len(a)
    held = expm(period * np.block([[a, b], [np.zeros((b.shape[1], count + b.shape[1]))]]))
    a, b = held[:count, :count], held[:count, count:]
    cost = solve_discrete_are(a, b, q, r)
    return np.asarray(np.linalg.solve(r + b.T @ cost @ b, b.T @ cost @ a))


class FieldRegulator:
    """Holds a field model at the goal. Each input is at its bound near the target's edge."""

    def __init__(self, model: FieldModel, config: ControlConfig) -> None:
        self._config = config
        # A plane through the fields over the target: the slope at one point has the RBFs' ripple.
        steps = np.array(list(product((-1.0, -0.5, 0.0, 0.5, 1.0), repeat=model.state_count)))
        offsets = steps * np.maximum(config.goal_radius, np.array(model.grid.spacing)) / 2
        fields = model.fields_at(config.goal + offsets)
        self._a = np.linalg.lstsq(offsets, fields[:, :, 0], rcond=None)[0].T
        self._b = fields[:, :, 1:].mean(axis=0)
        self._rest = -np.linalg.pinv(self._b) @ model.fields_at_one(config.goal)[:, 0]
        self._gains: dict[float, Floats] = {}

    def command(self, error: Vector, period: float) -> Vector:
        """Return the input for a state less the goal. Raise LinAlgError if none can hold it."""
        period = 2 ** (round(2 * math.log2(period)) / 2)  # so that jitter does not solve anew
        if period not in self._gains:
            reach = np.maximum(np.subtract(self._config.u_max, self._config.u_min) / 2, 1e-6)
            weights = np.eye(len(error)) / self._config.goal_radius**2, np.diag(reach**-2)
            self._gains[period] = lqr_gain(self._a, self._b, *weights, period)
        return self._config.clip((self._rest - self._gains[period] @ error).tolist())
