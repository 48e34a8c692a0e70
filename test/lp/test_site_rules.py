import math
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from support import missions, stepping, yards
from support.problems import ROOM_GOAL, ROOM_START, planar_model, planner, room, with_box, write_map

from koopman_reach_safe import Controller, Policy, ReachSafeError, solve
from koopman_reach_safe.control.pilot import Pilot
from koopman_reach_safe.geometry.pose import compose
from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.policy.findings import check_safe_for, concerns
from koopman_reach_safe.simulation.evaluation import evaluate
from koopman_reach_safe.world.map_file import load_speed_mask
from koopman_reach_safe.world.occupancy import OccupancyMap
from koopman_reach_safe.world.speed_mask import SpeedMask

FLOOR = OccupancyMap(np.zeros((160, 160), np.int8), 0.05, (-4.0, -4.0, 0.0))


def zones(*boxes, on=FLOOR, scale=(1.0, 100.0, -1.0)):
    mask = replace(on, cells=0 * on.cells)
    for *box, value in boxes:
        mask = with_box(mask, *box, value=value)
    return SpeedMask.of(mask, scale)


def lane_in(frame, start, end, width):
    return [*compose(frame, (*start, 0))[:2], *compose(frame, (*end, 0))[:2], width]


def traced(policy, start):
    poses, commands = stepping.run(policy, start, 90)
    assert commands[-1].arrived, commands[-1].mode
    return np.column_stack([0.05 * np.arange(len(poses)), poses])


@pytest.mark.parametrize('name', stepping.ROBOTS)
def test_it_goes_round_a_lane_and_crosses_a_two_way_road(name):
    (model, size), frame = stepping.ROBOTS[name], (0.0, 0.0, 0.3)
    road = [lane_in(frame, (9, 0.0), (-9, 0.0), 1.0), lane_in(frame, (-9, 1.0), (9, 1.0), 1.0)]
    for goal, start in (((2.5, -1.2, 0), (-2.0, 0.0, 0)), ((-1.0, 2.3, 1.5), (0.0, -2.0, 1.5))):
        solver = planner(model, goal=compose(frame, goal), one_way_lanes=road, **size)
        assert (
            missions.furthest_against(
                road, traced(solver.solve(FLOOR), compose(frame, start))[:, 1:3]
            )
            < 0.1
        )


@pytest.mark.parametrize('angle', [0.0, 0.09, 0.3, math.pi / 4, 2.0])
def test_no_mass_diffuses_up_a_lane_at_any_angle(angle):
    frame = 0.03, 0.0, angle
    lane = lane_in(frame, (-0.3, 0), (0.3, 0), 20.0)
    policy = planner(stepping.REVERSING, goal=compose(frame, (-2, 0, 0)), one_way_lanes=lane).solve(
        FLOOR
    )
    starts = [compose(frame, (x, 0.5, 1.0)) for x in (-1.0, 0.2, 1.5)]
    assert policy.can_arrive(starts).tolist() == [True, False, False]


def test_a_lane_keeps_its_rule_where_another_crosses_it():
    lanes = [[0.0, -9.0, 0.0, 9.0, 3.0], [-6.0, 7.0, 6.0, -7.0, 5.0]]
    policy = planner(stepping.REVERSING, goal=(2.5, -2.0), one_way_lanes=lanes).solve(FLOOR)
    trace = traced(policy, (-2.5, 1.0, 0.0))
    assert missions.furthest_against(lanes, trace[:, 1:3]) < 0.1


@pytest.mark.parametrize('name', stepping.ROBOTS)
@pytest.mark.parametrize('angle', [0.03, 0.4, 0.9])
def test_it_crosses_a_one_way_aisle_from_door_to_door(name, angle):
    (model, size), frame = stepping.ROBOTS[name], (0.0, 0.0, angle)
    walls = [(x, y, x + 9, y + 0.2) for x in (-9.6, 0.6) for y in (-1.2, 1.0)]
    lane, floor = lane_in(frame, (-9, 0), (9, 0), 2.0), yards.yard(frame, walls, 7.0)
    for side in (1, -1):
        solver = planner(
            model, goal=compose(frame, (0, 2.0 * side, 0))[:2], one_way_lanes=lane, **size
        )
        trace = traced(solver.solve(floor), compose(frame, (0, -2.2 * side, 1.57 * side)))
        assert missions.furthest_against([lane], trace[:, 1:3]) < 0.1
        assert trace[-1, 0] < 20


def test_the_safety_filter_keeps_a_lane_that_the_policy_does_not_know(room_policy):
    lane = [3.5, 2.0, 2.0, 2.0, 9.0]
    ruled = planner(one_way_lanes=lane).solve(room())
    poses, commands = stepping.run(replace(room_policy, world=ruled.world), ROOM_START, 20)
    assert 1.5 < poses[:, 0].max() < 2.15
    assert not commands[-1].arrived


@pytest.mark.parametrize('name', stepping.ROBOTS)
def test_it_is_at_a_zones_speed_by_its_edge_and_goes_round_one_if_that_is_quicker(name):
    model, size = stepping.ROBOTS[name]
    mask = zones((-1.8, -4, -1.4, 4, 60), (0.0, -0.6, 1.5, 0.6, 85))
    policy = Policy.load(
        planner(model, goal=(3.2, 0.0), **size).solve(FLOOR, speed_mask=mask).to_bytes()
    )
    trace = traced(policy, (-3.4, 0.0, 0.0))
    assert -0.25 < missions.greatest_excess(mask, policy.config.top_speed, trace) < 0
    assert np.abs(trace[np.abs(trace[:, 1] - 0.75) < 0.6, 2]).min() > 0.6


