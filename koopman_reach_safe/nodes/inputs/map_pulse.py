"""Whether a map is a living costmap, and whether it still lives. This knows no ROS."""

import math
from collections import deque

# A map that has come at so many like intervals in a row is updated by the clock.
_INTERVALS = 3
# Nav2 publishes on every cycle or on every second one, so like intervals differ by up to 2 times.
_ALIKE = 2.5
# In s. A map that comes less often is sent when something happens.
_LONGEST_INTERVAL = 15.0
# It has frozen after this many intervals, and no sooner than a hiccup of Wi-Fi would end, in s.
_MISSED, _LEAST_TIMEOUT = 3, 2.0


class MapPulse:
    """Learns the pace of a map's messages.

    Attributes:
        heard_at: When the last one came, or NaN.
        interval: The seconds between them, or infinity if they have never been regular.
    """

    def __init__(self) -> None:
        self._intervals: deque[float] = deque(maxlen=_INTERVALS)
        self.heard_at, self.interval = math.nan, math.inf

    def note(self, now: float, is_news: bool = True) -> None:
        """Take in a message. One with no stamp and no change shows life, but is no update."""
        if is_news and now > self.heard_at:
            self._intervals.append(now - self.heard_at)
            longest = max(self._intervals)
            regular = longest < min(_ALIKE * min(self._intervals), _LONGEST_INTERVAL)
            if regular and len(self._intervals) == _INTERVALS:
                self.interval = longest
        self.heard_at = now

    def has_stopped(self, now: float, timeout: float) -> bool:
        """Tell whether a message is overdue. A negative timeout is learned, and 0 is none."""
        if timeout < 0:
            timeout = max(_MISSED * self.interval, _LEAST_TIMEOUT)
        return 0 < timeout < math.inf and not abs(now - self.heard_at) <= timeout
