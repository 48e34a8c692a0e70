"""Telling a narrow thing, such as a leg or a post, from speckle, which lasts for one scan."""

import numpy as np

from koopman_reach_safe.numerics.arrays import Bools, Floats, Places

# From one observation to the next, a thing moves by at most so many of its widths.
_WIDTHS = 3.0
# In m. That is at least the first, for noise, and at most the second, for a leg that swings.
_LEAST_STRIDE, _MOST_STRIDE = 0.06, 0.35
# In m. One stride differs from the next by at most this.
_SWERVE = 0.12
# So many narrow clusters are followed. More are rain, or leaves.
_MOST_CLUSTERS = 200


class SteadyMotion:
    """Follows the narrow clusters of one sensor over three observations."""

    def __init__(self) -> None:
        self._last = self._before_that = np.zeros(0, complex)

    def is_shown_by(self, centres: Places, widths: Floats, viewer: complex) -> Bools:
        """Take in the clusters (k,) of a sweep's lone hits, and tell which stand or keep course."""
        distinct, first, which = np.unique(centres, return_index=True, return_inverse=True)
        nearest = np.argsort(np.abs(distinct - viewer))[:_MOST_CLUSTERS]
        present, last = distinct[nearest], self._last
        strides = (_WIDTHS * widths[first[nearest]]).clip(_LEAST_STRIDE, _MOST_STRIDE)
        now, then = np.nonzero(np.abs(present[:, None] - last) < strides[:, None])
        # Where each was two observations ago, if it has kept its course.
        swerves = np.abs((2 * last[then] - present[now])[:, None] - self._before_that)
        is_in_line = swerves.min(axis=1, initial=np.inf) < np.minimum(strides[now], _SWERVE)
        is_steady = np.zeros(len(distinct), bool)
        is_steady[nearest[now[is_in_line]]] = True
        self._last, self._before_that = present, last
        return np.asarray(is_steady[which])
