"""A drive as arrays, on one clock."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from koopman_reach_safe.numerics.arrays import Floats

# In s. Far longer than any gap that a fit would bridge.
_PAUSE_BETWEEN_LOGS = 60.0


@dataclass(frozen=True, eq=False)
class Log:
    """What a system did, and what it was told.

    Attributes:
        times: When each state was measured, (k,), rising, in s.
        states: The states, (k, n).
        command_times: When each command was sent, (c,), not falling.
        commands: The commands, (c, m). NaN means that the command is unknown from then on.
        notes: What was read and what was dropped, for the user.
        command_type: The type of the commands' message, if they came from a bag.
        attitudes: Roll and pitch with each state, (k, 2), if the states are poses in space.
    """

    times: Floats
    states: Floats
    command_times: Floats
    commands: Floats
    notes: tuple[str, ...] = ()
    command_type: str = ''
    attitudes: Floats | None = None


def join_logs(logs: Sequence[Log]) -> Log:
    """Put logs one after the other, with a gap between them in which nothing is known."""
    parts, end = [], 0.0
    for log in logs:
        shift = end - min(log.times[0], log.command_times[0])
        last = max(log.times[-1], log.command_times[-1])
        unknown = np.full((1, log.commands.shape[1]), np.nan)
        command_times = np.append(log.command_times, last) + shift
        parts.append(
            (log.times + shift, log.states, command_times, np.vstack([log.commands, unknown]))
        )
        end = last + shift + _PAUSE_BETWEEN_LOGS
    times, states, command_times, commands = map(np.concatenate, zip(*parts, strict=True))
    notes = sum((log.notes for log in logs), ())
    tilts = [np.zeros((len(x.times), 2)) if x.attitudes is None else x.attitudes for x in logs]
    attitudes = np.concatenate(tilts)
    return Log(times, states, command_times, commands, notes, logs[0].command_type, attitudes)
