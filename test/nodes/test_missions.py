"""Routes, paths, moving goals, site rules and changed parameters, through the real nodes."""

import math
from dataclasses import replace
from itertools import cycle, pairwise

import numpy as np
import pytest
from support.problems import BLIND, IN_CLOSET, ROOM_GOAL, ROOM_START, room, with_box

pytestmark = pytest.mark.ros('nav2_msgs', 'tf2_msgs', 'visualization_msgs')


@pytest.fixture
def nodes(probe, room_files):
    """Start the learner with some parameters, the controller and the simulator."""

    def start(speed=4.0, **parameters):
        from support.checks import ROBOT, SIMULATOR
        from support.navigator import Navigator

        probe.start(
            'learner_node',
            model=room_files / 'model.npz',
            solver='sweep',
            use_sim_time=True,
            **ROBOT | parameters,
        )
        probe.start('controller_node', use_sim_time=True, action_timeout=600.0, **BLIND)
        probe.start(
            'simulator_node', **SIMULATOR | {'sim_speed': speed}, map=room_files / 'room.yaml'
        )
        probe.until(lambda: 'Waiting for a goal' in ''.join(probe.statuses['learner_node']))
        probe.until_status('no valid policy')
        return Navigator(probe)

    return start


def line(*corners):
    legs = [
        np.linspace(a, b, int(math.dist(a, b) / 0.05), endpoint=False) for a, b in pairwise(corners)
    ]
    places = np.vstack([*legs, corners[-1]])
    return np.column_stack([places, np.zeros(len(places))])


def set_parameter(probe, name, value, node='controller_node'):
    from rcl_interfaces.srv import SetParameters
    from rclpy.parameter import Parameter

    request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
    return probe.call(f'{node}/set_parameters', SetParameters, request).results[0]


def test_routes_are_driven_replaced_cancelled_and_refused(probe, nodes):
    from support.navigator import ABORTED, CANCELED, check_route
    from support.ros import inputs

    navigator, commands = nodes(), probe.listen()
    refusals = [
        (navigator.through, [], 9100, 'has 0 poses'),
        (navigator.through, [ROOM_GOAL] * 1002, 9100, 'between 1 and 1,001'),
        (
            navigator.through,
            [ROOM_GOAL, (math.nan, 1.0)],
            9100,
            'Pose 2 of the route is not finite',
        ),
        (
            navigator.through,
            [(2.0, 1.0), (4.0, 1.0), (3.0, 2.0), ROOM_GOAL],
            308,
            'pose 3 of the route (3, 2)',
        ),
        (navigator.through, [(2.0, 1.0), (4.0, 1.0), ROOM_GOAL, IN_CLOSET], 308, 'reach pose 4'),
        (navigator.follow, [], 103, 'has 0 poses'),
        (navigator.follow, [ROOM_START, (2.0, math.inf, 0.0)], 103, 'Pose 2 of the path'),
    ]
    for send, poses, code, words in refusals:
        found, message = navigator.refusal(send(poses))
        assert (found, words in message) == (code, True), message
    code, message = navigator.refusal(navigator.through([ROOM_GOAL], 'nowhere'))
    assert (code, 'nowhere' in message) == (9102, True)
    assert not any(any(inputs(each)) for each in commands)

    check_route(probe, navigator)

    replaced = navigator.through([(4.0, 3.0), ROOM_START])
    probe.until_more(navigator.feedback)
    cancelled = navigator.through([ROOM_GOAL, (1.0, 3.0), ROOM_START])
    assert 'replaced' in navigator.result(replaced, ABORTED).error_msg
    probe.until_more(navigator.feedback)
    probe.result(cancelled.cancel_goal_async())
    navigator.result(cancelled, CANCELED)
    probe.until_silent(commands)
    assert inputs(commands[-1]) == (0, 0)


