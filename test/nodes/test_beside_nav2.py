"""Nav2's tools, goals with and without a learner, and settings that must not be ignored."""

import math
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
import yaml
from support.driving import speed, until_driving
from support.problems import ROOM_GOAL, ROOM_START, planner, room, solve_room, with_box

from koopman_reach_safe.files.installed import scenario_folder


@pytest.mark.ros
@pytest.mark.parametrize('name', ['controller_node', 'learner_node'])
def test_a_lifecycle_manager_takes_over_a_node_that_started_itself(probe, start, room_files, name):
    from lifecycle_msgs.msg import Transition
    from lifecycle_msgs.srv import ChangeState, GetState

    def change(number):
        request = ChangeState.Request(transition=Transition(id=number))
        done = probe.call(f'{name}/change_state', ChangeState, request).success
        return done, probe.call(
            f'{name}/get_state', GetState, GetState.Request()
        ).current_state.label

    node = (
        start() if name == 'controller_node' else probe.start(name, model=room_files / 'model.npz')
    )
    assert change(Transition.TRANSITION_CONFIGURE) == (True, 'inactive')
    assert change(Transition.TRANSITION_ACTIVATE) == (True, 'active')
    assert change(Transition.TRANSITION_CONFIGURE) == (False, 'active')
    assert change(Transition.TRANSITION_CLEANUP) == (False, 'active')
    assert node.stop() == 0


@pytest.mark.ros('nav2_msgs')
def test_speed_limits_in_m_per_s_in_percent_and_lifted(probe, start):
    from nav2_msgs.msg import SpeedLimit

    commands = probe.listen()
    probe.stand_at(ROOM_START)
    start()
    for limit, percentage, most in ((0.1, False, 0.1), (40.0, True, 0.2), (0.0, False, 0.5)):
        probe.send('speed_limit', SpeedLimit(speed_limit=limit, percentage=percentage))
        probe.until(lambda: commands and speed(commands[-1]) == pytest.approx(most))  # noqa: B023
        assert max(map(speed, probe.until_more(commands, 20))) <= most + 1e-9


@pytest.mark.ros
def test_nav2s_parameter_file_serves_both_nodes(probe, start, room_files, shared_data):
    nav2, commands = shared_data / 'nav2_params' / 'a200.yaml', probe.listen()
    policies, floor = probe.listen_for_policies(), {'state_min': [0, 0], 'state_max': [4, 3]}
    probe.stand_at(ROOM_START)
    problem = {'model': room_files / 'model.npz', 'goal': [3.0, 1.0], 'resolution': 0.2, **floor}
    nodes = probe.start('learner_node', config=nav2, **problem), start(policy='', config=nav2)
    until_driving(probe, commands)
    assert probe.until(lambda: policies)[-1].world.reach == pytest.approx(math.hypot(0.56, 0.46))
    assert all("Took from Nav2's sections" in node.output for node in nodes)


def test_the_rviz_file_has_the_tools_that_the_guide_uses():
    layout = yaml.safe_load((scenario_folder() / 'koopman_reach_safe.rviz').read_text())
    tools = {tool['Class'].split('/')[1] for tool in layout['Visualization Manager']['Tools']}
    assert tools >= {'SetGoal', 'SetInitialPose', 'PublishPoint'}


