"""From rosbags to a log."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.logs.clock import align
from koopman_reach_safe.logs.decoding import Wanted
from koopman_reach_safe.logs.log import Log, join_logs
from koopman_reach_safe.logs.planar.wanted import WantedPoses
from koopman_reach_safe.logs.storage import read_contents
from koopman_reach_safe.logs.topics import Roles, Topic, candidates, choice_note, of_types
from koopman_reach_safe.message_fields import STEERED_COMMANDS
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.parameters.config import MessageConfig

WANTED: dict[str, type[Wanted]] = {'planar': WantedPoses, 'field': Wanted}


def _in_order_of_arrival(flat: Sequence[float], fields: int) -> Floats:
    table = np.asarray(flat).reshape(-1, 2 + fields)
    return table[np.argsort(table[:, 0], kind='stable')]


def _choose(
    tables: dict[Topic, Floats],
    counts: Counter[Topic],
    wanted: Wanted,
    config: MessageConfig,
    where: str,
) -> tuple[Topic, Topic, list[str]]:
    """Return the state topic, the command topic, and notes on each choice among several."""
    state_name = '' if config.pose_source == 'tf' else config.state_topic
    usable = {topic: len(table) for topic, table in tables.items()}
    present = Roles(
        of_types(usable, wanted.states, 'state'), of_types(usable, wanted.commands, 'command')
    )
    states = candidates(present.states, counts, wanted.states, 'state', state_name, where)
    commands = candidates(
        present.commands, counts, wanted.commands, 'command', config.command_topic, where
    )
    state, command, found = wanted.choose(tables, Roles(states, commands), present, where)
    chosen = choice_note('state', state, states) + choice_note('command', command, commands)
    return state, command, chosen + found


def _read_bag(bag: Path, config: MessageConfig) -> Log:
    wanted = WANTED[config.system].by(config)
    contents = read_contents(bag, wanted)
    tables = {
        topic: _in_order_of_arrival(flat, len(wanted.fields[topic.type]))
        for topic, flat in contents.tables.items()
    }
    notes = contents.notes + [
        f'Dropped {count:,} messages on {topic.name} that are no valid {topic.type}.'
        for topic, count in contents.undecodable.items()
    ]
    try:
        state, command, choices = _choose(tables, contents.counts, wanted, config, str(bag))
    except ReachSafeError as error:
        raise ReachSafeError(' '.join([*notes, str(error)])) from None
    states, commands = tables[state], tables[command]

    times, clock, timing = align(states[:, 0], states[:, 1])
    read = (
        f'Read {bag.name or bag}: {times[-1] - times[0]:,.0f} s, {len(states):,} states on '
        f'{state.name} and {len(commands):,} commands on {command.name}.'
    )
    states, attitudes = wanted.split(states[:, 2 : 2 + len(wanted.states[state.type])])
    return Log(
        times,
        states,
        clock(commands[:, 0]),
        commands[:, -len(wanted.commands[command.type]) :],
        (read, *notes, *choices, *timing),
        command.type,
        attitudes,
    )


def read_bags(bags: Sequence[str | Path], config: MessageConfig) -> Log:
    """Read each bag once, on its own clock, and join them."""
    distinct = {Path(bag).expanduser().resolve(): Path(bag).expanduser() for bag in bags}
    logs = [_read_bag(bag, config) for bag in distinct.values()]
    if len({log.command_type in STEERED_COMMANDS for log in logs}) > 1:
        raise ReachSafeError(
            'Some bags hold a Twist and others an AckermannDrive, which steer in different ways. '
            'Fit only those with the command that the controller is to send.'
        )
    return join_logs(logs)
