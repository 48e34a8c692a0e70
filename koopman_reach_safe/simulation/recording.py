"""A simulated drive with random commands, written as a rosbag."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys.store import Typestore

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.files.writing import check_writable, partial_path
from koopman_reach_safe.kinds import command_layout, state_layout
from koopman_reach_safe.logs.decoding import known_types
from koopman_reach_safe.message_fields import tilt, write_field
from koopman_reach_safe.parameters.config import RecordConfig
from koopman_reach_safe.progress_bar import progress_bar
from koopman_reach_safe.simulation.plant import scenario_plant
from koopman_reach_safe.simulation.random_drive import logged_drive
from koopman_reach_safe.world.elevation_file import terrain_of
from koopman_reach_safe.world.world import World

_EPOCH = 1_000_000_000


def blank_message(store: Typestore, kind: str) -> Any:
    """Return a message of `rosbags` that is all zeros, with empty sequences."""

    def blank(node: Any, detail: Any, count: int | None = None) -> Any:
        if node in (Nodetype.ARRAY, Nodetype.SEQUENCE):
            return blank(detail[0][0], detail[0][1], detail[1] if node == Nodetype.ARRAY else 0)
        if node == Nodetype.BASE and detail[0] != 'string':
            zeros = np.zeros(
                1 if count is None else count,
                {'byte': 'uint8', 'char': 'uint8'}.get(detail[0], detail[0]),
            )
            return zeros.item() if count is None else zeros
        items = [
            blank_message(store, detail) if node == Nodetype.NAME else '' for _ in range(count or 1)
        ]
        return items[0] if count is None else items[:count]

    if kind not in store.types:
        raise ReachSafeError(f"'record' writes standard message types only, and {kind} is none.")
    return store.types[kind](**{name: blank(*field) for name, field in store.fielddefs[kind][1]})


def _write_bag(config: RecordConfig, path: Path) -> None:
    store, streams = known_types(), []
    terrain = terrain_of(config)
    spec, world = (
        scenario_plant(config, terrain),
        World(config, 3, terrain=terrain) if terrain else None,
    )
    with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        for topic, (kind, fields) in (
            (config.state_topic or 'odom', state_layout(config)),
            (config.command_topic or 'cmd_vel', command_layout(config, len(spec.gains))),
        ):
            message = blank_message(store, kind)
            link = writer.add_connection('/' + topic.lstrip('/'), kind, typestore=store)
            streams.append((link, message, fields))
        with progress_bar('Recording', config.record_duration, 's') as bar:
            for time, state, command, attitude in logged_drive(config, spec, world):
                stamp = round(time * 1e9) + _EPOCH
                for (link, message, fields), values in zip(streams, (state, command), strict=True):
                    if hasattr(message, 'header'):
                        message.header.frame_id = config.map_frame
                        message.header.stamp.sec, message.header.stamp.nanosec = divmod(
                            stamp, 10**9
                        )
                    for field, value in zip(fields, values, strict=True):
                        write_field(message, field, value)
                    tilt(message, fields, attitude)
                    writer.write(link, stamp, store.serialize_cdr(message, link.msgtype))
                bar.update(1 / config.control_rate)


def record(config: RecordConfig, path: Path) -> None:
    """Write a bag in a new folder, which appears whole or not at all."""
    if path.exists():
        raise ReachSafeError(f'{path} exists, and a recording never overwrites. Choose a new name.')
    check_writable(path)
    scratch = partial_path(path)
    try:
        _write_bag(config, scratch / path.name)
        (scratch / path.name).rename(path)
    except OSError as error:
        raise ReachSafeError(
            f'Cannot write {path}: {error.strerror}. Choose another path.'
        ) from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
