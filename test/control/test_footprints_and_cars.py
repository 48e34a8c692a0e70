"""The controller for footprints and cars, against plants that obey their models."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support import yards
from support.problems import car_model, planar_model, planner, with_box

from koopman_reach_safe.control.bounds import SpeedLimit
from koopman_reach_safe.control.forecast import forecast
from koopman_reach_safe.control.pilot import Pilot
from koopman_reach_safe.errors import stops
from koopman_reach_safe.geometry.analytic_expansion import expansions
from koopman_reach_safe.geometry.path import end_of
from koopman_reach_safe.geometry.pose import wrap_angle
from koopman_reach_safe.simulation.plant import Builder, Plant, PlantSpec
from koopman_reach_safe.world.world import World

SPINNER = planar_model(low=(-0.5, -1.5), high=(1, 1.5))
OPEN = yards.yard((0, 0, 0), [], side=8)


def run(pilot, start, seconds=40.0, each_step=None):
    """Return the poses, the commands and the last mode."""
    model = pilot.policy.model
    plant = Plant(PlantSpec(Builder(lambda at, _: model.body(at)), (1, 1), model.delay), start)
    poses, commands = [], []
    while plant.time < seconds:
        if each_step:
            each_step(plant.state)
        command = pilot.step(plant.time, plant.state, plant.time)
        poses.append(plant.state)
        commands.append(command.u)
        if command.arrived:
            break
        plant.send(command.u.tolist())
        plant.run(0.05)
    return np.array(poses), np.array(commands), command.mode


@pytest.mark.parametrize('gears', [(1,), (1, -1)])
def test_analytic_expansions_end_at_the_goal_and_include_the_path_of_dubins(gears):
    for goal in np.random.default_rng(0).uniform(-3, 3, (200, 3)).tolist():
        shots = [each for each in expansions(goal, 0.8, gears) if len(each) == 3]
        ends = np.array([end_of((0, 0, 0), shot) for shot in shots]) - goal
        assert np.hypot(*ends.T[:2]).max() < 0.07
        assert max(abs(wrap_angle(turn)) for turn in ends[:, 2]) < 0.021
        assert all(leg.gear in gears for shot in shots for leg in shot if abs(leg.forward))
        least = min(sum(abs(leg.forward) for leg in shot) for shot in shots)
        if gears == (1,):
            assert least <= yards.shortest_length((0, 0, 0), goal, 0.8, False) + 1e-6


def test_the_filter_keeps_a_corner_from_swinging_into_what_the_policy_does_not_know():
    policy = planner(SPINNER, footprint=yards.LONG, goal=(0, 0, math.pi)).solve(OPEN)
    walls = with_box(with_box(OPEN, -4, 0.5, 4, 0.6), -4, -0.6, 4, -0.5)
    pilot = Pilot(policy, {})
    pilot.world = World(policy.config, 3, walls)
    poses, _, mode = run(pilot, (0.0, 0.0, 0.0), 25)
    assert pilot.world.clearance(poses).min() > 0.015
    assert stops.is_stop(mode)


@pytest.mark.parametrize(
    ('model', 'footprint'), [(SPINNER, yards.LONG), (car_model(), yards.SMALL_CAR)]
)
def test_a_new_wall_stops_the_robot_and_a_new_policy_leads_round(model, footprint):
    solver = planner(model, footprint=footprint, goal=(3, 0, 0))
    pilot = Pilot(solver.solve(OPEN), {})
    closed = World(solver.config, 3, with_box(OPEN, 0.5, -4, 0.6, 4))

    def close_ahead(state):
        pilot.world = closed if state[0] > -1.5 else pilot.world

    poses, _, mode = run(pilot, (-3.0, 0.0, 0.0), 40, close_ahead)
    assert closed.clearance(poses).min() > 0.015
    assert mode == stops.BLOCKED

    pilot.follow(solver.solve(with_box(OPEN, 0.5, -4, 0.6, 1.5)))
    poses, _, mode = run(pilot, poses[-1].tolist(), 60)
    assert mode == 'arrived'
    assert pilot.world.clearance(poses).min() > 0.015


@pytest.fixture(scope='module')
def car_policy():
    return planner(car_model(), footprint=yards.SMALL_CAR, goal=(2, 0, math.pi)).solve(OPEN)


def test_a_car_keeps_its_bounds_its_acceleration_and_a_speed_limit(car_policy):
    pilot = Pilot(car_policy, {'acceleration_limit': (0.5, 1.0), 'u_min': (-0.3, -0.35)})
    pilot.speed_limit = SpeedLimit(0.4)
    _, commands, mode = run(pilot, (-2.0, 1.0, 0.0), 90)
    assert mode == 'arrived'
    assert commands.min(axis=0) == pytest.approx([-0.3, -0.35], abs=0.02)
    assert commands[:, 0].max() == pytest.approx(0.4)
    assert (np.abs(np.diff(commands, axis=0)) <= 0.05 * np.array([0.5, 1.0]) + 1e-9).all()


@pytest.mark.parametrize('start', [(-2.0, 1.0, 0.0), (0.5, 0.0, math.pi)])
def test_a_car_that_may_no_longer_reverse_parks_without(car_policy, start):
    assert run(Pilot(car_policy, {}), start)[1][:, 0].min() < -0.1
    poses, commands, mode = run(Pilot(car_policy, {'u_min': (0.0, -0.4)}), start, 90)
    assert commands[:, 0].min() == 0
    assert mode == 'arrived'
    assert math.dist(poses[-1, :2], car_policy.config.goal[:2]) < 0.08


def test_a_cars_forecast_leads_to_the_goal_in_few_strokes(car_policy):
    states = forecast(car_policy, [2.5, 1.5, 0.0]).states
    assert car_policy.distance_to_goal(states[-1:])[0] < 0.45
    steps = np.diff(states[:, :2], axis=0) @ [1, 1j] * np.exp(-1j * states[:-1, 2])
    assert np.count_nonzero(np.diff(np.sign(steps.real))) <= 2


def test_a_forward_only_car_that_faces_a_wall_says_so_and_never_moves():
    policy = planner(car_model(False), footprint=yards.SMALL_CAR, goal=(-1, 0, 3)).solve(OPEN)
    for ahead in np.arange(2.0, 3.5, 0.1):
        start = (float(ahead), 0.0, 0.05)
        poses, commands, mode = run(Pilot(replace(policy), {}), start, 25)
        assert mode == 'arrived' or (mode == stops.UNREACHABLE and not commands[:, 0].any())
        assert mode == 'arrived' or ahead > 2.75  # which leaves 0.25 m beyond its nose's circle
        assert policy.world.clearance(poses).min() > 0.015
    assert mode == stops.UNREACHABLE
