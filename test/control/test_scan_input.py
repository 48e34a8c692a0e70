"""Raw scans through `Controller.see`."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support import yards
from support.problems import planar_model, planner, unicycle
from support.sensors import ALL_ROUND, blank_scan, scan_of

from koopman_reach_safe import Controller, ReachSafeError
from koopman_reach_safe.errors import stops
from koopman_reach_safe.geometry.frames import rigid_transform
from koopman_reach_safe.simulation.plant import Plant

START = -3.0, 0.0, 0.0
FRONT = replace(ALL_ROUND, span=math.pi, mount=(0.1, 0.0, 0.0))


@pytest.fixture(scope='module')
def policy():
    return planner(planar_model(low=(-0.5, -1)), goal=(3, 0)).solve(yards.yard(START, [], side=16))


def drive(policy, balls_at, start=START, seconds=40):
    """Return rows of time, x, y, speed command and least gap, and the movers of each step."""
    controller, plant, rows, movers = Controller(policy), Plant(unicycle(), start), [], []
    for tick in range(20 * seconds):
        time, balls = 1.7e9 + plant.time, balls_at(plant.time)
        if tick % 2 == 0:
            controller.see(time, scan_of(*balls, pose=plant.state, lidar=FRONT), FRONT.mount)
        command = controller.step(time, plant.state)
        gap = min((math.dist(plant.state[:2], x[:2]) - x[2] - 0.15 for x in balls), default=9)
        rows.append((plant.time, *plant.state[:2], command.u[0], gap))
        movers.append(controller.movers)
        if command.arrived:
            break
        plant.send(command.u.tolist())
        plant.run(0.05)
    return np.array(rows), movers


def test_it_goes_round_a_post_and_tracks_a_walker(policy):
    rows, movers = drive(policy, lambda time: [(-1.5, 0.1, 0.1), (1.0, 0.8 * (time - 9.5), 0.2)])
    assert rows[:, 4].min() > 0.03
    assert math.dist(rows[-1, 1:3], (3, 0)) < 0.05
    assert movers[130] == pytest.approx(np.array([[1.0, -2.4, 0.0, 0.8, 0.2]]), abs=0.15)


def test_it_creeps_where_the_lidar_does_not_look(policy):
    rows, _ = drive(policy, lambda time: [], (4.5, 0.0, 0.0))
    assert -0.21 < rows[:, 3].min() < -0.15


def test_it_remembers_what_has_left_the_view(policy):
    controller, post = Controller(policy), (2.55, 0.0, 0.2)
    for tick, yaw in enumerate(np.linspace(0, math.pi, 80)):
        pose = 2.16, 0.0, yaw
        controller.see(0.05 * tick, scan_of(post, pose=pose, lidar=FRONT), FRONT.mount)
        controller.step(0.05 * tick, pose)
    assert not np.isfinite(scan_of(post, pose=pose, lidar=FRONT).ranges).any()
    assert controller._pilot.seen_world.clearance_of(pose) == pytest.approx(0.04, abs=0.01)


def test_a_lidar_that_hangs_upside_down_is_read_by_its_matrix(policy):
    controller, scan = Controller(policy), scan_of((1.0, -1.0, 0.3))
    controller.see(0.0, SimpleNamespace(**scan._asdict()), rigid_transform((0, 0, 0), (1, 0, 0, 0)))
    controller.step(0.0, START)
    assert (controller._pilot.view.obstacles.imag > 0.6).all()


@pytest.mark.parametrize(
    ('later', 'words'),
    [
        (lambda time: None, 'has fallen silent'),
        (lambda time: (0.95, scan_of()), 'has fallen silent'),
        (lambda time: (time + 1e6, scan_of()), 'check the clocks'),
        (lambda time: (math.nan, scan_of()), 'check the clocks'),
        (lambda time: (time, blank_scan(math.nan)), 'no valid reading'),
    ],
    ids=['silent', 'repeated', 'another clock', 'no stamp', 'blank'],
)
def test_it_stands_while_either_lidar_is_of_no_use_and_says_why(policy, later, words):
    controller, commands = Controller(policy), []
    for time in np.arange(60) / 20:
        controller.see(time, scan_of(), (0.1, 0, 0))
        if given := later(time) if 1 <= time < 2.5 else (time, scan_of()):
            controller.see(*given, (-0.1, 0, math.pi))
        commands.append(controller.step(time, START))
    assert [stops.is_stop(commands[k].mode) for k in (19, 45, 59)] == [False, True, False]
    assert words in commands[45].mode
    assert 'mount 2' in commands[45].mode
    assert not commands[45].u.any()


@pytest.mark.parametrize(
    ('arguments', 'words'),
    [
        ((0.0, [1.0, 2.0]), 'Pass a LaserScan'),
        ((scan_of(), 0.0), 'Pass a LaserScan'),
        ((0.0, scan_of(), (1, 2)), "'mount'"),
        ((0.0, scan_of(), (0, 0, math.nan)), "'mount'"),
    ],
)
def test_what_is_no_scan_is_refused(policy, arguments, words):
    with pytest.raises(ReachSafeError, match=words):
        Controller(policy).see(*arguments)
