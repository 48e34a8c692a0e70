"""Which topics of a bag hold the state and the command."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from koopman_reach_safe.core.errors import ReachSafeError, suggestion

# Fewer poses than this are goals or initial estimates, not a drive.
_FEWEST_STATES = 20


@dataclass(frozen=True)
class Topic:
    """A topic of a bag, with the message definition if the bag embeds one."""

    name: str
    type: str
    definition: str = field(default='', compare=False)
    ros1: bool = field(default=False, compare=False)


def describe(counts: Mapping[Topic, int]) -> str:
    """List topics with their types and message counts."""
    listed = sorted(f'{topic.name} ({topic.type}, {count:,})' for topic, count in counts.items())
    return ', '.join(listed) or 'none'


def _state_rank(topic: Topic) -> tuple[bool, ...]:
    last = topic.name.rsplit('/', 1)[-1]
    return (
        bool(re.search('goal|target|initial|setpoint', last)),
        not topic.type.endswith('/Odometry'),
        last != 'odom',
        'odom' not in topic.name,
    )


def _command_rank(topic: Topic) -> tuple[bool, ...]:
    return (topic.name.rsplit('/', 1)[-1] != 'cmd_vel', 'cmd' not in topic.name)


def _namespaces_between(first: Topic, second: Topic) -> int:
    a, b = (topic.name.strip('/').split('/')[:-1] for topic in (first, second))
    shared = sum(a[:depth] == b[:depth] for depth in range(1, min(len(a), len(b)) + 1))
    return len(a) + len(b) - 2 * shared


def _candidates(
    counts: Mapping[Topic, int], types: tuple[str, ...], role: str, name: str, where: str
) -> list[Topic]:
    fewest = _FEWEST_STATES if role == 'state' else 1
    fitting = [topic for topic, count in counts.items() if topic.type in types and count >= fewest]
    if name:
        exact = [topic for topic in fitting if topic.name.strip('/') == name.strip('/')]
        fitting = exact or [topic for topic in fitting if topic.name.endswith(f'/{name}')]
    if not fitting:
        named = f" named '{name}'" if name else ''
        kinds = ' or '.join(kind.rsplit('/', 1)[-1] for kind in types)
        others = (topic.name for topic in counts if topic.name.strip('/') != name.strip('/'))
        raise ReachSafeError(
            f'{where} has no {role} topic{named} with {fewest} or more messages of type '
            f'{kinds}.{suggestion(name, others)} Its topics are: {describe(counts)}. '
            f"Record odometry and cmd_vel while driving, or set '{role}_topic'."
        )
    return fitting


def choose_topics(
    counts: Mapping[Topic, int],
    types: tuple[tuple[str, ...], tuple[str, ...]],
    names: tuple[str, str],
    where: str,
) -> tuple[Topic, Topic, list[str]]:
    """Return the state topic, the command topic, and a note on each choice among several."""
    states = _candidates(counts, types[0], 'state', names[0], where)
    commands = _candidates(counts, types[1], 'command', names[1], where)
    ranks = {
        (state, command): (
            _state_rank(state),
            _command_rank(command),
            _namespaces_between(state, command),
        )
        for state in states
        for command in commands
        if state != command
    }
    if not ranks:
        raise ReachSafeError(
            f'{where} has one topic for both the state and the command: {describe(counts)}. '
            'Record both while driving.'
        )
    best = [pair for pair, rank in ranks.items() if rank == min(ranks.values())]
    if len(best) > 1:
        flags = sorted(f'-p state_topic:={a.name} -p command_topic:={b.name}' for a, b in best)
        raise ReachSafeError(
            f'{where} has several topics that could be the robot. Pass one of:\n  '
            + '\n  '.join(flags)
        )
    notes = [
        f'Chose {chosen.name} over {", ".join(t.name for t in group if t != chosen)}. '
        f'Pass -p {role}_topic:=NAME for another.'
        for role, chosen, group in zip(
            ('state', 'command'), best[0], (states, commands), strict=True
        )
        if len(group) > 1
    ]
    return *best[0], notes
