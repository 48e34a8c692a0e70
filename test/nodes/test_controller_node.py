"""The controller alone, with the probe as a robot that stands still."""

import math
import os
import signal
import time
from dataclasses import replace

import numpy as np
import pytest
from support.driving import speed, until_driving
from support.problems import BLIND, ROOM_GOAL, ROOM_START, room, solve_room, with_box

pytestmark = pytest.mark.ros


def test_each_fault_stops_it_with_a_reason_and_it_resumes(probe, start):
    from support.checks import check_stops

    controller = start(progress_timeout=3.0)
    for reason in check_stops(probe):
        assert reason in controller.output


@pytest.mark.parametrize('number', [signal.SIGINT, signal.SIGTERM])
def test_the_last_message_on_a_signal_is_zero(probe, start, number):
    controller, commands = start(), probe.listen()
    probe.stand_at(ROOM_START)
    until_driving(probe, commands)
    assert controller.stop(number) == 0
    probe.until_silent(commands)
    assert (speed(commands[-1]), commands[-1].angular.z) == (0, 0)
    assert 'Traceback' not in controller.output


def test_the_last_message_on_an_exception_is_zero(probe, start, room_policy):
    controller, commands = start(), probe.listen()
    probe.stand_at(ROOM_START)
    until_driving(probe, commands)
    # No solve makes such a policy, so nothing checks for it.
    probe.send_policy(
        replace(room_policy, config=replace(room_policy.config, goal=(1.0,))).to_bytes()
    )
    assert controller.process.wait(60) == 1
    probe.processes.clear()
    probe.until_silent(commands)
    assert speed(commands[-1]) == 0


def test_without_a_valid_policy_it_stops_then_is_silent_until_one_comes(probe, start, room_policy):
    commands = probe.listen()
    probe.stand_at(ROOM_START)
    start(policy='')
    probe.until_status('there is no valid policy')
    probe.send_policy(room_policy.to_bytes()[:-100])
    probe.until_status('truncated')
    probe.until_silent(commands)
    assert {speed(command) for command in commands} == {0}
    probe.send_policy(room_policy.to_bytes())
    until_driving(probe, commands)


def test_stamped_commands_best_effort_odometry_a_namespace_and_remapping(probe, start):
    from geometry_msgs.msg import TwistStamped

    from koopman_reach_safe.nodes.plumbing.messages import NEWEST, seconds

    commands, before = probe.listen('/r2/base/go', TwistStamped), time.time()
    probe.stand_at(ROOM_START, '/r2/wheels', NEWEST)
    start(
        '-r',
        '__ns:=/r2',
        '-r',
        'cmd_vel:=base/go',
        state_topic='wheels',
        enable_stamped_cmd_vel=True,
    )
    until_driving(probe, commands)
    stamps = [seconds(command.header.stamp) for command in probe.until_more(commands, 5)]
    assert before < stamps[0] < stamps[1] < stamps[-1] <= time.time()


def test_it_warns_when_the_base_expects_the_other_type(probe, start):
    from geometry_msgs.msg import TwistStamped

    probe.listen('cmd_vel', TwistStamped)
    controller = start()
    assert probe.until(lambda: 'Set enable_stamped_cmd_vel to true' in controller.output)


def test_simulation_time_that_pauses_and_jumps_back(probe, start, tmp_path):
    from rclpy.time import Time
    from rosgraph_msgs.msg import Clock

    clock, commands = {'now': 500.0, 'step': 0.05}, probe.listen()

    def tick():
        clock['now'] += clock['step']
        probe.publisher('/clock', Clock).publish(Clock(clock=Time(seconds=clock['now']).to_msg()))

    probe.node.create_timer(0.05, tick)
    probe.stand_at(ROOM_START, clock=lambda: clock['now'])
    (tmp_path / 'robot.yaml').write_text('/**: {ros__parameters: {use_sim_time: true}}')
    start(config=tmp_path / 'robot.yaml')
    until_driving(probe, commands)
    clock['step'] = 0.0
    probe.until_status('the clock stands still')
    probe.until_silent(commands)
    assert speed(commands[-1]) == 0
    clock['step'] = 0.05
    until_driving(probe, commands)
    clock['now'] = 3.0
    probe.until_more(commands, 5)
    until_driving(probe, commands)


