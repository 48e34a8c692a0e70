"""Known slopes are no obstacle to a sensor."""

import math

import numpy as np
import pytest
from support.sensors import cloud_of, floor, panel, scan_of
from support.terrains import terrain_from

from koopman_reach_safe.geometry.attitude import LEVEL, Attitude
from koopman_reach_safe.geometry.frames import rigid_transform
from koopman_reach_safe.sensing.cloud import CloudReader
from koopman_reach_safe.sensing.observation import Hull
from koopman_reach_safe.sensing.relief import Relief
from koopman_reach_safe.sensing.scan import read_scan

MOUNT = rigid_transform((0, 0, 0.4), (0, 0, 0, 1))
SLOPE = math.tan(math.radians(28))


def hull(relief=None):
    return Hull(None, 0.3, 1.8, relief)


def hits_of(points, relief):
    observation = CloudReader()(cloud_of(points - MOUNT[:3, 3]), MOUNT, hull(relief))
    return observation.hits[~observation.is_lone]


@pytest.mark.parametrize('descends', [False, True], ids=['a bank ahead', 'the plain below a bank'])
def test_a_cloud_shows_the_crate_on_a_slope_and_not_the_slope(descends):
    level = -SLOPE * descends
    terrain = terrain_from(lambda at: level * at.real + SLOPE * (at.real - 1.5).clip(0))
    attitude = Attitude.on_slope(level, 0.0)
    points = np.vstack([floor(slope=SLOPE), panel(3.0, 0.5, 1.5 * SLOPE, 1.5 * SLOPE + 0.4)])
    points[:, 2] += level * points[:, 0]
    own, crate = points @ attitude.rotation(0.0), points[-1] @ attitude.rotation(0.0)
    hits = hits_of(own, Relief(terrain, (0, 0, 0), attitude))
    assert len(hits) > 10
    assert np.abs(hits - complex(crate[0], 0.5)).max() < 0.35
    assert np.ptp(hits_of(own, None).imag) > 2


def test_a_scan_that_meets_a_bank_sees_no_wall_there_but_a_post_before_it():
    terrain = terrain_from(lambda at: SLOPE * (at.real - 1.5).clip(0))
    scan = scan_of((1.2, 0.5, 0.1), boxes=[(1.5 + 0.4 / SLOPE, -4, 3, 4)])
    assert np.ptp(read_scan(scan, MOUNT, hull()).hits.imag) > 7
    hits = read_scan(scan, MOUNT, hull(Relief(terrain, (0, 0, 0), LEVEL))).hits
    assert len(hits) > 3
    assert np.abs(hits - (1.2 + 0.5j)).max() < 0.11
