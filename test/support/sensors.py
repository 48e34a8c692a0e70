"""Scans and clouds of simple scenes, as arrays and as messages."""

import math
from array import array

import numpy as np

from koopman_reach_safe.sensing.cloud import Cloud
from koopman_reach_safe.sensing.scan import Scan
from koopman_reach_safe.simulation.clutter import Clutter
from koopman_reach_safe.simulation.lidar import Lidar
from koopman_reach_safe.world.shapes import Ball, Box

ALL_ROUND = Lidar(math.tau, beams=360, noise=0.0)
XYZ = np.dtype([('x', '<f4'), ('y', '<f4'), ('z', '<f4')])


def scan_of(*balls, boxes=(), pose=(0, 0, 0), lidar=ALL_ROUND):
    """Balls are x, y and radius, and boxes left, bottom, right and top."""
    clutter = Clutter([Ball(b[:2], b[2]) for b in balls], [Box(b[:2], b[2:]) for b in boxes])
    return lidar.scan(pose, None, clutter, np.random.default_rng(0))


def blank_scan(value, beams=360):
    return Scan(np.full(beams, value), -math.pi, math.tau / 360, 0.1, 10.0)


def floor(count=20_000, slope=0.0, seed=0):
    """Points (k, 3) from 0.5 to 6 m away. Beyond x = 1.5 they rise."""
    random = np.random.default_rng(seed)
    places = random.uniform(0.5, 6, count) * np.exp(1j * random.uniform(0, math.tau, count))
    heights = slope * (places.real - 1.5).clip(0) + random.normal(0, 0.008, count)
    return np.column_stack([places.real, places.imag, heights])


def panel(x, y, bottom, top, width=0.4):
    """Points (k, 3) on an upright face across the x axis."""
    across, up = np.meshgrid(np.arange(-width / 2, width / 2, 0.02), np.arange(bottom, top, 0.02))
    return np.column_stack([np.full(up.size, x), y + across.ravel(), up.ravel()])


def cloud_of(points, kind=XYZ, rows=1, row_padding=0):
    """Lay points out by a NumPy type. Bytes that are no coordinate are not zero."""
    table = np.full(len(points) * kind.itemsize, 0x7F, np.uint8).view(kind)
    for name, column in zip('xyz', points.T, strict=True):
        table[name] = column
    data = np.pad(table.view(np.uint8).reshape(rows, -1), ((0, 0), (0, row_padding)))
    fields = {name: (at, {4: 7, 8: 8}.get(x.itemsize, 4)) for name, (x, at) in kind.fields.items()}
    layout = rows, len(points) // rows, kind.itemsize, data.shape[1]
    return Cloud(array('B', data.tobytes()), fields, *layout, kind['x'].byteorder == '>')


def message_of(reading, frame):
    """Return a LaserScan or a PointCloud2 with no stamp."""
    from sensor_msgs.msg import LaserScan, PointCloud2, PointField

    if isinstance(reading, Scan):
        figures = {name: float(getattr(reading, name)) for name in Scan._fields[1:]}
        message = LaserScan(ranges=array('f', np.float32(reading.ranges).tobytes()), **figures)
    else:
        message = PointCloud2(**{name: getattr(reading, name) for name in Cloud._fields[2:]})
        message.data = reading.data
        for name, (offset, datatype) in reading.fields.items():
            message.fields.append(PointField(name=name, offset=offset, datatype=datatype, count=1))
    message.header.frame_id = frame
    return message


class Sensor:
    """Publishes `reading` ten times a second from a probe, unless that is None."""

    def __init__(self, probe, reading, topic='scan', frame='base_link', qos=10):
        self._probe, self._frame, self.age = probe, frame, 0.0
        self._publisher = probe.publisher(topic, type(message_of(reading, frame)), qos)
        self.show(reading)
        self.timer = probe.node.create_timer(0.1, self.send)

    def show(self, reading):
        self._message = reading and message_of(reading, self._frame)

    def send(self):
        if self._message:
            now = self._probe.node.get_clock().now().nanoseconds - round(1e9 * self.age)
            stamp = self._message.header.stamp
            stamp.sec, stamp.nanosec = divmod(now, 10**9)
            self._publisher.publish(self._message)
