"""What the safety filter adds to the law: tight spots, and a base unlike its log."""

import math
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import robots, yards
from support.problems import (
    ROOM_START,
    planar_model,
    planner,
    room,
    solve_room,
    unicycle,
    with_box,
)
from support.stepping import REVERSING, ROBOTS, run

from koopman_reach_safe import Controller, Model, fit
from koopman_reach_safe.control.command import DENSITY, STRAYED
from koopman_reach_safe.control.law import DensityLaw
from koopman_reach_safe.errors import stops
from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.simulation.drive import Trial, drive
from koopman_reach_safe.simulation.fleet import sample_starts
from koopman_reach_safe.simulation.plant import Builder, PlantSpec
from koopman_reach_safe.simulation.random_drive import random_drive


def test_a_step_that_is_called_the_laws_sends_flux_over_density():
    policy = planner(planar_model(delay=0.0), goal=(3, 2)).solve(yards.yard((0, 0, 0), [], side=8))
    law, controller = DensityLaw(policy), Controller(policy, acceleration_limit=(1e6, 1e6))
    starts = sample_starts(policy, 20, np.random.default_rng(0), 0.5)
    for number, start in enumerate(starts[policy.distance_to_goal(starts) > 2].tolist()):
        command = controller.step(10.0 * number, start)
        assert command.mode == DENSITY
        assert command.u == pytest.approx(law(start).u)


@pytest.mark.parametrize('layer', ['wall', 'keep-out zone'])
@pytest.mark.parametrize('robot', ROBOTS)
def test_a_robot_that_is_put_a_centimetre_in_leaves_without_going_deeper(robot, layer):
    (model, shape), side = ROBOTS[robot], with_box(room(), 0, 0, 0.5, 4)
    maps = (side,) if layer == 'wall' else (room(), side)
    policy = planner(model, **shape).solve(*maps)
    for yaw in (0.0, 0.7, math.pi / 2, math.pi):
        across = np.linspace((0.5, 2, yaw), (1.3, 2, yaw), 801)
        start = across[np.argmax(policy.world.clearance(across) > -0.01)]
        poses, commands = run(policy, start.tolist())
        assert commands[-1].arrived, yaw
        clearance = policy.world.clearance(poses)
        assert clearance.min() >= clearance[0] - (0.005 if shape else 1e-6)


def test_a_robot_that_an_e_stop_holds_keeps_the_laws_command(room_policy):
    controller = Controller(room_policy)
    commands = [controller.step(time, ROOM_START) for time in np.arange(0, 5, 0.05)]
    assert min(command.u[0] for command in commands[20:]) > 0.4


def test_a_robot_that_is_deep_in_a_wall_stands(room_policy):
    assert Controller(room_policy).step(0, (2.75, 2.0, math.pi)).mode == stops.IN_CONTACT


@pytest.mark.parametrize('acceleration', [0.15, 10.0])
@pytest.mark.parametrize('robot', ['forward only', 'footprint'])
def test_a_base_that_brakes_far_worse_than_in_its_log_parks_untouched(robot, acceleration):
    model, shape = ROBOTS[robot]
    policy, plant = solve_room(None, model, **shape), robots.weak_brakes(0.15, acceleration)
    for seed, start in enumerate(sample_starts(policy, 3, np.random.default_rng(0), 0.2).tolist()):
        done = drive(policy, Trial(start, plant, seed))
        assert (done.outcome, STRAYED in done.steps) == ('reached', True)


def test_a_base_that_is_far_faster_than_its_model_is_held_to_a_speed_limit(room_policy):
    done = drive(room_policy, Trial(ROOM_START, unicycle((2.2, 0.9)), traced=True))
    assert (done.outcome, STRAYED in done.steps) == ('reached', True)
    assert 2.2 * done.trace[60:, 4].max() < 0.9 * 0.5


class Crabbing(robots.Driven):
    """Each turn on the spot takes it the same way, as on a slope where only one side grips."""

    def advance(self, state, command, duration):
        x, y, yaw = super().advance(state, command, duration)
        return x, y + 0.15 * abs(yaw - state[2]) * (abs(command[0]) < 0.02), yaw


def test_a_robot_that_every_last_turn_takes_off_the_goal_gives_up():
    policy = planner(REVERSING, goal=(4.5, 1.5, 0.0)).solve(room())
    plant = PlantSpec(Builder(lambda *_: Crabbing(lambda v, w: (v, w), 0.0)), (0.9, 0.9), 0.1)
    done = drive(policy, Trial([4.5, 2.5, -1.57], plant))
    assert done.outcome == stops.NO_PROGRESS
    assert done.duration < 300


@pytest.mark.parametrize(('shown', 'default'), [(0.4, 0.4), (30.0, 1.0 / 0.4)])
def test_the_default_acceleration_limit_is_what_the_log_has_shown(shown, default, tmp_path):
    config = load_config(sim_start=[0, 0, 0], u_min=(0, -1), u_max=(1, 1))
    log = random_drive(config, robots.weak_brakes(shown, shown))
    fit(*zip(*log, strict=True)).save(tmp_path / 'model.npz')
    model = Model.load(tmp_path / 'model.npz')
    assert planner(model).config.acceleration_limit[0] == pytest.approx(default, rel=0.15)
    assert planner(replace(model, acceleration=None)).config.acceleration_limit == (1, 3)


def test_nothing_is_compiled_or_loaded_once_a_controller_exists():
    script = """
import gc, numba
from support.problems import *
from support.terrains import bank, solve_on
from koopman_reach_safe import Controller, Policy

def overloads():
    return sum(len(x.overloads) for x in gc.get_objects() if isinstance(x, numba.core.dispatcher.Dispatcher))

policies = solve_room(), solve_room(None, car_model()), solve_on(bank(0), planar_model(), (4., 0.), resolution=0.2)
controllers = [Controller(Policy.load(policy.to_bytes())) for policy in policies]
before = overloads()
for controller in controllers:
    for step in range(60):
        controller.step(step / 10, [1, 1, 0], obstacles=[[1.6, 1]], movers=[[2, 3, 0, -1, 0.2]])
print(overloads() - before)
"""  # noqa: E501
    where = Path(__file__).parents[1]
    done = subprocess.run([sys.executable, '-c', script], cwd=where, capture_output=True, text=True)
    assert done.stdout.strip() == '0', done.stderr
