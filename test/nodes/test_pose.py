"""The pose beside an EKF, in tilted frames, and from a source that repeats itself or fails."""

import math

import numpy as np
import pytest
from support.driving import stays_at_rest, until_driving, until_stopped
from support.problems import ROOM_GOAL, ROOM_START, room

pytestmark = pytest.mark.ros('tf2_msgs')

NEAR_THE_GOAL = (3.6, 0.7, 0.0)


def assert_arrives(probe, robot, policy, goal=ROOM_GOAL):
    probe.until_status('arrived')
    assert math.dist(robot.path[-1][:2], goal[:2]) < 0.06
    assert policy.world.clearance(np.array(robot.path)).min() > 0


def test_an_ekf_on_tf_wins_over_wheel_odometry_that_has_drifted(probe, start, room_policy):
    from support.stack import Robot, matrix

    robot = Robot(probe, NEAR_THE_GOAL, drift=matrix(yaw=math.radians(8)), ekf=True)
    controller = start()
    assert_arrives(probe, robot, room_policy)
    assert 'The state comes from TF, map → base_link' in controller.output
    assert probe.values('pose_source') == 'TF, map → base_link'


def test_it_stops_when_tf_fails_although_the_wheels_go_on(probe, start):
    from support.stack import Robot

    robot, commands = Robot(probe, ROOM_START, ekf=True), probe.listen()
    start(transform_timeout=600.0)
    until_driving(probe, commands)
    robot.ekf = False
    until_stopped(probe, commands, "the transform from 'base_link' to 'odom' is stale")
    robot.ekf = True
    until_driving(probe, commands)
    since = len(robot.path)
    probe.until(lambda: math.dist(robot.path[since - 1][:2], robot.path[-1][:2]) > 0.2)
    robot.updates_every = 0
    until_stopped(probe, commands, 'the pose has frozen')


def test_it_waits_for_the_ekf_and_never_sets_off_on_the_wheels(probe, start):
    from support.stack import Robot, matrix

    robot, commands = Robot(probe, ROOM_START, drift=matrix(y=0.6)), probe.listen()
    start()
    probe.until_more(commands)
    assert stays_at_rest(probe, commands)
    until_stopped(probe, commands, 'may be raw wheel odometry')
    robot.ekf = True
    until_driving(probe, commands)


def test_odometry_with_no_frame_is_not_taken_for_the_maps(probe, start):
    commands, probe.frame = probe.listen(), ''
    probe.stand_at(ROOM_START)
    start(pose_source='topic')
    probe.until_more(commands)
    assert stays_at_rest(probe, commands, 1.0)
    until_stopped(probe, commands, 'the pose on /odom has no frame_id')


def test_after_a_false_jump_of_the_pose_it_stands_short_of_the_wall(probe, start, room_policy):
    from support.stack import Robot, matrix

    robot, commands = Robot(probe, (4.6, 1.0, 0.0), ekf=True), probe.listen()
    start()
    probe.until(lambda: robot.path[-1][0] > 4.62)
    robot.error, said = matrix(-1.0), probe.statuses['controller_node']

    def has_ended():
        held = 'the pose has jumped' in said[-1] and stays_at_rest(probe, commands, 2.0)
        return held or 'arrived' in said

    probe.until(has_ended)
    assert room_policy.world.clearance(np.array(robot.path)).min() > 0
    robot.error = matrix()
    assert_arrives(probe, robot, room_policy)


def test_simulation_time_that_steps_back_is_named_and_is_no_straying(probe, start):
    from diagnostic_msgs.msg import DiagnosticArray
    from rclpy.time import Time
    from rosgraph_msgs.msg import Clock
    from support.problems import unicycle
    from support.ros import inputs

    from koopman_reach_safe.simulation.plant import Plant

    clock, commands, plant = [500.0], probe.listen(), Plant(unicycle(lag=0.3), ROOM_START)
    reports = probe.listen('/diagnostics', DiagnosticArray)

    def tick():
        clock[0] += 0.05
        plant.send(inputs(commands[-1]) if commands else (0, 0))
        plant.run(0.05)
        probe.pose = plant.state
        probe.publisher('/clock', Clock).publish(Clock(clock=Time(seconds=clock[0]).to_msg()))

    probe.node.create_timer(0.05, tick)
    probe.stand_at(ROOM_START, clock=lambda: clock[0])
    start(use_sim_time=True)
    probe.until(lambda: plant.state[0] > 1.7)
    clock[0] -= 2.0
    since = len(reports)
    probe.until(lambda: plant.state[0] > 2.3)
    assert 'strayed' not in str(reports[since:])
    assert 'stop: the clock has been set back' in probe.statuses['controller_node']


def test_either_source_can_be_demanded(probe, start):
    from support.stack import Robot, matrix

    robot, commands = Robot(probe, ROOM_START, drift=matrix(-9.0)), probe.listen()
    controller = start(pose_source='tf')
    until_stopped(probe, commands, "TF has no moving frame 'base_link'")
    controller.stop()
    robot.ekf = True
    start(pose_source='topic')
    until_stopped(probe, commands, 'off the grid')
    assert probe.values('pose_source') == 'the topic /odom'


@pytest.mark.parametrize('ekf', [False, True])
def test_odom_is_pitched_against_the_map_and_the_pose_repeats(probe, start, room_policy, ekf):
    from support.stack import Robot, matrix

    tilted = matrix(-3.0, 1.0, 0.4, z=0.5, pitch=math.radians(20))
    robot = Robot(probe, NEAR_THE_GOAL, odom=tilted, ekf=ekf)
    robot.updates_every = 5
    start(pose_source='auto' if ekf else 'topic')
    assert_arrives(probe, robot, room_policy)


def test_a_goal_in_a_cameras_optical_frame_that_comes_long_before_the_map(probe, room_files):
    from support.stack import matrix, send_link, write_pose

    camera = matrix(1.0, 1.0, 0.3, z=0.6, pitch=0.2) @ matrix(yaw=-math.pi / 2, roll=-math.pi / 2)
    send_link(probe, 'map', 'optical', camera, static=True)
    probe.start('learner_node', solver='sweep', robot_radius=0.15, model=room_files / 'model.npz')
    policies, goal = probe.listen_for_policies(), probe.goal((0.0, 0.0), 'optical')
    write_pose(
        goal.pose.position, goal.pose.orientation, np.linalg.inv(camera) @ matrix(*ROOM_GOAL)
    )
    probe.send('goal_pose', goal)
    probe.spin(5.5)  # longer than a missing transform is waited for
    probe.send_map(room())
    assert probe.until_more(policies)[-1].config.goal == pytest.approx(ROOM_GOAL)


def test_the_simulator_publishes_the_whole_chain_on_tf(probe):
    from support.checks import SIMULATOR
    from tf2_msgs.msg import TFMessage

    from koopman_reach_safe.nodes.plumbing.messages import LATCHED

    heard = probe.listen('/tf_static', TFMessage, LATCHED), probe.listen('/tf', TFMessage)
    probe.start('simulator_node', **SIMULATOR)
    probe.until(lambda: all(heard))
    links = [messages[0].transforms[0] for messages in heard]
    assert [(link.header.frame_id, link.child_frame_id) for link in links] == [
        ('map', 'odom'),
        ('odom', 'base_link'),
    ]
    assert links[1].transform.translation.x == ROOM_START[0]
