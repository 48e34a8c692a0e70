"""The ground under the points of a cloud, which may rise and fall."""

import numpy as np

from koopman_reach_safe.errors.limits import SENSOR_HORIZON
from koopman_reach_safe.numerics.arrays import Floats, Places
from koopman_reach_safe.sensing.observation import SECTORS, bearing_bins, ranked

# In m. The ground is followed outward from the robot in steps of this length.
_RING = 0.15
# In m a m. It may rise by the first where it is seen, and by the second in between.
_SEEN_SLOPE, _UNSEEN_SLOPE = 0.3, 0.04
# In m. A lowest point that lies this far below those to both sides is a reflection.
_REFLECTION = 0.05


def above_ground(places: Places, heights: Floats) -> Floats:
    """Return the heights of points above the ground, which under the robot is at 0 or lower."""
    rings = int(SENSOR_HORIZON / _RING) + 1
    ring = np.minimum((np.abs(places) / _RING).astype(np.int32), rings - 1)
    cells, order = bearing_bins(places, SECTORS) * rings + ring, ranked(heights)[::-1]
    lowest = np.full((SECTORS, rings), np.inf)
    lowest.ravel()[cells[order]] = heights[order]
    is_seen = np.isfinite(lowest)
    beside = np.minimum(np.roll(lowest, 1, axis=0), np.roll(lowest, -1, axis=0))
    lowest = np.where(lowest < beside - _REFLECTION, beside, lowest)
    lowest[:, 0] = np.minimum(lowest[:, 0], 0.0)
    rise = np.cumsum(np.where(is_seen, _SEEN_SLOPE, _UNSEEN_SLOPE) * _RING, axis=1)
    ground = np.minimum.accumulate(lowest - rise, axis=1) + rise
    return np.asarray(heights - ground.ravel()[cells])
