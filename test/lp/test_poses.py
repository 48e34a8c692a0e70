"""The LP over poses, for footprints and cars."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support import yards
from support.problems import car_model, planar_model, planner

from koopman_reach_safe import Policy, ReachSafeError, solve
from koopman_reach_safe.geometry.pose import compose
from koopman_reach_safe.policy.findings import check_safe_for

FRAME = 0.03, 0.02, 0.4
BOTH_GEARS = planar_model(low=(-0.5, -1))


@pytest.mark.parametrize('model', [BOTH_GEARS, car_model(), car_model(reverses=False)])
def test_the_sweeps_find_the_optimum_of_highs(model):
    floor = {'state_min': [0, 0], 'state_max': [4, 3], 'unsafe_balls': [2, 1.5, 0.2]}
    coarse = {'resolution': 0.25, 'headings': 12, 'goal': (2, 0.6, 0), 'goal_radius': 0.4}
    swept, cold, both = (
        planner(model, footprint=yards.SMALL_CAR, solver=solver, **floor, **coarse).solve()
        for solver in ('sweep', 'highs', 'auto')
    )
    assert cold.summary['certified']
    assert both.summary['certified']
    assert np.count_nonzero(cold.arrival > 0.5) > 100
    assert swept.arrival == pytest.approx(cold.arrival, abs=1e-3)
    assert swept.cost_to_go == pytest.approx(cold.cost_to_go, rel=3e-3)
    assert both.cost_to_go == pytest.approx(cold.cost_to_go, rel=1e-5)
    # By duality, the cost of the flow from every free node is the sum of their costs-to-go.
    lost = cold.summary['states'] - np.count_nonzero((cold.arrival > 0.5) & (cold.cost_to_go > 0))
    total = cold.cost_to_go[cold.arrival > 0.5].sum(dtype=float) + lost * cold.config.penalty
    assert cold.summary['objective'] * cold.summary['states'] == pytest.approx(total, abs=0.1)


@pytest.fixture(scope='module')
def through():
    goal = compose(FRAME, (3, 0, 0))
    return planner(BOTH_GEARS, footprint=yards.LONG, goal=goal).solve(yards.passage(FRAME))


def test_a_passage_is_free_along_it_and_not_across(through):
    poses = [compose(FRAME, (x, 0, turn)) for x, turn in ((0, 0), (0, math.pi), (0, 1.2), (-3, 1))]
    reopened = Policy.load(through.to_bytes())
    assert reopened.can_arrive(poses).tolist() == [True, True, False, True]


def test_a_passage_that_leaves_no_margin_is_closed():
    solver = planner(BOTH_GEARS, footprint=yards.LONG, goal=compose(FRAME, (3, 0, 0)))
    policy = solver.solve(yards.passage(FRAME, width=0.8))
    assert not policy.can_arrive([compose(FRAME, (-3, 0, 0))]).any()


def test_a_goal_is_refused_by_its_heading():
    solver, place = planner(BOTH_GEARS, footprint=yards.LONG), yards.dead_end(FRAME, 1.0)
    with pytest.raises(ReachSafeError, match=r'footprint touches .* heading 1.4\. .*or turn it'):
        solver.solve(place, goal=compose(FRAME, (2, 0, 1)))
    assert solver.solve(place, goal=compose(FRAME, (2, 0, 0))[:2]).summary['coverage'] > 0.9


def test_a_policy_serves_only_a_robot_that_its_shape_holds(through, room_policy):
    for smaller in (
        {},
        {'robot_radius': 0.3},
        {'footprint': yards.SMALL_CAR, 'robot_radius': 0.05},
    ):
        check_safe_for(smaller, through)
    check_safe_for({'footprint': yards.LONG}, through)
    for settings, policy in (
        ({'robot_radius': 0.4}, through),
        ({'footprint': yards.LONG.replace('0.5', '0.55')}, through),
        ({'footprint': yards.SMALL_CAR}, room_policy),
    ):
        with pytest.raises(ReachSafeError, match='stands out'):
            check_safe_for(settings, policy)


def test_a_policy_that_drives_through_the_unknown_serves_only_a_robot_that_may(room_policy):
    roaming = replace(room_policy, config=replace(room_policy.config, unknown_cells='free'))
    check_safe_for({}, roaming)
    with pytest.raises(ReachSafeError, match='drives through unknown cells'):
        check_safe_for({'unknown_cells': 'unsafe'}, roaming)


def test_tolerances_and_headings_that_are_set_hold_for_a_car():
    floor = {'state_min': [0, 0], 'state_max': [2, 2], 'goal': [1, 1, 0], 'solver': 'sweep'}
    floor['robot_radius'] = 0.22
    usual, set_ = (
        solve(car_model(), **floor, **given).config
        for given in ({}, {'headings': 24, 'goal_tolerance': 0.05})
    )
    assert (usual.headings, usual.goal_tolerance, usual.heading_tolerance) == (36, 0.08, 0.12)
    assert (set_.headings, set_.goal_tolerance) == (24, 0.05)


@pytest.mark.parametrize('reverses', [True, False])
def test_a_car_with_a_wide_circle_turns_and_never_steps_through_a_thin_wall(reverses):
    model = replace(car_model(reverses), gains=np.array([[1, 0], [0, 0], [0, 0.5]]))
    floor = {'state_min': [-16, -16], 'state_max': [16, 16], 'resolution': 0.25}
    box = [4, 4, 8, 4.01, 4, 8, 8, 8.01, 4, 4, 4.01, 8, 8, 4, 8.01, 8]
    policy = planner(model, goal=(-3, -3, 0.3), unsafe_boxes=box, **floor).solve()
    assert policy.can_arrive([[-2, -2, 3], [6, 6, 0], [6, 6, 2]]).tolist() == [True, False, False]
