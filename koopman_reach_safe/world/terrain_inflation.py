"""On terrain, obstacles count as nearer than they are."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from koopman_reach_safe.numerics.arrays import Floats


class TerrainInflation(NamedTuple):
    """A distance from an obstacle loses a berth in m, or at most its half, and is then divided."""

    factor: Floats
    berth: float = 0.0

    def clearance(self, distance: Floats) -> Floats:
        """Return what distances count as. An overlap stays as it is."""
        left = distance - self.berth  # and then in place, as the LP has millions
        np.maximum(left, distance / 2, out=left)
        left /= self.factor
        return np.asarray(np.minimum(left, distance, out=left))

    def distance(self, clearance: float) -> Floats:
        """Return the distances that count as some clearance above 0."""
        left = clearance * self.factor
        return np.asarray(left + np.minimum(left, self.berth))
