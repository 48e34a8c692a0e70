"""Things that move: they stand where beams passed a moment ago, and are followed from there."""

from collections import deque
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.geometry.pose import placed, relative, seen_from
from koopman_reach_safe.numerics.arrays import Bools, Floats, Places, Vector
from koopman_reach_safe.sensing.memory import EDGE, cell_keys, has_neighbours
from koopman_reach_safe.sensing.observation import Observation

# In s. A scan is compared with one of this age, by which a stroller has left their own shadow.
_EARLIER = 0.8
# In s. A known mover is also compared with one of this age, as they may just have turned back.
_LATELY = 0.3
# In m, and as a share of the range. An exact pose still puts a wall this far from where it was.
_PLAY, _PLAY_SHARE = 0.06, 0.012
# A pose errs by at most so many of its standard deviations, in most observations.
_SIGMAS = 2.0
# So many changed returns within so many m are a mover, to which all within as many m belong.
_LEAST_RETURNS, _BODY = 3, 0.45
# In m. A body is this near its trace of the scan before. One trace is kept in each such square.
_STRIDE, _GRAIN = 0.25, 0.05
# In m. The range at which it matters most whether someone has set off.
_CLOSE = 1.5
# In s. A mover counts as one for this long, as noise or a turn hides its motion in some scans.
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


def _in_free_space(
    observation: Observation, places: Places, heights: Floats, play: Floats
) -> Places:
    """Return those of some places that beams passed well clear of, if they are a body's worth."""
    if len(places) < _LEAST_RETURNS:
        return places[:0]
    across = 1j * np.exp(1j * np.angle(places - observation.origin)) * play
    for side in (0, 0.5, -0.5, 1, -1):
        clear = observation.beyond(places + side * across, heights) > play
        if np.count_nonzero(clear) < _LEAST_RETURNS:
            return places[:0]
        places, heights, play, across = places[clear], heights[clear], play[clear], across[clear]
    return places[has_neighbours(places, places, _BODY, _LEAST_RETURNS)]


def _displaced(observation: Observation, places: Places, noise: Vector) -> Places:
    """Return those of some places at which an observation had no hit, if they are a body's worth.

    Who walks away stays in their own shadow, so no beam has passed there.
    """
    places = places[
        ~has_neighbours(places, observation.hits, float(play_at(np.array(_CLOSE), noise)))
    ]
    return places[has_neighbours(places, places, _BODY, _LEAST_RETURNS)]


class MoverWatch:
    """Compares the observations of one sensor, and keeps traces of where it has seen motion.

    Attributes:
        moving: The places of what comes nearer, or crosses.
        pausing: Those of what goes away or has lately stopped, and may come at any moment.
    """

    def __init__(self) -> None:
        self._traces = np.zeros(0, _TRACE)
        self.moving = self.pausing = self._traces['place']
        self._earlier: deque[tuple[float, Vector, Observation]] = deque(maxlen=50)

    def motions(
        self, time: float, pose: Vector, observation: Observation, asked: Bools, noise: Vector
    ) -> Motions:
        """Take in an observation from a pose, and judge some of its hits."""
        earlier = self._earlier
        earlier.append((time, pose, observation))
        while len(earlier) > 1 and not 0 <= time - earlier[1][0] < _EARLIER:
            earlier.popleft()
        when, then, old = earlier[0]
        moving, standing = np.zeros((2, len(asked)), bool)
        if not (len(self._traces) or asked.any()):
            return Motions(moving, standing)
        places, heights = (
            placed(seen_from(then, pose), observation.hits[asked]),
            observation.heights[asked],
        )
        play = play_at(np.abs(observation.hits[asked]), noise)
        coming, going = _in_free_space(old, places, heights, play), places[:0]
        if time - when > _EARLIER / 2:
            standing[asked] = has_neighbours(places, old.hits, _PLAY + _SIGMAS * noise[0])
        if time - when > _EARLIER / 2 and len(self._traces):
            known = has_neighbours(places, relative(then, self._traces['place']), _STRIDE)
            going = _displaced(old, places[known & ~standing[asked]], noise)
            lately = self._come_lately(time, then, places[known], heights[known], play[known])
            standing[asked] &= ~has_neighbours(places, lately, _GRAIN)
            coming = np.append(coming, lately)
        is_coming = np.zeros(len(asked), bool)
        is_coming[asked] = has_neighbours(places, coming, _BODY)
        moving[asked] = is_coming[asked] | has_neighbours(places, going, _BODY)
        if len(self._traces) or moving.any():
            self._follow(time, pose, observation, moving & ~standing, is_coming)
        return Motions(moving, standing & ~moving)

    def _come_lately(
        self, time: float, frame: Vector, places: Places, heights: Floats, play: Floats
    ) -> Places:
        """Return those of some places, in a frame, that were free a few observations ago."""
        _, then, old = min(self._earlier, key=lambda each: abs(time - each[0] - _LATELY))
        there = seen_from(then, frame)
        return relative(there, _in_free_space(old, placed(there, places), heights, play))

    def _follow(
        self, time: float, pose: Vector, observation: Observation, moved: Bools, is_coming: Bools
    ) -> None:
        fresh, old = np.zeros(np.count_nonzero(moved), _TRACE), self._traces
        fresh['place'], fresh['height'] = (
            placed(pose, observation.hits[moved]),
            observation.heights[moved],
        )
        fresh['time'], fresh['is_coming'] = time, is_coming[moved]
        past, blindness = observation.passing(relative(pose, old['place']), old['height'])
        is_gone = (past > 2 * _PLAY) & (blindness <= EDGE)
        traces = np.append(
            fresh, old[np.abs(time - old['time']) < np.where(is_gone, _STILL_MOVING, _PAUSE)]
        )
        traces = traces[np.unique(cell_keys(traces['place'], _GRAIN), return_index=True)[1]]
        comes = traces['is_coming'] & (np.abs(time - traces['time']) < _STILL_MOVING)
        self._traces, self.moving = traces, traces['place'][comes]
        self.pausing = traces['place'][~comes]
