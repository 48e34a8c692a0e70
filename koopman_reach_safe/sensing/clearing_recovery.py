"""A robot that finds no way comes to doubt the marks that are out of its view.

They may have gone, and only by driving there can it find out. Those at hand stay, unless they were
never seen to stand, and it turns to look at them.
"""

import math
from collections.abc import Iterable

import numpy as np

from koopman_reach_safe.errors import stops
from koopman_reach_safe.geometry.pose import relative, seen_from
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.sensing.memory import Memory
from koopman_reach_safe.sensing.observation import Observation

# In m beyond the robot's rim. What is this near is never forgotten on a guess.
AT_HAND = 1.5
# In s. A younger mark is in view.
_IN_VIEW = 1.5
# In s. How long a robot stands shut in before each doubt of a drive. They are few, so that it ends.
_SHUT_IN = 2.5, 8.0, 8.0, 8.0
# In s and rad. A robot has this long to turn to a place, and then faces it to within this.
_TO_TURN, _FACING = 12.0, 0.4


class ClearingRecovery:
    """The doubts of one drive.

    Attributes:
        count: How many there have been.
        place: What the robot should turn to look at, or None.
    """

    def __init__(self) -> None:
        self.count, self._shut_in_at, self._turns_until = 0, math.inf, 0.0
        self.place: complex | None = None

    def is_due(self, time: float, mode: str, pose: Vector) -> bool:
        """Take in a step, and tell whether it is time for a doubt."""
        if self.place is not None:
            ahead, aside, _ = seen_from(pose, (self.place.real, self.place.imag, 0.0))
            if time > self._turns_until or abs(math.atan2(aside, ahead)) < _FACING:
                self.place = None
        if mode in (stops.GIVING_WAY, stops.IN_CONTACT):  # a passer-by opens no way
            return False
        self._shut_in_at = min(self._shut_in_at, time) if stops.shuts_in(mode) else math.inf
        return self.count < len(_SHUT_IN) and time >= self._shut_in_at + _SHUT_IN[self.count]

    def doubt(
        self,
        time: float,
        memory: Memory,
        reach: float,
        observations: Iterable[tuple[Vector, Observation]],
    ) -> None:
        """Forget some marks, given each sensor's newest observation with its pose."""
        marks = memory.marks
        is_old = time - marks['time'] > _IN_VIEW
        kept, is_behind = marks['is_news'] | (not self.count), is_old.copy()
        for pose, observation in observations:
            places = relative(pose, marks['place'])
            kept &= np.abs(places) < reach + AT_HAND
            is_behind &= ~observation.faces(places)
        memory.keep(kept | ~is_old)
        if self.count and (kept & is_behind).any():
            self.place = complex(marks['place'][kept & is_behind].mean())
        self.count, self._shut_in_at, self._turns_until = self.count + 1, time, time + _TO_TURN
