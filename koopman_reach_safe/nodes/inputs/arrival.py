"""When a message of a series came, and whether that is too long ago. This knows no ROS."""

from __future__ import annotations

import math
from typing import NamedTuple

from koopman_reach_safe.errors import stops

# In s. In simulation a message can overtake the tick of /clock that it belongs to.
_LONGEST_TICK = 0.11


class Arrival(NamedTuple):
    """The stamp of the newest message, or 0 if it has none, and when that stamp first came."""

    stamp: float = 0.0
    time: float = -math.inf

    def followed_by(self, stamp: float, now: float) -> Arrival:
        """Return the arrival of the next message. A driver that repeats a stamp has nothing new."""
        if stamp and stamp == self.stamp:
            return self
        return Arrival(stamp, stamp if 0 < stamp - now < _LONGEST_TICK else now)

    def fault(self, now: float, timeout: float, stale: str = stops.STALE) -> str:
        """Return why the message is too old to drive by, or ''."""
        if abs(now - self.time) > timeout:
            return stale
        if self.stamp and now - self.stamp > timeout:
            return stale if self.time - self.stamp <= timeout else stops.OLD_STAMPS
        return ''
