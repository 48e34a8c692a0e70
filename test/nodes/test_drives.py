"""The three nodes together."""

import signal
from pathlib import Path

import numpy as np
import pytest
from support.problems import BLIND, PUBLIC_MAPS, ROOM_GOAL, room

from koopman_reach_safe import Model, Policy

pytestmark = pytest.mark.ros


def test_from_a_bag_to_a_goal_then_a_new_goal_then_a_new_obstacle(probe, tmp_path):
    from support import checks

    nodes = [
        probe.start(name, **own)
        for name, own in checks.nodes_that_learn_and_drive(tmp_path).items()
    ]
    checks.check_bag_to_goal(probe, tmp_path)
    checks.check_new_goal(probe)
    checks.check_new_obstacle(probe)
    assert [node.stop() for node in nodes] == [0, 0, 0]
    assert Model.load(tmp_path / 'model.npz').delay == pytest.approx(0.1, abs=0.02)
    assert 'Collision' not in nodes[-1].output


def test_a_real_robots_bag_drives_a_real_map(probe, shared_data, tmp_path):
    from support.checks import ROBOT, SIMULATOR, Journey

    from koopman_reach_safe.world.map_file import load_map

    path, goal = shared_data / 'maps' / PUBLIC_MAPS['depot'][0], PUBLIC_MAPS['depot'][1]
    turtlebot = {'sim_start': [17.0, 12.5, 2.0], 'sim_gains': [0.92, 0.88], 'sim_lag': 0.09}
    journey = Journey(probe)
    probe.start('simulator_node', **SIMULATOR | turtlebot, map=path)
    probe.start('learner_node', bags=[str(shared_data / 'bags' / 'tb3_train')], goal=goal, **ROBOT)
    probe.start('controller_node', use_sim_time=True, **BLIND)
    journey.ends_untouched_at(goal, load_map(path))


def test_a_robot_that_strays_from_its_model_says_why_it_is_slowed(probe, room_files):
    from diagnostic_msgs.msg import DiagnosticArray
    from support.checks import SIMULATOR, Journey

    journey, reports = Journey(probe), probe.listen('/diagnostics', DiagnosticArray)
    probe.start('controller_node', policy=room_files / 'policy.npz', use_sim_time=True, **BLIND)
    slippery = {'sim_gains': [0.9, 1.5], 'sim_speed': 3.0, 'map': room_files / 'room.yaml'}
    probe.start('simulator_node', **SIMULATOR | slippery)
    journey.ends_untouched_at(ROOM_GOAL, room())
    # It strays only in its last turn, so the newest report may no longer hold the warning.
    said = [item for report in reports for status in report.status for item in status.values]
    assert any(item.key == 'warning' and 'so it is slowed' in item.value for item in said)


def test_the_controller_carries_on_when_the_learner_is_killed_in_a_solve(
    probe, room_files, tmp_path
):
    from support.checks import ROBOT, SIMULATOR, Journey
    from support.problems import with_box

    saved = tmp_path / 'policy.npz'
    saved.write_bytes((room_files / 'policy.npz').read_bytes())
    journey, changed = Journey(probe), with_box(room(), 3.6, 0.9, 3.8, 1.1)
    # Cold HiGHS takes minutes on this room, so the kill is sure to come in the middle.
    files = {'model': room_files / 'model.npz', 'policy': saved}
    learner = probe.start('learner_node', goal=ROOM_GOAL, solver='highs', **files, **ROBOT)
    probe.send_map(changed)
    probe.until_status('Solving', 'learner_node')
    probe.start('controller_node', policy=saved, use_sim_time=True, map_wait=600.0, **BLIND)
    probe.start('simulator_node', **SIMULATOR)
    journey.until_past(1.5)
    assert learner.stop(signal.SIGKILL) == -signal.SIGKILL
    journey.ends_untouched_at(ROOM_GOAL, changed)
    assert Policy.load(saved).summary['states'] > 0


def test_a_system_with_its_own_message_types(probe, tmp_path):
    from sensor_msgs.msg import JointState

    from koopman_reach_safe.parameters.loading import load_config
    from koopman_reach_safe.simulation.recording import record

    settings = {
        'state_type': 'sensor_msgs/msg/JointState',
        'state_fields': ['position[0]', 'position[1]'],
        'command_type': 'std_msgs/msg/Float64MultiArray',
        'command_fields': ['data[0]', 'data[1]'],
        'basis_nodes': [6, 6],
        'record_duration': 150.0,
        'resolution': 0.25,
        'sim_speed': 10.0,
    }
    record(load_config('offroad_2d', **settings), tmp_path / 'bag')
    states = probe.listen('ground_truth', JointState)
    probe.start('simulator_node', config='offroad_2d', **settings)
    probe.start('learner_node', bags=[str(tmp_path / 'bag')], config='offroad_2d', **settings)
    controller = probe.start('controller_node', use_sim_time=True)  # the policy names the types
    probe.until_arrived(states)
    assert 'lqr: arrived' in probe.statuses['controller_node']
    assert np.linalg.norm(states[-1].position) < 0.05
    loaded = Path(f'/proc/{controller.process.pid}/maps').read_text()
    assert not [heavy for heavy in ('/numba/', '/highspy/', '/matplotlib/') if heavy in loaded]


@pytest.mark.ros('ackermann_msgs', 'mujoco')
def test_a_car_parks_in_a_bay_and_is_sent_what_its_bag_had(probe, tmp_path):
    from ackermann_msgs.msg import AckermannDriveStamped
    from geometry_msgs.msg import PolygonStamped
    from support.checks import Journey

    from koopman_reach_safe.parameters.loading import load_config
    from koopman_reach_safe.simulation.recording import record
    from koopman_reach_safe.world.map_file import load_maps
    from koopman_reach_safe.world.world import World

    base = {'command_type': 'ackermann_msgs/msg/AckermannDriveStamped', 'command_topic': 'drive'}
    config = load_config('car_like', record_duration=60, **base)
    record(config, tmp_path / 'bag')
    journey, commands = Journey(probe), probe.listen('drive', AckermannDriveStamped)
    outlines = probe.listen('published_footprint', PolygonStamped)
    probe.start(
        'simulator_node', config='car_like', sim_start=[3.5, 1.4, 0.0], sim_speed=5.0, **base
    )
    probe.start('learner_node', bags=[str(tmp_path / 'bag')], footprint=config.footprint)
    controller = probe.start('controller_node', use_sim_time=True, command_topic='drive', **BLIND)
    probe.until_status('Waiting for a goal', 'learner_node')
    probe.send('goal_pose', probe.goal(config.goal), listeners=2)
    probe.until_status('arrived')

    poses = journey.poses
    assert np.hypot(*poses[-1, :2] - config.goal[:2]) < 0.08
    assert poses[-1, 2] == pytest.approx(config.goal[2], abs=0.12)
    assert World(config, 3, *load_maps(config)).clearance(poses).min() > 0
    speeds = [message.drive.speed for message in commands]
    assert min(speeds) < 0 < max(speeds)
    corners = np.array([[at.x, at.y] for at in outlines[-1].polygon.points])
    assert np.hypot(*np.diff(corners, axis=0).T) == pytest.approx([0.3, 0.5, 0.3], abs=1e-4)
    loaded = Path(f'/proc/{controller.process.pid}/maps').read_text()
    assert not [heavy for heavy in ('/highspy/', '/matplotlib/') if heavy in loaded]
