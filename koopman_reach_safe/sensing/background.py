"""How long each place has had a return. What has long stood there is no mover."""

import math

import numpy as np

from koopman_reach_safe.numerics.arrays import Floats, Ints, Places

# In m, and in cells. The grid wraps round, at more than twice the sensors' horizon.
_CELL, _SIDE = 0.1, 256
# In s. A cell forgets its returns over this time.
_MEMORY = 4.0
# In s. One observation counts for no longer, as the sensor may have been silent.
_LONGEST_LOOK = 0.25
# In m. The offsets of the cells within a stride of a place.
_SQUARE = _CELL * np.add.outer(np.arange(-5, 6), 1j * np.arange(-5, 6))
_AROUND = _SQUARE[np.abs(_SQUARE) < 0.55]


def _cells(places: Places) -> Ints:
    columns, rows = (np.floor(x / _CELL).astype(int) % _SIDE for x in (places.real, places.imag))
    return np.asarray(rows * _SIDE + columns)


class Background:
    """Sums the seconds for which one sensor has had a return in each cell."""

    def __init__(self) -> None:
        self._seconds, self._time = np.zeros(_SIDE * _SIDE, np.float32), -math.inf

    def stood(self, places: Places) -> Floats:
        """Return those seconds at some places."""
        return np.asarray(self._seconds[_cells(places)])

    def stood_near(self, places: Places) -> Floats:
        """Return the most of them round each."""
        return np.asarray(self.stood(places[:, None] + _AROUND).max(axis=1))

    def add(self, time: float, places: Places) -> None:
        """Take in the returns of an observation."""
        period, self._time = abs(time - self._time), time
        self._seconds *= math.exp(-min(period / _MEMORY, _MEMORY))
        self._seconds[_cells(places)] += min(period, _LONGEST_LOOK)
