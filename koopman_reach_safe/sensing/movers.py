"""Things that move: they stand where beams passed a moment ago."""

from collections import deque

import numpy as np

from koopman_reach_safe.geometry.pose import placed, seen_from
from koopman_reach_safe.numerics.arrays import Bools, Vector
from koopman_reach_safe.sensing.memory import has_neighbours
from koopman_reach_safe.sensing.sweep import Sweep

# In s. A sweep is compared with one of this age, by which a stroller has left their own shadow.
_EARLIER = 0.7
# In m, and as a share of the range. The pose's errors may move a wall by this much.
_PLAY, _PLAY_SHARE = 0.08, 0.025
# So many new returns within so many m are a mover, to which all within as many m belong.
_LEAST_RETURNS, _BODY = 4, 0.45


class MoverWatch:
    """Compares the sweeps of one sensor."""

    def __init__(self) -> None:
        self._earlier: deque[tuple[float, Vector, Sweep]] = deque(maxlen=50)

    def moving(self, time: float, pose: Vector, sweep: Sweep) -> Bools:
        """Take in a sweep from a pose, and tell which of its hits move."""
        earlier = self._earlier
        earlier.append((time, pose, sweep))
        while not 0 <= time - earlier[0][0] <= _EARLIER:
            earlier.popleft()
        _, then, old = earlier[0]
        places = placed(seen_from(then, pose), sweep.hits)
        play = _PLAY + _PLAY_SHARE * np.abs(sweep.hits)
        new = np.flatnonzero(old.beyond(places, sweep.heights) > play)
        across = 1j * np.exp(1j * np.angle(places - old.origin)) * play
        for side in (0.5, -0.5, 1, -1) if len(new) >= _LEAST_RETURNS else ():
            new = new[old.beyond(places[new] + side * across[new], sweep.heights[new]) > play[new]]
        moved = sweep.hits[new]
        moved = moved[has_neighbours(moved, moved, _BODY, _LEAST_RETURNS)]
        return has_neighbours(sweep.hits, moved, _BODY)
