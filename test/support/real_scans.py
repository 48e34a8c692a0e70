"""Real scans through the obstacle layer, and model-made labels of who walks in them."""

import math

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore
from scipy.cluster.hierarchy import fclusterdata
from scipy.ndimage import minimum_filter1d
from support.problems import TURTLEBOT, planar_model, planner

from koopman_reach_safe.control.pilot import Pilot
from koopman_reach_safe.errors.stops import is_stop
from koopman_reach_safe.geometry.frames import level_transform
from koopman_reach_safe.geometry.pose import compose
from koopman_reach_safe.numerics.arrays import as_rows
from koopman_reach_safe.sensing.observation import Hull
from koopman_reach_safe.sensing.obstacle_layer import ObstacleLayer
from koopman_reach_safe.sensing.scan import scan_of
from koopman_reach_safe.sensing.scanner import Poses, Scanner


def read(bag):
    """Return the scans with their stamps, and rows of stamp, x, y, yaw, speed and turn rate."""
    scans, poses = [], []
    with AnyReader([bag], default_typestore=get_typestore(Stores.LATEST)) as reader:
        chosen = [each for each in reader.connections if each.topic in ('/scan', '/odom')]
        for connection, _, data in reader.messages(chosen):
            message = reader.deserialize(data, connection.msgtype)
            stamp = message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec
            if connection.topic == '/scan':
                scans.append((stamp, scan_of(message)))
            else:
                at, turn = message.pose.pose.position, message.pose.pose.orientation
                yaw, twist = 2 * math.atan2(turn.z, turn.w), message.twist.twist
                poses.append((stamp, at.x, at.y, yaw, twist.linear.x, twist.angular.z))
    return scans, np.array(poses or [(stamp, 0, 0, 0, 0, 0) for stamp, _ in scans], float)


def views(scans, poses, mount=(0.0, 0.0, 0.0), radius=0.1):
    """Yield each scan's stamp, the newest pose's row, and the view after it."""
    layer, trail, fed = ObstacleLayer(Hull(None, radius, 1.0)), Poses(), 0
    scanner = Scanner('scan', level_transform(mount))
    for stamp, scan in scans:
        while fed < len(poses) and poses[fed, 0] <= stamp + scan.span[1]:
            trail.add(poses[fed, 0], poses[fed, 1:4].tolist())
            fed += 1
        if stamp >= poses[0, 0]:
            scanner.feed(layer, trail, stamp, scan)
            yield stamp, poses[fed - 1], layer.view()


def _people_in(scan, background):
    """Return the middles of the people that stand out from a standing scanner's background."""
    ranges = np.nan_to_num(scan.ranges, nan=np.inf)
    beams = np.flatnonzero((ranges > scan.range_min) & (ranges < background - 0.3))
    points = ranges[beams] * np.exp(1j * (scan.angle_min + scan.angle_increment * beams))
    runs = np.split(points, np.flatnonzero(abs(np.diff(points)) > 0.1) + 1)
    legs = np.array([run.mean() for run in runs if len(run) >= 3])
    if len(legs) < 2:
        return legs
    groups = fclusterdata(as_rows(legs), 0.7, 'distance', method='complete')
    return np.array([legs[groups == group].mean() for group in np.unique(groups)])


def walkers_in(scans, span=5):
    """Label each scan with who walks in it: their places from then to `span` scans later.

    It sees the whole recording, shares nothing with the tracker, and counts whoever it can follow
    for twice the span, in which they go 0.3 m/s or more.
    """
    ranges = np.nan_to_num([scan.ranges for _, scan in scans], nan=10.0, posinf=10.0)
    background = minimum_filter1d(np.median(ranges, axis=0), 5).clip(max=scans[0][1].range_max)
    people, labels = [_people_in(scan, background) for _, scan in scans], []
    for first in range(len(scans) - 2 * span):
        ways = people[first][:, None]
        for later in people[first + 1 : first + 2 * span + 1]:
            later = np.append(later, np.inf)
            ways = np.column_stack([ways, later[abs(ways[:, -1:] - later).argmin(axis=1)]])
            ways = ways[abs(ways[:, -1] - ways[:, -2]) < 0.4]
        seconds = scans[first + 2 * span][0] - scans[first][0]
        is_walking = abs(ways[:, -1] - ways[:, 0]) >= 0.3 * seconds
        labels.append(ways[is_walking & (abs(ways[:, 0]) < 5), : span + 1])
    return labels


def are_tracked(ways, seen):
    """Tell who has a mover within 0.5 m in any of some views, which go with their places."""
    near = [
        abs(at[:, None] - view.movers.places) < 0.5 for at, view in zip(ways.T, seen, strict=True)
    ]
    return np.hstack(near).any(axis=1)


def tracked_shares(scans, poses, every=10):
    """Return who has a track within 0.5 s, at any scan, and of a tracker that starts just then."""
    labels, seen = walkers_in(scans), [view for *_, view in views(scans, poses)]
    running = [are_tracked(ways, seen[k : k + 6]) for k, ways in enumerate(labels)]
    starting = [
        are_tracked(labels[k], [view for *_, view in views(scans[k : k + 6], poses[k : k + 6])])
        for k in range(0, len(labels), every)
    ]
    return np.concatenate(running), np.concatenate(starting)


def false_movers(bag):
    """Tell which of a TurtleBot3's scans have a mover, and in which the controller then stops.

    In each that has one, it is at the logged pose and speed, and its goal lies 2 m ahead.
    """
    shown, held = [], []
    solver = planner(planar_model(), **TURTLEBOT, state_min=(-8, -8), state_max=(8, 8))
    for stamp, (_, *pose, speed, _), view in views(*read(bag), mount=(-0.032, 0.0, 0.0)):
        shown.append(len(view.movers.places) > 0)
        held.append(False)
        if shown[-1]:
            pilot = Pilot(solver.solve(None, goal=compose(pose, (2.0, 0.0, 0.0))[:2]), {})
            pilot.view, pilot._previous = view, [speed, 0.0]
            held[-1] = is_stop(pilot.step(stamp, pose, stamp).mode)
    return np.array(shown), np.array(held)