@pytest.mark.ros('tf2_msgs')
def test_the_pose_goes_through_tf_and_follows_its_jumps(probe, start):
    from geometry_msgs.msg import TransformStamped
    from tf2_msgs.msg import TFMessage

    from koopman_reach_safe.nodes.plumbing.messages import LATCHED

    def link(parent, child, x, y, yaw):
        stamped = TransformStamped(child_frame_id=child)
        stamped.header.frame_id, stamped.header.stamp = (
            parent,
            probe.node.get_clock().now().to_msg(),
        )
        shift, turn = stamped.transform.translation, stamped.transform.rotation
        shift.x, shift.y, turn.z, turn.w = x, y, math.sin(yaw / 2), math.cos(yaw / 2)
        return TFMessage(transforms=[stamped])

    commands, localised = probe.listen(), []
    tf = probe.publisher('/tf', TFMessage)
    probe.node.create_timer(0.1, lambda: localised and tf.publish(link('map', 'floor', *localised)))
    probe.send('/tf_static', link('floor', 'odom', 0.0, 0.0, math.pi / 2), LATCHED, 0)
    probe.frame = 'odom'
    probe.stand_at((0.0, -10.0, -math.pi / 2))
    start(pose_source='topic')
    probe.until_status("no transform leads from the frame 'odom' to 'map'")
    localised[:] = -9.0, 1.0, 0.0
    until_driving(probe, commands)
    localised.clear()
    probe.until_status('is stale')
    localised[:] = ROOM_GOAL[0] - 10 * math.cos(1.5), ROOM_GOAL[1] - 10 * math.sin(1.5), 1.5
    probe.until_status('arrived')


def test_without_the_optional_packages_it_runs_and_says_what_is_off(
    probe, start, tmp_path, monkeypatch
):
    for package in ('tf2_msgs', 'map_msgs', 'nav2_msgs'):  # these hide the installed ones
        (tmp_path / f'{package}.py').write_text('raise ImportError')
    monkeypatch.setenv('PYTHONPATH', str(tmp_path), prepend=os.pathsep)
    controller, commands = start(), probe.listen()
    probe.stand_at(ROOM_START)
    until_driving(probe, commands)
    assert controller.output.count('is off, because') == 3
    probe.frame = 'odom'
    probe.until_status('tf2_msgs is not installed')


def test_the_lifecycle(probe, start):
    from lifecycle_msgs.msg import Transition
    from lifecycle_msgs.srv import ChangeState, GetState

    def change(name):
        request = ChangeState.Request(transition=Transition(label=name))
        assert probe.call('controller_node/change_state', ChangeState, request).success
        return probe.call(
            'controller_node/get_state', GetState, GetState.Request()
        ).current_state.label

    commands = probe.listen()
    probe.stand_at(ROOM_START)
    start(autostart=False)
    assert change('configure') == 'inactive'
    assert not commands
    assert change('activate') == 'active'
    until_driving(probe, commands)
    assert change('deactivate') == 'inactive'
    probe.until_silent(commands)
    assert speed(commands[-1]) == 0
    assert [change(name) for name in ('cleanup', 'configure', 'activate')] == [
        'unconfigured',
        'inactive',
        'active',
    ]
    until_driving(probe, commands)


@pytest.mark.ros('map_msgs')
def test_the_guard_takes_volatile_maps_updates_and_masks_with_no_learner(probe, start, room_policy):
    from map_msgs.msg import OccupancyGridUpdate

    commands, on_the_robot = probe.listen(), with_box(room(), 0.9, 0.9, 1.1, 1.1)
    probe.stand_at(ROOM_START)
    start()
    until_driving(probe, commands)
    probe.send_map(on_the_robot, qos=10, listeners=1)
    probe.until_status('inside an obstacle')
    probe.send_policy(room_policy.to_bytes())  # solved for the old map
    assert {speed(command) for command in probe.until_more(commands, 30)} == {0}
    probe.send('map_updates', OccupancyGridUpdate(x=18, y=18, width=4, height=4, data=[0] * 16))
    until_driving(probe, commands)
    probe.send_map(on_the_robot, 'keepout_filter_mask')
    probe.until_status('inside an obstacle')


def test_it_does_not_set_off_on_the_policys_map_before_the_topics_has_come(probe, start):
    # So large that several steps pass while the guard's world is built from it.
    building = replace(room(), cells=np.pad(room().cells, (0, 1000), constant_values=100))
    commands = probe.listen()
    probe.stand_at(ROOM_START)
    start(map_wait=600.0, control_rate=100.0)
    probe.until_status('listening for a map')
    probe.until_more(commands, 20)
    probe.send_map(with_box(building, 0.9, 0.9, 1.1, 1.1))
    probe.until_status('inside an obstacle')
    assert {speed(command) for command in commands} == {0}
    probe.send_map(room())
    until_driving(probe, commands)


def test_with_no_map_topic_it_sets_off_after_the_wait(probe, room_files):
    commands = probe.listen()
    probe.stand_at(ROOM_START)
    controller = probe.start('controller_node', policy=room_files / 'policy.npz', **BLIND)
    until_driving(probe, commands)
    assert 'listening for a map' in controller.output


