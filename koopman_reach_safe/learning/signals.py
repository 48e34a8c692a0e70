"""A log's states and commands, cleaned of what is not motion."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.logs.log import Log
from koopman_reach_safe.numerics.arrays import Bools, Floats

# In s. The search for a delay ends here, past that of any base that can be driven by hand.
LONGEST_DELAY = 1.0
# With fewer, no pace or noise can be told.
_FEWEST_STATES = 20
# If this share of the distinct states comes more than once, that is the source's way and no rest.
_REPEATING = 0.2
# A step that is this many times as fast as those around it is a jump, as mass cannot do that.
_JUMP_SPEED = 4
# In s. An input that was held for less in all has shown too little of its effect.
_LEAST_HELD = 0.5


@dataclass(frozen=True, eq=False)
class Track:
    """Finite states at rising times.

    Attributes:
        times: (k,), in s.
        states: (k, n), with periodic axes unwrapped.
        breaks: How many gaps and jumps lie before each state, (k,).
        noise: Standard deviation of the measurement of each state, (n,).
        notes: What was dropped, and why.
    """

    times: Floats
    states: Floats
    breaks: Floats
    noise: Floats
    notes: tuple[str, ...]


def _jumps(steps: Floats, intervals: Floats, least: Floats) -> Bools:
    """Find the steps (k, n) that are far faster than those around them, and than most."""
    speeds = np.abs(steps) / intervals[:, None]
    around = np.column_stack([ndimage.median_filter(column, 7) for column in speeds.T])
    usual = np.maximum(around, np.percentile(speeds, 90, axis=0))
    return np.asarray(
        (np.abs(steps) > _JUMP_SPEED * usual * intervals[:, None] + least).any(axis=1)
    )


def _updates(states: Floats) -> Bools:
    """Tell which states are news, as some sources send each again until they have the next."""
    changed = np.append(True, (states[1:] != states[:-1]).any(axis=1))
    firsts = np.flatnonzero(changed)
    lengths = np.diff(firsts, append=len(states))
    if len(firsts) < _FEWEST_STATES or np.mean(lengths > 1) < _REPEATING:
        return np.ones(len(states), bool)
    # A state that stays for several updates is a rest. It is kept, at the pace of the updates.
    pace, run = math.ceil(np.percentile(lengths, 75)), changed.cumsum() - 1
    age = np.arange(len(states)) - firsts[run]
    resting = (lengths[run] > 3 * pace) & (age % pace == 0) & (age + pace <= lengths[run])
    return np.asarray(changed | resting)


def clean_track(log: Log, periods: dict[int, float], least_jump: Floats | None = None) -> Track:
    """Drop unusable states, and mark gaps and jumps. `periods` names the axes that wrap."""
    finite = np.isfinite(log.states).all(axis=1) & np.isfinite(log.times)
    order = np.flatnonzero(finite)[np.argsort(log.times[finite], kind='stable')]
    order = order[np.diff(log.times[order], prepend=-np.inf) > 1e-6]
    if len(order) < _FEWEST_STATES:
        raise ReachSafeError(
            f'Only {len(order)} of {len(finite):,} states are finite and at distinct times. '
            'Check the state topic, and record at least a minute of driving.'
        )
    news = _updates(log.states[order])
    times, states = log.times[order[news]], log.states[order[news]].astype(float)
    for axis, period in periods.items():
        states[:, axis] = np.unwrap(states[:, axis], period=period)
    intervals, steps = np.diff(times), np.diff(states, axis=0)
    usual = float(np.median(intervals))
    gaps = intervals > 10 * usual if least_jump is None else intervals > max(0.5, 3.5 * usual)
    if least_jump is None:
        least_jump = 0.02 * np.ptp(states, axis=0)
    jumps = ~gaps & _jumps(steps, np.maximum(intervals, usual), least_jump)
    # A third difference of white noise has 20 times its variance, and smooth motion has none.
    noise = 1.4826 * np.median(np.abs(np.diff(steps, 2, axis=0)), axis=0) / math.sqrt(20)
    dropped = {
        'states that are not finite': np.count_nonzero(~finite),
        'states at a repeated time': np.count_nonzero(finite) - len(order),
        'states that only repeat the one before': np.count_nonzero(~news),
        'steps across a gap in the states': np.count_nonzero(gaps),
        'steps across a jump or reset of the state': np.count_nonzero(jumps),
    }
    notes = tuple(f'Dropped {what}: {count:,}.' for what, count in dropped.items() if count)
    return Track(times, states, np.concatenate([[0.0], np.cumsum(gaps | jumps)]), noise, notes)


class Commands:
    """The input as a function of time: each command holds until the next, or a timeout."""

    def __init__(self, times: Floats, values: Floats, timeout: float = math.inf) -> None:
        self.times, self.values, self.timeout = times, values, timeout
        self._unknown = np.asarray(~np.isfinite(values).all(axis=1))
        self._levels = np.where(self._unknown[:, None], 0.0, values)
        self.held = np.minimum(np.diff(times, append=times[-1]), timeout)
        self._sums = np.cumsum(self._levels * self.held[:, None], axis=0)
        self._sums -= self._levels * self.held[:, None]

    def _integral(self, times: Floats) -> Floats:
        latest = np.maximum(np.searchsorted(self.times, times, side='right') - 1, 0)
        since = np.clip(times - self.times[latest], 0, self.timeout)
        return np.asarray(self._sums[latest] + self._levels[latest] * since[:, None])

    def mean(self, starts: Floats, ends: Floats) -> Floats:
        """Return the mean input (k, m) between times."""
        return np.asarray(
            (self._integral(ends) - self._integral(starts)) / (ends - starts)[:, None]
        )

    def known(self, starts: Floats, ends: Floats) -> Bools:
        """Tell between which times the input is known throughout."""
        first = np.searchsorted(self.times, starts, 'right')
        last = np.searchsorted(self.times, ends)
        unknown_before = np.concatenate([[0], self._unknown.cumsum()])
        return np.asarray((first > 0) & (unknown_before[last] == unknown_before[first - 1]))

    def supported_range(self) -> tuple[Floats, Floats]:
        """Return the least and greatest inputs that were each held for long enough in all."""

        def greatest(levels: Floats) -> float:
            order = np.argsort(-levels)
            enough = np.searchsorted(self.held[order].cumsum(), _LEAST_HELD)
            return max(float(levels[order[min(int(enough), len(order) - 1)]]), 0.0)

        low, high = ([greatest(sign * column) for column in self._levels.T] for sign in (-1, 1))
        return 0.0 - np.array(low), np.array(high)