@pytest.mark.ros
def test_parameters_and_diagnostics_show_what_is_in_force(probe, start, tmp_path):
    from rcl_interfaces.msg import Parameter, ParameterType, ParameterValue
    from rcl_interfaces.srv import GetParameters, SetParameters

    solve_room(safety_margin=0.05).save(tmp_path / 'policy.npz')
    probe.stand_at(ROOM_START)
    start(policy=tmp_path / 'policy.npz', u_max=[0.3, 9.0], goal_radius=0.4)
    probe.until_status('density')
    request = GetParameters.Request(
        names=['robot_radius', 'safety_margin', 'goal_radius', 'u_max', 'goal']
    )
    values = probe.call('controller_node/get_parameters', GetParameters, request).values
    assert [value.double_value for value in values[:3]] == [0.15, 0.05, 0.25]
    assert [tuple(value.double_array_value) for value in values[3:]] == [(0.3, 1.0), ROOM_GOAL]
    value = ParameterValue(type=ParameterType.PARAMETER_DOUBLE, double_value=0.0)
    change = SetParameters.Request(parameters=[Parameter(name='safety_margin', value=value)])
    assert (
        not probe.call('controller_node/set_parameters', SetParameters, change)
        .results[0]
        .successful
    )

    assert 'driving to the goal' in probe.values('meaning')
    assert float(probe.values('distance_to_goal')) == pytest.approx(4.0)
    assert float(probe.values('clearance')) == pytest.approx(0.85, abs=0.01)
    assert "'goal_radius' is set to 0.4, but" in probe.values('warning')


@pytest.mark.ros
def test_a_planar_robots_own_message_types_are_used(probe, start):
    from geometry_msgs.msg import Pose2D, TwistStamped
    from std_msgs.msg import Float64MultiArray

    poses = probe.publisher('odom', Pose2D)
    probe.node.create_timer(0.05, lambda: poses.publish(Pose2D(x=1.0, y=1.0)))
    arrays, stamped = probe.listen('wheels', Float64MultiArray), probe.listen('go', TwistStamped)
    state = {'state_type': 'geometry_msgs/msg/Pose2D', 'state_fields': ['x', 'y', 'theta']}
    own = {
        'command_type': 'std_msgs/msg/Float64MultiArray',
        'command_fields': ['data[1]', 'data[0]'],
    }
    start(command_topic='wheels', **own, **state)
    start(command_topic='go', command_type='geometry_msgs/msg/TwistStamped', **state)
    assert probe.until(lambda: arrays and arrays[-1].data[1] > 0.4)
    assert probe.until(lambda: stamped and stamped[-1].twist.linear.x > 0.4)


@pytest.mark.ros
def test_what_the_controller_cannot_apply_is_refused(start, tmp_path):
    (tmp_path / 'robot.yaml').write_text('controller: {ros__parameters: {u_max: [0.1, 0.5]}}')
    cases = {
        "set 'command_fields'": start(command_type='std_msgs/msg/Float64'),
        'one for each input': start(command_fields=['linear.x']),
        "without some of 'unsafe_balls'": start(unsafe_balls=[2.0, 1.0, 0.3]),
        "'max_step' can have no effect": start(max_step=0.1),
        "the section 'controller'": start('--params-file', str(tmp_path / 'robot.yaml')),
    }
    for said, controller in cases.items():
        assert controller.process.wait(60) == 1
        assert said in controller.output


@pytest.mark.ros
def test_a_learner_solves_a_policy_files_own_problem_again(probe, start, room_files, tmp_path):
    mask = with_box(replace(room(), cells=0 * room().cells), 1.0, 3.0, 1.4, 3.4)
    saved = planner(robot_radius=0.3, safety_margin=0.04).solve(room(), mask)
    saved.save(tmp_path / 'policy.npz')
    policies, closed = probe.listen_for_policies(), with_box(room(), 2.9, 0.0, 3.1, 1.7)
    probe.stand_at(ROOM_START)
    start(policy=tmp_path / 'policy.npz')
    probe.start('learner_node', model=room_files / 'model.npz')
    probe.send_map(closed)
    probe.until(lambda: policies and closed.same_as(policies[-1].world.map), 'a new policy')
    assert policies[-1].config == saved.config
    assert mask.same_as(policies[-1].world.keepout)
    probe.until(
        lambda: probe.values('command') and float(probe.values('command').split()[1]) > 0.5,
        'a turn to the open side',
    )


