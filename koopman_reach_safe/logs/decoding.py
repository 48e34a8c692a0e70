"""From a serialised message to its stamp and the numbers that the fit needs."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

from rosbags.typesys import Stores, TypesysError, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from koopman_reach_safe.core.errors import ReachSafeError
from koopman_reach_safe.core.message_fields import (
    PLANAR_STATES,
    command_layout,
    read_field,
    state_layout,
)
from koopman_reach_safe.core.parameters import Config
from koopman_reach_safe.logs.topics import Topic

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = ['ZSTD_MAGIC', 'Decoder', 'Fields', 'decoder_for', 'wanted_fields', 'zstd']

ZSTD_MAGIC = b'\x28\xb5\x2f\xfd'

Fields = dict[str, tuple[str, ...]]
Decoder = Callable[[bytes], list[float]]


def wanted_fields(config: Config) -> tuple[Fields, Fields]:
    """Return the fields to read from each type that may hold the state, and the command."""
    states = PLANAR_STATES if config.system == 'planar' else dict([state_layout(config)])
    either = (replace(config, enable_stamped_cmd_vel=stamped) for stamped in (False, True))
    return states, dict(command_layout(variant, 3) for variant in either)


@cache
def _typestore(ros1: bool) -> Typestore:
    return get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)


def _store_that_knows(topic: Topic) -> Typestore:
    if topic.type in _typestore(topic.ros1).types:
        return _typestore(topic.ros1)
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


def decoder_for(topic: Topic, paths: tuple[str, ...]) -> Decoder:
    """Return a function that gives a message's stamp, or 0 if it has none, then its fields."""
    store = _store_that_knows(topic)
    deserialise = store.deserialize_ros1 if topic.ros1 else store.deserialize_cdr

    def decode(data: bytes) -> list[float]:
        if not topic.ros1 and data[:4] == ZSTD_MAGIC:
            data = zstd.decompress(data)
        message: Any = deserialise(data, topic.type)
        stamp = message.header.stamp if hasattr(message, 'header') else None
        seconds = stamp.sec + 1e-9 * stamp.nanosec if stamp else 0.0
        return [seconds, *[read_field(message, path) for path in paths]]

    return decode
