"""Judging from a noisy pose whether a robot has come to rest at its goal."""

import numpy as np
import pytest

from koopman_reach_safe.control.planar.goal_checker import GoalChecker
from koopman_reach_safe.parameters.loading import load_config


@pytest.mark.parametrize(
    ('distance', 'creep', 'arrives', 'is_quick'),
    [(0.04, 0.002, True, True), (0.085, 0.0, True, False), (0.085, 0.002, False, False)],
)
def test_on_terrain_a_robot_that_creeps_out_of_the_tolerance_has_not_arrived(
    distance, creep, arrives, is_quick
):
    look = GoalChecker(load_config(goal=[0, 0], goal_tolerance=0.1), np.zeros(2), None)
    random, sight, time = np.random.default_rng(0), None, 0.0
    look.expect(0.0, (0.0, 0.0, 0.0))
    while not sight:
        pose = np.add((distance + creep * time, 0, 0), random.normal(0, 0.005, 3))
        sight, time = look.take(time, pose.tolist(), (0.005, 0.005), True), time + 0.05
    assert (sight.at_position, time < 1) == (arrives, is_quick)