@pytest.mark.ros('tf2_msgs')
def test_without_a_learner_the_policys_own_goal_is_still_reached(probe, start):
    from support.stack import Robot

    robot, nearly = (
        Robot(probe, (4.0, 1.0, 0.0), ekf=True),
        (ROOM_GOAL[0] + 0.04, ROOM_GOAL[1], -0.5),
    )
    probe.listen('policy_request', type(probe.goal(nearly)))  # as a recorder would
    start()
    probe.send('goal_pose', probe.goal((2.0, 3.0)))
    probe.until_status('no learner is running')
    probe.send('goal_pose', probe.goal(nearly))
    probe.until_status('arrived')
    assert math.dist(robot.path[-1][:2], nearly[:2]) < 0.05
    assert robot.path[-1][2] == pytest.approx(nearly[2], abs=0.05)


@pytest.mark.ros
def test_the_policys_own_goal_is_served_after_a_managers_reset(probe, start):
    from lifecycle_msgs.msg import Transition
    from lifecycle_msgs.srv import ChangeState

    commands = probe.listen()
    probe.stand_at(ROOM_START)
    start()
    probe.send('goal_pose', probe.goal(ROOM_GOAL))
    for label in ('deactivate', 'cleanup', 'configure', 'activate'):
        request = ChangeState.Request(transition=Transition(label=label))
        assert probe.call('controller_node/change_state', ChangeState, request).success
    until_driving(probe, commands)


@pytest.mark.ros('tf2_msgs')
def test_the_same_unstamped_step_ahead_is_taken_each_time(probe, start, room_files):
    from builtin_interfaces.msg import Time
    from support.stack import Robot

    robot, ahead = Robot(probe, ROOM_START, ekf=True), probe.goal((0.5, 0.0, 0.0), 'base_link')
    ahead.header.stamp, files = (
        Time(),
        {'model': room_files / 'model.npz', 'map': room_files / 'room.yaml'},
    )
    start(policy='')
    probe.start('learner_node', solver='sweep', robot_radius=0.15, **files)
    for x in (1.5, 2.0, 2.5):
        probe.send('goal_pose', ahead, listeners=2)
        probe.until_status('lqr')
        probe.until_status('arrived')
        assert robot.path[-1][0] == pytest.approx(x, abs=0.15)


@pytest.mark.ros('nav2_msgs', 'tf2_msgs')
def test_a_closed_corridor_aborts_the_action_and_blames_the_obstacle(probe, start):
    from nav2_msgs.action import NavigateToPose
    from rclpy.action import ActionClient
    from support.stack import Robot

    Robot(probe, (2.8, 0.8, 0.0), ekf=True)
    start(progress_timeout=3.0, action_timeout=3.0, map_wait=600.0)
    probe.send_map(with_box(room(), 3.5, 0.0, 3.6, 4.0))
    client = ActionClient(probe.node, NavigateToPose, 'navigate_to_pose')
    probe.callback(client.destroy)
    probe.until_status('density')
    probe.until(client.server_is_ready)
    handle = probe.result(client.send_goal_async(NavigateToPose.Goal(pose=probe.goal(ROOM_GOAL))))
    result = probe.result(handle.get_result_async()).result
    assert 'an obstacle is in the way' in getattr(result, 'error_msg', 'an obstacle is in the way')
    assert 'stop: progress has ceased' not in probe.statuses['controller_node']


@pytest.mark.ros
@pytest.mark.parametrize(
    ('arguments', 'status', 'said'),
    [(['--help'], 0, 'usage: controller_node'), (['-p', 'policy:=a.npz'], 1, 'outside --ros-args')],
)
def test_help_and_stray_arguments_start_no_node(probe, arguments, status, said):
    command = [sys.executable, '-m', 'koopman_reach_safe.nodes.main', 'controller_node', *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == status
    assert said in done.stdout + done.stderr
    assert all(Path(word).is_file() for word in done.stdout.split() if word.endswith('.md'))
