"""Fitting long bags, and refusing input past the limits."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from rosbags.rosbag2 import Reader, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from support.bags import Recording, write_bag

from benchmarks.common import MAPS, SHARED_DATA, header, measure, row, timed, turtlebot
from koopman_reach_safe.learning.fitting import fit_bags
from koopman_reach_safe.parameters.loading import load_config

LAP, ROUNDS = 600, 5
# A compressed camera at 10 Hz: 0.7 GB an hour.
FRAME_BYTES = 20_000


def _long_bag(folder, hours, plugin):
    """Repeat ten minutes of driving. Each lap resets the pose and the robot's clock."""
    with Reader(write_bag(folder, Recording(duration=LAP, odometry_rate=50), name='lap')) as reader:
        lap = [
            (link.topic, link.msgtype, time, bytes(data)) for link, time, data in reader.messages()
        ]
    store, frame = get_typestore(Stores.ROS2_JAZZY), np.random.default_rng(0).bytes(FRAME_BYTES)
    with Writer(folder / 'bag', version=8, storage_plugin=plugin) as writer:
        kinds = {topic: kind for topic, kind, *_ in lap} | {
            '/camera': 'sensor_msgs/msg/CompressedImage'
        }
        links = {
            topic: writer.add_connection(topic, kind, typestore=store)
            for topic, kind in kinds.items()
        }
        for start in range(0, hours * 3600, LAP):
            for topic, _, time, data in lap:
                writer.write(links[topic], time + start * 10**9, data)
                if topic == '/cmd_vel':
                    writer.write(links['/camera'], time + start * 10**9, frame)
    return folder / 'bag'


def fitting(bag):
    return lambda: fit_bags(load_config(bags=[bag]))


def long_bags():
    """Odometry at 50 Hz, commands and a camera at 10 Hz. Gains 0.9 and 0.8, delay 0.15 s."""
    kinds = (1, StoragePlugin.SQLITE3), (1, StoragePlugin.MCAP), (10, StoragePlugin.MCAP)
    with tempfile.TemporaryDirectory() as folder:
        bags = [_long_bag(Path(tempfile.mkdtemp(dir=folder)), *kind) for kind in kinds]
        sizes = [sum(file.stat().st_size for file in bag.iterdir()) for bag in bags]
        os.sync()  # or the first fits would share the cores with the disk's writes
        # In turns, as the machine's speed drifts.
        rounds = [[measure(fitting, bag, repeats=1) for bag in bags] for _ in range(ROUNDS)]
    header('Bag', 'Size', 'Read and fitted in', 'Each round (s)', 'Gains', 'Delay')
    for (hours, plugin), size, runs in zip(kinds, sizes, zip(*rounds, strict=True), strict=True):
        own = sorted(runs, key=lambda run: run.seconds)[ROUNDS // 2]
        row(
            *(f'{hours} h, {plugin.name}', f'{size / 1e9:.1f} GB', own),
            ', '.join(f'{run.seconds:.1f}' for run in runs),
            own.result.gains[[0, 2], [0, 1]].round(3).tolist(),
            f'{own.result.delay:.3f} s',
        )


def commands():
    """Whole commands, start-up and files included; the median of five."""
    header('Command', 'Time', 'Exit status')
    with tempfile.TemporaryDirectory() as folder:
        model, huge = Path(folder, 'model.npz'), Path(folder, 'huge.yaml')
        turtlebot().save(model)
        huge.with_suffix('.pgm').write_bytes(b'P5 9000 9000 255 ')
        huge.write_text(
            'image: huge.pgm\nresolution: 1\norigin: [0, 0, 0]\noccupied_thresh: 1\nfree_thresh: 0'
        )
        bounds = '-p', 'robot_radius:=0.15', '-p', 'u_min:=[0, -1]', '-p', 'u_max:=[0.5, 1]'
        solving = {
            name: [
                'solve',
                model,
                '--map',
                SHARED_DATA / 'maps' / path,
                '--goal',
                *goal,
                *bounds,
                '-o',
                Path(folder, 'policy.npz'),
            ]
            for name, (path, goal) in MAPS.items()
        }
        for label, arguments in {
            '`--help`': ['--help'],
            '`fit tb3_train`': ['fit', SHARED_DATA / 'bags' / 'tb3_train', '-o', model],
            **{f'`solve`, {name}': solving[name] for name in ('sandbox', 'depot', 'willow')},
            'Refusing a grid past the limit': [*solving['depot'], '-p', 'resolution:=0.001'],
            'Refusing a map past the limit': [*solving['depot'], '--map', huge],
        }.items():
            command = [sys.executable, '-m', 'koopman_reach_safe', *map(str, arguments)]
            runs = [timed(lambda: subprocess.run(command, capture_output=True)) for _ in range(5)]  # noqa: B023
            row(
                label, f'{np.median([seconds for seconds, _ in runs]):.2f} s', runs[0][1].returncode
            )


PARTS = long_bags, commands
