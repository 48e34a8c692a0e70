"""A pose that jumps, a robot that is pushed, and a clock that is set back."""

import math

import numpy as np
import pytest
from support.problems import ROOM_GOAL, ROOM_START, planar_model, room, unicycle
from support.sighted import Sighted, replanner

from koopman_reach_safe import Controller
from koopman_reach_safe.policy.route import Route
from koopman_reach_safe.replanning.replanner import Task
from koopman_reach_safe.simulation.clutter import Clutter
from koopman_reach_safe.simulation.plant import Plant

NONE = 0.0, 0.0, 0.0


def run(controller, plant, seconds, error=NONE, clock=0.0):
    """Return the commands and the true poses, with an error added to each measured pose."""
    commands, path = [], []
    for _ in range(round(20 * seconds)):
        commands.append(controller.step(plant.time + clock, np.add(plant.state, error)))
        plant.send(commands[-1].u.tolist())
        plant.run(0.05)
        path.append(plant.state)
    return commands, np.array(path)


@pytest.mark.parametrize('error', [(-1, 0, 0), (0, 1, 0), (-0.7, 0.7, 0), (0, 0, 0.9)], ids=str)
def test_after_a_false_jump_it_stops_at_once_and_touches_nothing(room_policy, error):
    controller, plant = Controller(room_policy), Plant(unicycle(), ROOM_START)
    run(controller, plant, 2.5)
    commands, path = run(controller, plant, 30, error)
    assert 'the pose has jumped' in commands[0].mode
    assert not commands[0].u.any()
    assert room_policy.world.clearance(path).min() > 0


def test_so_it_does_if_a_filter_spreads_the_jump(room_policy):
    controller, plant = Controller(room_policy), Plant(unicycle(), ROOM_START)
    run(controller, plant, 2.5)
    modes = [run(controller, plant, 0.05, (0, 0.2 * k, 0))[0][0].mode for k in range(1, 6)]
    assert 'the pose has jumped' in modes[-1]


def test_a_robot_that_outruns_its_model_has_not_jumped(room_policy):
    commands, _ = run(Controller(room_policy), Plant(unicycle((2.7, 0.9), 0.5), ROOM_START), 3)
    assert any(each.warning for each in commands)
    assert not any('jumped' in each.mode for each in commands)


def test_it_goes_on_once_the_pose_has_come_back(room_policy):
    controller, plant = Controller(room_policy), Plant(unicycle(), ROOM_START)
    run(controller, plant, 2.5)
    assert 'the pose has jumped' in run(controller, plant, 25, (-1, 0, 0))[0][-1].mode
    assert run(controller, plant, 20)[0][-1].arrived


def test_a_correction_is_followed_where_either_pose_is_safe(room_policy):
    controller, plant = Controller(room_policy), Plant(unicycle(), ROOM_START)
    run(controller, plant, 2.5, (-0.5, 0, 0))
    assert run(controller, plant, 20)[0][-1].arrived


@pytest.mark.parametrize('is_a_correction', [False, True])
def test_a_lidar_tells_a_false_jump_from_a_correction(is_a_correction):
    walled = room()
    walled.cells[[0, -1]] = walled.cells[:, [0, -1]] = 100
    learner = replanner(planar_model(), robot_radius=0.15, solver='sweep')
    plant = Plant(unicycle(), ROOM_START)
    going = Sighted(learner, Task(Route(ROOM_GOAL), walled), plant, Clutter(), solve_time=0.2)
    while plant.time < 25 and not going.arrived:
        is_off = (plant.time < 2) == is_a_correction
        going.step(np.add(plant.state, (-0.6 * is_off, 0.5 * is_off, 0)).tolist())
        assert going.world.clearance_of(plant.state) > 0
    assert going.arrived == is_a_correction
    assert is_a_correction or 'the pose has jumped' in going.mode


def test_a_robot_that_is_pushed_within_its_target_has_not_arrived(room_policy):
    controller, plant = Controller(room_policy), Plant(unicycle(), ROOM_GOAL)
    assert run(controller, plant, 2)[0][-1].arrived
    plant.state = np.add(ROOM_GOAL, (0, -0.2, 0)).tolist()
    commands, path = run(controller, plant, 15)
    assert (commands[0].arrived, commands[-1].arrived) == (False, True)
    assert math.dist(path[-1, :2], ROOM_GOAL[:2]) < 0.05


def test_a_clock_that_is_set_back_is_no_straying(room_policy):
    controller, plant = Controller(room_policy), Plant(unicycle(lag=0.25), ROOM_START)
    assert not any(each.warning for each in run(controller, plant, 3)[0])
    assert not any(each.warning for each in run(controller, plant, 3, clock=-2.0)[0])
