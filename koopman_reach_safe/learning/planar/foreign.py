"""Stretches of a log in which something else drove the robot, or held it."""

import numpy as np
from scipy import ndimage

from koopman_reach_safe.learning.planar.windows import STRIDE, Windows
from koopman_reach_safe.learning.signals import Commands, Track
from koopman_reach_safe.numerics.arrays import Floats

# In s. A robot that was told to stand has stopped by then, even on ice.
_COASTING = 3.0
# In m and rad. No pose of a robot at rest wanders further, short of a jump.
_FAR = np.array([0.75, 0.75, 0.6])
# In s. A robot's own slides and stalls are over sooner.
_LASTING = 4.0
# A window disobeys if its error is so many times the usual one, and such a share of the motion.
_STANDING_OUT, _GROSS = 8.0, 0.6
# A log that disobeys for more of its time than this has no usual error: it is refused instead.
_MOST_DISOBEYED = 0.3


def _spans(marked: Floats) -> list[slice]:
    return [span for (span,) in ndimage.find_objects(ndimage.label(marked)[0])]


def moves_untold(track: Track, sent: Commands) -> list[tuple[float, float]]:
    """Return the times between which the command was zero, and the robot went on moving."""
    steps = np.diff(track.states, axis=0) * (np.diff(track.breaks) == 0)[:, None]
    path, ends, found = steps.cumsum(axis=0), np.append(sent.times[1:], track.times[-1]), []
    for span in _spans((sent.values == 0).all(axis=1)):
        start, end = sent.times[span.start], ends[span.stop - 1]
        resting = path[slice(*np.searchsorted(track.times[1:], (start + _COASTING, end)))]
        if len(resting) and (np.ptp(resting, axis=0) > _FAR).any():
            found.append((float(start), float(end)))
    return found


def disobeys(windows: Windows, predicted: Floats) -> list[tuple[float, float]]:
    """Return the times between which the robot long did something quite other than predicted."""
    errors = np.abs(windows.velocities - predicted)[:, [0, 2]]
    sizes = np.maximum(np.abs(windows.velocities), np.abs(predicted))[:, [0, 2]]
    told = sizes > 0.2 * sizes.mean(axis=0)
    usual = np.array([np.median(errors[told[:, axis], axis]) for axis in (0, 1)])
    large = np.maximum(_STANDING_OUT * usual, _GROSS * np.maximum(sizes, sizes.mean(axis=0)))
    marked = (errors > large).any(axis=1)
    # Another driver's commands may chance to agree for a moment.
    marked = ndimage.binary_closing(marked, np.ones(round(1 / STRIDE), bool))
    lasting = [span for span in _spans(marked) if (span.stop - span.start) * STRIDE >= _LASTING]
    if sum(span.stop - span.start for span in lasting) > _MOST_DISOBEYED * len(marked):
        return []
    return [(float(windows.starts[s.start]), float(windows.ends[s.stop - 1])) for s in lasting]


def left_out(sent: Commands, spans: list[tuple[float, float]]) -> Commands:
    """Return the commands, unknown within some spans of time."""
    times, values = sent.times, sent.values.copy()
    for start, end in spans:
        first, last = np.searchsorted(times, (start, end))
        times = np.concatenate([times[:first], [start], times[last:]])
        values = np.vstack([values[:first], np.full(values.shape[1], np.nan), values[last:]])
    return Commands(times, values)
