"""Each launch file, through `ros2 launch`."""

import os
import signal

import pytest
from support.bags import write_bag
from support.problems import ROOM_GOAL, ROOM_START

from koopman_reach_safe import Policy

pytest.importorskip('launch_testing')
pytestmark = pytest.mark.ros


@pytest.fixture
def ros2_launch(probe, tmp_path):
    from koopman_reach_safe.nodes.processes import NodeProcess

    def launch(name, **arguments):
        command = ['ros2', 'launch', '--noninteractive', 'koopman_reach_safe', f'{name}.launch.py']
        command += [f'{key}:={value}' for key, value in arguments.items()]
        probe.processes.append(NodeProcess(command, tmp_path / 'launch.log'))

    yield launch
    assert probe.processes[0].stop(signal.SIGINT) == 0
    assert 'process has died' not in probe.processes[0].output


@pytest.mark.parametrize('scenario', ['diff_drive', 'van_der_pol'])
def test_the_simulation_arrives(probe, ros2_launch, scenario):
    ros2_launch('simulation', scenario=scenario, sim_speed=10)
    probe.until_status('arrived')


def test_training_writes_the_files(probe, ros2_launch, room_files, tmp_path):
    files = {name: os.path.relpath(tmp_path / f'{name}.npz') for name in ('model', 'policy')}
    ros2_launch(
        'train', bags=write_bag(tmp_path), map=room_files / 'room.yaml', goal='[5, 1]', **files
    )
    probe.until_status('Solved', 'learner_node')
    assert Policy.load(files['policy']).config.goal == (5, 1)


def test_the_robot_drives_to_a_clicked_goal(probe, ros2_launch, room_files):
    commands = probe.listen('/r2/cmd_vel')
    probe.stand_at(ROOM_START, '/r2/odom')
    ros2_launch(
        'robot', model=room_files / 'model.npz', map=room_files / 'room.yaml', namespace='r2'
    )
    probe.send('/r2/goal_pose', probe.goal(ROOM_GOAL), listeners=2)
    assert probe.until(lambda: commands and commands[-1].linear.x > 0)
