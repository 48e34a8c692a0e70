"""Beams that say only that something is too close to measure."""

from collections.abc import Callable

import numpy as np

from koopman_reach_safe.numerics.arrays import Bools, Places
from koopman_reach_safe.sensing.observation import SECTORS, Hull, Observation, bearing_bins

# Each beam is looked at in so many places.
_PLACES = 20
# In m. An obstacle of unknown range is put this far from the robot's rim.
_OFF_THE_RIM = 0.04
# In m of driving. What has been too close all the way is a part of the robot.
_CARRIED = 1.0


class TooClose:
    """Finds out, for one sensor, which of these beams nothing known accounts for."""

    def __init__(self) -> None:
        self._is_always = np.ones(SECTORS, bool)
        self._first_at: float | None = None

    def obstacles(
        self,
        observation: Observation,
        hull: Hull,
        odometer: float,
        is_known: Callable[[Places], Bools],
    ) -> Places:
        """Return the nearest places at which their obstacles could be, in the robot's frame."""
        sectors, first = np.unique(bearing_bins(observation.too_close, SECTORS), return_index=True)
        self._is_always &= np.bincount(sectors, minlength=SECTORS) > 0
        self._first_at = odometer if self._first_at is None else self._first_at
        is_own = self._is_always[sectors] & (odometer > self._first_at + _CARRIED)
        beams = observation.too_close[first[~is_own]]
        if not len(beams):
            return beams
        places = observation.origin + np.outer(beams, np.linspace(0, 1, _PLACES + 1)[1:])
        is_outside = ~hull.holds(places.ravel(), _OFF_THE_RIM).reshape(places.shape)
        is_unexplained = is_outside[:, -1] & ~is_known(places.ravel()).reshape(places.shape).any(1)
        return np.asarray(places[np.arange(len(beams)), is_outside.argmax(axis=1)][is_unexplained])
