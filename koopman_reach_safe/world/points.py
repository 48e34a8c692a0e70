"""The clearance of a round robot from the points that sensors have seen."""

import numpy as np

from koopman_reach_safe.numerics.arrays import Floats, Places

# Distances that are computed at once, which keeps a batch in the cache.
_BATCH = 100_000


def around(places: Places, positions: Floats, reach: float) -> Places:
    """Return the places that may lie within a reach of some positions (k, 2)."""
    (left, low), (right, high) = positions.min(axis=0) - reach, positions.max(axis=0) + reach
    x, y = places.real, places.imag
    return places.compress((x > left) & (x < right) & (y > low) & (y < high))


class PointClearance:
    """Exact, up to a reach."""

    def __init__(self, places: Places, radius: float, reach: float) -> None:
        self._places, self._radius, self._reach = places, radius, reach
        # The guard asks many times near one position, so the points round that are kept.
        self._nearby: tuple[complex, Places] | None = None

    def at(self, positions: Floats) -> Floats:
        """Return the clearance (k,) at positions (k, 2)."""
        least = np.full(len(positions), (self._reach + self._radius) ** 2)
        if len(positions):
            near = around(self._places, positions, self._reach + self._radius)
            step = max(_BATCH // len(positions), 1)
            for first in range(0, len(near), step):
                part = near[first : first + step, None]
                squares = (part.real - positions[:, 0]) ** 2 + (part.imag - positions[:, 1]) ** 2
                np.minimum(least, squares.min(axis=0), out=least)
        return np.asarray(np.sqrt(least) - self._radius)

    def at_one(self, x: float, y: float) -> float:
        """Return the clearance at one position."""
        here, nearby = complex(x, y), self._nearby
        if not nearby or abs(here - nearby[0]) > self._reach:
            within = np.abs(self._places - here) < 2 * self._reach + self._radius
            self._nearby = nearby = here, self._places.compress(within)
        if not len(nearby[1]):
            return self._reach
        return min(float(np.abs(nearby[1] - here).min()) - self._radius, self._reach)
