"""From a serialised message to its stamp and the numbers that the fit needs."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product
from typing import Any

from rosbags.typesys import Stores, TypesysError, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.files.compression import zstd
from koopman_reach_safe.geometry.frames import BASE_FRAMES, is_odometry_frame
from koopman_reach_safe.kinds import command_layout, state_layout
from koopman_reach_safe.logs.topics import Roles, Topic, best_named
from koopman_reach_safe.message_fields import DEFINITIONS, TRANSFORMS, read_field
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.parameters.config import MessageConfig

ZSTD_MAGIC = b'\x28\xb5\x2f\xfd'

Fields = dict[str, tuple[str, ...]]
# From a message to rows of its stamp, or 0 if it has none, and its fields. TF holds many topics.
Decoder = Callable[[bytes], list[tuple[Topic, list[float]]]]


@dataclass(frozen=True)
class Wanted:
    """The fields to read from each type of message.

    Attributes:
        states: Of the types that may hold the state.
        commands: Of the types that may hold the command.
        witnesses: Of the types that only help to choose among poses.
        base_frame: The robot's frame in TF, or '' to go by the usual names.
    """

    states: Fields
    commands: Fields
    witnesses: Fields
    base_frame: str = ''

    @classmethod
    def by(cls, config: MessageConfig) -> Wanted:
        """Return what the parameters call for."""
        states = dict([state_layout(config)])
        either = (replace(config, enable_stamped_cmd_vel=stamped) for stamped in (False, True))
        commands = dict(command_layout(variant, 3) for variant in either)
        return cls(states, commands, {})

    def choose(
        self, tables: Mapping[Topic, Floats], allowed: Roles, present: Roles, where: str
    ) -> tuple[Topic, Topic, list[str]]:
        """Return the state, the command, and a note on each topic that disagrees with them.

        Args:
            tables: For each topic, rows of recorder's time, stamp and fields, in order of arrival.
            allowed: The topics that the parameters leave to choose from.
            present: All topics of the bag that have the right types.
            where: The bag's name.
        """
        return *best_named(product(allowed.states, allowed.commands), where), []

    def split(self, values: Floats) -> tuple[Floats, Floats | None]:
        """Return the states among the values of their fields, and any attitudes."""
        return values, None

    @cached_property
    def fields(self) -> Fields:
        """All of them. Where the state and the command share a type, both are read from it."""
        shared = self.states.keys() & self.commands.keys()
        both = {kind: self.states[kind] + self.commands[kind] for kind in shared}
        return self.witnesses | self.states | self.commands | both

    def is_robots_link(self, parent: str, child: str) -> bool:
        """Tell whether a transform may be the robot's pose."""
        if child == self.base_frame or is_odometry_frame(parent):
            return True
        return not self.base_frame and child.endswith(BASE_FRAMES)


@cache
def known_types(ros1: bool = False) -> Typestore:
    """Return the types that need no definition in a bag."""
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    for name, definition in DEFINITIONS.items():
        store.register(get_types_from_msg(definition, name))
    return store


def _store_that_knows(topic: Topic) -> Typestore:
    if topic.type in known_types(topic.ros1).types:
        return known_types(topic.ros1)
    store = get_typestore(Stores.ROS1_NOETIC if topic.ros1 else Stores.ROS2_JAZZY)
    try:
        if not topic.definition:
            raise TypesysError('it is empty')
        defined = get_types_from_msg(topic.definition, topic.type)
        store.register({name: body for name, body in defined.items() if name not in store.types})
    except TypesysError as error:
        raise ReachSafeError(
            f'The bag has no usable definition of {topic.type}, the type of {topic.name} '
            f'({error}). Record to MCAP, which embeds definitions, or use a standard type.'
        ) from None
    return store


def _row(message: Any, paths: tuple[str, ...]) -> list[float]:
    stamp = message.header.stamp if hasattr(message, 'header') else None
    seconds = stamp.sec + 1e-9 * stamp.nanosec if stamp else 0.0
    return [seconds, *[read_field(message, path) for path in paths]]


def decoder_for(topic: Topic, wanted: Wanted) -> Decoder:
    """Return the function that reads the messages of a topic."""
    store, paths = _store_that_knows(topic), wanted.fields[topic.type]
    deserialise = store.deserialize_ros1 if topic.ros1 else store.deserialize_cdr

    def decode(data: bytes) -> list[tuple[Topic, list[float]]]:
        if not topic.ros1 and data[:4] == ZSTD_MAGIC:
            data = zstd().decompress(data)
        message: Any = deserialise(data, topic.type)
        if topic.type != TRANSFORMS:
            return [(topic, _row(message, paths))]
        rows = []
        for link in () if topic.name.endswith('_static') else message.transforms:
            parent, child = link.header.frame_id.lstrip('/'), link.child_frame_id.lstrip('/')
            if wanted.is_robots_link(parent, child):
                name = f'{topic.name}:{parent}:{child}'
                rows.append((Topic(name, TRANSFORMS), _row(link, paths)))
        return rows

    return decode