def test_paths_are_planned_followed_renewed_and_left_for_an_obstacle(probe, nodes):
    from support.checks import Journey
    from support.missions import errors_across
    from support.navigator import poses_of
    from support.ros import inputs

    navigator, journey, commands = nodes(), Journey(probe), probe.listen()
    for goal, start, code in (
        ((3.0, 2.0), None, 206),
        ((30.0, 2.0), None, 204),
        (ROOM_GOAL, (3.0, 2.0), 205),
        (ROOM_GOAL, (-3.0, 2.0), 203),
        (ROOM_GOAL, IN_CLOSET, 208),
    ):
        assert navigator.refusal(navigator.plan(goal, start))[0] == code
    assert navigator.refusal(navigator.plan(ROOM_GOAL, frame='nowhere'))[0] == 202

    # As a behaviour tree does: plan from the robot's pose, follow, and do both again on the way.
    goal, ends = (4.2, 3.0, 1.5), []
    for x in (1.5, 2.0, 2.5, None):
        path = navigator.result(navigator.plan(goal)).path
        handle, poses = navigator.follow_message(path), poses_of(path)
        assert np.allclose(poses[-1], goal)
        assert np.linalg.norm(np.diff(poses[:, :2], axis=0), axis=1).max() < 0.08
        if x:
            journey.until_past(x)
            ends.append(len(commands))
    navigator.result(handle)
    assert min(inputs(each)[0] for each in commands[ends[0] : ends[-1]]) > 0.1
    assert 'path' in probe.statuses['controller_node']

    # It crosses itself, and then runs through the pillar.
    probe.until(lambda: math.dist(journey.poses[-1, :2], goal[:2]) < 0.06)
    since, square = len(journey.poses), [(4.2, 0.7), (5.2, 0.7), (5.2, 2.0)]
    path = line(goal[:2], *square, (1.2, 2.0))
    navigator.result(navigator.follow(path))
    probe.until(lambda: math.dist(journey.poses[-1, :2], path[-1, :2]) < 0.06)
    journey.is_untouched(room())
    driven = journey.poses[since:, :2]
    assert all(np.linalg.norm(driven - corner, axis=1).min() < 0.08 for corner in square)
    assert errors_across(path, driven[: np.argmax(driven[:, 0] > 5.0)]).max() < 0.08
    assert errors_across(path, driven[driven[:, 0] < 1.5]).max() < 0.08
    assert navigator.feedback[0].distance_to_goal > navigator.feedback[-1].distance_to_goal

    navigator.follow(line((1.2, 2.0), (1.2, 3.4), (4.0, 3.4)))
    probe.until(lambda: inputs(commands[-1])[0] > 0.2)
    assert navigator.refusal(navigator.follow(line((0, 0), (1, 0)), 'nowhere'))[0] == 102
    probe.until_silent(commands)
    assert inputs(commands[-1]) == (0, 0)


def test_it_follows_a_moving_goal_and_takes_a_new_size_and_new_limits(probe, nodes):
    from geometry_msgs.msg import PoseStamped
    from support.checks import Journey
    from support.ros import inputs

    nodes(speed=2.0)
    journey, commands = Journey(probe), probe.listen()
    probe.send('goal_pose', probe.goal((2.0, 0.8, 0.0)), listeners=2)
    journey.until_past(1.1)
    since = len(commands)
    while (x := journey.poses[-1, 0] + 1.0) < 4.6:
        probe.publisher('goal_pose', PoseStamped).publish(probe.goal((x, 0.8, 0.0)))
        probe.spin(0.05)
    assert np.mean([inputs(each)[0] > 0 for each in commands[since:]]) > 0.5
    probe.send('goal_pose', probe.goal((4.7, 0.85, 0.0)), listeners=0)
    journey.ends_untouched_at((4.7, 0.85, 0.0), room())

    for name, value, words in (
        ('footprint', '[[0.1, 0.1], [0.2, 0.2]]', 'distinct corners'),
        ('goal_tolerance', -1.0, 'must be above 0'),
        ('u_max', [0.3], 'u_max'),
        ('u_max', [0.3, -1.0], ''),
        ('resolution', 0.2, 'read-only'),
    ):
        answer = set_parameter(probe, name, value)
        assert (answer.successful, words in answer.reason) == (False, True), answer.reason

    # The gap below the pillar is then too narrow.
    narrowed = with_box(room(), 2.8, 0.0, 3.2, 1.0)
    probe.send_map(narrowed, listeners=4)
    assert set_parameter(probe, 'robot_radius', 0.35).successful
    assert set_parameter(probe, 'u_max', [0.3, 1.0]).successful
    probe.until(lambda: 'robot_radius of 0.35' in probe.values('world'))
    first, since = len(journey.poses), len(commands)
    probe.send('goal_pose', probe.goal((2.0, 1.3, 3.0)), listeners=0)
    journey.ends_untouched_at((2.0, 1.3, 3.0), narrowed, first)
    journey.is_untouched(narrowed, first, robot_radius=0.35)
    assert max(inputs(each)[0] for each in commands[since:]) == pytest.approx(0.3)


