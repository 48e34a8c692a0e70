"""Roll and pitch, as in REP 103: the left side rises with roll, and the nose dips with pitch."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

from koopman_reach_safe.geometry.frames import rigid_transform
from koopman_reach_safe.numerics.arrays import Floats

# In rad: 1.5°. The noise of an attitude, or the jolt of a pebble.
_JOLT = 0.026


class Attitude(NamedTuple):
    """In rad."""

    roll: float = 0.0
    pitch: float = 0.0

    @classmethod
    def on_slope(cls, ahead: float, left: float) -> Attitude:
        """Return that of a plane which rises by so many m a m."""
        return cls(math.atan(left / math.hypot(1, ahead)), -math.atan(ahead))

    @classmethod
    def of(cls, pose: Floats) -> Attitude:
        """Return that of a rotation (3, 3) or a pose (4, 4)."""
        ahead, left, up = pose[2, :3].tolist()
        return cls(math.atan2(left, up), math.atan2(-ahead, math.hypot(left, up)))

    def is_past(self, limits: tuple[float, float]) -> bool:
        """Tell whether roll or pitch is past its limit, by more than the error of measuring it."""
        return max(abs(self.roll) - limits[0], abs(self.pitch) - limits[1]) > _JOLT

    @property
    def pull(self) -> complex:
        """Gravity along the ground as a share of the whole, forward + i·left."""
        return complex(math.sin(self.pitch), -math.sin(self.roll) * math.cos(self.pitch))

    def quaternion(self, yaw: float) -> tuple[float, float, float, float]:
        """Return x, y, z and w of the whole rotation."""
        roll, pitch, turn = (cmath.rect(1, angle / 2) for angle in (*self, yaw))
        level = turn * complex(roll.real * pitch.real, -roll.imag * pitch.imag)
        tilted = turn * complex(roll.imag * pitch.real, roll.real * pitch.imag)
        return tilted.real, tilted.imag, level.imag, level.real

    def rotation(self, yaw: float) -> Floats:
        """Return the matrix (3, 3) from the robot's axes to the world's."""
        return rigid_transform((0.0, 0.0, 0.0), self.quaternion(yaw))[:3, :3]


LEVEL = Attitude()
