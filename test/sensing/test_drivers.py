"""What each habit of a lidar's driver leaves in the memory."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.habits import Habit
from support.sensors import ALL_ROUND, blank_scan, cloud_of, floor, panel, scan_of

from koopman_reach_safe import ReachSafeError
from koopman_reach_safe.geometry.pose import follow_arc
from koopman_reach_safe.sensing.cloud import CloudReader
from koopman_reach_safe.sensing.driver import Driver
from koopman_reach_safe.sensing.observation import Hull
from koopman_reach_safe.sensing.obstacle_layer import ObstacleLayer
from koopman_reach_safe.sensing.scan import read_scan
from koopman_reach_safe.sensing.timing import StampOffset
from koopman_reach_safe.simulation.clutter import Clutter
from koopman_reach_safe.world.shapes import Box

DISC, LEVEL, ORIGIN = Hull(None, 0.2, 1.8), np.eye(4), (0.0, 0.0, 0.0)
CRATE = 2.0, -0.3, 2.5, 0.3
WALLS = [(-3, -3, 4, -2), (-3, 2, 4, 3), (-4, -3, -3, 3), (4, -3, 5, 3)]
HALL = None, Clutter(boxes=[Box(x[:2], x[2:]) for x in [*WALLS, CRATE]])
VELODYNE = Habit(range_min=0.0, blind=0.9, too_close=math.inf)
TOO_CLOSE = Habit(range_min=0.9, blind=0.9)


class Watching(ObstacleLayer):
    def __init__(self, habit):
        super().__init__(DISC)
        self.habit, self.driver, self.time = habit, Driver(), 0.0
        self.random = np.random.default_rng(0)

    def see(self, *balls, boxes=(), pose=ORIGIN, times=1):
        for _ in range(times):
            scan = self.habit.applied_to(scan_of(*balls, boxes=boxes, pose=pose), self.random)
            self.time += 0.1
            self.take('scan', self.time, pose, read_scan(scan, LEVEL, DISC, self.driver))
        return self.view().obstacles


@pytest.mark.parametrize('behind', [[], WALLS], ids=['open', 'before a wall'])
@pytest.mark.parametrize('habit', [VELODYNE, TOO_CLOSE], ids=['+inf', '-inf'])
def test_what_enters_the_blind_range_stays_where_it_was_seen(habit, behind):
    layer, boxes = Watching(habit), [CRATE, *behind]
    for x in np.arange(0, 1.6, 0.04):
        layer.see(boxes=boxes, pose=(x, 0, 0))
    seen = layer.see(boxes=boxes, pose=(x, 0, 0), times=40)
    ahead = seen[(abs(seen.imag) < 0.25) & (seen.real > 0)]
    assert ahead.real.min() == pytest.approx(2.0, abs=0.01)
    assert np.diff(np.sort(ahead.imag), prepend=-0.25, append=0.25).max() < 0.06


def test_what_was_seen_from_here_and_has_gone_is_cleared_however_near():
    layer = Watching(Habit(too_close=math.inf))
    assert len(layer.see((0.6, 0, 0.2), times=3))
    assert not len(layer.see(times=14))


def test_what_has_appeared_close_by_and_gone_is_not_waited_for():
    layer = Watching(Habit(too_close=math.inf))
    layer.see(times=12)
    layer.see(boxes=[(0.9, -1.5, 1.0, 1.5)])
    assert len(layer.view().obstacles)
    assert not len(layer.see(times=14))
    assert not len(layer.view().movers.places)


def test_what_is_too_close_and_was_never_seen_may_be_at_the_rim():
    layer = Watching(TOO_CLOSE)
    assert np.abs(layer.see((0.8, 0, 0.1))).max() < 0.3
    assert not len(layer.see(times=3))


def test_what_has_been_too_close_all_the_way_is_a_part_of_the_robot():
    layer = Watching(TOO_CLOSE)
    for x in np.arange(0, 3, 0.05):
        seen = layer.see((x - 0.15, 0, 0.02), pose=(x, 0, 0))
    assert not (abs(seen - x) < 1).any()


@pytest.mark.parametrize('word', [math.nan, 0.0])
def test_nan_and_zero_are_no_return_until_all_returns_vanish_at_once(word):
    layer = Watching(Habit(no_return=word))
    with pytest.raises(ReachSafeError, match='no valid reading'):
        layer.see()
    layer.see((-3.0, 0, 0.2))
    assert layer.view().watches(np.array([5.0 + 0j]))
    assert not len(layer.see(times=3))
    layer.see(boxes=WALLS)
    with pytest.raises(ReachSafeError, match='vanished at once'):
        layer.see()


def test_a_lidar_that_is_covered_shows_no_free_space():
    layer = Watching(VELODYNE)
    layer.see(boxes=WALLS)
    with pytest.raises(ReachSafeError, match='vanished at once'):
        layer.see((-1.0, 0.0, 0.05))


@pytest.mark.parametrize('run', [1, 4])
@pytest.mark.parametrize('word', [math.inf, math.nan, 0.0, 65.535])
def test_beams_that_a_wall_loses_neither_open_it_nor_make_it_move(word, run):
    layer = Watching(Habit(no_return=word, lost=0.22, run=run))
    layer.see(boxes=WALLS, times=20)
    for _ in range(40):
        layer.see(boxes=WALLS)
        assert not len(layer.view().movers.places)
    assert not layer.view().watches(6 * np.exp(1j * np.arange(100))).any()


def test_speckle_of_several_beams_is_no_obstacle_and_never_moves():
    layer = Watching(Habit(speckle=1.0))
    for _ in range(200):
        assert not len(layer.see())
        assert not len(layer.view().movers.places)


def test_a_leg_is_as_narrow_as_speckle_and_counts_from_its_third_scan():
    layer = Watching(Habit())
    layer.see(times=10)
    counted = []
    for y in np.arange(-1, 0, 0.2):
        marks = layer.see((1.5, y, 0.06))
        counted.append(len(marks) + len(layer.view().movers.places) > 0)
    assert counted == [False, False, True, True, True]
    assert len(layer.view().movers.places)


@pytest.mark.parametrize('order', [1, -1])
def test_the_robots_own_motion_is_taken_out_of_a_scan(order):
    def pose_at(time):
        return follow_arc(ORIGIN, (2.0, 0.0, 1.5), time - 0.1)

    scan, _ = Habit(sweep_time=0.1).scan(ALL_ROUND, 0.1, pose_at, HALL, np.random.default_rng(0))
    if order < 0:
        last = scan.angle_min + scan.angle_increment * 359
        steps = {name: -getattr(scan, name) for name in ('angle_increment', 'time_increment')}
        scan = scan._replace(ranges=scan.ranges[::-1], angle_min=last, **steps)
    assert np.ptp(scan.span) == pytest.approx(0.1)
    hits = read_scan(scan, LEVEL, DISC, None, pose_at(0.0)).hits
    assert hits[abs(hits.imag) < 0.2].real.max() == pytest.approx(2.0, abs=0.02)
    assert abs(hits[abs(hits.real) < 1.5].imag) == pytest.approx(2.0, abs=0.03)


@pytest.mark.parametrize(('name', 'kind', 'unit'), [('time', '<f4', 1.0), ('t', '<u4', 1e-9)])
def test_and_out_of_a_cloud_whose_points_have_times(name, kind, unit):
    layout = np.dtype([('x', '<f4'), ('y', '<f4'), ('z', '<f4'), (name, kind)])
    points = np.vstack([panel(2.2, 0, 0.1, 0.6), floor(5000)])
    cloud = cloud_of(points, layout)
    cloud.fields[name] = 12, {'<f4': 7, '<u4': 6}[kind]
    np.frombuffer(cloud.data, layout)[name] = 0.1 / unit * (np.arange(len(points)) > 600)
    assert cloud.span == pytest.approx((0, 0.1))
    hits = CloudReader()(cloud, LEVEL, DISC, (-0.2, 0.0, 0.0)).hits
    assert hits.real == pytest.approx(2.0, abs=0.01)


def test_a_time_increment_that_cannot_be_is_left_out():
    assert blank_scan(1.0)._replace(time_increment=0.1).span == (0, 0)
    assert blank_scan(1.0)._replace(time_increment=math.nan).span == (0, 0)


@pytest.mark.parametrize('late', [0.0, 0.13, -0.08])
def test_how_late_the_stamps_are_is_learned_in_the_first_turns(late):
    def pose_at(time):
        return 0.1 * time, 0.0, 0.6 * math.sin(2 * time)

    offset, random, lidar = StampOffset(), np.random.default_rng(0), replace(ALL_ROUND, noise=0.01)
    for stamp in np.arange(1, 7, 0.1):
        observation = read_scan(lidar.scan(pose_at(stamp - late), *HALL, random), LEVEL, DISC)
        time = stamp - offset.seconds
        offset.learn(stamp, time, np.add(pose_at(time), random.normal(0, 0.01, 3)), observation)
    assert offset.seconds == pytest.approx(late, abs=0.025)
