"""Generated bags of a ground robot, with any of the faults that real recordings have."""

import math
from dataclasses import dataclass

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from koopman_reach_safe.message_fields import LINK_FIELDS, PLANAR_STATES, write_field
from koopman_reach_safe.simulation.recording import blank_message

EPOCH = 1.7e9
STEP = 0.005
_TRANSFORM = 'geometry_msgs/msg/TransformStamped'


@dataclass(frozen=True)
class Recording:
    seed: int = 0
    duration: float = 90.0
    # The robot
    gains: tuple = (0.9, 0.0, 0.8)
    delay: float = 0.15
    top_speed: float = math.inf
    timeout: float = math.inf
    speeds: tuple = (0.0, 0.5)
    turns: tuple = (-1.0, 1.0)
    sideways: float = 0.0
    noise: float = 0.001
    # The signals
    odometry_rate: float = 20.0
    repeat_commands: bool = True
    silent_start: float = 0.0
    absurd_commands: int = 0
    nan_poses: int = 0
    jumps: int = 0
    resets: int = 0
    updates_every: tuple = (1,)
    gaps: int = 0
    # The clocks
    clock_offset: float = 0.0
    real_time_factor: float = 1.0
    stamps: str = 'good'
    # The bag
    state_type: str = 'nav_msgs/msg/Odometry'
    stamped_commands: bool = False
    namespace: str = ''
    storage: str = 'mcap'
    compression: str = ''
    foreign_topic: bool = False


def _commands(spec, random):
    """Return the times and values (vx, vy, ω) of the messages."""
    changes = spec.silent_start + np.cumsum([0, *random.uniform(0.8, 3.0, int(spec.duration))])
    changes = changes[changes < spec.duration]
    ranges = np.array([spec.speeds, (-spec.sideways, spec.sideways), spec.turns])
    levels = random.uniform(*ranges.T, (len(changes), 3)) * (random.random((len(changes), 3)) > 0.2)
    times = np.arange(changes[0], spec.duration, 0.1) if spec.repeat_commands else changes
    return times, levels[np.searchsorted(changes, times, 'right') - 1]


def _poses(spec, sent, commands):
    """Integrate finely. The package's own plant is not used, so that no error is shared."""
    clock = np.arange(0, spec.duration, STEP)
    latest = np.searchsorted(sent, clock - spec.delay, 'right') - 1
    acting = (latest >= 0) & (clock - spec.delay - sent[latest] < spec.timeout)
    twist = commands[latest] * acting[:, None] * spec.gains
    twist[clock < spec.silent_start] = 0.2, 0.0, 0.1  # pushed by hand
    forward, left = np.clip(twist[:, 0], -spec.top_speed, spec.top_speed), twist[:, 1]
    yaw = np.cumsum(twist[:, 2]) * STEP
    position = np.cumsum((forward + 1j * left) * np.exp(1j * yaw)) * STEP
    return clock, position, yaw


def _measurements(spec, random, clock, position, yaw):
    chosen = np.arange(0, len(clock), round(1 / spec.odometry_rate / STEP))
    times, position, yaw = clock[chosen], position[chosen], yaw[chosen]
    for at in random.integers(10, len(times), spec.jumps):
        position[at:] += random.uniform(0.3, 10) * np.exp(1j * random.uniform(0, 7))
    for at in random.integers(10, len(times), spec.resets):
        position[at:] = (position[at:] - position[at]) * np.exp(-1j * yaw[at])
        yaw[at:] -= yaw[at]
    poses = random.normal(np.column_stack([position.real, position.imag, yaw]), spec.noise)
    if spec.updates_every != (1,):
        updates = np.cumsum([0, *random.choice(spec.updates_every, len(times))])
        poses = poses[updates[np.searchsorted(updates, np.arange(len(times)), 'right') - 1]]
    poses[random.integers(len(times), size=spec.nan_poses)] = np.nan
    kept = np.ones(len(times), bool)
    for start in random.uniform(0, spec.duration, spec.gaps):
        kept &= (times < start) | (times > start + random.uniform(0.5, 3))
    return times[kept], poses[kept]


