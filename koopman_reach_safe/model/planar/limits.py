"""Limits on a ground robot's x, y and θ, as Nav2 states them, as limits on its inputs."""

import math

import numpy as np

from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.parameters.axes import per_axis
from koopman_reach_safe.parameters.config import NO_LIMIT, VELOCITY_LIMITS, CommandConfig


def input_limits(config: CommandConfig, input_count: int, steered_radius: float) -> Floats:
    """Return the least and the greatest inputs and their greatest accelerations, (3, m).

    `steered_radius` is the least radius of a car that takes a steering angle, and else 0.
    """
    unset = -NO_LIMIT, NO_LIMIT, NO_LIMIT
    limits = np.array(
        [
            per_axis(getattr(config, name) or (value,) * 3, 3, name, 'of x, y and θ')
            for name, value in zip(VELOCITY_LIMITS, unset, strict=True)
        ]
    )
    limits[2, limits[2] == 0] = NO_LIMIT  # as Nav2 writes for an axis that the robot has not
    limits = np.where(np.abs(limits) < NO_LIMIT, limits, np.copysign(math.inf, limits))
    if steered_radius:  # its turn rate is its speed over the radius, so only that can bound it
        fastest = steered_radius * np.abs(limits[:2, 2]).min()
        limits[:2, 0] = limits[:2, 0].clip(-fastest, fastest)
        limits[:, 2] = -math.inf, math.inf, math.inf
    return limits if input_count == 3 else limits[:, [0, 2]]
