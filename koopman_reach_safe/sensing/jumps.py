"""Telling a jump of the pose from the robot's own motion."""

from __future__ import annotations

import math

from koopman_reach_safe.geometry.pose import follow_arc, frame_of, seen_from, wrap_angle
from koopman_reach_safe.numerics.arrays import Vector

# In m and rad. Noise puts a pose this far from the expected one, and in each s, braking this far.
_NOISE, _BRAKING = (0.15, 0.15), (1.0, 2.0)
# In s. The velocity is a mean over the first. After a gap of the second, anything is possible.
_SMOOTHING, _LONGEST_GAP = 0.15, 0.6


class JumpWatch:
    """Expects each pose where the last ones lead.

    Attributes:
        odometer: The way driven so far, in m.
    """

    def __init__(self) -> None:
        self._last: tuple[float, Vector] | None = None
        self._twist: Vector | None = None
        self.odometer = 0.0

    def jump_to(self, time: float, pose: Vector) -> Vector | None:
        """Take in a pose. If it has jumped, return where the old frame now lies."""
        (then, last), twist = self._last or (-math.inf, pose), self._twist
        gap = time - then
        if abs(gap) > _LONGEST_GAP:
            self._last, self._twist = (time, pose), None
        if not 0 < gap <= _LONGEST_GAP:  # another sensor's observation may be older
            return None
        self._last, expected = (time, pose), follow_arc(last, twist or (0.0, 0.0, 0.0), gap)
        ahead, aside, turn = seen_from(expected, pose)
        misses = math.hypot(ahead, aside), abs(turn := wrap_angle(turn))
        if twist and any(m > a + b * gap for m, a, b in zip(misses, _NOISE, _BRAKING, strict=True)):
            self._twist = None  # if it was a sudden start or stop, the next is no jump
            return frame_of(pose, expected)
        share = (-math.expm1(-gap / _SMOOTHING) if twist else 1.0) / gap
        errors = zip(twist or (0.0, 0.0, 0.0), (ahead, aside, turn), strict=True)
        self._twist = [value + share * error for value, error in errors]
        self.odometer += gap * math.hypot(*self._twist[:2])
        return None