def _stamps(spec, random, times):
    simulated = spec.real_time_factor != 1
    stamps = times + (5.0 if simulated else EPOCH + spec.clock_offset)
    some = random.random(len(times)) < 0.05
    return {
        'good': stamps,
        'zero': 0 * stamps,
        'some zero': stamps * ~some,
        'repeated': np.floor(stamps * 4) / 4,
        'backward': stamps - some * random.uniform(0.1, 2, len(times)),
        'reset': stamps - 4.0 * (times > spec.duration / 2),
        'leap': stamps + 3600.0 * (times > spec.duration / 2),
    }[spec.stamps]


def messages(spec):
    """Return rows of recorder's time, topic, stamp and values, in order of time."""
    random = np.random.default_rng(spec.seed)
    sent, commands = _commands(spec, random)
    times, poses = _measurements(spec, random, *_poses(spec, sent, commands))
    rows = [
        (time + random.uniform(0, 0.004), 'odom', stamp, pose)
        for time, stamp, pose in zip(times, _stamps(spec, random, times), poses, strict=True)
    ]
    rows += [(time, 'cmd_vel', EPOCH + time, u) for time, u in zip(sent, commands, strict=True)]
    for at in random.integers(len(sent), size=spec.absurd_commands):  # which the base ignores
        rows.append((sent[at] + 0.03, 'cmd_vel', EPOCH, (0.1, 0.0, random.uniform(20, 60))))
    return [
        (EPOCH + row[0] / spec.real_time_factor, *row[1:])
        for row in sorted(rows, key=lambda r: r[0])
    ]


def _writer(spec, path):
    if spec.storage == 'ros1':
        writer = rosbag1.Writer(path)
        writer.chunk_threshold = 50_000
        if spec.compression:
            writer.set_compression(writer.CompressionFormat[spec.compression.upper()])
        return writer
    plugin = rosbag2.StoragePlugin[spec.storage.upper()]
    writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
    if spec.compression:
        mode = rosbag2.CompressionMode[spec.compression.upper()]
        writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    return writer


def _stream(spec, store, topic):
    """Return a topic's type by its name, a message, the part that is written, and its fields."""
    if topic == 'tf':
        kind, link = 'tf2_msgs/msg/TFMessage', blank_message(store, _TRANSFORM)
        link.header.frame_id, link.child_frame_id = 'odom', 'base_link'
        return kind, store.types[kind]([link]), link, LINK_FIELDS
    if topic == 'imu':
        kind, fields = 'sensor_msgs/msg/Imu', [f'angular_velocity.{axis}' for axis in 'xyz']
    elif 'odom' in topic:
        kind, fields = spec.state_type, PLANAR_STATES[spec.state_type]
    else:
        twist = 'twist.' * spec.stamped_commands
        kind = 'geometry_msgs/msg/Twist' + 'Stamped' * spec.stamped_commands
        fields = f'{twist}linear.x', f'{twist}linear.y', f'{twist}angular.z'
    message = blank_message(store, kind)
    return kind, message, message, fields


def write_bag(folder, spec=None, rows=None, name='bag'):
    """Write the rows of `messages`, and return the path. `_stream` says what each topic holds."""
    spec = spec or Recording()
    rows, ros1 = rows or messages(spec), spec.storage == 'ros1'
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    serialise = store.serialize_ros1 if ros1 else store.serialize_cdr
    path, streams = folder / (f'{name}.bag' if ros1 else name), {}
    with _writer(spec, path) as writer:
        if spec.foreign_topic:
            store.register(get_types_from_msg('uint8 x', 'acme_msgs/msg/Secret'))
            foreign = writer.add_connection('/secret', 'acme_msgs/msg/Secret', typestore=store)
            writer.write(foreign, int(rows[0][0] * 1e9), b'not even CDR')
        for time, topic, stamp, values in rows:
            if topic not in streams:
                kind, *parts = _stream(spec, store, topic)
                link = writer.add_connection(f'{spec.namespace}/{topic}', kind, typestore=store)
                streams[topic] = link, *parts
            link, message, body, fields = streams[topic]
            if hasattr(body, 'header'):
                body.header.stamp.sec, body.header.stamp.nanosec = divmod(int(stamp * 1e9), 10**9)
            for field, value in zip(fields, values, strict=True):
                write_field(body, field, value)
            writer.write(link, int(time * 1e9), serialise(message, link.msgtype))
    return path
