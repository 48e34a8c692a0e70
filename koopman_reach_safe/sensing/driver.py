"""What a lidar's driver means by its special ranges, learned from the scans themselves."""

import math
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.notices.errors import ReachSafeError
from koopman_reach_safe.numerics.arrays import Bools, Floats

# In m. A sensor may be blind up to this range, whatever it declares: a Velodyne is up to 0.9 m.
MOST_BLIND = 1.0
# In m. A return this much beyond the nearest so far may still be dropped, by its noise.
BLIND_EDGE = 0.05
# A share of the beams. With so many past `range_max`, that is the driver's word for no return.
_A_HABIT = 0.05
# Shares of the beams. So many returns do not vanish at once, unless the sensor has failed or is
# covered. +inf says more than NaN or 0 does, so the second is for that.
_SOME, _MOST = 0.1, 0.5


class Beams(NamedTuple):
    """What became of each beam. One that is none of these has failed."""

    is_hit: Bools
    is_too_close: Bools
    has_no_return: Bools


class Driver:
    """REP 117 says +inf for no return, but many drivers say NaN or 0, and also say it up close.

    Attributes:
        blind_within: Nearer than this many m, a beam with no return does not show free space.
    """

    def __init__(self) -> None:
        self._sends_inf = self._sends_too_close = False
        self._nearest = math.inf
        self._last_share = 0.0
        self.blind_within = MOST_BLIND

    def read(self, ranges: Floats, least: float, most: float) -> Beams:
        """Sort the beams of a scan, or raise why it shows nothing."""
        is_past, is_too_close = ranges >= most, ranges == -np.inf
        is_hit = (ranges >= least) & (ranges > 0) & ~is_past
        self._sends_inf |= bool((ranges == np.inf).any())
        self._sends_too_close |= bool(is_too_close.any())
        has_own_word = self._sends_inf or is_past.sum() > _A_HABIT * len(ranges)
        has_no_return = is_past | ((np.isnan(ranges) | (ranges == 0)) & (not has_own_word))
        if is_hit.any() or is_too_close.any():
            self._nearest = min(self._nearest, float(ranges[is_hit].min(initial=math.inf)))
            self._last_share = float((is_hit & (ranges > MOST_BLIND * has_own_word)).mean())
        elif not has_no_return.any() or not (has_own_word or self._nearest < math.inf):
            raise ReachSafeError('it has no valid reading. Check the sensor')
        elif self._last_share > (_MOST if has_own_word else _SOME):
            raise ReachSafeError(
                'all its returns have vanished at once. Check that it is uncovered'
            )
        unproven = min(self._nearest + BLIND_EDGE, max(MOST_BLIND, least + 2 * BLIND_EDGE))
        self.blind_within = 0.0 if self._sends_too_close else unproven
        return Beams(is_hit, is_too_close, has_no_return)
