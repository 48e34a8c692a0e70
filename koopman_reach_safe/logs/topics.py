"""Which topics of a bag could hold the state and the command, by their types and names."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from koopman_reach_safe.errors.base import ReachSafeError, suggestion
from koopman_reach_safe.message_fields import ODOMETRY, STEERED_COMMANDS, TRANSFORMS

# Fewer poses than this are goals or initial estimates, not a drive.
_FEWEST = {'state': 20, 'command': 1}
_BEFORE_A_MULTIPLEXER = re.compile('joy|teleop|key|nav|marker')


@dataclass(frozen=True)
class Topic:
    """A topic of a bag, with the message definition if the bag embeds one.

    Each transform of the robot counts as a topic too, with a name such as '/tf:odom:base_link'.
    """

    name: str
    type: str
    definition: str = field(default='', compare=False)
    ros1: bool = field(default=False, compare=False)


class Roles(NamedTuple):
    """The topics that could be the state, and those that could be the command."""

    states: list[Topic]
    commands: list[Topic]


def describe(counts: Mapping[Topic, int]) -> str:
    """List topics with their types and message counts."""
    listed = sorted(f'{topic.name} ({topic.type}, {count:,})' for topic, count in counts.items())
    return ', '.join(listed) or 'none'


def _last_part(topic: Topic) -> str:
    return topic.name.rsplit('/', 1)[-1]


def is_request(topic: Topic) -> bool:
    """Tell whether a topic is named as where the robot should be, and not as where it is."""
    return bool(re.search('goal|target|initial|setpoint', _last_part(topic)))


def is_named_as_command(topic: Topic) -> bool:
    """Tell a command from a measured velocity, which may be a Twist too."""
    return topic.type in STEERED_COMMANDS or bool(re.search('cmd|command|reference', topic.name))


def state_rank(topic: Topic) -> tuple[bool, ...]:
    """Order states by how likely their names and types are, the likeliest first."""
    return (
        is_request(topic),
        topic.type == TRANSFORMS,
        topic.type != ODOMETRY,
        _last_part(topic) != 'odom',
        'odom' not in topic.name,
    )


def _namespaces_between(first: Topic, second: Topic) -> int:
    a, b = (topic.name.partition(':')[0].strip('/').split('/')[:-1] for topic in (first, second))
    shared = sum(a[:depth] == b[:depth] for depth in range(1, min(len(a), len(b)) + 1))
    return len(a) + len(b) - 2 * shared


def name_rank(pair: tuple[Topic, Topic]) -> tuple[object, ...]:
    """Order pairs of a state and a command in the same way."""
    state, command = pair
    return (
        state_rank(state),
        not is_named_as_command(command),
        bool(_BEFORE_A_MULTIPLEXER.search(command.name)),
        command.type not in STEERED_COMMANDS,  # a Twist beside it is converted to it
        _namespaces_between(state, command),
        _last_part(command) != 'cmd_vel',
    )


def of_types(counts: Mapping[Topic, int], types: Iterable[str], role: str) -> list[Topic]:
    """Return the topics that could have a role, by their types and lengths."""
    return [
        topic for topic, count in counts.items() if topic.type in types and count >= _FEWEST[role]
    ]


def candidates(
    fitting: list[Topic],
    counts: Mapping[Topic, int],
    types: Iterable[str],
    role: str,
    name: str,
    where: str,
) -> list[Topic]:
    """Return those of them that have a name, if one is given. Refuse a bag with none."""
    if name:
        exact = [topic for topic in fitting if topic.name.strip('/') == name.strip('/')]
        fitting = exact or [topic for topic in fitting if topic.name.endswith(f'/{name}')]
    if not fitting:
        named = f" named '{name}'" if name else ''
        kinds = ' or '.join(kind.rsplit('/', 1)[-1] for kind in types)
        others = (topic.name for topic in counts if topic.name.strip('/') != name.strip('/'))
        raise ReachSafeError(
            f'{where} has no {role} topic{named} with {_FEWEST[role]} or more messages of type '
            f'{kinds}.{suggestion(name, others)} Its topics are: {describe(counts)}. '
            f"Record odometry and cmd_vel while driving, or set '{role}_topic'."
        )
    return fitting


def best_named(pairs: Iterable[tuple[Topic, Topic]], where: str) -> tuple[Topic, Topic]:
    """Return the pair of a state and a command with the likeliest names. Refuse a tie."""
    ranks = {pair: name_rank(pair) for pair in pairs if pair[0] != pair[1]}
    if not ranks:
        raise ReachSafeError(
            f'{where} has one topic for both the state and the command. Record both while driving.'
        )
    least = min(ranks.values())
    best = [pair for pair, rank in ranks.items() if rank == least]
    if len(best) > 1:
        flags = sorted(f'-p state_topic:={a.name} -p command_topic:={b.name}' for a, b in best)
        raise ReachSafeError(
            f'{where} has several topics that could be the robot. Pass one of:\n  '
            + '\n  '.join(flags)
        )
    return best[0]


def choice_note(role: str, chosen: Topic, among: Sequence[Topic]) -> list[str]:
    """Say what was chosen, if there was a choice."""
    others = ', '.join(topic.name for topic in among if topic != chosen)
    note = f'Chose {chosen.name} over {others}. Pass -p {role}_topic:=NAME for another.'
    return [note] if others else []
