"""What the sensors hand the guard."""

from typing import NamedTuple

import numpy as np

from koopman_reach_safe.geometry.pose import relative
from koopman_reach_safe.numerics.arrays import Bools, Floats, Places, Vector
from koopman_reach_safe.sensing.sweep import Sweep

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
        sweeps: Each sensor's newest, with its pose.
        glimpses: Some sweeps of the last seconds.
        doubted: A place that the robot should turn to look at.
        tracks: What moves at a known velocity, as rows of x, y, vx, vy and radius.
    """

    obstacles: Places
    movers: Places = NOWHERE
    pausing: Places = NOWHERE
    sweeps: tuple[tuple[Vector, Sweep], ...] = ()
    glimpses: tuple[tuple[Vector, Sweep], ...] = ()
    doubted: complex | None = None
    tracks: Floats = np.zeros((0, 5))

    def watches(self, places: Places, lately: bool = False) -> Bools:
        """Tell which places some sensor has in sight, or has had."""
        seen = np.zeros(len(places), bool)
        for pose, sweep in self.sweeps + lately * self.glimpses:
            seen |= sweep.watches(relative(pose, places))
        return seen
