"""A seeded sample of `benchmarks/shapes.py`: footprints and cars in MuJoCo."""

import numpy as np
import pytest
from support import robots, yards
from support.problems import planner

from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.simulation.drive import Trial
from koopman_reach_safe.simulation.evaluation import evaluate
from koopman_reach_safe.simulation.fleet import drive_all, sample_starts
from koopman_reach_safe.world.map_file import load_maps

pytestmark = [pytest.mark.slow, pytest.mark.needs('mujoco')]


def parked(policy, robot, starts):
    trials = [Trial(list(x), robot.plant, seed, traced=True) for seed, x in enumerate(starts)]
    drives = drive_all(policy, trials)
    assert [done.outcome for done in drives] == ['reached'] * len(drives)
    return drives


@pytest.fixture(scope='module')
def long_robot():
    robot = robots.scenario_robot('long_robot')
    return robot, planner(robots.learn(robot), footprint=yards.LONG)


@pytest.mark.needs('shapely', 'shapely.lib')
def test_a_long_robot_passes_a_metre_at_any_angle(long_robot):
    (robot, solver), random = long_robot, np.random.default_rng(0)
    for frame in (yards.random_frame(random) for _ in range(3)):
        [goal] = yards.poses_in(frame, (2.2, -1, -3), (3, 1, 3), 1, random)
        policy = solver.solve(yards.passage(frame), goal=goal)
        drives = parked(policy, robot, yards.poses_in(frame, (-3, -2, -3), (-2, 2, 3), 2, random))
        poses = np.vstack([done.trace[:, 1:4] for done in drives])
        assert yards.exact_clearance(policy.world.map, policy.world.outline, poses) > 0.02
    assert evaluate(policy, {'runs': 2}).figures()['verdict'] == 'clear'
    wider = evaluate(policy, {'runs': 6, 'footprint': yards.LONG.replace('0.335', '0.52')})
    assert wider.figures()['collided']


def test_it_backs_out_of_a_dead_end_without_turning(long_robot):
    (robot, solver), random = long_robot, np.random.default_rng(1)
    frame = yards.random_frame(random)
    [goal] = yards.poses_in(frame, (-3, -1, 2.5), (-2, 1, 3), 1, random)
    policy = solver.solve(yards.dead_end(frame, 1.15), goal=goal)
    starts = yards.poses_in(frame, (1.5, -0.04, -0.04), (2.3, 0.04, 0.04), 2, random)
    for done in parked(policy, robot, starts):
        assert yards.turn_within(frame, done.trace[:, 1:4]) < 0.25


@pytest.mark.parametrize(
    ('reverses', 'takes_angle', 'goal'),
    [(True, False, (7.0, 0.45, 1.5708)), (False, True, (5.5, 4.6, 0.0))],
)
def test_a_car_parks_from_anywhere_without_dithering(reverses, takes_angle, goal):
    robot = robots.car(np.random.default_rng(2), reverses, takes_angle, size=1.0)
    solver = planner(robots.learn(robot), footprint=robot.footprint, goal=goal)
    policy = solver.solve(load_maps(load_config('car_like'))[0])
    for done in parked(policy, robot, sample_starts(policy, 6, np.random.default_rng(0), 0.3)):
        speeds = done.trace[:, 4]
        assert np.count_nonzero(np.diff(np.sign(speeds[speeds != 0]))) <= 4 * reverses
    assert evaluate(policy, {'runs': 4}).figures()['reached'] == 4


@pytest.mark.needs('rsplan')
@pytest.mark.parametrize('reverses', [True, False])
def test_a_cars_path_in_the_open_is_nearly_the_shortest(reverses):
    random = np.random.default_rng(3)
    robot = robots.car(random, reverses, size=1.0)
    robot = robot._replace(u_min=(-robot.u_max[0] * reverses, robot.u_min[1]))
    excess, drives = yards.excess_in_the_open(robot, 6, random, farthest=6.0)
    assert {done.outcome for done in drives} == {'reached'}
    assert -0.02 < min(excess) <= np.median(excess) < 0.1
