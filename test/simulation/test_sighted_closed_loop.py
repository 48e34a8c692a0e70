"""The learner and the controller together, by lidar. Each solve is charged a fixed time."""

import math

import numpy as np
import pytest
from support import barn, crowds, robots
from support.habits import LIDAR, Habit
from support.problems import (
    PUBLIC_MAPS,
    ROOM_GOAL,
    ROOM_START,
    car_model,
    planar_model,
    room,
    unicycle,
)
from support.sighted import Sighted, replanner

from koopman_reach_safe import Policy, ReachSafeError
from koopman_reach_safe.errors import stops
from koopman_reach_safe.geometry.pose import compose
from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.policy.route import Route
from koopman_reach_safe.replanning.replanner import Task
from koopman_reach_safe.sensing.snapshot import ObstacleSnapshot
from koopman_reach_safe.simulation.clutter import Clutter, Walker
from koopman_reach_safe.simulation.plant import Plant
from koopman_reach_safe.world.map_file import load_map
from koopman_reach_safe.world.shapes import Box

ROAMING = {'unknown_cells': 'free', 'robot_radius': 0.2, 'solver': 'sweep'}
NOTHING = ObstacleSnapshot('map', (0.0, 0.0, 0.0), np.zeros(0, complex), True, True)


def in_the_room(clutter):
    learner, plant = (
        replanner(planar_model(), robot_radius=0.15, solver='sweep'),
        Plant(unicycle(), ROOM_START),
    )
    return Sighted(learner, Task(Route(ROOM_GOAL), room()), plant, clutter, solve_time=0.2)


def arrive(going, limit=90, measure=lambda state: state):
    while not going.arrived:
        going.step(measure(going.plant.state))
        assert going.gaps().min(initial=1) > 0
        assert going.plant.time < limit, going.modes
    assert math.dist(measure(going.plant.state)[:2], going.task.route.goal[:2]) < 0.1
    return np.array(going.path)


def test_it_goes_round_a_box_that_the_map_lacks_without_a_stop():
    going = in_the_room(Clutter(boxes=[Box((2.8, 0.0), (3.2, 1.6))]))
    assert arrive(going)[:, 2].max() > 2.4
    assert not [mode for mode in going.modes if mode.startswith('stop')]


@pytest.mark.parametrize(
    'place', [(3.0, 1.0), ROOM_GOAL[:2]], ids=['in the only gap', 'on the goal']
)
def test_it_waits_for_someone_to_leave(place):
    walker = Walker(place, (5.7, 0.2), 0.0)
    walls = [Box((2.8, 2.4), (3.2, 4.0)), Box((2.8, 0.0), (3.2, 0.6))]
    going = in_the_room(Clutter(boxes=walls, walkers=[walker]))
    while going.plant.time < 25:
        going.step()
    assert not going.arrived
    walker.speed, walker.pauses = 1.0, (0.0, 100.0)
    arrive(going)


def test_a_robot_that_is_shut_in_turns_to_see_that_its_way_back_is_free():
    walker, walls = Walker((-0.6, 0.0), (-5.0, 3.0), 0.0), [(-1, 0.5, 3, 0.6), (-1, -0.6, 3, -0.5)]
    clutter = Clutter(
        boxes=[Box(x[:2], x[2:]) for x in [*walls, (0.6, -1, 0.7, 1)]], walkers=[walker]
    )
    learner, plant = replanner(planar_model(), **ROAMING), Plant(unicycle(), (0.0, 0.0, math.pi))
    going = Sighted(learner, Task(Route((-3.0, 0.0))), plant, clutter, solve_time=0.2)
    while plant.time < 6:
        going.step()
        if 2 < plant.time < 4:
            plant.state = (0.0, 0.0, math.pi * (3.95 - plant.time) / 2)
    clutter.walkers = []
    arrive(going)
    assert going.modes[stops.UNREACHABLE] > 100


def test_with_no_map_it_backs_out_of_a_dead_end_and_its_area_grows():
    config = load_config('no_map')
    learner = replanner(planar_model(low=(-0.5, -1.5), high=(0.8, 1.5)), **ROAMING)
    plant = Plant(unicycle(), config.sim_start)
    going = Sighted(learner, Task(Route(config.goal)), plant, Clutter.of(config), solve_time=0.2)
    _, x, y, *_ = arrive(going).T
    assert ((x > 2.0) & (x < 5.0) & (abs(y) < 0.7)).any()
    assert y.min() < -2.5
    assert going.pilot.policy.config.state_min[1] < -3
    assert Policy.load(going.pilot.policy.to_bytes()).needs_a_sensor