def test_highs_certifies_a_small_problem_with_a_lane_and_a_zone():
    small = with_box(room(), 2.2, 0.0, 6.0, 4.0)
    problem = {'goal': (0.5, 0.5), 'headings': 12, 'one_way_lanes': [0.6, 1.2, 0.6, 2.8, 1.0]}
    mask = zones((1.0, 1.5, 2.0, 2.5, 70), on=small)
    auto, cold = (
        planner(solver=x, **problem).solve(small, speed_mask=mask).summary
        for x in ('auto', 'highs')
    )
    swept, free = planner(**problem).solve(small, speed_mask=mask), planner(**problem).solve(small)
    assert (auto['certified'], cold['certified']) == (True, True)
    assert swept.summary['objective'] == pytest.approx(cold['objective'], rel=1e-3)
    assert auto['objective'] == pytest.approx(cold['objective'], rel=1e-6)
    assert swept.summary['mean_cost'] > 1.1 * free.summary['mean_cost']


def test_a_lane_that_leaves_no_way_is_refused_by_name(tmp_path):
    given = {
        'map': str(write_map(tmp_path / 'room.yaml', room())),
        'robot_radius': 0.15,
        'goal': ROOM_GOAL,
    }
    given |= {
        'solver': 'sweep',
        'one_way_lanes': [[1.0, 3.0, 1.5, 3.0, 0.5], [4.2, 2.0, 3.6, 2.0, 5.0]],
    }
    name = r'one-way lane 2, from \(4.2, 2\) to \(3.6, 2\)'
    for more in ({}, {'start_boxes': [0.5, 0.5, 1.5, 1.5]}, {'waypoints': [1.0, 1.0]}):
        with pytest.raises(ReachSafeError, match=f'because of the {name}'):
            solve(planar_model(), **given | more)
    policy = solve(planar_model(), **given, start_boxes=[4.6, 0.3, 5.6, 2.3])
    assert not concerns(policy)
    assert 'because of the one-way lane 2' in Controller(policy).step(0.0, ROOM_START).mode


@pytest.mark.parametrize('lane', [[0, 0, 1, 1], [1, 1, 1, 1, 1], [0, 0, 1, 1, 0], [[0, 0, 1, 1]]])
def test_a_malformed_lane_is_refused(lane):
    with pytest.raises(ReachSafeError, match='one_way_lanes'):
        planner(one_way_lanes=lane).solve(room())


def test_a_policy_without_a_lane_is_refused_by_a_controller_and_fails_evaluate(room_policy):
    lane = {'one_way_lanes': (4.2, 2.0, 3.6, 2.0, 5.0)}
    with pytest.raises(ReachSafeError, match='solved without the one-way lane 1'):
        check_safe_for(lane, room_policy)
    found = evaluate(room_policy, lane | {'runs': 2, 'start_boxes': (1.0, 1.0, 2.0, 2.0)}).figures()
    assert (found['verdict'], found['broken_rules']) == ('unsafe', {'went against a lane': 2})


@pytest.mark.parametrize(
    ('scale', 'speeds'),
    [
        ((1.0, 100.0, -1.0), [math.inf, 0.02, 1.5, 1.5, 1.5, math.inf]),
        ((2.0, 0.0, 0.01), [math.inf, 0.99, 0.25, 0.25, 0.25, 1.0]),
        ((1.0, 0.0, 2.0), [math.inf, math.inf, 1.0, 1.0, 1.0, math.inf]),
    ],
)
def test_a_mask_is_read_as_nav2_reads_it(scale, speeds):
    mask = SpeedMask(
        np.array([[0, 99, 25, -1, 25, 100]], np.int8), 1.0, (0.0, 0.0, 0.0), scale=scale
    )
    middles = np.array([[x + 0.5, 0.5] for x in range(7)])
    assert mask.at(middles, 2.0, with_margin=False) == pytest.approx([*speeds, math.inf])


def test_a_mask_that_slows_nothing_is_refused_and_black_in_another_is_warned_of(tmp_path):
    path = tmp_path / 'slow.yaml'
    path.write_text(
        'image: slow.png\nresolution: 1\norigin: [0, 0, 0]\n'
        'occupied_thresh: 1.0\nfree_thresh: 0.0\nmode: scale\n'
    )
    Image.fromarray(np.array([[255, 0]], np.uint8)).save(tmp_path / 'slow.png')
    with pytest.raises(ReachSafeError, match='sets no speed limit'):
        load_speed_mask(load_config(speed_mask=path), 'map')
    Image.fromarray(np.array([[128, 0]], np.uint8)).save(tmp_path / 'slow.png')
    assert '1 painted cells' in load_speed_mask(load_config(speed_mask=path), 'map').misgivings()[0]


def test_nav2s_file_gives_the_scale_of_its_speed_filter(tmp_path):
    (tmp_path / 'nav2.yaml').write_text(
        'local_costmap: {ros__parameters: {robot_radius: 0.2}}\n'
        'keepout_info: {ros__parameters: {type: 0, mask_topic: a, base: 0.0, multiplier: 1.0}}\n'
        'speed_info: {ros__parameters: {type: 2, mask_topic: b, base: 0.1, multiplier: 0.02}}\n'
    )
    assert load_config(str(tmp_path / 'nav2.yaml')).speed_mask_scale == (2.0, 0.1, 0.02)


def test_a_mask_that_comes_before_its_policy_slows_the_robot(room_policy):
    pilot = Pilot(room_policy, {})
    pilot.world = planner().solve(room(), speed_mask=zones((0, 0, 6, 4, 70), on=room())).world
    speeds = [
        pilot.step(0.05 * step, (1.0 + 0.006 * step, 1.0, 0.0), 0.05 * step).u[0]
        for step in range(30)
    ]
    assert 0.1 < max(speeds) <= 0.15
