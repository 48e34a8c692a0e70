import math

import numpy as np
import pytest
from support import missions, robots, stepping
from support.problems import planner, with_box

from koopman_reach_safe import ReachSafeError
from koopman_reach_safe.errors import stops
from koopman_reach_safe.geometry.course import Course
from koopman_reach_safe.geometry.path import Segment, swept
from koopman_reach_safe.geometry.pose import gap
from koopman_reach_safe.replanning.paths import planned_path
from koopman_reach_safe.simulation.plant import Builder, PlantSpec
from koopman_reach_safe.world.occupancy import OccupancyMap
from koopman_reach_safe.world.world import World

FLOOR = OccupancyMap(np.zeros((160, 240), np.int8), 0.05, (-3.0, -4.0, 0.0))
EIGHT = [
    Segment(1.0, 0.0),
    Segment(5.2, 1.5 * math.pi),
    Segment(2.2, 0.0),
    Segment(5.2, -1.5 * math.pi),
    Segment(0.5, 0.0),
]
THREE_POINTS = [
    Segment(1.5, 0.0),
    Segment(1.2, 1.0),
    Segment(-1.2, 1.0),
    Segment(1.4, 1.14),
    Segment(1.0, 0.0),
]


def drive(name, poses, occupancy=FLOOR, **options):
    """Return the positions, commands and modes of a drive that ends untouched at the goal."""
    model, size = stepping.ROBOTS[name]
    solver, plant = (
        planner(model, **size),
        PlantSpec(Builder(lambda at, _: model.body(at)), (1, 1), model.delay),
    )
    trace, modes = missions.follow(solver, plant, poses, occupancy, seconds=90, **options)
    assert modes[-1] == 'arrived', modes
    assert np.less(
        gap(trace[-1, 1:4], poses[-1]),
        (solver.config.goal_tolerance, solver.config.heading_tolerance),
    ).all()
    assert World(solver.config, 3, occupancy).clearance(trace[:, 1:4]).min() > 0
    return trace[:, 1:3], trace[:, 4:], modes


def path_of(segments):
    return swept((0.0, 0.0, 0.0), segments, 0.0)


@pytest.mark.parametrize('name', stepping.ROBOTS)
def test_a_path_that_crosses_itself_is_driven_whole(name):
    poses = path_of(EIGHT)
    driven, _, modes = drive(name, poses)
    assert missions.errors_across(poses, driven).max() < 0.05
    assert missions.errors_across(driven, poses[:, :2]).max() < 0.05
    assert not any(map(stops.is_stop, modes))


@pytest.mark.parametrize('name', stepping.ROBOTS)
def test_a_path_that_reverses_is_driven_backward_by_a_robot_that_can(name):
    poses = path_of(THREE_POINTS)
    driven, commands, _ = drive(name, poses)
    assert missions.errors_across(poses, driven).max() < 0.06
    assert missions.errors_across(driven, poses[:, :2]).max() < 0.06
    assert (commands[:, 0].min() < -0.2) == (name != 'forward only')


@pytest.mark.parametrize('name', stepping.ROBOTS)
def test_it_leaves_a_path_for_an_obstacle_and_rejoins_it(name):
    poses = path_of([Segment(8.0, 0.0)])
    driven, _, modes = drive(name, poses, with_box(FLOOR, 2.5, -0.8, 3.0, 0.6))
    assert np.abs(driven[driven[:, 0] > 6.5, 1]).max() < 0.05
    assert modes[0] == 'path'
    assert 'density' in modes


@pytest.mark.parametrize('name', stepping.ROBOTS)
def test_it_comes_to_the_start_of_a_path_that_is_far_off(name):
    poses = path_of([Segment(6.0, 0.0)])
    driven, _, _ = drive(name, poses, start=(3.5, 2.0, 1.0))
    assert driven[:, 0].min() < 0.5
    assert np.abs(driven[driven[:, 0] > 5.5, 1]).max() < 0.06


def test_a_grid_planners_stairs_are_driven_forward_and_smoothly():
    """NavFn leaves the headings at 0."""
    along = np.linspace(4, -2, 121)
    poses = np.column_stack([along, np.round(along / 3 / 0.05) * 0.05, 0 * along])
    _, commands, _ = drive('footprint', poses, start=(4.0, 1.35, -2.8))
    cruising = commands[40 : 40 + 120]
    assert cruising[:, 0].min() > 0.3
    assert np.abs(cruising[:, 1]).max() < 0.5


def test_a_new_path_each_second_makes_no_difference():
    poses = path_of([Segment(2.0, 0.0), Segment(2.0, 1.5), Segment(1.5, 0.0)])

    def rest_from(pose):
        return poses[np.linalg.norm(poses[:, :2] - pose[:2], axis=1).argmin() :]

    once, renewed = (drive('footprint', poses, renewed=each)[1] for each in (None, rest_from))
    assert len(renewed) < 1.05 * len(once)
    assert renewed[20:200, 0].min() > 0.9 * once[20:200, 0].min() > 0.2


@pytest.mark.parametrize('name', stepping.ROBOTS)
def test_a_planned_path_is_clear_and_can_be_followed(name):
    (model, size), walled = stepping.ROBOTS[name], with_box(FLOOR, 2.5, -4.0, 3.0, 1.5)
    policy = planner(model, goal=(6.0, -1.0, -1.5), **size).solve(walled)
    poses = planned_path(policy, [0.0, 0.0, 0.0])
    assert policy.world.clearance(poses).min() > policy.config.safety_margin
    assert missions.errors_across(poses, drive(name, poses, walled)[0]).max() < 0.15


def test_a_path_of_one_pose_is_a_goal_and_one_in_millimetres_is_refused():
    assert len(drive('footprint', np.array([[2.0, 1.0, 1.0]]), start=(0.0, 0.0, 0.0))[0]) > 50
    with pytest.raises(ReachSafeError, match='Check its units'):
        Course(np.array([[0.0, 0.0, 0.0], [30_000.0, 0.0, 0.0]]))


@pytest.mark.slow
@pytest.mark.needs('mujoco')
@pytest.mark.parametrize(
    ('name', 'radius', 'most'), [('jackal_like', 0.5, 0.05), ('car_like', 1.0, 0.08)]
)
def test_a_robot_with_mass_keeps_to_rows(name, radius, most):
    (robot, size), poses = missions.robot_of(name), missions.rows(2 * radius, 4.0, 3, radius)
    solver = planner(robots.learn(robot), **size, state_min=[-3, -2], state_max=[7, 6])
    trace, modes = missions.follow(solver, robot.plant, poses)
    assert modes[-1] == 'arrived'
    assert np.percentile(missions.errors_across(poses, trace[:, 1:3]), 95) < most
