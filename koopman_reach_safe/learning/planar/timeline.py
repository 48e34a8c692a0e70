"""A log's inputs at even steps, on which a model runs for all windows at once."""

from __future__ import annotations

import numpy as np

from koopman_reach_safe.learning.planar.windows import Windows
from koopman_reach_safe.learning.signals import Commands
from koopman_reach_safe.model.planar.inertia import Inertia, ramp
from koopman_reach_safe.numerics.arrays import Floats

# In s. Half the usual period of commands, and the whole for a log longer than this.
_STEP, _LONG_LOG = 0.025, 240.0
# In s. Before a window, for the model to forget what it began with.
_LEAD_IN = 6.0


def _ramped(targets: Floats, rise: float, fall: float, step: float) -> Floats:
    """Return one input (c,) behind a ramp, as its mean over each step."""
    if not rise and not fall:
        return targets
    firsts = np.flatnonzero(np.diff(targets, prepend=np.nan) != 0)
    lengths, value, starts = np.diff(firsts, append=len(targets)), 0.0, []
    for target, length in zip(targets[firsts].tolist(), lengths.tolist(), strict=True):
        starts.append(value)
        value = ramp(value, target, rise, fall, length * step)
    start = np.repeat(starts, lengths)
    elapsed = step * (np.arange(len(targets)) - np.repeat(firsts, lengths))
    # The way to each target has a falling leg and then a rising one, either of which may be empty.
    turning = np.clip(targets, np.minimum(start, 0), np.maximum(start, 0))
    falling, rising = np.abs(turning - start) * fall, np.abs(targets - turning) * rise

    def done(since: Floats, takes: Floats) -> Floats:
        """Return the mean share of a leg that is behind, over the step that starts `since` it."""
        late = [np.clip(each, 0, None) for each in (since, since + step)]
        area = [
            t - np.minimum(t, takes) * (1 - np.minimum(t / (takes + 1e-12), 1) / 2) for t in late
        ]
        return np.asarray((area[1] - area[0]) / step)

    first_leg = (turning - start) * done(elapsed, falling)
    return np.asarray(start + first_leg + (targets - turning) * done(elapsed - falling, rising))


class Timeline:
    """The steps that some windows need, with the long silences between them cut out.

    Attributes:
        windows: What is to be explained.
        step: In s.
        times: When each step starts, (c,).
        inputs: The mean inputs of each step, (c, m), before any dead time.
        rolls: Whether they are a car's speed and steering.
    """

    def __init__(self, windows: Windows, prompt: Commands, rolls: bool = False) -> None:
        self.rolls = rolls
        self.windows, self.step = windows, _STEP * (2 if windows.duration > _LONG_LOG else 1)
        first = np.floor((windows.starts - _LEAD_IN) / self.step).astype(np.int64)
        last = np.maximum.accumulate(np.ceil(windows.ends / self.step).astype(np.int64) + 1)
        apart = np.flatnonzero(first[1:] > last[:-1]) + 1
        spans = zip(first[np.append(0, apart)], last[np.append(apart - 1, -1)], strict=True)
        self.times = self.step * np.concatenate([np.arange(*span) for span in spans])
        self.inputs = prompt.mean(self.times, self.times + self.step).round(6)
        self._starts, self._ends = self.place(windows.starts), self.place(windows.ends)

    def place(self, times: Floats) -> Floats:
        """Return how many steps lie before some times."""
        return np.asarray(np.interp(times, self.times, np.arange(len(self.times))))

    def acting(self, inertia: Inertia) -> Floats:
        """Return the inputs (c, m) behind their ramps and their lags."""
        columns = []
        for targets, ramps, lag in zip(
            self.inputs.T, inertia.ramps.T, inertia.input_lags, strict=True
        ):
            ramped = _ramped(targets, float(ramps[0]), float(ramps[1]), self.step)
            columns.append(np.diff(self.integral(ramped, lag)) / self.step if lag else ramped)
        return np.column_stack(columns)

    def integral(self, steady: Floats, lag: float) -> Floats:
        """Return the integral (c + 1, ...) of w, where lag·ẇ = steady - w, up to each step."""
        from scipy.signal import lfilter  # slow to load, and only a fit needs it

        total = np.zeros((len(steady) + 1, *steady.shape[1:]), steady.dtype, order='F')
        np.cumsum(self.step * steady, axis=0, out=total[1:])
        if lag:
            kept = np.exp(-self.step / lag)
            total[1:] -= lfilter([lag * (1 - kept)], [1, -kept], steady.T).T
        return total

    def slid(self, steady: Floats, lag: float, heading: Floats) -> Floats:
        """Do as `integral` does for speeds forward + i·left (c, ...) that lag over the ground."""
        facing = np.exp(0.5j * (heading[1:] + heading[:-1]))
        over_ground = np.diff(self.integral((steady.T * facing).T, lag), axis=0)
        return self.integral((over_ground.T / facing).T / self.step, 0.0)

    def travelled(self, steady: Floats, inertia: Inertia) -> Floats:
        """Return the way (c + 1, 3) forward, to the left and round, under steady velocities."""
        heading = self.integral(steady[:, 2], inertia.lags[2])
        if inertia.slides:
            way = self.slid(steady[:, 0] + 1j * steady[:, 1], inertia.lags[0], heading)
            return np.column_stack([way.real, way.imag, heading])
        return np.column_stack([*map(self.integral, steady.T[:2], inertia.lags[:2]), heading])

    def means(self, total: Floats, dead_time: float) -> Floats:
        """Return each window's mean (k, ...) from an integral (c + 1, ...) that acts late."""
        shift = dead_time / self.step
        change = between(total, self._ends - shift) - between(total, self._starts - shift)
        return np.asarray((change.T / (self.windows.ends - self.windows.starts)).T)


def between(table: Floats, places: Floats) -> Floats:
    """Interpolate the rows of a table at places (k,) between them."""
    rows = np.clip(places.astype(np.int64), 0, len(table) - 2)
    before = table[rows]
    return np.asarray(before + ((table[rows + 1] - before).T * (places - rows)).T)