def test_walls_that_lose_a_fifth_of_the_beams_cost_little_time_and_few_solves():
    config, drives = load_config('no_map'), []
    for habit in (Habit(), Habit(too_close=0.0, no_return=0.0, lost=0.2, run=3)):
        learner = replanner(planar_model(low=(-0.3, -1.5), high=(0.6, 1.5)), **ROAMING)
        plant, task = Plant(unicycle(), config.sim_start), Task(Route(config.goal))
        drives.append(Sighted(learner, task, plant, Clutter.of(config), LIDAR, 0.2, habit=habit))
        arrive(drives[-1])
    clean, lossy = drives
    assert lossy.plant.time < 1.3 * clean.plant.time
    assert len(lossy.solves) < 2 * len(clean.solves)


def test_a_jump_of_the_pose_leaves_no_ghost_in_a_gap():
    walls = [Box((1.5, 0.4), (1.7, 3.0)), Box((1.5, -3.0), (1.7, -0.4))]
    learner, plant = replanner(planar_model(), **ROAMING), Plant(unicycle(), (0.0, 0.0, 0.0))
    going = Sighted(learner, Task(Route((4.0, 0.0))), plant, Clutter(boxes=walls), solve_time=0.2)
    path = arrive(going, 16, lambda at: compose((0, 0.5 * (plant.time < 1.5), 0), at))
    assert abs(path[:, 2]).max() < 0.6


def test_a_robot_that_is_blind_behind_turns_round_for_a_long_way():
    learner = replanner(planar_model(low=(-0.5, -1)), **ROAMING)
    going = Sighted(
        learner, Task(Route((-4.0, 0.0))), Plant(unicycle(), (0, 0, 0)), Clutter(), solve_time=0.2
    )
    assert arrive(going, 17)[:, 4].min() > -0.23


def test_an_outline_turns_slowly_until_it_has_seen_where_its_corners_go():
    shape = {'footprint': robots.box(0.3, 0.6, 0.4), 'resolution': 0.25, 'headings': 24}
    learner, plant = replanner(planar_model(), **ROAMING, **shape), Plant(unicycle(), (0, 0, 0))
    going = Sighted(learner, Task(Route((-2.0, 0.0))), plant, Clutter(), solve_time=0.2)
    _, _, _, yaw, speed, turn = abs(arrive(going)).T
    blind = turn[(yaw < 0.4) & (speed < 0.25) & (turn > 0)]
    assert len(blind) > 10
    assert 0.25 < blind.max() < 0.45
    assert turn.max() > 0.9


def test_a_car_is_planned_with_a_slow_reverse_too():
    policy = replanner(car_model(), **ROAMING, resolution=0.25).solve(
        Task(Route((2.0, 0.0))), NOTHING._replace(sees_behind=False)
    )
    assert policy.actions[:, 0].min() == pytest.approx(-0.2)
    assert policy.config.u_min[0] == -1


def test_only_marks_near_the_way_are_worth_a_solve():
    learner, task = replanner(planar_model(), **ROAMING), Task(Route((5.0, 0.0)))
    post = 0.1 * np.exp(1j * np.arange(12))
    first, aside, ahead, gone = (
        learner.solve(task, NOTHING._replace(marks=marks))
        for marks in (post[:0], post + 2 + 2j, 4 * post + 2, post[:0])
    )
    assert aside is first
    assert not ahead.can_arrive([(2.0, 0.4, 0.0)])
    assert gone.can_arrive([(2.0, 0.4, 0.0)])


def test_with_no_map_it_needs_a_sensor_free_unknowns_and_a_goal_within_the_limit():
    learner = replanner(planar_model(), **ROAMING)
    assert (learner.needs_map(None), learner.needs_map(NOTHING)) == (True, False)
    assert replanner(planar_model()).needs_map(NOTHING)
    with pytest.raises(ReachSafeError, match='the limit is 4,000 m²'):
        learner.solve(Task(Route((100.0, 100.0))), NOTHING)


@pytest.mark.slow
@pytest.mark.needs('mujoco')
def test_a_sample_of_barn(shared_data):
    robot = barn.jackal()
    learner = replanner(robots.learn(robot), **barn.SETTINGS)
    run, _ = barn.drive(learner, robot, 223, solve_time=0.6)
    assert run.outcome == 'reached'
    assert run.score > 0.4


@pytest.mark.slow
@pytest.mark.needs('mujoco')
def test_a_sample_of_drives_among_boxes_and_walkers(shared_data):
    robot = robots.scenario_robot('jackal_like')
    learner = replanner(robots.learn(robot), robot_radius=robot.radius)
    site = crowds.Site(load_map(shared_data / 'maps' / PUBLIC_MAPS['depot'][0]), learner.config)
    for seed in range(2):
        outcome, _ = crowds.drive(learner, robot, site, seed, solve_time=0.2)
        assert outcome.end == 'reached'
        assert not [contact for contact in outcome.contacts if contact.is_the_robots_fault]
