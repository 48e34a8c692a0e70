"""The LP on terrain."""

import math
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
from support.problems import planar_model, planner, with_box
from support.terrains import BANK_LIMITS, HUSKY, bank, solve_on, terrain_from

from koopman_reach_safe import Policy, ReachSafeError
from koopman_reach_safe.control.planar.law import costs_to_go, law_of
from koopman_reach_safe.model.planar.gravity import Gravity
from koopman_reach_safe.policy.findings import check_safe_for, concerns
from koopman_reach_safe.report import reach

MODEL = planar_model(low=(-0.5, -1), high=(1, 1))
COARSE = {'resolution': 0.2} | BANK_LIMITS
BELOW, ABOVE = (-4.0, 0.0, 0.0), (4.0, 0.0, math.pi)


@pytest.fixture(scope='module')
def up_the_bank():
    return solve_on(bank(0), MODEL, ABOVE[:2], **COARSE)


def cost(policy, pose):
    return float(costs_to_go(law_of(policy, policy.model), np.array([pose]))[0])


def test_the_sweeps_find_the_optimum_of_highs():
    mound = terrain_from(lambda at: 0.3 * np.exp(-(abs(at) ** 2)), 5.0)
    small = {'resolution': 0.3, 'headings': 8, 'goal_radius': 0.4, 'footprint': ''}
    swept, cold = (
        solve_on(mound, MODEL, (1.5, 0.0), solver=solver, **small) for solver in ('sweep', 'highs')
    )
    assert cold.summary['certified']
    assert np.count_nonzero(cold.arrival > 0.5) > 300
    assert swept.cost_to_go == pytest.approx(cold.cost_to_go, rel=3e-3)


def test_a_bank_leads_to_the_goal_only_at_headings_that_keep_the_roll(up_the_bank):
    poses = [BELOW, (-4, 3, 2), (0, 0, 0), (0, 0, math.pi), (0, 0, 0.8), (0, 0, math.pi / 2)]
    assert up_the_bank.can_arrive(poses).tolist() == [True] * 4 + [False] * 2
    too_steep = solve_on(bank(0, 27), MODEL, ABOVE[:2], **COARSE)
    assert not too_steep.can_arrive([BELOW]).any()


def test_a_goal_in_the_berth_of_an_obstacle_is_not_blamed_on_the_slope():
    wall = {'unsafe_boxes': [4.75, -3, 6, 3], 'safety_margin': 0.2}
    with pytest.raises(ReachSafeError, match=r'robot 0\.2\d+ m from .* and more on terrain'):
        solve_on(bank(0, 0), MODEL, (4.0, 0.0, 0.0), **wall | COARSE)


def test_the_report_shades_a_bank_as_open_at_some_headings_or_as_too_steep(up_the_bank):
    def across(policy):
        """The shades along y = 0, from x = -4 to 4, without repeats."""
        row = reach.reach_shades(policy)[np.abs(policy.grid.axis(1)).argmin()]
        return [shade for shade, _ in groupby(row[np.abs(policy.grid.axis(0)) < 4])]

    assert across(up_the_bank) == [reach.OPEN, reach.OPEN_AT_SOME_HEADINGS, reach.OPEN]
    too_steep = across(solve_on(bank(0, 35), MODEL, ABOVE[:2], **COARSE))
    assert too_steep == [reach.CUT_OFF, reach.TOO_TIGHT, reach.OPEN_AT_SOME_HEADINGS, reach.OPEN]


@pytest.mark.parametrize('footprint', ['[[0.9, 0.3], [0.9, -0.3], [-0.1, -0.3], [-0.1, 0.3]]', ''])
def test_the_lps_poses_keep_the_limits_for_any_shape(footprint):
    policy = solve_on(bank(0.4), MODEL, (4.0, 2.0), footprint=footprint, **COARSE)
    poses = policy.grid.all_nodes[policy.arrival > 0.5]
    assert policy.can_arrive([BELOW]).all()
    assert policy.world.ground.clearance(poses).min() > policy.world.ground.leeway


def test_climbing_costs_more_than_descending_and_more_still_with_slip(up_the_bank):
    down = solve_on(bank(0), MODEL, BELOW[:2], **COARSE)
    assert cost(up_the_bank, BELOW) > 1.1 * cost(down, ABOVE)
    weights = np.zeros_like(Gravity().weights)
    gripping = replace(MODEL, gravity=Gravity(0.35, weights.copy()))
    weights[0, 1] = 1.0  # it loses as much of its speed as gravity pulls
    slipping = replace(MODEL, gravity=Gravity(0.35, weights))
    firm, loose = (
        cost(solve_on(bank(0), model, ABOVE[:2], **COARSE), BELOW) for model in (gripping, slipping)
    )
    assert firm + 1 < loose < cost(up_the_bank, BELOW)  # a flat log is the most cautious


def test_a_cost_map_and_a_mask_apply_on_top(up_the_bank):
    floor, settings = bank(0).floor, HUSKY | COARSE | {'elevation': 'a.tif', 'goal': ABOVE[:2]}
    solver = planner(MODEL, **settings)
    muddy = solver.solve(with_box(floor, -3, -8, -2, 8, 80), terrain=bank(0))
    assert cost(muddy, BELOW) > cost(up_the_bank, BELOW) + 1
    fenced = solver.solve(keepout=with_box(floor, -3, -8, -2.9, 8), terrain=bank(0))
    assert fenced.can_arrive([BELOW, (0, 0, 0), (0, 0, 1.5)]).tolist() == [False, True, False]


def test_a_policy_at_survey_coordinates_is_the_same_and_opens_whole(up_the_bank):
    shift = np.array([712_345.678, 5_432_109.876, 0])
    far = solve_on(bank(0, middle=shift[:2]), MODEL, tuple((ABOVE + shift)[:2]), **COARSE)
    opened = Policy.load(far.to_bytes())
    assert opened.world.terrain.same_as(far.world.terrain)
    assert opened.world.ground.limits == far.world.ground.limits
    assert cost(opened, BELOW + shift) == pytest.approx(cost(up_the_bank, BELOW), rel=0.01)


def test_a_goal_on_ground_that_is_too_steep_is_refused_for_that():
    with pytest.raises(ReachSafeError, match='steep'):
        solve_on(bank(0), MODEL, (0.0, 0.0, math.pi / 2), **COARSE)


def test_no_limit_is_silently_ignored(up_the_bank, room_policy):
    check_safe_for({'max_roll': 0.2}, up_the_bank)
    for settings, policy in (
        ({'max_roll': 0.1}, up_the_bank),
        ({'max_step': 0.02}, up_the_bank),
        ({'elevation': 'a.tif'}, room_policy),
    ):
        with pytest.raises(ReachSafeError, match='Solve again'):
            check_safe_for(settings, policy)
    limited = replace(room_policy, config=replace(room_policy.config, max_roll=0.2))
    assert "no 'elevation'" in ''.join(concerns(limited))
    assert 'The log was flat' in ''.join(concerns(up_the_bank))
