"""Whether the robot is still getting anywhere."""

import math

from koopman_reach_safe.numerics.arrays import Vector


class Progress:
    """Remembers when any measure of what is left, such as the cost-to-go, last reached a low.

    Attributes:
        is_held_back: Whether the safety filter has refused a command since then.
    """

    def __init__(self) -> None:
        self._lows: dict[str, float] = {}
        self._since: float | None = None
        self._rebased: set[str] = set()
        self._passed: Vector = ()
        self.is_held_back = False

    def reset(self) -> None:
        """Start afresh."""
        self._lows, self._since, self._rebased = {}, None, set()

    def rebase(self) -> None:
        """Take the next value of each measure as its low, without calling that progress."""
        self._rebased = set(self._lows)

    def note(self, time: float, measure: str, value: float, least_gain: float) -> None:
        """Take in a measure. Falling by less than `least_gain` is noise."""
        if measure in self._rebased:
            self._rebased.remove(measure)
            self._lows[measure] = value
        if self._since is None or value < self._lows.get(measure, math.inf) - least_gain:
            self._lows[measure], self._since, self.is_held_back = value, time, False

    def note_travel(self, time: float, state: Vector, least_gain: float) -> None:
        """Count any motion as progress, on a path that may lead away from the goal at first."""
        if self._passed and math.dist(state, self._passed) > least_gain:
            self._passed, self._since, self.is_held_back = state, time, False
        self._passed = self._passed or state

    def postpone(self, seconds: float) -> None:
        """Leave out some time in which no progress was attempted."""
        self._since = None if self._since is None else self._since + seconds

    def stalled_for(self, time: float) -> float:
        """Return the seconds since the last progress."""
        return 0.0 if self._since is None else time - self._since
