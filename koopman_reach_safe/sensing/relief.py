"""The known terrain as a robot's sensors see it, so that a slope is no obstacle."""

from typing import NamedTuple

import numpy as np

from koopman_reach_safe.geometry.attitude import Attitude
from koopman_reach_safe.numerics.arrays import Bools, Floats, Places, Vector
from koopman_reach_safe.world.terrain import Terrain

# In m. What stands less high is driven over.
LEAST_OBSTACLE = 0.08
# In m a m. The error of an attitude, which grows into one of height with distance.
_ASKEW = 0.035
# In m. The robot's frame may lie this far above the ground, as on an axle.
_RAISED = 0.2
# In m. Ground that has risen by less is level, whatever the sensor's own height.
_LEAST_RISE = 0.03


class Relief(NamedTuple):
    """A terrain, and the robot's pose and attitude on it. Points are in the robot's frame."""

    terrain: Terrain
    pose: Vector
    attitude: Attitude

    def rise(self, places: Places, heights: Floats) -> Floats:
        """Return the height of the ground under some points, or 0 where it is unknown."""
        turn = self.attitude.rotation(self.pose[2])
        # No matrix product: BLAS's threads would spin beside the control loop.
        x, y, z = (a * places.real + b * places.imag + c * heights for a, b, c in turn.tolist())
        points = np.column_stack([np.append(x, 0.0), np.append(y, 0.0)]) + self.pose[:2]
        ground = self.terrain.heights_at(points)
        return np.asarray(np.nan_to_num(heights - (z - ground[:-1] + ground[-1]) * turn[2, 2]))

    def meets(self, places: Places, heights: Floats) -> Bools:
        """Tell which returns of a planar scanner are of ground that has risen into its plane."""
        rise, slack = self.rise(places, heights), LEAST_OBSTACLE / 2 + _ASKEW * np.abs(places)
        has_risen = rise > np.maximum(heights / 2, _LEAST_RISE)
        return np.asarray(has_risen & (rise > heights - slack) & (rise < heights + slack + _RAISED))
