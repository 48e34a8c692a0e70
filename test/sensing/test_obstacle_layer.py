import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support.sensors import ALL_ROUND, blank_scan, cloud_of, scan_of

from koopman_reach_safe import ReachSafeError
from koopman_reach_safe.errors import stops
from koopman_reach_safe.geometry.frames import rigid_transform
from koopman_reach_safe.geometry.pose import compose
from koopman_reach_safe.sensing import memory
from koopman_reach_safe.sensing.cloud import CloudReader
from koopman_reach_safe.sensing.observation import Hull
from koopman_reach_safe.sensing.obstacle_layer import ObstacleLayer
from koopman_reach_safe.sensing.scan import Scan, read_scan
from koopman_reach_safe.sensing.snapshot import ObstacleSnapshot

FORWARD = replace(ALL_ROUND, span=math.pi, beams=180)
POST = 1.5, 0.0, 0.2


class Watching(ObstacleLayer):
    def __init__(self):
        super().__init__(Hull(None, 0.2, 1.8))
        self.time = 0.0

    def see(self, scan, pose=(0, 0, 0), times=1, sensor='scan', height=0.0):
        for _ in range(times):
            self.time += 0.1
            mount = rigid_transform((0, 0, height), (0, 0, 0, 1))
            self.take(sensor, self.time, pose, read_scan(scan, mount, self.hull))
        return self.view().obstacles


@pytest.fixture
def layer():
    return Watching()


def test_an_obstacle_counts_from_its_first_scan_until_beams_pass_through_it(layer):
    assert len(layer.see(scan_of(POST))) > 8
    assert len(layer.see(scan_of())) > 8
    assert len(layer.see(scan_of(), times=2)) == 0


def test_speckle_is_no_obstacle(layer):
    random = np.random.default_rng(0)
    for _ in range(50):
        scan = blank_scan(math.inf)
        scan.ranges[random.integers(360)] = random.uniform(0.3, 3)
        assert not len(layer.see(scan))
        assert layer.view().watches(np.exp(1j * np.arange(360)) * 4).all()


def test_a_chair_leg_that_one_beam_meets_now_and_then_is_one(layer):
    leg = scan_of((2.0, 0.0175, 0.01))
    assert np.isfinite(leg.ranges).sum() == 1
    counts = [len(layer.see(scan)) for scan in (leg, scan_of(), leg, scan_of(), scan_of(), leg)]
    assert counts == [0, 0, 1, 1, 1, 1]


def test_what_has_left_the_view_or_is_hidden_is_remembered(layer):
    for yaw in np.arange(0, 3.2, 0.05):
        seen = layer.see(scan_of(POST, pose=(0, 0, yaw), lidar=FORWARD), (0, 0, yaw))
    assert np.ptp(seen.imag) > 0.3
    layer.time += 1
    assert (layer.see(scan_of(POST, (0.7, 0, 0.2)), times=9).real > 1.2).sum() > 8


def test_a_sensor_clears_only_what_its_beams_would_have_met(layer):
    layer.see(scan_of(POST), sensor='low', height=0.1)
    assert len(layer.see(scan_of(), times=5, sensor='high', height=0.6))
    assert not len(layer.see(scan_of(), times=5, sensor='rear', height=0.1))


@pytest.mark.parametrize('in_odometry', [False, True])
def test_marks_follow_a_jump_of_the_localisation(layer, in_odometry):
    jump, turned = (0.8, -0.4, 0.3), (0, 0, math.pi)
    layer.see(scan_of(POST, lidar=FORWARD))
    layer.time += 1
    before = layer.see(scan_of(lidar=FORWARD), turned, times=4)
    layer.anchor = layer.anchor if in_odometry else jump
    after = layer.see(scan_of(lidar=FORWARD), compose(jump, turned) if in_odometry else turned)
    moved = before * np.exp(0.3j) + (0.8 - 0.4j)
    assert np.sort(after) == pytest.approx(np.sort(moved))


def test_a_passer_by_does_not_put_off_the_doubts_of_a_robot_that_is_shut_in(layer):
    layer.see(scan_of((4.0, 1.0, 0.3)), times=12)
    for tick in range(40):
        layer.see(scan_of(lidar=FORWARD), (0, 0, math.pi))
        layer.note_mode(stops.GIVING_WAY if tick % 10 > 4 else stops.UNREACHABLE)
    assert not (layer.remembered().real > 3).any()


def test_a_robot_that_is_shut_in_forgets_what_it_cannot_check_but_not_for_ever(layer):
    forgotten = []
    for _ in range(5):
        layer.time += 1
        layer.see(scan_of((4.0, 1.0, 0.3), (0.8, -0.5, 0.1)), times=12)
        layer.time += 1
        for later, mode in ((0, 'density'), (0, stops.UNREACHABLE), (9, stops.UNREACHABLE)):
            layer.time += later
            layer.see(scan_of(lidar=FORWARD), (0, 0, math.pi))
            layer.note_mode(mode)
        assert (layer.remembered().real < 1).any()
        forgotten.append(not (layer.remembered().real > 3).any())
    assert forgotten == [True, True, True, True, False]


@pytest.mark.parametrize('beams', [90, 271, 360, 720, 1081])
def test_beams_clear_at_any_spacing(layer, beams):
    lidar = replace(ALL_ROUND, span=1.5 * math.pi, beams=beams)
    assert len(layer.see(scan_of(POST, (0, 1.4, 0.3), lidar=lidar)))
    assert not len(layer.see(scan_of(lidar=lidar), times=3))


def test_the_memory_is_bounded_and_keeps_what_is_nearest(layer, monkeypatch):
    monkeypatch.setattr(memory, 'MAX_MARKS', 2000)
    for x in np.arange(0, 150, 1.0):
        layer.time += 1
        layer.see(scan_of(boxes=[(-5, 1, 200, 2)], pose=(x, 0, 0)), (x, 0, 0))
    assert 1500 < len(layer.remembered()) <= 2000
    assert layer.remembered().real.min() > 50


def test_a_snapshot_travels_whole_to_within_a_cell(layer):
    layer.see(scan_of(POST, lidar=FORWARD), (-3.0, 2.0, 0.5))
    sent = layer.snapshot('odom')
    heard = ObstacleSnapshot.from_bytes(sent.to_bytes())
    assert heard._replace(marks=None) == ObstacleSnapshot(
        'odom', (-3.0, 2.0, 0.5), None, True, False
    )
    assert np.abs(sent.marks[:, None] - heard.marks).min(axis=1).max() < 0.036


@settings(max_examples=60, deadline=None)
@given(arrays(np.float32, (24, 3), elements=st.floats(width=32) | st.floats(-3, 3, width=32)))
def test_any_numbers_are_read_or_refused(numbers):
    layer = Watching()
    for read, message in (
        (CloudReader(), cloud_of(numbers)),
        (read_scan, Scan(numbers[:, 0], 0.0, 0.1, 0.1, 30.0)),
        (read_scan, Scan(numbers[:, 0], *numbers[:4, 1].tolist())),
    ):
        with suppress(ReachSafeError):
            for tick in range(2):
                layer.take('any', tick, (0, 0, 0), read(message, np.eye(4), layer.hull))
    assert (np.abs(layer.view().obstacles) <= 10).all()