def test_policies_swap_without_a_gap_and_a_replaced_goal_is_never_driven_to(
    probe, start, room_policy
):
    from koopman_reach_safe.nodes.plumbing.messages import LATCHED, goal_id

    # Solved first, as the probe sends no odometry while it solves.
    newer = solve_room(with_box(room(), 1, 3, 1.2, 3.2)).to_bytes()
    commands, modes = probe.listen(), probe.statuses['controller_node']
    probe.stand_at(ROOM_START)
    start(pose_filter=0.0, state_timeout=30.0)
    until_driving(probe, commands)
    since = len(modes)
    probe.send_policy(newer)
    probe.until_more(commands, 20)
    assert not [mode for mode in modes[since:] if mode.startswith('stop')]

    requests = probe.listen('policy_request', type(probe.goal(ROOM_GOAL)), LATCHED)
    for goal in ((2.0, 3.0), (4.0, 1.0)):
        probe.send('goal_pose', probe.goal(goal))
    probe.until(lambda: requests and requests[-1].pose.position.x == 4)
    replaced = next(each for each in requests if each.pose.position.x == 2)
    probe.until_status('waiting for the policy')  # it has carried on for as long as it may
    probe.until(lambda: not speed(commands[-1]))
    since = len(commands)
    for stale in ('', goal_id(replaced)):
        probe.send_policy(replace(room_policy, goal_id=stale).to_bytes())
        probe.spin(1.0)
    assert not any(speed(command) for command in commands[since + 1 :])
    wanted = replace(solve_room(goal=(4.0, 1.0)), goal_id=goal_id(requests[-1]))
    probe.send_policy(wanted.to_bytes())
    until_driving(probe, commands)


def test_a_request_is_sent_again_until_the_learner_confirms_it(probe, start):
    from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

    from koopman_reach_safe.nodes.plumbing.messages import LATCHED, goal_id

    goal = probe.goal(ROOM_GOAL)
    requests = probe.listen('policy_request', type(goal), LATCHED)
    probe.publisher('policy_status', DiagnosticStatus, LATCHED)
    start(policy='')
    probe.send('goal_pose', goal)
    last = probe.until_more(requests, 4)[-2:]
    assert last[0] == last[1]
    assert last[0].pose == goal.pose
    confirmed = DiagnosticStatus(values=[KeyValue(key='goal_id', value=goal_id(last[0]))])
    probe.send('policy_status', confirmed, LATCHED)
    probe.until_silent(requests)


def test_rviz_gets_the_path_the_density_and_the_cost(probe, start):
    from nav_msgs.msg import OccupancyGrid, Path

    from koopman_reach_safe.nodes.plumbing.messages import map_from_message

    probe.stand_at(ROOM_START)
    start()
    probe.until_status('density')
    # Volatile, so these get only what is built after they have subscribed.
    grids = [probe.listen(topic, OccupancyGrid) for topic in ('density', 'cost_to_go')]
    end = probe.until_more(probe.listen('predicted_path', Path))[-1].poses[-1].pose.position
    assert math.dist((end.x, end.y), ROOM_GOAL[:2]) < 0.5
    probe.until(lambda: all(grids))
    cost = map_from_message(grids[1][0], '')
    rows, columns, _ = cost.locate(np.array([ROOM_GOAL[:2], ROOM_START[:2], (3.0, 2.0)]))
    at_goal, at_start, in_pillar = cost.cells[rows, columns]
    assert (in_pillar, at_goal) == (0, 1)
    assert at_start > 50


def test_parameters_are_described_and_a_params_file_serves_as_it_does_the_command_line(probe):
    from rcl_interfaces.srv import DescribeParameters, GetParameters

    from koopman_reach_safe.parameters.loading import scenario_folder

    probe.start(
        'controller_node',
        '--params-file',
        str(scenario_folder() / 'diff_drive.yaml'),
        headings=12.0,
    )
    names = ['headings', 'map']
    values = probe.call(
        'controller_node/get_parameters', GetParameters, GetParameters.Request(names=names)
    ).values
    assert values[0].integer_value == 12
    assert values[1].string_value == str(scenario_folder() / 'maps' / 'rooms.yaml')
    request = DescribeParameters.Request(names=names)
    described = probe.call(
        'controller_node/describe_parameters', DescribeParameters, request
    ).descriptors[0]
    assert (described.additional_constraints, described.read_only) == (
        'at least 4, at most 360',
        True,
    )


def test_bad_input_ends_it_with_a_message(probe, start, room_files, tmp_path):
    (tmp_path / 'cut.npz').write_bytes((room_files / 'policy.npz').read_bytes()[:5000])
    cases = {
        "Did you mean 'control_rate'": start(controll_rate=10.0),
        "'control_rate' must be a number": start(control_rate='fast'),
        'truncated': start(policy=tmp_path / 'cut.npz'),
        'Solve again with that radius': start(robot_radius=0.4),
    }
    for said, controller in cases.items():
        assert controller.process.wait(60) == 1
        assert said in controller.output
        assert 'Traceback' not in controller.output
