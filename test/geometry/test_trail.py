import numpy as np
import pytest

from koopman_reach_safe import ReachSafeError
from koopman_reach_safe.geometry.frames import level_transform, seen_from_above
from koopman_reach_safe.geometry.trail import Trail


@pytest.fixture
def trail():
    """A robot that drives at 1 m/s and turns at 1 rad/s, through ±π, up to the stamp 104."""
    poses = Trail(level_transform)
    for time in np.linspace(0, 4, 81):
        poses.add(100 + time, (time, 0.0, time - 0.8))
    return poses


@pytest.mark.parametrize('time', [2.52, 3.93, 3.96, 4.0, 4.07])
def test_a_pose_is_that_of_its_stamp_even_a_little_ahead(trail, time):
    x, _, yaw = seen_from_above(trail.at(100 + time))
    assert (x, yaw % (2 * np.pi)) == pytest.approx((time, time - 0.8), abs=2e-3)


@pytest.mark.parametrize('stamp', [100.5, 105.0, 1.8e9])
def test_a_stamp_of_another_clock_is_refused(trail, stamp):
    with pytest.raises(ReachSafeError, match='use_sim_time'):
        trail.at(stamp)


def test_no_stamp_is_the_newest_and_a_reset_clock_starts_anew(trail):
    assert trail.at(0)[0, 3] == 4
    trail.add(1.0, (7.0, 0.0, 0.0))
    assert trail.at(1.1)[0, 3] == 7
