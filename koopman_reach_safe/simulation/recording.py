"""A simulated drive with random commands, written as a rosbag."""

import math
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys.store import Typestore

from koopman_reach_safe.files.writing import check_writable, partial_path
from koopman_reach_safe.kinds import KINDS, command_layout, state_layout
from koopman_reach_safe.logs.decoding import known_types
from koopman_reach_safe.message_fields import write_field
from koopman_reach_safe.notices.errors import ReachSafeError
from koopman_reach_safe.notices.progress import progress_bar
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.axes import per_axis, state_corners
from koopman_reach_safe.parameters.config import RecordConfig
from koopman_reach_safe.simulation.plant import Plant, PlantSpec, scenario_plant

_EPOCH = 1_000_000_000
# In steps. The silence between two runs, which a fit must take for a gap.
_GAP = 15


def random_drive(
    config: RecordConfig, spec: PlantSpec | None = None
) -> Iterator[tuple[float, Vector, Vector]]:
    """Yield the time, the measured state and the command sent then, for `record_duration`."""
    spec, generator = spec or scenario_plant(config), np.random.default_rng(config.sim_seed)
    plant, period = Plant(spec, config.sim_start, config.sim_seed), 1 / config.control_rate
    low, high = (
        per_axis(getattr(config, name), len(spec.gains), name, 'input')
        for name in ('u_min', 'u_max')
    )
    kind, hold = KINDS[config.system], 0
    for step in range(math.ceil(config.record_duration / period)):
        if kind.run_steps and step % kind.run_steps == 0:
            plant.run(_GAP * period)
            plant.state = generator.uniform(*state_corners(config, len(plant.state))).tolist()
        if not hold:
            # The LP uses the bounds and zero, so those come up often.
            choices = np.array(
                [low, np.zeros(len(low)), high, *generator.uniform(low, high, (2, len(low)))]
            )
            command = choices[generator.integers(5, size=len(low)), range(len(low))].tolist()
            hold = kind.hold_steps(generator, period)
        hold -= 1
        yield plant.time, plant.measure(), command
        plant.send(command)
        plant.run(period)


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
    count = len(scenario_plant(config).gains)
    with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        for topic, (kind, fields) in (
            (config.state_topic or 'odom', state_layout(config)),
            (config.command_topic or 'cmd_vel', command_layout(config, count)),
        ):
            message = blank_message(store, kind)
            link = writer.add_connection('/' + topic.lstrip('/'), kind, typestore=store)
            streams.append((link, message, fields))
        with progress_bar('Recording', config.record_duration, 's') as bar:
            for time, *vectors in random_drive(config):
                stamp = round(time * 1e9) + _EPOCH
                for (link, message, fields), values in zip(streams, vectors, strict=True):
                    if hasattr(message, 'header'):
                        message.header.frame_id = config.map_frame
                        message.header.stamp.sec, message.header.stamp.nanosec = divmod(
                            stamp, 10**9
                        )
                    for field, value in zip(fields, values, strict=True):
                        write_field(message, field, value)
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
