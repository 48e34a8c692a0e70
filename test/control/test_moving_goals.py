"""A goal on the move, with a policy for each place that is solved in a window."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support import stepping
from support.problems import planner, with_box

from koopman_reach_safe import Policy, ReachSafeError
from koopman_reach_safe.control.pilot import Pilot
from koopman_reach_safe.policy.findings import concerns
from koopman_reach_safe.policy.route import Route
from koopman_reach_safe.replanning.replanner import Replanner, Task
from koopman_reach_safe.sensing.snapshot import ObstacleSnapshot
from koopman_reach_safe.world.occupancy import OccupancyMap

HALL = OccupancyMap(np.zeros((240, 400), np.int8), 0.05, (0.0, 0.0, 0.0))


def replanner(name, **parameters):
    model, size = stepping.ROBOTS[name]
    return Replanner(planner(model, **size, **parameters))


def hurried(goal, robot, occupancy=HALL):
    return Task(Route(goal), occupancy, hurried_from=robot)


@pytest.mark.parametrize('name', stepping.ROBOTS)
def test_a_window_is_small_and_costs_the_robot_what_the_whole_map_does(name):
    solver = replanner(name, start_boxes=[1.0, 1.0, 2.0, 2.0])
    task = hurried((11.0, 6.3, 0.2), (9.05, 6.05, 0.0))
    window = Policy.load(solver.solve(task, None).to_bytes())
    whole = solver.solve(task._replace(hurried_from=()), None)
    assert window.grid.size < whole.grid.size / 2
    assert (window.config, concerns(window)) == (whole.config, concerns(whole))
    robot = np.array([task.hurried_from])
    costs = [each.cost_to_go[each.grid.nearest(robot)] for each in (window, whole)]
    assert costs[0] == pytest.approx(costs[1], rel=0.01)


@pytest.mark.parametrize('name', stepping.ROBOTS)
def test_a_window_with_no_way_gives_way_to_the_whole_map(name):
    solver, walled = replanner(name), with_box(HALL, 0.0, 5.0, 17.0, 5.1)
    policy = solver.solve(hurried((6.0, 6.0), robot := (6.0, 4.0, 0.0), walled), None)
    assert policy.can_arrive([robot, (19.0, 5.0, 1.6)]).all()
    with pytest.raises(ReachSafeError, match='goal'):
        solver.solve(hurried((-40.0, -40.0), (-41.0, -40.0, 0.0)), None)


@pytest.mark.parametrize('name', stepping.ROBOTS)
def test_a_policy_every_other_step_is_no_reason_to_recover(name):
    solver, start = replanner(name), (2.0, 6.0, 0.0)
    pilot = Pilot(solver.solve(hurried((5.0, 6.0, 0.0), start), None), {})
    plant, pace = stepping.plant_of(solver.model, start), pilot.config.top_speed
    pilot.is_superseded = True
    for step in range(100):
        if step % 2:
            goal = 5.0 + pace * plant.time, 6.0, 0.0
            pilot.follow(solver.solve(hurried(goal, tuple(plant.state)), None), goes_on=True)
        plant.send(pilot.step(plant.time, plant.state, plant.time).u.tolist())
        plant.run(0.05)
        assert not pilot.is_recovering
    assert plant.state[0] - start[0] > 0.7 * pace * plant.time


def test_a_car_stops_parking_for_a_goal_that_has_crept_away():
    solver, start = replanner('car'), (4.0, 6.0, 0.0)
    first = solver.solve(hurried((5.5, 6.0, 0.0), start), None)
    pilot, plant = Pilot(first, {}), stepping.plant_of(solver.model, start)
    speeds = []
    for step in range(120):
        if step % 4 == 3:
            goal = 5.5 + 0.5 * plant.time, 6.0, 0.0
            policy = solver.solve(hurried(goal, tuple(plant.state)), None)
            pilot.follow(replace(policy, goal_id=str(step)), goes_on=True)
        command = pilot.step(plant.time, plant.state, plant.time).u.tolist()
        plant.send(command)
        plant.run(0.05)
        speeds.append(command[0])
    assert min(speeds) > 0
    assert math.dist(plant.state[:2], goal[:2]) < 1.0


@pytest.mark.parametrize('name', stepping.ROBOTS)
def test_a_window_has_what_was_seen_and_the_lanes(name):
    solver, robot = replanner(name, one_way_lanes=[9.0, 8.0, 12.0, 8.0, 1.0]), (9.0, 6.0, 0.0)
    seen = ObstacleSnapshot('map', robot, np.array([10.0 + 7.0j, 1.0 + 1.0j]), True, True)
    policy = solver.solve(task := hurried((11.0, 6.0), robot), seen)
    assert 'window' in policy.summary
    assert policy.can_arrive([robot, (10.0, 7.0, 0.0)]).tolist() == [True, False]
    assert solver.solve(task, seen._replace(marks=np.append(seen.marks, 19 + 11j))) is policy
