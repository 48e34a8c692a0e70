"""Whether a slow move gains what it should."""

from __future__ import annotations

import math

from koopman_reach_safe.control.planar.regulator import CREEP, TURN_CREEP

# In s. The pace of a drive and of a turn is judged over these, or over the delay.
_DRIVE_WINDOW, _TURN_WINDOW = 0.5, 0.3
# Shares of a creep. A slower move is urged on by the factor, up to the most, or has stalled.
_SLOW, _URGING, _MOST_URGE, _STALLED = 0.6, 1.4, 8.0, 0.15


class Pace:
    """Urges a move on while it gains less than a creep, as in a dead band that no log showed."""

    def __init__(self, creep: float, window: float, start: float) -> None:
        self._expected, self._window, self._due = creep * window, window, start
        self._left, self.urge = math.inf, 1.0

    @classmethod
    def of_a_drive(cls, time: float, delay: float) -> Pace:
        """Watch a drive that is told to start now."""
        return cls(CREEP, max(_DRIVE_WINDOW, delay), time + delay)

    @classmethod
    def of_a_turn(cls, time: float, delay: float) -> Pace:
        """Watch a turn on the spot that is told to start now."""
        return cls(TURN_CREEP, max(_TURN_WINDOW, delay), time + delay)

    def has_stalled(self, time: float, left: float) -> bool:
        """Take in what is left of the move. Tell, once in each window, if it has gained nothing."""
        if time < self._due:
            return False
        share = (self._left - left) / self._expected
        self._left, self._due = left, time + self._window
        if share < _SLOW:
            self.urge = min(_URGING * self.urge, _MOST_URGE)
        elif share > _SLOW * _URGING**2:
            self.urge = max(self.urge / _URGING, 1.0)
        return share < _STALLED
