"""A seeded sample of `benchmarks/vehicles.py`: robots that the model's family does not hold."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from support import robots
from support.commands import command
from support.prediction import read_drive
from support.problems import ROOM_START, planar_model, solve_room

from koopman_reach_safe import fit, solve
from koopman_reach_safe.control.command import STRAYED
from koopman_reach_safe.model.evidence import Evidence
from koopman_reach_safe.policy.findings import concerns, describe_solve
from koopman_reach_safe.simulation.drive import MISSED, Trial, drive
from koopman_reach_safe.simulation.evaluation import evaluate
from koopman_reach_safe.simulation.fleet import drive_all, sample_starts

pytestmark = pytest.mark.slow
FLOOR = {'state_min': [0, 0], 'state_max': [10, 7], 'unsafe_boxes': [4.5, 2.5, 5.5, 4.5]}


def solve_floor(model, radius, **parameters):
    settings = FLOOR | {'goal': [8, 3.5, 2.0], 'robot_radius': radius, 'solver': 'sweep'}
    return solve(model, **settings | parameters)


def drives_of(policy, plant, count=6):
    starts = sample_starts(policy, count, np.random.default_rng(0), 0.3).tolist()
    return drive_all(policy, [Trial(start, plant, seed) for seed, start in enumerate(starts)])


def assert_all_park(policy, plant):
    drives = drives_of(policy, plant)
    assert [done.outcome for done in drives] == ['reached'] * len(drives)
    assert evaluate(policy, {'runs': 6}).figures()['verdict'] == 'clear'
    return drives


@pytest.mark.needs('mujoco')
@pytest.mark.parametrize('like', ['husky_like', 'jackal_like'])
@pytest.mark.parametrize('seed', range(2))
def test_a_skid_steer_robot_parks(like, seed):
    robot = robots.skid_steer(np.random.default_rng(seed), like)
    policy = solve_floor(robots.learn(robot), robot.radius)
    assert (policy.config.goal_tolerance, policy.config.heading_tolerance) == (0.05, 0.05)
    assert np.median([done.parking for done in assert_all_park(policy, robot.plant)]) < 8


@pytest.mark.parametrize('draw', [robots.dead_band, robots.open_loop_motors, robots.raised_turn])
@pytest.mark.parametrize('seed', range(2))
def test_an_odd_driver_parks_within_the_default_tolerances(draw, seed):
    robot = draw(np.random.default_rng(seed))
    policy = solve_floor(robots.learn(robot), robot.radius)
    assert (policy.config.goal_tolerance, policy.config.heading_tolerance) == (0.05, 0.05)
    assert_all_park(policy, robot.plant)


def test_a_pose_that_wanders_widens_the_defaults_and_not_what_is_set():
    robot = robots.gps(np.random.default_rng(0))
    model = robots.learn(robot)
    policy = solve_floor(model, robot.radius)
    assert f'goal_tolerance {policy.config.goal_tolerance:g}' in describe_solve(policy)
    assert policy.config.goal_tolerance > 0.2
    assert_all_park(policy, robot.plant)

    strict = solve_floor(model, robot.radius, goal_tolerance=0.05)
    assert strict.config.goal_tolerance == 0.05
    assert "'goal_tolerance' is 0.05" in concerns(strict)[0]
    assert evaluate(strict, {'runs': 6}).figures()['reached'] < 6


def test_the_model_of_a_sluggish_real_robot_parks(shared_data):
    policy = solve_floor(fit(*read_drive('warthog_grass')), 0.6)
    assert evaluate(policy, {'runs': 8}).figures()['reached'] == 8


@pytest.mark.needs('mujoco')
@pytest.mark.parametrize('name', ['husky_like', 'jackal_like'])
def test_a_robot_that_loses_its_grip_slows_says_why_and_touches_nothing(name):
    robot = robots.scenario_robot(name)
    policy = solve_floor(robots.learn(robot), robot.radius)
    slippery = robots.slippery(robot.plant, lambda state, speed: speed > 0.5)
    usual, slid = (
        drive(policy, Trial((1.5, 3.5, 0.0), plant, traced=True))
        for plant in (robot.plant, slippery)
    )
    assert (usual.outcome, slid.outcome) == ('reached', 'reached')
    assert STRAYED in slid.steps
    assert STRAYED not in usual.steps
    last_leg = [done.trace[done.trace[:, 1] > 6.0, 4].max() for done in (usual, slid)]
    assert last_leg[1] < 0.8 * last_leg[0]


def test_a_robot_that_rests_beside_the_goal_has_not_arrived(room_policy):
    """The judge looks at the true pose, which the controller here cannot see."""

    class Biased(robots.Driven):
        def measure(self, state):
            return [state[0] + 0.1, *state[1:]]

    plant = robots.PlantSpec(robots.Builder(lambda *_: Biased(lambda *u: u, 0.05)), (0.9, 0.9))
    assert drive(room_policy, Trial(ROOM_START, plant)).outcome == MISSED


@pytest.mark.parametrize(
    ('evidence', 'settings', 'said'),
    [
        (Evidence(warnings=('The model is poor. Record again.',)), {}, 'The model is poor'),
        (Evidence(), {'u_max': [1.0, 1.0]}, 'motions that the log never showed'),
    ],
)
def test_a_doubt_keeps_the_verdict_from_being_clear(evidence, settings, said):
    policy = solve_room(model=replace(planar_model(), evidence=evidence), **settings)
    evaluation = evaluate(policy, {'runs': 4})
    assert (evaluation.figures()['reached'], evaluation.figures()['verdict']) == (4, 'doubtful')
    assert said in evaluation.verdict()[0]


def test_many_stops_keep_the_report_from_being_green(room_files, tmp_path):
    options = '-p', 'runs:=4', '-p', 'sim_gains:=[0.01, 0.01]', '--report', tmp_path / 'page.html'
    assert 'Many runs stopped short' in command('evaluate', room_files / 'policy.npz', *options)
    assert '<h1 class="clear">' not in (tmp_path / 'page.html').read_text()


def test_without_mujoco_the_error_names_the_extra(tmp_path):
    script = (
        "import runpy, sys; sys.modules['mujoco'] = None; "
        "runpy.run_module('koopman_reach_safe', run_name='__main__')"
    )
    arguments = [sys.executable, '-c', script, 'record', 'husky_like', '-o', tmp_path / 'bag']
    done = subprocess.run(arguments, capture_output=True, text=True)
    assert done.returncode == 1
    assert "extra 'physics'" in done.stderr
    assert 'Traceback' not in done.stderr
    assert not list(tmp_path.iterdir())
