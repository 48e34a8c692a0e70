"""A pose that has followed the robot and no longer does, although it keeps coming."""

import math
from collections import deque

from koopman_reach_safe.geometry.pose import gap
from koopman_reach_safe.model.planar.accuracy import LEVER
from koopman_reach_safe.numerics.arrays import Vector

# In m. A pose that has not changed after so much driving is no longer a matter of rounding.
_UNSEEN = 0.12
# Updates that show less than this share of the commanded motion are of a robot that is held back.
_FALLING_BEHIND = 0.5


class PoseWatch:
    """Tells a source that has died from a robot that is held, as by a multiplexer or an e-stop.

    A robot has mass, so its pose shows it slowing down. A source dies at full speed.
    """

    def __init__(self) -> None:
        self._pose: Vector | None = None
        self._kept_up: deque[bool] = deque(maxlen=2)
        self._unseen = self._unseen_for = 0.0

    def note(self, pose: Vector, period: float, twist: Vector) -> None:
        """Take in a step's pose, and the body velocity that was commanded for the time before."""
        if any(twist):
            self._unseen += period * (math.hypot(*twist[:2]) + LEVER * abs(twist[2]))
            self._unseen_for += period
        if pose == self._pose:
            return
        if self._pose and self._unseen:
            distance, turn = gap(self._pose, pose)
            moved = distance + LEVER * turn
            if moved < 2 * self._unseen + _UNSEEN:  # a jump shows nothing of either
                self._kept_up.append(moved > _FALLING_BEHIND * self._unseen)
        self._pose, self._unseen, self._unseen_for = pose, 0.0, 0.0

    def is_frozen(self, patience: float, clearance: float) -> bool:
        """Tell whether the pose is overdue by more than the robot's clearance can allow."""
        was_live = len(self._kept_up) == self._kept_up.maxlen and any(self._kept_up)
        far = self._unseen >= min(_UNSEEN, clearance / 2)
        return was_live and far and self._unseen_for > patience
