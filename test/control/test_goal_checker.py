"""Judging from a noisy pose whether a robot has come to rest at its goal."""

import math

import numpy as np
import pytest
from support.problems import planar_model
from support.terrains import bank, terrain_world

from koopman_reach_safe.control.planar.goal_checker import GoalChecker
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.geometry.pose import ORIGIN
from koopman_reach_safe.parameters.loading import load_config


@pytest.mark.parametrize(
    ('distance', 'creep', 'arrives', 'is_quick'),
    [(0.04, 0.002, True, True), (0.078, 0.0, True, False), (0.085, 0.002, False, False)],
)
def test_on_terrain_a_robot_that_creeps_out_of_the_tolerance_has_not_arrived(
    distance, creep, arrives, is_quick
):
    checker = GoalChecker(planar_model(), load_config(goal=[0, 0], goal_tolerance=0.1))
    world, at_rest = terrain_world(bank(0)), (ORIGIN, (0, 0), (0, 0))
    random, verdict, time = np.random.default_rng(0), None, 0.0
    while not verdict:
        pose = np.add((distance + creep * time, 0, 0), random.normal(0, 0.005, 3)).tolist()
        now = ControlContext(
            time, 0.05, pose, (0, 0), world, 1.0, pose, time, math.inf, at_rest, (0.005, 0.005)
        )
        verdict, time = checker.verdict(now), time + 0.05
    assert (verdict.at_position, time < 1) == (arrives, is_quick)
