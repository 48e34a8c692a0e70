"""What a lidar's driver means by its special ranges, learned from the scans themselves."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.numerics.arrays import Bools, Floats

# In m. A sensor may be blind up to this range, whatever it declares: a Velodyne is up to 0.9 m.
MOST_BLIND = 1.0
# In m. A return this much beyond the nearest so far may still be dropped, by its noise.
BLIND_EDGE = 0.05
# A share of the beams. With so many past `range_max`, that is the driver's word for no return.
_A_HABIT = 0.05
# Shares of the beams. So many far returns do not vanish at once, unless the sensor has failed or is
# covered. +inf says more than NaN or 0 does, so the second is for that.
_SOME, _MOST = 0.1, 0.5
# In m. A beam that returns within this of its range two scans ago met the same thing in between.
_STEADY = 0.2
# A share of the beams. Half of so many must be steady, as legs that swing also come and go.
_SURFACE = 0.05
# A sensor is lossy if it missed this share of those, in a mean that each scan moves by the second.
_LOSSY, _LOSS_GAIN = 0.06, 0.15
# A lossy sensor may miss a surface in so many scans in a row.
_LONGEST_LOSS = 4


class Beams(NamedTuple):
    """What became of each beam. One that is none of the first three has failed.

    Attributes:
        is_hit: It has a range.
        is_too_close: It met something that is too close to measure.
        has_no_return: It met nothing, or so the driver says.
        last_ranges: If its return seems only to be lost, the range of that a moment ago, else NaN.
    """

    is_hit: Bools
    is_too_close: Bools
    has_no_return: Bools
    last_ranges: Floats


def mostly(holds: Bools, beams: float) -> Bools:
    """Tell round which beams something holds for over half of so many."""
    width = math.ceil(min(beams, len(holds)))
    return np.asarray(np.convolve(holds, np.ones(width), 'same') > width / 2)


def _on_steady_surfaces(returns: Floats, earlier: Floats, beyond: float) -> Bools:
    is_steady = (np.abs(returns - earlier) < _STEADY) & (returns > beyond)
    return np.asarray(is_steady & mostly(is_steady, _SURFACE * len(returns)))


class Driver:
    """REP 117 says +inf for no return, but many drivers say NaN or 0, and also say it up close.

    Attributes:
        blind_within: Nearer than this many m, a beam with no return does not show free space.
        is_lossy: Whether it loses many returns.
        is_newly_lossy: Whether the last scan was the first to show that.
    """

    def __init__(self) -> None:
        self._sends_inf = self._sends_too_close = False
        self._nearest = math.inf
        self._far_share = self._empty_share = self._loss = self._weight = 0.0
        self._returns: deque[Floats] = deque(maxlen=_LONGEST_LOSS)
        self.blind_within = MOST_BLIND
        self.is_lossy = self.is_newly_lossy = self._was_lossy = False

    def read(self, ranges: Floats, least: float, most: float) -> Beams:
        """Sort the beams of a scan, or raise why it shows nothing."""
        is_past, is_too_close = ranges >= most, ranges == -np.inf
        is_hit = (ranges >= least) & (ranges > 0) & ~is_past
        self._sends_inf |= bool((ranges == np.inf).any())
        self._sends_too_close |= bool(is_too_close.any())
        self._nearest = min(self._nearest, float(ranges[is_hit].min(initial=math.inf)))
        has_own_word = self._sends_inf or is_past.sum() > _A_HABIT * len(ranges)
        has_no_return = is_past | ((np.isnan(ranges) | (ranges == 0)) & (not has_own_word))
        is_alive = has_own_word or self._nearest < math.inf
        if not ((is_hit | is_too_close).any() or (is_alive and has_no_return.any())):
            raise ReachSafeError('it has no valid reading. Check the sensor')
        shares = (is_hit & (ranges > MOST_BLIND)).mean(), has_no_return.mean()
        vanished = min(self._far_share, shares[1] - self._empty_share)
        if not shares[0] and vanished > (_MOST if has_own_word else _SOME):
            raise ReachSafeError('its returns have vanished at once. Check that it is uncovered')
        self._far_share, self._empty_share = shares
        unproven = min(self._nearest + BLIND_EDGE, max(MOST_BLIND, least + 2 * BLIND_EDGE))
        self.blind_within = 0.0 if self._sends_too_close else unproven
        last_ranges = self._lately(np.where(is_hit, ranges, np.nan))
        return Beams(
            is_hit, is_too_close, has_no_return, np.where(has_no_return, last_ranges, np.nan)
        )

    def _note_loss(self, returns: Floats, is_steady: Bools) -> None:
        """Take in a scan's returns, and where those before and after it met the same surface."""
        if weight := min(is_steady.mean() / _SOME, 1.0):
            self._weight = min(self._weight + weight, 1 / _LOSS_GAIN)
            lost = np.isnan(returns[is_steady]).mean()
            self._loss += weight / max(self._weight, 1.0) * (lost - self._loss)

    def _lately(self, returns: Floats) -> Floats:
        """Take in a scan's returns. Give each beam's nearest of late, if the sensor loses many."""
        recent = self._returns
        if recent and len(recent[-1]) != len(returns):  # some send a few more or fewer each time
            beams = np.linspace(0, len(recent[-1]) - 1, len(returns)).round().astype(int)
            self._returns = recent = deque((old[beams] for old in recent), recent.maxlen)
        if len(recent) > 1:
            self._note_loss(recent[-1], _on_steady_surfaces(returns, recent[-2], self.blind_within))
        self.is_lossy = is_lossy = bool(recent) and self._loss > _LOSSY
        self.is_newly_lossy = is_lossy and not self._was_lossy
        self._was_lossy |= is_lossy
        nearest = np.fmin.reduce(recent) if is_lossy else np.full(len(returns), np.nan)
        recent.append(returns)
        return np.asarray(nearest)
