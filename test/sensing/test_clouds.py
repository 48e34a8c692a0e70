import math

import numpy as np
import pytest
from support.sensors import XYZ, cloud_of, floor, panel

from koopman_reach_safe import ReachSafeError
from koopman_reach_safe.geometry.frames import rigid_transform
from koopman_reach_safe.sensing.cloud import CloudReader
from koopman_reach_safe.sensing.observation import Hull
from koopman_reach_safe.sensing.obstacle_layer import ObstacleLayer

DISC = Hull(None, 0.3, 1.8)
MAST = rigid_transform((0.1, 0, 0.6), (0, 0, 0, 1))
CRATE = panel(2.0, 0.5, 0.0, 0.4)


def observation_of(*parts, mount=MAST, hull=DISC, reader=None):
    own = (np.vstack(parts) - mount[:3, 3]) @ mount[:3, :3]
    return (reader or CloudReader())(cloud_of(own), mount, hull)


def assert_shows_only_the_crate(observation):
    assert observation.hits.real == pytest.approx(2.0, abs=1e-3)
    assert np.ptp(observation.hits.imag) > 0.3
    assert (~observation.is_lone).sum() > 10


def layout(names, formats, offsets, size):
    return np.dtype({'names': names, 'formats': formats, 'offsets': offsets, 'itemsize': size})


@pytest.mark.parametrize(
    ('kind', 'rows', 'padding'),
    [
        (layout(['x', 'y', 'z'], ['<f4'] * 3, [0, 4, 8], 32), 1, 0),
        (XYZ, 4, 7),
        (layout(['ring', 'z', 'x', 'y'], ['<u2', *['<f4'] * 3], [0, 2, 6, 10], 15), 1, 0),
        (layout(['x', 'y', 'z'], ['<f8'] * 3, [0, 8, 16], 24), 2, 0),
        (layout(['x', 'y', 'z'], ['>f4'] * 3, [0, 4, 8], 12), 1, 0),
    ],
    ids=['padded points', 'padded rows', 'other field order', 'float64', 'big-endian'],
)
def test_any_layout_gives_the_same_points(kind, rows, padding):
    points = floor(40)
    points[[3, 9, 20]] = [math.nan, 1, 1], [0, 0, 0], [1, math.inf, 1]
    read = cloud_of(points, kind, rows, padding).points()[0]
    assert pytest.approx(np.delete(points, [3, 9, 20], axis=0), abs=1e-6) == read.T


@pytest.mark.parametrize(
    ('cloud', 'said'),
    [
        (cloud_of(floor(8))._replace(width=0), 'no valid point'),
        (cloud_of(np.full((8, 3), math.nan)), 'no valid point'),
        (cloud_of(floor(8))._replace(width=500_001), 'the limit is 500,000'),
        (cloud_of(floor(8))._replace(width=9), 'do not hold 9 × 1 points'),
        (cloud_of(floor(8))._replace(fields={'x': (0, 7), 'y': (4, 7)}), "no field 'z'"),
        (cloud_of(floor(8))._replace(fields=dict.fromkeys('xyz', (0, 3))), "no field 'x' of float"),
    ],
    ids=['empty', 'all NaN', 'too large', 'cut off', 'no z', 'integers'],
)
def test_a_bad_cloud_is_refused(cloud, said):
    with pytest.raises(ReachSafeError, match=said):
        cloud.points()


def test_the_ground_the_ceiling_and_the_robot_are_dropped():
    ceiling, body = floor(5000) + np.array([0, 0, 2.2]), panel(0.2, 0, 0.1, 0.5, width=0.2)
    assert_shows_only_the_crate(observation_of(floor(), ceiling, body, CRATE))


def test_a_cameras_optical_frame_shows_the_same():
    optical = rigid_transform((0.2, 0, 0.5), (-0.5, 0.5, -0.5, 0.5))
    assert_shows_only_the_crate(observation_of(floor(), CRATE, mount=optical))


def test_the_ground_may_lie_below_the_robots_frame():
    lower = np.array([0, 0, 0.2])
    assert_shows_only_the_crate(observation_of(floor() - lower, panel(2.0, 0.5, 0.0, 0.16) - lower))


@pytest.mark.parametrize('slope', [0.15, -0.15])
def test_a_ramp_is_ground(slope):
    assert not (~observation_of(floor(slope=slope)).is_lone).any()


def test_a_table_top_is_overhead_only_for_a_low_robot():
    top = panel(2.0, 0.5, 0.7, 0.75)
    assert_shows_only_the_crate(observation_of(top))
    assert not len(observation_of(floor(), top, hull=DISC._replace(height=0.5)).hits)


def test_the_cloud_of_a_planar_scanner_has_no_ground():
    assert_shows_only_the_crate(observation_of(panel(2.0, 0.5, 0.0, 0.01), mount=np.eye(4)))


def test_a_low_crate_is_remembered_below_the_view_and_forgotten_once_seen_gone():
    layer, reader = ObstacleLayer(DISC), CloudReader()

    def look(start, x, *parts):
        points = np.vstack([floor(), *(part - [x, 0, 0] for part in parts)])
        in_view = (0.6 - points[:, 2]) < 0.5 * np.hypot(points[:, 0] - 0.1, points[:, 1])
        for tick in range(5):
            layer.take(
                'cloud',
                start + tick / 10,
                (x, 0, 0),
                observation_of(points[in_view], reader=reader),
            )
        return len(layer.view().obstacles)

    low = panel(2.0, 0.0, 0.0, 0.2)
    assert look(0, 0.0, low) > 10
    assert look(2, 1.4, low) > 10
    assert look(4, 0.0) == 0
