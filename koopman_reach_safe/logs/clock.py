"""One clock for states and commands.

A state's stamp says best how long the robot took to move, but may be on another computer's clock
or the simulator's. A command often has only the recorder's time. States carry both times, so they
give the map from the recorder's clock to the robot's, whatever its offset and rate.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from koopman_reach_safe.numerics.arrays import Floats

# Messages over which the jitter of their delivery is filtered out.
_WINDOW = 31
# In s. A clock that leaps this far against the recorder's was set, and no time passed.
_LEAP = 0.25
# A stamp is stray if it is off by more than these seconds, and this many times the usual jitter.
_STRAY, _JITTERS = 0.05, 6


@dataclass(frozen=True, eq=False)
class RobotClock:
    """The robot's time at some times of the recorder, and its rate beyond them."""

    logged: Floats
    robot: Floats
    rate: float

    def __call__(self, logged: Floats) -> Floats:
        """Convert times of the recorder."""
        beyond = logged - np.clip(logged, self.logged[0], self.logged[-1])
        return np.asarray(np.interp(logged, self.logged, self.robot) + self.rate * beyond)


def _rate(logged: Floats, stamps: Floats) -> float:
    """Return the robot's seconds for each of the recorder's, or 0 if the stamps say nothing."""
    if len(logged) < 2 * _WINDOW:
        return 0.0
    waited = np.maximum(logged[_WINDOW:] - logged[:-_WINDOW], 1e-9)
    return max(float(np.median((stamps[_WINDOW:] - stamps[:-_WINDOW]) / waited)), 0.0)


def align(logged: Floats, stamps: Floats) -> tuple[Floats, RobotClock, list[str]]:
    """Return the time of each state, the clock that commands are to be put on, and notes."""
    fresh = (stamps > 0) & (np.diff(stamps, prepend=-1.0) != 0)
    arrived, stamped = logged[fresh], stamps[fresh]
    rate = _rate(arrived, stamped)
    if not rate:
        note = "The states have no usable stamps, so the recorder's times stand in."
        return logged, RobotClock(logged, logged, 1.0), [note]

    elapsed = rate * (arrived - arrived[0])
    offset = ndimage.median_filter(stamped - elapsed, _WINDOW, mode='reflect')
    steps = np.diff(offset, prepend=offset[0])
    # A simulator that pauses lowers the offset too, but its stamps never run backwards.
    leaps = (steps > _LEAP * max(rate, 1)) | (steps + np.diff(elapsed, prepend=0.0) < -_LEAP)
    undone = np.cumsum(steps * leaps)
    clock = RobotClock(arrived, np.maximum.accumulate(elapsed + offset - undone), rate)

    times, own = clock(logged), np.full(len(logged), np.nan)
    own[fresh] = stamped - undone
    late = np.abs(own - times)
    in_order = ~(np.diff(own, prepend=-np.inf) < 0)
    believed = in_order & (late <= max(_STRAY, _JITTERS * float(np.nanmedian(late))))

    notes, ahead = [], float(np.median(stamped - arrived))
    if abs(rate - 1) > 0.02:
        notes.append(f"Stamps run at {rate:.2f} times the recorder's clock, as in a simulation.")
    elif abs(ahead) > 0.1:
        side = 'ahead of' if ahead > 0 else 'behind'
        notes.append(f"The robot's clock is {abs(ahead):,.2f} s {side} the recorder's.")
    if leaps.any():
        notes.append(f"Bridged leaps of the robot's clock: {np.count_nonzero(leaps)}.")
    if not believed.all():
        notes.append(
            "Replaced zero, repeated or stray stamps by the recorder's times: "
            f'{np.count_nonzero(~believed):,}.'
        )
    return np.where(believed, own, times), clock, notes
