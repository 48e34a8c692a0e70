"""Evidence of motion: a thing stands where beams have passed, or beams pass where it stood.

A wall that comes into view, or whose returns slide along it as the robot drives, shows neither.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.geometry.pose import placed, relative
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints, Vector
from koopman_reach_safe.sensing.observation import Observation

# In s. An observation is compared with those of these ages: for a turn back, and for a stroll.
_AGES = 0.2, 0.8
# In m, and as a share of the range. An exact pose still puts a wall this far from where it was.
_PLAY, _PLAY_SHARE = 0.06, 0.012
# A pose errs by at most so many of its standard deviations, in most observations.
_SIGMAS = 2.0
# In plays. Beams must pass this far to each side, too.
_ACROSS = np.linspace(-0.5, 0.5, 5)
# So many hits of each thing are tried, at the most.
_SAMPLES = 8
# A share of those, and a count. If so many lie in free space, the thing has moved.
_MOVED, _LEAST_MOVED = 0.25, 3
# The label of walls, and of all else that cannot move.
SCENERY = -1
# A share of the scenery's hits, if there are at least so many. If more move, the pose is wrong.
_MISPLACED, _LEAST_SCENERY = 0.15, 20


def play_at(ranges: Floats, noise: Vector) -> Floats:
    """Return how far a return may lie from its true place, for a pose's noise in m and rad."""
    return _PLAY + _SIGMAS * noise[0] + (_PLAY_SHARE + _SIGMAS * noise[1]) * ranges


class _Look(NamedTuple):
    """An observation from a pose, some of its hits, and the track that each belongs to."""

    time: float
    pose: Vector
    observation: Observation
    chosen: Ints
    labels: Ints


def _seen_through(look: _Look, by: _Look, noise: Vector) -> Bools:
    """Tell which chosen hits of one look the beams of another pass well clear of."""
    hits, heights = look.observation.hits[look.chosen], look.observation.heights[look.chosen]
    places, play = relative(by.pose, placed(look.pose, hits)), play_at(np.abs(hits), noise)
    across = 1j * np.exp(1j * np.angle(places - by.observation.origin)) * play
    beside = places + np.outer(_ACROSS, across)
    past = by.observation.beyond(beside.ravel(), np.tile(heights, len(beside)))
    return np.asarray((past.reshape(beside.shape) > play).all(axis=0))


def _sample(labels: Ints, is_asked: Bools) -> Ints:
    """Return hits that are spread evenly over each label."""
    asked = np.flatnonzero(is_asked)
    asked = asked[np.argsort(labels[asked], kind='stable')]
    names, firsts, counts = np.unique(labels[asked], return_index=True, return_counts=True)
    strides = np.ceil(counts / np.where(names == SCENERY, 2 * _LEAST_SCENERY, _SAMPLES))
    ranks = np.arange(len(asked)) - np.repeat(firsts, counts)
    return np.asarray(asked[ranks % np.repeat(strides, counts) == 0])


class FreeSpaceCheck:
    """Compares the observations of one sensor."""

    def __init__(self) -> None:
        self._looks: deque[_Look] = deque(maxlen=50)

    def note(
        self, time: float, pose: Vector, observation: Observation, labels: Ints, is_asked: Bools
    ) -> None:
        """Take in an observation, with a label for each hit."""
        chosen, looks = _sample(labels, is_asked), self._looks
        while looks and not 0 < time - looks[0].time < 1.5 * _AGES[-1]:
            looks.popleft()
        looks.append(_Look(time, pose, observation, chosen, labels[chosen]))

    def moved(self, noise: Vector) -> Ints:
        """Return the labels that the last observation shows to have moved."""
        *earlier, now = self._looks
        ages, found = np.array([now.time - look.time for look in earlier]), [now.labels[:0]]
        for nearest in {int(np.abs(ages - age).argmin()) for age in _AGES if earlier}:
            found += self._compare(now, earlier[nearest], noise)
        return np.concatenate(found)

    @staticmethod
    def _compare(now: _Look, then: _Look, noise: Vector) -> list[Ints]:
        found = []
        for look, by in (now, then), (then, now):
            is_free = _seen_through(look, by, noise)
            scenery = is_free[look.labels == SCENERY]
            if len(scenery) >= _LEAST_SCENERY and scenery.mean() > _MISPLACED:
                return []
            names, which = np.unique(look.labels, return_inverse=True)
            needed = np.maximum(_MOVED * np.bincount(which), _LEAST_MOVED)
            found.append(names[np.bincount(which, is_free) >= needed])
        return found
