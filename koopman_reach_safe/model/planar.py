"""The model of a ground robot."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from koopman_reach_safe.files import archive
from koopman_reach_safe.geometry.pose import follow_arc
from koopman_reach_safe.model.model import Model
from koopman_reach_safe.numerics.arrays import Arrays, Floats, Vector

# The body velocities.
AXES, UNITS = ('forward', 'left', 'turn'), ('m/s', 'm/s', 'rad/s')


def direct_axes(input_count: int) -> list[int]:
    """Return which body velocity (forward, left, turn) each input asks for."""
    return [0, 2] if input_count == 2 else [0, 1, 2]


@dataclass(frozen=True, eq=False)
class PlanarModel(Model):
    """A ground robot (x, y, yaw), with weights tied over position and heading.

    The inputs are [v, ω], or [vx, vy, ω] for a holonomic base.

    Attributes:
        gains: Body velocity (forward, left, turn) for a unit of each input, (3, m).
        saturation: Least and greatest inputs (2, m) that the robot follows; ±inf if none was seen.
    """

    gains: Floats
    saturation: Floats

    system: ClassVar[str] = 'planar'

    def __post_init__(self) -> None:
        if self.gains.shape != (3, self.input_count) or not np.isfinite(self.gains).all():
            raise ValueError('the gains do not fit the inputs')

    @property
    def state_count(self) -> int:
        """Number of states: x, y and yaw."""
        return 3

    def _velocity(self, states: Floats, commands: Floats) -> Floats:
        forward, left, turn = self.gains @ np.clip(commands, *self.saturation).T
        cos, sin = np.cos(states[:, 2]), np.sin(states[:, 2])
        return np.column_stack([forward * cos - left * sin, forward * sin + left * cos, turn])

    @cached_property
    def _columns(self) -> list[list[float]]:
        return list(self.gains.T.tolist())

    def twist(self, command: Vector) -> Vector:
        """Return the body velocity under one command that is within `saturation`."""
        forward = left = turn = 0.0
        for value, (a, b, c) in zip(command, self._columns, strict=True):
            forward, left, turn = forward + a * value, left + b * value, turn + c * value
        return forward, left, turn

    def advance(self, state: Vector, command: Vector, duration: float) -> Vector:
        """Follow the exact arc of a command that is within `saturation`."""
        return follow_arc(state, self.twist(command), duration)

    def figures(self) -> dict[str, Any]:
        """Return the gains."""
        return {'gains': self.gains.tolist()}

    def _own_parts(self) -> tuple[archive.Header, Arrays]:
        return {}, {'gains': self.gains, 'saturation': self.saturation}

    @staticmethod
    def _own_fields(header: archive.Header, arrays: Arrays) -> dict[str, Any]:
        return {name: arrays[name] for name in ('gains', 'saturation')}
