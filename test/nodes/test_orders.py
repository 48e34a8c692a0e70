"""The robot moves only on an order that is live."""

import math
import signal

import pytest
from support.driving import stays_at_rest, until_driving
from support.problems import ROOM_GOAL, ROOM_START

from koopman_reach_safe import Policy

pytestmark = pytest.mark.ros


@pytest.fixture
def learner(probe, room_files):
    def start_learner(*extra, **parameters):
        files = {'model': room_files / 'model.npz', 'map': room_files / 'room.yaml'}
        own = {'solver': 'sweep', 'robot_radius': 0.15, **files}
        return probe.start('learner_node', *extra, **own | parameters)

    return start_learner


def until_ready(probe):
    probe.until(lambda: 'Waiting for a goal' in ''.join(probe.statuses['learner_node']))
    probe.until(lambda: probe.statuses['controller_node'][1:])


@pytest.mark.parametrize('is_sent', [True, False], ids=['sent', 'a parameter'])
def test_a_goal_that_was_reached_is_used_up(probe, start, learner, is_sent):
    commands = probe.listen()
    probe.stand_at(ROOM_GOAL)
    learner(**{} if is_sent else {'goal': ROOM_GOAL})
    controller = start(policy='')
    if is_sent:
        probe.send('goal_pose', probe.goal(ROOM_GOAL), listeners=2)
    probe.until_status('arrived')
    probe.spin(0.3)
    controller.stop(signal.SIGKILL)
    probe.pose = ROOM_START
    start(policy='')
    probe.until_status('there is no valid policy')
    assert stays_at_rest(probe, commands)
    probe.send('goal_pose', probe.goal(ROOM_GOAL), listeners=0)
    until_driving(probe, commands)


@pytest.mark.parametrize('had_a_file', [False, True])
def test_a_controller_that_is_restarted_on_the_way_waits_for_a_new_goal(
    probe, start, learner, had_a_file
):
    commands = probe.listen()
    probe.stand_at(ROOM_START)
    learner()
    controller = start() if had_a_file else start(policy='')
    if not had_a_file:
        probe.send('goal_pose', probe.goal(ROOM_GOAL), listeners=2)
    probe.until(lambda: 'Solved' in ''.join(probe.statuses['learner_node']))
    until_driving(probe, commands)
    controller.stop()
    start(policy='')
    probe.until_status('there is no valid policy')
    assert stays_at_rest(probe, commands)


def test_a_goal_lapses_while_the_learner_is_frozen(probe, start, learner):
    commands, frozen = probe.listen(), learner()
    probe.stand_at(ROOM_START)
    start(policy='', action_timeout=1.5)
    until_ready(probe)
    frozen.process.send_signal(signal.SIGSTOP)
    probe.send('goal_pose', probe.goal(ROOM_GOAL), listeners=2)
    probe.spin(3.0)
    frozen.process.send_signal(signal.SIGCONT)
    assert stays_at_rest(probe, commands)
    assert 'the goal has lapsed' in probe.statuses['controller_node'][-1]


def test_a_goal_lapses_while_the_robot_stands_for_a_fault_and_a_policy_file_does_not(probe, start):
    commands = probe.listen()
    probe.stand_at(None)
    start(action_timeout=1.0)
    probe.until_status('nothing has come on /odom')
    probe.spin(1.5)
    probe.pose = ROOM_START
    until_driving(probe, commands)
    probe.send('goal_pose', probe.goal(ROOM_GOAL))
    probe.pose = None
    probe.spin(3.0)
    probe.pose = ROOM_START
    assert stays_at_rest(probe, commands, 1.0)
    assert 'as the odometry is stale' in probe.statuses['controller_node'][-1]


def test_a_goal_that_was_refused_does_not_set_the_robot_off_when_the_map_changes(
    probe, start, learner
):
    from support.problems import room, with_box

    commands = probe.listen()
    probe.stand_at(ROOM_START)
    learner()
    start(policy='')
    probe.send('goal_pose', probe.goal((3.0, 2.0)), listeners=2)
    probe.until_status('inside an obstacle')
    probe.send_map(with_box(room(), 2.8, 1.6, 3.2, 2.4, value=0), listeners=4)
    assert stays_at_rest(probe, commands)


