"""The learner in another network namespace, at 20 Mbit/s with 2% of the packets lost."""

import math

import pytest
from support.network import apart
from support.problems import ROOM_GOAL

pytestmark = pytest.mark.ros


def test_the_robot_drives_on_when_the_link_dies_and_says_why_it_cannot_set_off(
    tmp_path, room_files
):
    from support.remote import drive_through_a_blackout

    arrived_at, stood_at, clearance, share = apart(
        drive_through_a_blackout, tmp_path, room_files / 'model.npz'
    )
    assert math.dist(arrived_at[:2], ROOM_GOAL[:2]) < 0.06
    assert stood_at == pytest.approx(arrived_at, abs=1e-3)
    assert clearance > 0
    assert 0.02 < share < 0.3  # the policy did cross, and in little
