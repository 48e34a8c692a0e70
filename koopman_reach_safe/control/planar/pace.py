"""Whether a slow move gains what it should."""

import math

# In m/s and rad/s. Real motors stall on tiny commands, so the last stretch is taken at this.
CREEP, TURN_CREEP = 0.11, 0.25
# In s. The pace is judged over this time, or over the delay.
_WINDOW = 0.4
# A move that is this many times slower than a creep is urged on by as much, up to the most.
_URGING, _MOST_URGE = 1.5, 8.0


class Pace:
    """Urges a move on while it gains less than a creep, as in a dead band that no log showed."""

    def __init__(self, creep: float, time: float, delay: float) -> None:
        self._window, self._creep, self._due = max(_WINDOW, delay), creep, time + delay
        self._left, self.urge = math.inf, 1.0

    def has_stalled(self, time: float, left: float) -> bool:
        """Take in what is left of the move. Tell, once in each window, if it has gained nothing."""
        if time < self._due:
            return False
        share = (self._left - left) / (self._creep * self._window)
        self._left, self._due = left, time + self._window
        if share < 1 / _URGING:
            self.urge = min(_URGING * self.urge, _MOST_URGE)
        elif share > 1:
            self.urge = max(self.urge / _URGING, 1.0)
        return share < 1 / _MOST_URGE
