"""Whether a sensor has fallen silent."""

import math
import statistics
from collections import deque

# A sensor is silent after so many of its intervals, each of which counts for at most so many s.
_INTERVALS, _LONGEST_INTERVAL = 3, 1.0


class Cadence:
    """Learns how often a sensor gives an observation."""

    def __init__(self) -> None:
        self._seen_at = -math.inf
        self._gaps: deque[float] = deque([0.0], maxlen=5)

    def note(self, time: float) -> None:
        """Take in the time of an observation."""
        if self._seen_at > -math.inf:
            self._gaps.append(min(abs(time - self._seen_at), _LONGEST_INTERVAL))
        self._seen_at = time

    def is_repeat(self, time: float) -> bool:
        """Tell whether a time is that of the last one. Such an observation has nothing new."""
        return time == self._seen_at

    def is_alive(self, now: float, timeout: float) -> bool:
        """Tell whether the last one is recent, by a timeout or by the sensor's own intervals."""
        return abs(now - self._seen_at) <= max(timeout, _INTERVALS * statistics.median(self._gaps))
