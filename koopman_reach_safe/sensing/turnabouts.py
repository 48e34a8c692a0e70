"""How often the movers of a place turn back: seldom in a street, and often where they work."""

import math

import numpy as np

from koopman_reach_safe.numerics.arrays import Bools

# In m/s. A slower track has no clear course.
_BRISK = 0.45
# The cosine of the least angle that counts as turning back.
_BACK = -0.7
# In s of watching a mover. Before any is seen, one turnabout is assumed in this time.
_ASSUMED = 7.0
# In s. What was seen fades over this time.
_MEMORY = 60.0


class Turnabouts:
    """Keeps each track's course, and counts how often that reverses."""

    def __init__(self) -> None:
        self._count = self._watched = 0.0

    @property
    def rate(self) -> float:
        """For each mover, in 1/s."""
        return (self._count + 1) / (self._watched + _ASSUMED)

    def note(self, tracks: np.ndarray, is_watched: Bools, period: float) -> None:
        """Take in the tracks, of which some are movers in sight, some seconds after the last."""
        speeds, kept = np.abs(tracks['velocity']), math.exp(-period / _MEMORY)
        walks = is_watched & (speeds > _BRISK)
        courses = tracks['velocity'][walks] / speeds[walks]
        turned = np.count_nonzero((courses * tracks['course'][walks].conj()).real < _BACK)
        tracks['course'][walks] = courses
        self._count = kept * self._count + turned
        self._watched = kept * self._watched + period * np.count_nonzero(is_watched)
