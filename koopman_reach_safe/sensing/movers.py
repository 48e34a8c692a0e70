"""Things that move: they stand where beams passed a moment ago, and are followed from there."""

from collections import deque
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.geometry.pose import placed, relative, seen_from
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints, Places, Vector
from koopman_reach_safe.sensing.memory import cell_keys, has_neighbours
from koopman_reach_safe.sensing.sweep import Sweep

# In s. A sweep is compared with one of this age, by which a stroller has left their own shadow.
_EARLIER = 0.8
# In m, and as a share of the range. An exact pose still puts a wall this far from where it was.
_PLAY, _PLAY_SHARE = 0.06, 0.012
# A pose errs by at most so many of its standard deviations, in most sweeps.
_SIGMAS = 2.0
# So many changed returns within so many m are a mover, to which all within as many m belong.
_LEAST_RETURNS, _BODY = 3, 0.45
# In m. A body is this near its trace of the sweep before. One trace is kept in each such square.
_STRIDE, _GRAIN = 0.25, 0.05
# In m. The range at which it matters most whether someone has set off.
_CLOSE = 1.5
# In s. A mover counts as one for this long, as noise or a turn hides its motion in some sweeps.
# For the second time it may well set off again.
_STILL_MOVING, _PAUSE = 0.25, 10.0
_TRACE = np.dtype([('place', complex), ('height', float), ('time', float), ('is_coming', bool)])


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
    """Compares the sweeps of one sensor, and keeps traces of where it has seen motion.

    Attributes:
        moving: The places of what comes nearer, or crosses.
        pausing: Those of what goes away or has lately stopped, and may come at any moment.
    """

    def __init__(self) -> None:
        self._traces = np.zeros(0, _TRACE)
        self.moving = self.pausing = self._traces['place']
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
        coming, going = _in_free_space(old, places, heights, play), places[:0]
        if time - when > _EARLIER / 2:
            standing[asked] = has_neighbours(places, old.hits, _PLAY + _SIGMAS * noise[0])
        if time - when > _EARLIER / 2 and len(self._traces):
            displaced = self._displaced(then, old, places, ~standing[asked], noise)
            is_nearer = old.beyond(places[displaced], heights[displaced]) > play[displaced]
            coming, going = np.append(coming, places[displaced][is_nearer]), places[displaced]
        is_coming = np.zeros(len(asked), bool)
        is_coming[asked] = has_neighbours(places, coming, _BODY)
        moving[asked] = is_coming[asked] | has_neighbours(places, going, _BODY)
        if len(self._traces) or moving.any():
            self._follow(time, pose, sweep, moving & ~standing, is_coming)
        return Motions(moving, standing & ~moving)

    def _displaced(
        self, then: Vector, old: Sweep, places: Places, asked: Bools, noise: Vector
    ) -> Ints:
        """Return at which places a known mover is that it was not, as seen from an earlier pose.

        Who walks away stays in their own shadow, and no beam has passed there.
        """
        chosen = np.flatnonzero(asked)
        traces, play = relative(then, self._traces['place']), play_at(np.array(_CLOSE), noise)
        chosen = chosen[has_neighbours(places[chosen], traces, _STRIDE)]
        chosen = chosen[~has_neighbours(places[chosen], old.hits, float(play))]
        return chosen[has_neighbours(places[chosen], places[chosen], _BODY, _LEAST_RETURNS)]

    def _follow(
        self, time: float, pose: Vector, sweep: Sweep, moved: Bools, is_coming: Bools
    ) -> None:
        fresh, old = np.zeros(np.count_nonzero(moved), _TRACE), self._traces
        fresh['place'], fresh['height'] = placed(pose, sweep.hits[moved]), sweep.heights[moved]
        fresh['time'], fresh['is_coming'] = time, is_coming[moved]
        is_gone = sweep.beyond(relative(pose, old['place']), old['height']) > 2 * _PLAY
        traces = np.append(
            fresh, old[np.abs(time - old['time']) < np.where(is_gone, _STILL_MOVING, _PAUSE)]
        )
        traces = traces[np.unique(cell_keys(traces['place'], _GRAIN), return_index=True)[1]]
        comes = traces['is_coming'] & (np.abs(time - traces['time']) < _STILL_MOVING)
        self._traces, self.moving = traces, traces['place'][comes]
        self.pausing = traces['place'][~comes]