def test_a_goal_is_solved_in_a_window_while_it_moves_and_whole_once_it_stands(probe, room_files):
    from geometry_msgs.msg import PoseStamped
    from support.checks import ROBOT

    policies, goals = probe.listen_for_policies(), probe.publisher('goal_pose', PoseStamped)
    probe.start('learner_node', model=room_files / 'model.npz', solver='sweep', **ROBOT)
    probe.start('controller_node', action_timeout=600.0, progress_timeout=600.0, **BLIND)
    probe.send_map(replace(room(), cells=np.zeros((240, 400), np.int8)), listeners=4)
    probe.stand_at((9.0, 6.0, 0.0))
    places = cycle([11.0, 11.5])
    timer = probe.node.create_timer(0.1, lambda: goals.publish(probe.goal((next(places), 6.0, 0))))
    probe.until(lambda: policies and 'window' in policies[-1].summary)
    assert policies[-1].can_arrive([(9.0, 6.0, 0.0), (1.0, 1.0, 0.0)]).tolist() == [True, False]
    timer.cancel()
    probe.until(lambda: policies[-1].can_arrive([(1.0, 1.0, 0.0)])[0])


def test_a_larger_footprint_holds_with_no_learner_and_a_greater_speed_is_refused(probe, start):
    from support.driving import until_stopped
    from support.ros import inputs

    commands = probe.listen()
    start()
    probe.stand_at((2.3, 2.0, 1.57))
    probe.until(lambda: commands and any(inputs(commands[-1])))
    assert 'no learner' in set_parameter(probe, 'u_max', [0.8, 1.0]).reason
    assert set_parameter(
        probe, 'footprint', '[[0.2, 0.7], [0.2, -0.7], [-0.2, -0.7], [-0.2, 0.7]]'
    ).successful
    until_stopped(probe, commands, 'inside an obstacle')
    assert set_parameter(probe, 'robot_radius', 0.15).successful
    probe.until(lambda: any(inputs(commands[-1])))


def test_it_keeps_to_a_lane_and_to_the_speed_filters_topics(probe, nodes):
    from nav2_msgs.msg import CostmapFilterInfo
    from nav_msgs.msg import OccupancyGrid
    from support.checks import Journey
    from visualization_msgs.msg import MarkerArray

    from koopman_reach_safe.nodes.plumbing.messages import LATCHED

    # Below the pillar, only leftward. The second is a wide one that ends at the left wall.
    lanes = [3.6, 0.8, 2.4, 0.8, 1.6, 0.85, 2.0, 0.0, 2.0, 4.0]
    navigator, journey = nodes(one_way_lanes=lanes), Journey(probe)
    drawn = probe.listen('one_way_lanes', MarkerArray, LATCHED)
    zones = probe.listen('speed_zones', OccupancyGrid, LATCHED)
    info = CostmapFilterInfo(type=2, filter_mask_topic='slow', base=0.0, multiplier=0.01)
    probe.send('speed_costmap_filter_info', info, LATCHED, listeners=2)
    probe.until(lambda: 'nothing has come on /slow' in probe.statuses['learner_node'][-1])
    mask = with_box(with_box(room(), 0, 0, 6, 4, value=0), 3.5, 0, 4.2, 4, value=20)
    probe.send_map(mask, 'slow', listeners=4)

    navigator.result(navigator.through([ROOM_GOAL]))
    poses = journey.poses
    speeds = np.linalg.norm(np.diff(poses[:, :2], axis=0), axis=1) / 0.05
    assert poses[np.abs(poses[:, 0] - 3) < 0.1, 1].min() > 2.4
    assert (
        0.15 < speeds[(poses[1:, 0] > 3.5) & (poses[1:, 0] < 4.2)].max() < 0.21 < 0.4 < speeds.max()
    )
    probe.until(lambda: drawn and zones)
    assert len(drawn[-1].markers[0].points) > 16
    assert 0 == min(zones[-1].data) < max(zones[-1].data)

    code, message = navigator.refusal(navigator.follow(line((2.0, 0.8), (4.0, 0.8))))
    assert (code, 'against the one-way lane 1' in message) == (103, True)
    code, message = navigator.refusal(navigator.through([(0.45, 3.0), ROOM_GOAL]))
    assert (code, 'one-way lane 2' in message) == (308, True), message
