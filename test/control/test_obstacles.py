"""Points that a program passes, and the speeds that follow from what sensors see."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.problems import ROOM_START, planar_model, solve_room, unicycle
from support.robots import box
from support.sensors import ALL_ROUND, scan_of

from koopman_reach_safe import Controller, ReachSafeError, solve
from koopman_reach_safe.control.pilot import Pilot
from koopman_reach_safe.errors import stops
from koopman_reach_safe.model.planar.braking import passing_speeds
from koopman_reach_safe.sensing.observation import Hull
from koopman_reach_safe.sensing.obstacle_layer import ObstacleLayer
from koopman_reach_safe.sensing.scan import read_scan
from koopman_reach_safe.sensing.view import BLIND_SPEED, View
from koopman_reach_safe.simulation.plant import Plant

FENCE = np.column_stack([np.full(200, 2.2), np.linspace(0, 4, 200)])


def run(controller, plant, seconds, obstacles):
    for tick in range(round(20 * seconds)):
        command = controller.step(plant.time, plant.state, obstacles=None if tick else obstacles)
        plant.send(command.u.tolist())
        plant.run(0.05)
    return command


@pytest.mark.parametrize('shape', [{}, {'footprint': box(0.15, 0.15, 0.3), 'resolution': 0.2}])
def test_points_hold_the_robot_back_until_they_are_cleared(shape):
    controller, plant = Controller(solve_room(**shape)), Plant(unicycle(), ROOM_START)
    assert stops.is_stop(run(controller, plant, 25, [*FENCE, (math.inf, math.nan)]).mode)
    assert 1.3 < plant.state[0] < 2.2 - 0.15
    assert run(controller, plant, 30, []).arrived


def test_a_point_brakes_the_robot_in_the_step_that_brings_it(room_policy):
    controller, plant = Controller(room_policy), Plant(unicycle(), ROOM_START)
    speed = run(controller, plant, 1.5, None).u[0]
    x, y, _ = plant.state
    assert controller.step(plant.time, plant.state, obstacles=[[x + 0.4, y]]).u[0] < speed - 0.04


@pytest.mark.parametrize('points', [[1.0, 2.0], [[1.0, 2.0, 3.0]], 'wall'])
def test_points_of_another_shape_are_refused(room_policy, points):
    with pytest.raises(ReachSafeError, match="'obstacles'"):
        Controller(room_policy).step(0.0, ROOM_START, obstacles=points)


@pytest.fixture(scope='module')
def straight():
    model = planar_model(low=(0, -1), high=(2.0, 1))
    floor = {'state_min': [-1, -2], 'state_max': [15, 2], 'goal': [14, 0]}
    return solve(model, robot_radius=0.22, resolution=0.2, **floor)


def speeds_along(policy, lidar, scene=lambda time: ()):
    pilot, plant, rows = Pilot(policy, {}), Plant(unicycle(), (0.0, 0.0, 0.0)), []
    layer = ObstacleLayer(Hull(None, 0.22, 1.8))
    for tick in range(100):
        if tick % 2 == 0:
            scan = scan_of(*scene(plant.time), pose=plant.state, lidar=lidar)
            mount = np.diag([*[math.cos(lidar.mount[2])] * 2, 1, 1])
            layer.take('scan', plant.time, plant.state, read_scan(scan, mount, layer.hull))
        pilot.view = layer.view()
        u = pilot.step(plant.time, plant.state, plant.time).u.tolist()
        plant.send(u)
        plant.run(0.05)
        rows.append((plant.state[0], 0.9 * u[0]))
    return np.array(rows).T


def test_the_robot_does_not_outdrive_its_sensor_and_creeps_where_none_looks(straight):
    backward = replace(ALL_ROUND, span=math.pi, mount=(0, 0, math.pi))
    far, near, blind = (
        speeds_along(straight, lidar)[1].max()
        for lidar in (ALL_ROUND, replace(ALL_ROUND, range_max=1.2), backward)
    )
    assert far > 1.75
    assert 0.5 < near < math.sqrt(2 * 0.9 * (1.2 - 0.22))
    assert 0.8 * BLIND_SPEED < blind <= BLIND_SPEED


def test_it_brakes_at_once_for_someone_who_sets_off_close_by(straight):
    speeds = speeds_along(straight, ALL_ROUND, lambda t: [(3.5, 1.2 - max(t - 2, 0), 0.2)])[1]
    assert speeds[44:].min() == 0
    assert np.diff(speeds).min() < -1.0


def test_only_what_is_new_and_in_the_way_to_rest_brings_a_step_forward(straight):
    pilot, plant = Pilot(straight, {}), Plant(unicycle(), (0.0, 0.0, 0.0))
    assert not pilot.is_startled_by(View(np.array([0.3 + 0j])))
    for _ in range(30):
        plant.send(pilot.step(plant.time, plant.state, plant.time).u.tolist())
        plant.run(0.05)
    far, beside, near = (View(np.array([plant.state[0] + at])) for at in (5 + 0j, 1 + 1j, 1.5 + 0j))
    assert [pilot.is_startled_by(view) for view in (far, beside, near)] == [False, False, True]
    assert pilot.step(plant.time, plant.state, plant.time).u[0] > 0
    assert not pilot.is_startled_by(near)


def test_a_slower_pose_filter_lowers_the_speed_past_an_obstacle(straight):
    quick, slow = (
        passing_speeds(straight.model, replace(straight.config, pose_filter=lag), np.array([0.15]))
        for lag in (0.0, 0.8)
    )
    assert slow < 0.7 * quick
