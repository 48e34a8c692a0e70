"""A ground robot that turns only as it rolls."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from koopman_reach_safe.numerics.arrays import Floats, Vector


def factors(inputs: Floats, rolls: bool) -> Floats:
    """Return what the gains multiply, (k, m): the inputs, or a car's speed and speed × steering."""
    return np.column_stack([inputs[:, 0], inputs[:, 0] * inputs[:, 1]]) if rolls else inputs


@dataclass(frozen=True)
class Car:
    """How a command becomes a speed and a steering, which are a car's inputs.

    Attributes:
        takes_angle: Whether the second command is the steering, as an angle. If not, it is a turn
            rate, and the steering is the curvature that this asks for, ω/v.
        lock: The least and the greatest steering that it follows.
        grip: The greatest speed² × steering that its log has shown.
    """

    takes_angle: bool
    lock: tuple[float, float]
    grip: float

    def __post_init__(self) -> None:
        if not (self.lock[0] < 0 < self.lock[1] and self.grip > 0):
            raise ValueError("the car's steering is malformed")

    def inputs(self, commands: Floats) -> Floats:
        """Return the speed and the steering (k, 2) under commands (k, 2)."""
        speeds, steering = commands.T
        if not self.takes_angle:
            steering = steering / np.where(speeds == 0, np.inf, speeds)
        return np.column_stack([speeds, np.clip(steering, *self.lock)])

    def inputs_of(self, command: Vector) -> Vector:
        """Do as `inputs` does for one command."""
        speed, steering = command
        if not self.takes_angle:
            steering = steering / speed if speed else 0.0
        return [speed, min(max(steering, self.lock[0]), self.lock[1])]

    def command(self, speed: float, steering: float) -> list[float]:
        """Undo `inputs_of`."""
        return [speed, steering if self.takes_angle else speed * steering]
