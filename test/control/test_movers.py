"""How the robot behaves among movers whose tracks it is given."""

import math
from functools import cache

import numpy as np
import pytest
import shapely
from support import yards
from support.problems import ROOM_START, planar_model, planner, unicycle, with_box
from support.stepping import ROBOTS, run

from koopman_reach_safe import Controller, ReachSafeError
from koopman_reach_safe.control.pilot import Pilot
from koopman_reach_safe.errors import stops
from koopman_reach_safe.sensing.view import NOWHERE, Movers, View
from koopman_reach_safe.simulation.plant import Plant

START, RADIUS = (-3.0, 0.0, 0.0), 0.25
FLOOR = yards.yard((0, 0, 0), [], side=10)


@cache
def policy_for(robot):
    model, shape = ROBOTS[robot]
    return planner(model, goal=(3, 0, 0), **shape).solve(FLOOR)


def walker(place, time, velocity):
    """They pass a place at a time."""

    def rows(now):
        at = place + velocity * (now - time)
        return [(at.real, at.imag, velocity.real, velocity.imag, RADIUS)]

    return rows


def least_gap(policy, poses, movers):
    outline, gaps = policy.world.outline, []
    for step, pose in enumerate(poses):
        body = shapely.Polygon(outline.placed(pose)) if outline else shapely.Point(pose[:2])
        gaps += [body.distance(shapely.Point(row[:2])) for row in movers(0.05 * step)]
    return min(gaps) - policy.world.radius - RADIUS


def time_at(poses, x):
    return 0.05 * np.argmax(poses[:, 0] > x)


@pytest.mark.parametrize('robot', ROBOTS)
def test_it_passes_behind_someone_who_crosses_and_leaves_them_room(robot):
    policy = policy_for(robot)
    unhindered = run(policy, START)[0]
    movers = walker(0j, time_at(unhindered, 0), 1.2j)
    poses, commands = run(policy, START, movers=movers)
    assert least_gap(policy, unhindered, movers) < 0 < 0.25 < least_gap(policy, poses, movers)
    assert movers(time_at(poses, 0))[0][1] > poses[np.argmax(poses[:, 0] > 0), 1]
    assert commands[-1].arrived


@pytest.mark.parametrize('robot', ROBOTS)
@pytest.mark.parametrize('x', [0.0, 2.8], ids=['on its way', 'as it parks'])
def test_it_steps_aside_for_someone_who_walks_at_it(robot, x):
    policy = policy_for(robot)
    movers = walker(x + 0j, time_at(run(policy, START)[0], x), -1.0 + 0j)
    poses, commands = run(policy, START, movers=movers)
    assert least_gap(policy, poses, movers) > 0.1
    assert commands[-1].arrived


def test_it_crosses_a_flow_that_never_ends():
    def flow(time):
        return [(0.0, y + time % 2.4, 0.0, 1.0, RADIUS) for y in np.arange(-12, 8, 2.4)]

    policy = planner(planar_model(high=(1.0, 1.5), low=(0, -1.5)), goal=(3, 0)).solve(FLOOR)
    poses, commands = run(policy, START, 25, movers=flow)
    assert commands[-1].arrived
    assert least_gap(policy, poses, flow) > 0


@pytest.mark.parametrize('robot', ROBOTS)
def test_it_never_escapes_into_a_wall_and_stands_when_it_is_run_into(robot):
    corridor = with_box(with_box(FLOOR, -4.5, 0.45, 4.5, 1), -4.5, -1, 4.5, -0.45)
    model, shape = ROBOTS[robot]
    policy, movers = planner(model, goal=(3, 0, 0), **shape).solve(corridor), walker(3, 0, -1 + 0j)
    poses, commands = run(policy, START, movers=movers)
    assert policy.world.clearance(poses).min() > 0
    met = next(k for k in range(len(poses)) if least_gap(policy, poses[: k + 1], movers) <= 0)
    assert poses[met, 0] - poses[met - 1, 0] < 1e-3
    assert commands[-1].arrived


def test_it_waits_for_someone_in_a_door_and_says_why():
    wall = with_box(with_box(FLOOR, -0.1, 0.5, 0.1, 4.9), -0.1, -4.9, 0.1, -0.5)
    policy = planner(planar_model(), goal=(3, 0)).solve(wall)
    poses, commands = run(policy, START, 60, movers=lambda t: [(0, 0, 0, 0, RADIUS)] * (t < 30))
    assert stops.GIVING_WAY in {command.mode for command in commands[400:600]}
    assert np.hypot(*poses[:600, :2].T).min() > RADIUS + policy.world.radius
    assert commands[-1].arrived


def seeing(policy, start, movers):
    """Return the poses of a drive whose sensors report the same movers throughout."""
    pilot, plant, poses = Pilot(policy, {}), Plant(unicycle(), start), []
    while plant.time < 12:
        pilot.view = View(NOWHERE, movers._replace(time=plant.time))
        plant.send(pilot.step(plant.time, plant.measure(), plant.time).u.tolist())
        plant.run(0.05)
        poses.append(plant.state)
    return np.array(poses)


@pytest.mark.parametrize('course', [1j, -1j])
def test_it_keeps_off_the_way_that_someone_came_where_people_turn_back(course):
    paused = Movers.of(0.0, np.array([[0, 0, 0, 0, RADIUS]]))
    paused = paused._replace(courses=np.array([course]), turnabouts=np.array([0.2]))
    policy = planner(planar_model(high=(1.0, 1.5), low=(0, -1.5)), goal=(3, 0)).solve(FLOOR)
    poses = seeing(policy, START, paused)
    assert poses[np.argmax(poses[:, 0] > 0), 1] * course.imag > 0.5


def test_it_does_not_back_over_the_way_of_someone_who_has_left_its_view():
    policy = planner(planar_model(low=(-0.5, -1)), goal=(-1.5, 0)).solve(FLOOR)
    gone = Movers.of(0.0, np.array([[-0.6, 2.5, 0, 1, RADIUS]]))._replace(unseen=np.array([3.0]))
    assert seeing(policy, (0.0, 0.0, 0.0), gone._replace(unseen=np.zeros(1)))[60, 0] < -0.6
    assert seeing(policy, (0.0, 0.0, 0.0), gone)[60, 0] > -0.6 + RADIUS + policy.world.radius


def test_a_robot_that_has_arrived_does_not_move_for_anyone():
    controller, goal = Controller(policy_for('footprint')), (3.0, 0.0, 0.0)
    assert [controller.step(time, goal) for time in np.arange(0, 3, 0.05)][-1].arrived
    movers = walker(3 + 0j, 6, 1j)
    commands = [controller.step(time, goal, movers=movers(time)) for time in np.arange(3, 8, 0.05)]
    assert not np.any([command.u for command in commands])


@pytest.mark.parametrize('movers', [[[1, 2, 3]], [[1, 2, 0, 0, math.nan]], [[1, 2, 0, 0, -1]]])
def test_movers_that_say_too_little_are_refused(room_policy, movers):
    with pytest.raises(ReachSafeError, match="'movers'"):
        Controller(room_policy).step(0.0, ROOM_START, movers=movers)
