"""What the sensors hand the safety filter."""

from typing import NamedTuple

import numpy as np

from koopman_reach_safe.geometry.pose import relative
from koopman_reach_safe.numerics.arrays import Bools, Floats, Places, Vector
from koopman_reach_safe.sensing.observation import Observation

# In m/s. The robot creeps where no sensor looks.
BLIND_SPEED = 0.2
# In s. The time between two scans of most sensors.
SCAN_PERIOD = 0.1
NOWHERE: Places = np.zeros(0, complex)


class View(NamedTuple):
    """All of it is in the policy's frame.

    Attributes:
        obstacles: Seen now, or remembered.
        movers: Those of them that move.
        pausing: Those that moved lately, and may set off again.
        observations: Each sensor's newest, with its pose.
        glimpses: Some observations of the last seconds.
        doubted: A place that the robot should turn to look at.
        tracks: What moves at a known velocity, as rows of x, y, vx, vy and radius.
    """

    obstacles: Places
    movers: Places = NOWHERE
    pausing: Places = NOWHERE
    observations: tuple[tuple[Vector, Observation], ...] = ()
    glimpses: tuple[tuple[Vector, Observation], ...] = ()
    doubted: complex | None = None
    tracks: Floats = np.zeros((0, 5))

    def watches(self, places: Places, lately: bool = False) -> Bools:
        """Tell which places some sensor has in sight, or has had."""
        seen = np.zeros(len(places), bool)
        for pose, observation in self.observations + lately * self.glimpses:
            seen |= observation.watches(relative(pose, places))
        return seen
