import math

import numpy as np
import pytest
from support.sensors import blank_scan, scan_of

from koopman_reach_safe import ReachSafeError
from koopman_reach_safe.geometry.frames import level_transform, rigid_transform
from koopman_reach_safe.geometry.outline import Outline
from koopman_reach_safe.sensing.observation import Hull
from koopman_reach_safe.sensing.scan import read_scan

DISC, LEVEL = Hull(None, 0.2, 1.8), np.eye(4)
POST = 1.5, 0.8, 0.2
AHEAD = np.array([1.0 + 0j])


def assert_shows_the_post(observation):
    assert len(observation.hits) > 8
    assert np.abs(observation.hits - complex(*POST[:2])) == pytest.approx(POST[2], abs=1e-4)
    behind = 1.3 * complex(*POST[:2])
    assert observation.watches(np.array([behind, behind.conjugate()])).tolist() == [False, True]


def test_a_scan_shows_what_is_there_and_not_what_is_behind_it():
    assert_shows_the_post(read_scan(scan_of(POST), LEVEL, DISC))


def test_a_reversed_scan_shows_the_same():
    ranges, first, step, *limits = scan = scan_of(POST)
    reversed_scan = type(scan)(ranges[::-1], first + step * (len(ranges) - 1), -step, *limits)
    assert_shows_the_post(read_scan(reversed_scan, LEVEL, DISC))


def test_an_upside_down_scan_shows_the_same():
    mirrored = scan_of((POST[0], -POST[1], POST[2]), pose=(0.1, 0, 0))
    assert_shows_the_post(read_scan(mirrored, rigid_transform((0.1, 0, 0.2), (1, 0, 0, 0)), DISC))


def test_a_scanner_may_face_backwards_off_the_middle():
    mount = -0.15, 0.1, math.pi
    assert_shows_the_post(read_scan(scan_of(POST, pose=mount), level_transform(mount), DISC))


@pytest.mark.parametrize(
    ('scan', 'said'),
    [
        (blank_scan(1.0, beams=0), 'no valid reading'),
        (blank_scan(math.nan), 'no valid reading'),
        (blank_scan(0.0), 'no valid reading'),
        (blank_scan(0.05), 'no valid reading'),
        (blank_scan(1.0, beams=50_001), 'the limit is 50,000'),
        (blank_scan(1.0)._replace(angle_increment=0.0), 'angle_increment is 0'),
        (blank_scan(1.0)._replace(range_max=math.nan), 'Correct its driver'),
    ],
    ids=['empty', 'all NaN', 'all 0', 'all too short', 'too long', 'no angles', 'no range'],
)
def test_a_scan_that_says_nothing_is_not_taken_for_free_space(scan, said):
    with pytest.raises(ReachSafeError, match=said):
        read_scan(scan, LEVEL, DISC)


@pytest.mark.parametrize('value', [math.inf, 10.0, 11.0, 65.535])
def test_each_way_to_say_no_return_is_free_space(value):
    observation = read_scan(blank_scan(value), LEVEL, DISC)
    assert not len(observation.hits)
    assert observation.watches(AHEAD)
    assert observation.beyond(AHEAD, np.zeros(1)) > 1


def test_a_zero_may_also_mean_too_close_and_beside_infinities_is_a_failure():
    zeros = blank_scan(0.0)._replace(range_min=0.95)
    zeros.ranges[:20] = 5.0
    assert np.isnan(read_scan(zeros, LEVEL, DISC).beyond(AHEAD, np.zeros(1)))
    mixed = blank_scan(0.0)
    mixed.ranges[:90] = math.inf
    assert not read_scan(mixed, LEVEL, DISC).watches(AHEAD)


def test_failed_beams_blind_a_sector_only_if_all_its_beams_fail():
    scan = blank_scan(math.inf)
    scan.ranges[::2] = scan.ranges[80:100] = math.nan
    assert read_scan(scan, LEVEL, DISC).watches(np.array([1, -1j])).tolist() == [True, False]


def test_the_robots_own_body_is_no_obstacle_and_hides_what_is_behind_it():
    hull = Hull(Outline(((0.2, 0.2), (0.2, -0.2), (-0.6, -0.2), (-0.6, 0.2))), 0.0, 1.8)
    observation = read_scan(scan_of((-0.4, 0, 0.1), (0, 0.35, 0.05)), LEVEL, hull)
    assert (observation.hits.imag > 0.29).all()
    assert observation.watches(np.array([1, -1 + 0j])).tolist() == [True, False]


def test_a_tilted_scanner_does_not_take_the_floor_for_a_wall():
    pitch, scan = 0.2, blank_scan(math.inf)
    falls = math.sin(pitch) * np.cos(np.radians(np.arange(-60, 61)))
    scan.ranges[120:241] = 0.4 / falls
    scan.ranges[178:183] = 1.0
    mount = rigid_transform((0, 0, 0.4), (0, math.sin(pitch / 2), 0, math.cos(pitch / 2)))
    assert read_scan(scan, mount, DISC).hits.real == pytest.approx(np.full(5, 0.98), abs=0.01)
