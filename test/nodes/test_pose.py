"""The pose beside an EKF, in tilted frames, and from a source that repeats itself or fails."""

import math

import numpy as np
import pytest
from support.driving import until_driving, until_stopped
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
    start()
    assert_arrives(probe, robot, room_policy)


def test_a_goal_in_a_cameras_optical_frame_that_comes_long_before_the_map(probe, room_files):
    from support.stack import matrix, send_link, write_pose

    from koopman_reach_safe.nodes.learner.node import TRANSFORM_PATIENCE

    camera = matrix(1.0, 1.0, 0.3, z=0.6, pitch=0.2) @ matrix(yaw=-math.pi / 2, roll=-math.pi / 2)
    send_link(probe, 'map', 'optical', camera, static=True)
    probe.start('learner_node', solver='sweep', model=room_files / 'model.npz')
    policies, goal = probe.listen_for_policies(), probe.goal((0.0, 0.0), 'optical')
    write_pose(
        goal.pose.position, goal.pose.orientation, np.linalg.inv(camera) @ matrix(*ROOM_GOAL)
    )
    probe.send('goal_pose', goal)
    probe.spin(TRANSFORM_PATIENCE + 0.5)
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
