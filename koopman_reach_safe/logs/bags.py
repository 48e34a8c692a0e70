"""From rosbags to a log."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from koopman_reach_safe.core.arrays import Floats
from koopman_reach_safe.core.errors import ReachSafeError
from koopman_reach_safe.core.parameters import Config
from koopman_reach_safe.logs.clock import align
from koopman_reach_safe.logs.decoding import wanted_fields
from koopman_reach_safe.logs.log import Log, join_logs
from koopman_reach_safe.logs.storage import read_contents
from koopman_reach_safe.logs.topics import choose_topics


def _in_order_of_arrival(flat: Sequence[float], fields: int) -> Floats:
    table = np.asarray(flat).reshape(-1, 2 + fields)
    return table[np.argsort(table[:, 0], kind='stable')]


def _read_bag(bag: Path, config: Config) -> Log:
    state_fields, command_fields = wanted_fields(config)
    # Where both topics may have the same type, the fields of both are read from each.
    shared = state_fields.keys() & command_fields.keys()
    both = {kind: state_fields[kind] + command_fields[kind] for kind in shared}
    wanted = state_fields | command_fields | both
    contents = read_contents(bag, wanted)
    counts = Counter(contents.counts)
    counts.subtract(contents.undecodable)
    notes = contents.notes + [
        f'Dropped {count:,} messages on {topic.name} that are no valid {topic.type}.'
        for topic, count in contents.undecodable.items()
    ]
    types = tuple(state_fields), tuple(command_fields)
    try:
        state, command, choices = choose_topics(
            counts, types, (config.state_topic, config.command_topic), str(bag)
        )
    except ReachSafeError as error:
        raise ReachSafeError(' '.join([*notes, str(error)])) from None
    states = _in_order_of_arrival(contents.tables[state], len(wanted[state.type]))
    commands = _in_order_of_arrival(contents.tables[command], len(wanted[command.type]))

    times, clock, timing = align(states[:, 0], states[:, 1])
    read = (
        f'Read {bag.name or bag}: {times[-1] - times[0]:,.0f} s, {len(states):,} states on '
        f'{state.name} and {len(commands):,} commands on {command.name}.'
    )
    return Log(
        times,
        states[:, 2 : 2 + len(state_fields[state.type])],
        clock(commands[:, 0]),
        commands[:, -len(command_fields[command.type]) :],
        (read, *notes, *choices, *timing),
    )


def read_bags(bags: Sequence[str | Path], config: Config) -> Log:
    """Read each bag once, on its own clock, and join them."""
    distinct = {Path(bag).expanduser().resolve(): Path(bag).expanduser() for bag in bags}
    return join_logs([_read_bag(bag, config) for bag in distinct.values()])
