"""The topics of a ground robot as mean velocities over shared windows, for comparing them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.numerics.arrays import Floats

# In s. Long enough to hide the jitter of delivery, and a pose that is sent several times.
WINDOW = 1.0
# A ratio needs the fewer to be more than chance, and gains nothing from more than the most.
_FEWEST_WINDOWS, _MOST_WINDOWS = 10, 2000
# In s. Fine enough to tell a command from its relay.
_DELAYS = np.linspace(0, 1, 101)
# Windows with less than this share of the usual motion say little about a ratio.
_ACTIVE = 0.3


class Explanation(NamedTuple):
    """How well a command topic explains a pose topic.

    Attributes:
        error: The share of the motion that is left unexplained.
        delay: At which that share is least, in s.
        departure: How far the gains are from 1, as the sum of their logarithms' magnitudes.
    """

    error: float
    delay: float
    departure: float


class Travel(NamedTuple):
    """How far something has gone forward and has turned (k, 2), by some times (k,)."""

    times: Floats
    totals: Floats

    @classmethod
    def of_poses(cls, times: Floats, poses: Floats) -> Travel:
        """Sum the steps between poses (k, 3)."""
        finite = np.isfinite(poses).all(axis=1)
        if not finite.any():
            return cls(times, np.zeros((len(times), 2)))
        x, y, yaw = poses[finite].T
        yaw = np.unwrap(yaw)
        heading = (yaw[1:] + yaw[:-1]) / 2
        forward = np.cos(heading) * np.diff(x) + np.sin(heading) * np.diff(y)
        return cls(times[finite], np.column_stack([np.append(0.0, forward.cumsum()), yaw]))

    @classmethod
    def of_rates(cls, times: Floats, rates: Floats, end: float) -> Travel:
        """Sum rates (k, 2), each of which holds until the next."""
        times = np.append(times, max(end, times[-1]))
        steps = np.where(np.isfinite(rates), rates, 0.0) * np.diff(times)[:, None]
        return cls(times, np.vstack([np.zeros(2), steps.cumsum(axis=0)]))

    def known_velocities(self, starts: Floats) -> Floats:
        """Do as `velocities` does, with NaN for a window that the times do not span."""
        spanned = (starts >= self.times[0]) & (starts + WINDOW <= self.times[-1])
        return np.where(spanned[:, None], self.velocities(starts), np.nan)

    def velocities(self, starts: Floats) -> Floats:
        """Return the mean speed and turn rate (w, 2) in the windows that start at some times."""
        changes = [
            np.interp(starts + WINDOW, self.times, total) - np.interp(starts, self.times, total)
            for total in self.totals.T
        ]
        return np.asarray(np.column_stack(changes) / WINDOW)


def window_starts(first: float, last: float) -> Floats:
    """Spread windows evenly over a log."""
    count = min(math.ceil(2 * (last - first) / WINDOW) + 1, _MOST_WINDOWS)
    return np.linspace(first, max(last - WINDOW, first), count)


def turn_rates(gyro: Floats) -> Floats:
    """Return a gyro's rates (k, 3) about its busiest axis, however it is mounted."""
    gyro = np.where(np.isfinite(gyro), gyro, 0.0)
    return np.asarray(gyro @ np.linalg.eigh(gyro.T @ gyro)[1][:, -1])


def ratio(values: Floats, reference: Floats) -> tuple[float, float]:
    """Return the median ratio of two velocities (w,) and its standard error, or NaN at rest."""
    sizes = np.where(np.isfinite(values + reference), np.abs(reference), 0.0)
    active = sizes > max(_ACTIVE * float(np.percentile(sizes, 95)), 1e-3)
    if np.count_nonzero(active) < _FEWEST_WINDOWS:
        return math.nan, math.nan
    ratios = values[active] / reference[active]
    middle = float(np.median(ratios))
    # From the median deviation, for windows that overlap by half.
    return middle, 2.6 * float(np.median(np.abs(ratios - middle))) / math.sqrt(len(ratios))


def _unexplained(measured: Floats, told: Floats) -> tuple[float, float]:
    """Return the share of a velocity that a gain on the command leaves, and that gain."""
    gain = ratio(measured, told)[0]
    most = float(np.percentile(np.abs(measured), 95))  # so that a jump weighs as one window
    if not (most > 0 and abs(gain) > 0):
        return 1.0, 1.0
    left = np.minimum(np.abs(measured - gain * told), most).sum()
    return float(left / np.minimum(np.abs(measured), most).sum()), gain


def explain(measured: Floats, commands: Travel, starts: Floats) -> Explanation:
    """Explain velocities (w, 2) by commands, with a gain on each axis and one delay."""
    known, trials = np.isfinite(measured).all(axis=1), []
    if not known.any():
        return Explanation(1.0, 0.0, 0.0)
    measured, starts = measured[known], starts[known]
    for delay in _DELAYS.tolist():
        errors, gains = np.transpose(
            list(map(_unexplained, measured.T, commands.velocities(starts - delay).T))
        )
        trials.append(
            Explanation(float(errors.mean()), delay, float(np.abs(np.log(np.abs(gains))).sum()))
        )
    return min(trials)
