"""LQR for a ground robot, for the inside of the target and for detours."""

import math

import numpy as np

from koopman_reach_safe.control.bounds import clip
from koopman_reach_safe.geometry.pose import compose, seen_from, wrap_angle
from koopman_reach_safe.model.planar import PlanarModel
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.config import ControlConfig

# In rad. A differential drive that faces further off than this turns on the spot.
_FACING = 0.6
# In s. The T of LQR without a delay. A shorter one would overshoot on motors that lag.
_TIME_CONSTANT = 0.5
# The bearing must settle this much faster than the distance, or the robot would circle the point.
_BEARING_HASTE = 1.5


class PlanarRegulator:
    """Brings a ground robot to a point, or to a heading.

    No linear feedback holds a differential drive in all three states. Distance, bearing and heading
    each integrate a body velocity, though, and for ė = w with the cost e²/T² + w², LQR is
    w = -e/T. The learned gains then turn that body velocity into a command.
    """

    def __init__(self, model: PlanarModel, config: ControlConfig) -> None:
        self._config = config
        self._time_constant = _TIME_CONSTANT + model.delay
        steered = model.gains * [[1], [model.input_count == 3], [1]]
        self._inverse = np.linalg.pinv(steered).tolist()
        forward, left, turn = model.gains[:, -1].tolist()
        self._pivot = -left / turn, forward / turn, 0.0
        both_ways = max(config.u_min[:2]) < 0 < min(config.u_max[:2])
        self._holonomic = model.input_count == 3 and both_ways
        speeds = model.gains[0, 0] * np.array([config.u_min[0], config.u_max[0]])
        self._ahead = 1.0 if speeds.max() > 0 else -1.0
        self.top_speed = float(np.abs(speeds).max()) or 1e-3

    def _command(self, errors: Vector, period: float) -> list[float]:
        rate = 1 / (self._time_constant + period)
        wanted = [rate * sum(map(float.__mul__, row, errors)) for row in self._inverse]
        command = clip(wanted, self._config)
        if self._holonomic:  # scaled as one, to keep the direction
            share = min(u / w if w else 1.0 for u, w in zip(command[:2], wanted[:2], strict=True))
            command[:2] = share * wanted[0], share * wanted[1]
        return command

    def pivot_of(self, pose: Vector) -> Vector:
        """Return the point that stays put in a turn on the spot. The pose may be off the axle."""
        return compose(pose, self._pivot)

    def towards(self, pose: Vector, point: Vector, period: float) -> Vector:
        """Return the command that brings the robot straight to a point."""
        x, y, _ = seen_from(pose, (point[0], point[1], 0.0))
        distance = math.hypot(x, y) or 1e-9
        # Real motors stall on tiny commands, so the last stretch is taken at a steady speed.
        stretch = max(distance, self._config.goal_tolerance) / distance
        if self._holonomic:
            return self._command((x * stretch, y * stretch, 0.0), period)
        bearing = math.atan2(self._ahead * y, self._ahead * x)
        facing = max(1 - abs(bearing) / _FACING, 0.0)
        return self._command((x * stretch * facing, 0.0, _BEARING_HASTE * bearing), period)

    def turn_to(self, pose: Vector, yaw: float, period: float) -> Vector:
        """Return the command that turns the robot on the spot to a heading."""
        error = wrap_angle(yaw - pose[2])
        error = math.copysign(max(abs(error), 2 * self._config.heading_tolerance), error)
        return self._command((0.0, 0.0, error), period)