@pytest.mark.ros('tf2_msgs')
def test_a_goal_in_the_robots_frame_is_fixed_in_the_map_once(probe, start, learner):
    from support.stack import Robot

    robot, first = Robot(probe, ROOM_START, ekf=True), learner()
    start(policy='', u_max=[0.3, 1.0])
    until_ready(probe)
    probe.send('goal_pose', probe.goal((1.4, 0.0, 0.0), 'base_link'), listeners=2)
    probe.until(lambda: robot.path[-1][0] > 1.25)
    first.stop(signal.SIGKILL)
    robot.is_held, policies = True, probe.listen_for_policies()
    learner()
    assert probe.until_more(policies)[-1].config.goal == pytest.approx((2.4, 1.0, 0.0), abs=0.01)
    robot.is_held = False
    probe.until_status('arrived')
    assert math.dist(robot.path[-1][:2], (2.4, 1.0)) < 0.06


@pytest.mark.ros('tf2_msgs')
def test_a_goal_that_is_published_over_and_over_is_one_order(probe, start, learner):
    from support.stack import Robot

    robot, commands = Robot(probe, ROOM_START, ekf=True), probe.listen()
    goals = probe.publisher('goal_pose', type(probe.goal(ROOM_GOAL)))
    probe.node.create_timer(0.05, lambda: goals.publish(probe.goal((2.2, 1.0, 0.0))))
    learner()
    start(policy='')
    probe.until_status('arrived')
    modes = probe.statuses['controller_node']
    assert not [mode for mode in modes[modes.index('density') :] if mode.startswith('stop')]
    robot.carry_to(ROOM_START)
    assert stays_at_rest(probe, commands, 1.5)


def test_a_robot_that_is_pushed_off_its_goal_says_so_and_stays(probe, start):
    commands = probe.listen()
    probe.stand_at(ROOM_GOAL)
    start()
    probe.until_status('arrived')
    probe.pose = (ROOM_GOAL[0] - 1, *ROOM_GOAL[1:])
    assert stays_at_rest(probe, commands, 1.0)
    probe.until(lambda: 'has been moved' in probe.values('meaning'))


def test_a_goal_that_only_the_learner_has_heard_is_passed_on(probe, start, learner):
    commands = probe.listen()
    probe.stand_at(ROOM_START)
    learner('-r', 'goal_pose:=far_goal_pose')
    start(policy='', action_timeout=3.0)
    until_ready(probe)
    probe.spin(0.5)
    unstamped = probe.goal(ROOM_GOAL)
    unstamped.header.stamp = type(unstamped.header.stamp)()
    probe.send('far_goal_pose', unstamped)
    until_driving(probe, commands)
    probe.pose = None
    probe.until_status('the goal has lapsed')
    probe.pose = ROOM_START
    probe.send('far_goal_pose', unstamped)
    until_driving(probe, commands)


def test_a_clicked_goal_never_replaces_the_users_policy_file(probe, learner, room_files, tmp_path):
    path, policies = tmp_path / 'mine.npz', probe.listen_for_policies()
    path.write_bytes(before := (room_files / 'policy.npz').read_bytes())
    clicked = learner(policy=path)
    probe.send('goal_pose', probe.goal((2.0, 3.0)))
    probe.until_more(policies)
    assert path.read_bytes() == before
    assert 'is left as it is' in clicked.output
    clicked.stop()
    learner(policy=path, goal=[1.0, 3.0])
    probe.until(lambda: Policy.load(path).config.goal == (1.0, 3.0))


def test_with_no_size_the_learner_refuses_the_goal_and_names_both_parameters(
    probe, start, room_files
):
    commands, files = probe.listen(), {'model': room_files / 'model.npz'}
    probe.stand_at(ROOM_START)
    probe.start('learner_node', map=room_files / 'room.yaml', solver='sweep', **files)
    start(policy='')
    probe.send('goal_pose', probe.goal(ROOM_GOAL), listeners=2)
    assert stays_at_rest(probe, commands)
    said = probe.statuses['controller_node']
    assert probe.until(lambda: "'footprint'" in said[-1] and "'robot_radius'" in said[-1])


def test_a_fields_goal_in_another_frame_is_refused(probe, tmp_path):
    from support.problems import simulated_model

    settings = {'basis_nodes': [6, 6], 'record_duration': 150.0}
    simulated_model('offroad_2d', **settings).save(tmp_path / 'model.npz')
    probe.start('learner_node', model=tmp_path / 'model.npz', robot_radius=0.0, resolution=0.5)
    probe.send('goal_pose', probe.goal((1.0, 1.0), 'base_link'))
    said = probe.statuses['learner_node']
    probe.until(lambda: said and said[-1].startswith(('Solved', 'Cannot')))
    assert "it is in 'base_link'" in said[-1]
