"""When a state was really measured, as some sources send each again until they have the next."""

import math
from collections import deque
from statistics import median

from koopman_reach_safe.numerics.arrays import Vector

# In s. A state that stays the same for longer is one of a robot at rest, or of a dead source.
LONGEST_HOLD = 2.0
# An update may take this many times as long as is usual.
_PATIENCE = 2.0
# Enough for their median to pass over two that are odd.
_INTERVALS_KEPT = 5


class Freshness:
    """Learns the pace of a source's updates. Within it, a state that comes again is no news.

    Attributes:
        changed_at: When the newest state first came.
        hold: Seconds for which a state may be sent again.
    """

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._state: Vector | None = None
        self._intervals: deque[float] = deque(maxlen=_INTERVALS_KEPT)
        self.changed_at, self.hold = -math.inf, 0.0

    def measured_at(self, state: Vector, arrived_at: float) -> float:
        """Take in a state, and return the time at which it held."""
        if state == self._state:
            return self.changed_at if arrived_at - self.changed_at < self.hold else arrived_at
        if 0 < arrived_at - self.changed_at < LONGEST_HOLD:
            self._intervals.append(arrived_at - self.changed_at)
            # Should it freeze, the safety filter needs dead reckoning until the robot is stopped.
            least = self._timeout if len(self._intervals) == _INTERVALS_KEPT else 0.0
            self.hold = min(max(_PATIENCE * median(self._intervals), least), LONGEST_HOLD)
        self._state, self.changed_at = state, arrived_at
        return arrived_at
