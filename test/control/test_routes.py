import math

import numpy as np
import pytest
from support import missions, stepping
from support.problems import IN_CLOSET, ROOM_GOAL, ROOM_START, planner, room, with_box, write_map

from koopman_reach_safe import Controller, Policy, ReachSafeError, solve
from koopman_reach_safe.control.pilot import Pilot
from koopman_reach_safe.errors import stops
from koopman_reach_safe.policy.route import Route
from koopman_reach_safe.replanning.legs import LegPlanner
from koopman_reach_safe.replanning.replanner import Task
from koopman_reach_safe.sensing.snapshot import ObstacleSnapshot
from koopman_reach_safe.simulation.evaluation import evaluate
from koopman_reach_safe.simulation.rules import passes
from koopman_reach_safe.world.occupancy import OccupancyMap

FLOOR = OccupancyMap(np.zeros((160, 160), np.int8), 0.05, (-4.0, -4.0, 0.0))
LOOP = Route((0.0, 0.0, 0.0), (2.0, 0.0, 2.0, 0.0, 2.0, 2.5, -2.0, 2.0, -2.0, -0.5))


@pytest.mark.parametrize('name', stepping.ROBOTS)
def test_a_loop_with_a_repeated_pose_is_driven_from_its_file_without_a_halt(name):
    model, size = stepping.ROBOTS[name]
    policy = Policy.load(missions.solve_whole(planner(model, **size), FLOOR, LOOP).to_bytes())
    poses, commands = stepping.run(policy, (0.0, 0.0, 0.0), 90)
    assert commands[-1].arrived
    assert len(rows := passes(policy, poses[:, :2])) == 5
    assert not missions.halts(np.column_stack([0.05 * np.arange(len(poses)), poses])[: rows[-1]])


def test_a_waypoint_is_passed_lined_up_for_the_next():
    model, size = stepping.ROBOTS['car']
    solver, headings = planner(model, **size), []
    for side in (1, -1):
        policy = missions.solve_whole(solver, FLOOR, Route((1.0, 3.0 * side), (1.0, 0.0)))
        poses = stepping.run(policy, (-3.0, 0.0, 0.0))[0]
        headings.append(poses[passes(policy, poses[:, :2])[0], 2])
    assert headings[0] > 0.25 > -0.25 > headings[1]


@pytest.mark.parametrize('size', [{}, {'footprint': stepping.ROBOTS['footprint'][1]['footprint']}])
def test_highs_finds_the_same_optimum_for_a_leg(size):
    small, route = with_box(room(), 2.0, 0.0, 6.0, 4.0), Route((0.5, 0.5), (1.2, 3.0))
    swept, certified = (
        missions.solve_whole(planner(solver=each, headings=8, **size), small, route)
        for each in ('sweep', 'highs')
    )
    assert certified.summary['certified']
    assert swept.summary['objective'] == pytest.approx(certified.summary['objective'], rel=2e-3)
    assert swept.summary['mean_cost'] > swept.onward.summary['mean_cost']


def test_a_waypoint_behind_a_thin_wall_is_not_passed_from_this_side():
    walled = with_box(FLOOR, 0.0, -1.0, 0.05, 1.0)
    policy = missions.solve_whole(
        planner(robot_radius=0.05), walled, Route((-2.0, 0.0), (0.22, 0.0))
    )
    controller = Controller(policy)
    controller.step(0.0, (-0.15, 0.0, 0.0))
    assert controller.waypoints_left == 1
    assert stepping.run(policy, (-0.15, 0.0, 0.0))[0][:, 0].max() > 0.1


def test_solve_takes_waypoints_and_evaluate_judges_the_whole_route(room_policy, tmp_path):
    given = {
        'map': str(write_map(tmp_path / 'room.yaml', room())),
        'robot_radius': 0.15,
        'solver': 'sweep',
    }
    policy = solve(room_policy.model, goal=ROOM_GOAL, waypoints=[[1.0, 3.0], [4.0, 3.0]], **given)
    found = evaluate(policy, {'runs': 4}).figures()
    assert (found['reached'], found['verdict']) == (4, 'clear')
    assert found['mean_cost'] == pytest.approx(found['predicted_cost'], rel=0.25)
    for waypoints, words in (
        ([[1.0, 3.0, 0.5]], 'Give x, y for each'),
        ([1.0, 3.0, 4.0], 'Give x, y for each'),
        ([[1.0, math.nan]], 'waypoints'),
        ([[1.0, 3.0], [3.0, 2.0]], r'reach pose 2 of the route \(3, 2\).*inside an obstacle'),
        ([[1.0, 3.0], IN_CLOSET[:2]], r'pose 3 of the route \(5, 1\) from pose 2'),
        ([[1.0, 3.0]] * 1001, 'the limit is 1,000'),
    ):
        with pytest.raises(ReachSafeError, match=words):
            solve(room_policy.model, goal=ROOM_GOAL, waypoints=waypoints, **given)


@pytest.mark.parametrize('has_map', [True, False])
def test_a_learner_solves_the_next_legs_ahead(has_map):
    legs = LegPlanner(planner(unknown_cells='free'))
    seen = (
        None
        if has_map
        else ObstacleSnapshot('map', (0.0, 0.0, 0.0), np.zeros(0, complex), True, True)
    )
    task = Task(Route((0.0, 0.0), (2.0, 0.0, 2.0, 2.5, -2.0, 2.0)), FLOOR if has_map else None)
    first = legs.solve(task, seen)
    assert legs.solve(task, seen) is first
    with pytest.raises(ReachSafeError, match='one leg of a route'):
        Controller(first)
    legs.look_ahead(task, seen)
    second, third, last = (legs.prepared(task.route.after(count)) for count in (1, 2, 3))
    assert (second.route.left, third.route.left, last) == (2, 1, None)
    there = seen and seen._replace(pose=(2.0, 0.0, 0.0))
    assert legs.solve(task._replace(route=task.route.after()), there) is second


def test_a_robot_whose_goal_is_superseded_never_says_arrived(room_policy):
    pilot = Pilot(room_policy, {})
    for step in range(40):
        arrived = pilot.step(0.05 * step, ROOM_GOAL, 0.05 * step).arrived
    assert arrived
    pilot.is_superseded = True
    command = pilot.step(2.0, ROOM_GOAL, 2.0)
    assert (command.arrived, command.mode) == (False, stops.AWAITING_POLICY)


def test_a_goal_that_moves_does_not_end_the_doubt_after_a_jump(room_policy):
    pilot, moved = Pilot(room_policy, {}), planner(goal=(5.0, 1.3, 1.5)).solve(room())
    for step in range(10):
        pilot.step(0.05 * step, ROOM_START, 0.05 * step)
    jumped = 1.0, 3.0, 0.0
    modes = [pilot.step(0.05 * step, jumped, 0.05 * step).mode for step in range(10, 15)]
    pilot.follow(moved, goes_on=True)
    assert modes[-1] == pilot.step(0.75, jumped, 0.75).mode == stops.POSE_JUMPED
