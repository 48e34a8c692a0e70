"""A ground robot's log, cut into short stretches with their mean body velocities."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from koopman_reach_safe.learning.signals import LONGEST_DELAY, Commands, Track
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints

# In s. Long enough to average out noise and actuator lag, and overlapping fourfold.
WINDOW, STRIDE = 1.0, 0.25
# In s. Poses are averaged over this, which is short beside any motor's response.
_SMOOTHING = 0.06
# In s of windows. Fewer hold too few changes of command for a fit.
SHORTEST_LOG = 5
# In s of windows, and in s of each stretch of them. More would slow the fit, and add little to it.
_MOST_FITTED, _STRETCH = 900.0, 40.0


@dataclass(frozen=True, eq=False)
class Windows:
    """Stretches of about a second: their times (k,) and mean body velocities (k, 3)."""

    starts: Floats
    ends: Floats
    velocities: Floats

    @property
    def duration(self) -> float:
        """Seconds of the log that they cover."""
        return len(self.starts) * STRIDE

    def subset(self, chosen: Ints | Bools | slice) -> Windows:
        """Return some of the windows."""
        return Windows(self.starts[chosen], self.ends[chosen], self.velocities[chosen])


def _whole_stretches(
    track: Track, sent: Commands, length: float, delay: float | None
) -> tuple[Ints, Ints]:
    """Return the first and last state of each stretch with no break and with known commands."""
    first = np.unique(np.floor(track.times / STRIDE), return_index=True)[1]
    last = np.searchsorted(track.times, track.times[first] + length - 1e-3)
    first, last = first[last < len(track.times)], last[last < len(track.times)]
    whole = track.breaks[first] == track.breaks[last]
    whole &= sent.known(track.times[first] - max(delay or 0, LONGEST_DELAY), track.times[last])
    return first[whole], last[whole]


def body_path(track: Track) -> Floats:
    """Return the way (k, 3) that the robot has gone forward, to the left and round."""
    dx, dy, turn = np.diff(track.states, axis=0).T
    heading, chord = track.states[:-1, 2] + turn / 2, np.sinc(turn / math.tau)
    cos, sin = np.cos(heading) / chord, np.sin(heading) / chord
    steps = np.column_stack([cos * dx + sin * dy, cos * dy - sin * dx, turn])
    steps[np.diff(track.breaks) > 0] = 0.0
    return np.vstack([np.zeros(3), steps.cumsum(axis=0)])


def cut_windows(track: Track, sent: Commands, length: float, delay: float | None) -> Windows:
    """Return the mean body velocity over each whole stretch."""
    first, last = _whole_stretches(track, sent, length, delay)
    travelled = body_path(track)
    # Fast odometry is averaged, or all but two poses of a window would go unused.
    half_width = int(_SMOOTHING / 2 / np.median(np.diff(track.times)))
    travelled = ndimage.uniform_filter1d(travelled, 1 + 2 * half_width, axis=0, mode='nearest')
    starts, ends = track.times[first], track.times[last]
    return Windows(starts, ends, (travelled[last] - travelled[first]) / (ends - starts)[:, None])


def sampled(windows: Windows, most: float = _MOST_FITTED) -> Windows:
    """Choose stretches evenly from a long log, among those in which the robot moves."""
    if windows.duration <= most:
        return windows
    stretch = np.unique(windows.starts // _STRETCH, return_inverse=True)[1]
    motion = np.bincount(stretch, np.abs(windows.velocities).sum(axis=1))
    moving = np.flatnonzero(motion >= motion.mean() / 2)
    every = math.ceil(np.isin(stretch, moving).sum() * STRIDE / most)
    return windows.subset(np.isin(stretch, moving[::every]))
