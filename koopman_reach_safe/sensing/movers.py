"""Things that move: they stand where beams passed a moment ago."""

from collections import deque
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.geometry.pose import placed, seen_from
from koopman_reach_safe.numerics.arrays import Bools, Floats, Places, Vector
from koopman_reach_safe.sensing.memory import has_neighbours
from koopman_reach_safe.sensing.sweep import Sweep

# In s. A sweep is compared with one of this age, by which a stroller has left their own shadow.
_EARLIER = 0.8
# In m, and as a share of the range. An exact pose still puts a wall this far from where it was.
_PLAY, _PLAY_SHARE = 0.06, 0.012
# A pose errs by at most so many of its standard deviations, in most sweeps.
_SIGMAS = 2.0
# So many changed returns within so many m are a mover, to which all within as many m belong.
_LEAST_RETURNS, _BODY = 3, 0.45


def play_at(ranges: Floats, noise: Vector) -> Floats:
    """Return how far a return may lie from its true place, for a pose's noise in m and rad."""
    return _PLAY + _SIGMAS * noise[0] + (_PLAY_SHARE + _SIGMAS * noise[1]) * ranges


class Motions(NamedTuple):
    """Which hits are known to move, and which to stand. What has just come in view is neither."""

    moving: Bools
    standing: Bools


def _in_free_space(sweep: Sweep, places: Places, heights: Floats, play: Floats) -> Places:
    """Return those of some places that beams passed well clear of, if they are a body's worth."""
    across = 1j * np.exp(1j * np.angle(places - sweep.origin)) * play
    for side in (0, 0.5, -0.5, 1, -1):
        clear = sweep.beyond(places + side * across, heights) > play
        if np.count_nonzero(clear) < _LEAST_RETURNS:
            return places[:0]
        places, heights, play, across = places[clear], heights[clear], play[clear], across[clear]
    return places[has_neighbours(places, places, _BODY, _LEAST_RETURNS)]


class MoverWatch:
    """Compares the sweeps of one sensor."""

    def __init__(self) -> None:
        self._earlier: deque[tuple[float, Vector, Sweep]] = deque(maxlen=50)

    def motions(
        self, time: float, pose: Vector, sweep: Sweep, asked: Bools, noise: Vector
    ) -> Motions:
        """Take in a sweep from a pose, and judge some of its hits."""
        earlier = self._earlier
        earlier.append((time, pose, sweep))
        while len(earlier) > 1 and not 0 <= time - earlier[1][0] < _EARLIER:
            earlier.popleft()
        when, then, old = earlier[0]
        moving, standing = np.zeros((2, len(asked)), bool)
        places, heights = placed(seen_from(then, pose), sweep.hits[asked]), sweep.heights[asked]
        play = play_at(np.abs(sweep.hits[asked]), noise)
        moving[asked] = has_neighbours(places, _in_free_space(old, places, heights, play), _BODY)
        if time - when > _EARLIER / 2:
            standing[asked] = has_neighbours(places, old.hits, _PLAY + _SIGMAS * noise[0])
        return Motions(moving, standing & ~moving)
