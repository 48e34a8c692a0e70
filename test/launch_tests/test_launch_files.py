"""Each launch file, through `ros2 launch`."""

import os
import re
import signal
import subprocess
from pathlib import Path

import pytest
from support.bags import write_bag
from support.driving import speed, until_driving
from support.problems import BLIND, ROOM_GOAL, ROOM_START, room, with_box
from support.terrains import bank, write_elevation
from support.yards import SMALL_CAR

from koopman_reach_safe import Policy

pytest.importorskip('launch_testing')
pytestmark = pytest.mark.ros

SIZE = {'robot_radius': 0.22}


def command(name, **arguments):
    words = ['ros2', 'launch', '--noninteractive', 'koopman_reach_safe', f'{name}.launch.py']
    return words + [f'{key}:={value}' for key, value in arguments.items()]


@pytest.fixture
def ros2_launch(probe, tmp_path, monkeypatch):
    from koopman_reach_safe.nodes.harness.processes import NodeProcess

    def launch(name, **arguments):
        probe.processes.append(NodeProcess(command(name, **arguments), tmp_path / 'launch.log'))

    (tmp_path / 'scratch').mkdir()
    monkeypatch.setenv('TMPDIR', str(tmp_path / 'scratch'))
    yield launch
    assert probe.processes[0].stop(signal.SIGINT) == 0
    assert 'process has died' not in probe.processes[0].output
    assert not list((tmp_path / 'scratch').glob('koopman_reach_safe*'))


@pytest.mark.parametrize(
    'scenario',
    ['diff_drive', 'van_der_pol']
    + [pytest.param(x, marks=pytest.mark.needs('mujoco')) for x in ('husky_like', 'car_like')],
)
def test_the_simulation_arrives(probe, ros2_launch, scenario):
    ros2_launch(
        'simulation', scenario=scenario, sim_speed=10, domain_id=os.environ['ROS_DOMAIN_ID']
    )
    probe.until_status('arrived')


def test_the_simulation_is_not_heard_in_the_users_domain_nor_by_their_peers(
    probe, ros2_launch, monkeypatch
):
    commands = probe.listen()
    monkeypatch.setenv('ROS_STATIC_PEERS', '127.0.0.1')
    monkeypatch.setenv('ZENOH_CONFIG_OVERRIDE', 'mode="peer"')
    ros2_launch('simulation', sim_speed=10)
    launch = probe.processes[0]
    probe.until(lambda: 'arrived' in launch.output)
    assert not commands
    pid = re.search(r'controller_node.*process started with pid \[(\d+)', launch.output)[1]
    assert not re.search(b'ROS_STATIC_PEERS|ZENOH_', Path(f'/proc/{pid}/environ').read_bytes())


def test_training_writes_the_files(probe, ros2_launch, room_files, tmp_path):
    files = {name: os.path.relpath(tmp_path / f'{name}.npz') for name in ('model', 'policy')}
    ros2_launch(
        'train',
        bags=write_bag(tmp_path),
        map=room_files / 'room.yaml',
        goal='[5, 1]',
        **files,
        **SIZE,
    )
    probe.until_status('Solved', 'learner_node')
    assert Policy.load(files['policy']).config.goal == (5, 1)


def test_a_footprint_is_an_argument(probe, ros2_launch, room_files, tmp_path):
    files = {'model': room_files / 'model.npz', 'map': room_files / 'room.yaml'}
    ros2_launch('train', goal='[5, 1]', footprint=SMALL_CAR, policy=tmp_path / 'p.npz', **files)
    probe.until_status('Solved', 'learner_node')
    assert Policy.load(tmp_path / 'p.npz').config.footprint == SMALL_CAR


def test_terrain_and_its_limits_are_arguments(probe, ros2_launch, room_files, tmp_path):
    terrain = os.path.relpath(write_elevation(tmp_path / 'bank.yaml', bank(0, side=10.0)))
    files = {'model': room_files / 'model.npz', 'elevation': terrain, 'policy': tmp_path / 'p.npz'}
    ros2_launch(
        'train', goal='[3.5, 0]', max_roll=0.2, resolution=0.2, solver='sweep', **files, **SIZE
    )
    probe.until_status('Solved', 'learner_node')
    assert Policy.load(tmp_path / 'p.npz').world.ground.limits[0] == 0.2


def test_the_robot_drives_to_a_clicked_goal(probe, ros2_launch, room_files):
    commands = probe.listen('/r2/cmd_vel')
    probe.stand_at(ROOM_START, '/r2/odom')
    ros2_launch(
        'robot',
        model=room_files / 'model.npz',
        map=room_files / 'room.yaml',
        namespace='r2',
        **SIZE,
        **BLIND,
    )
    probe.send('/r2/goal_pose', probe.goal(ROOM_GOAL), listeners=2)
    assert probe.until(lambda: commands and commands[-1].linear.x > 0)


def test_any_parameter_is_an_argument(probe, ros2_launch, room_files):
    commands = probe.listen()
    probe.stand_at(ROOM_START)
    ros2_launch('robot', policy=room_files / 'policy.npz', u_max='[0.03, 0.3]', map_wait=0, **BLIND)
    until_driving(probe, commands)
    assert max(map(speed, probe.until_more(commands, 20))) == 0.03


def test_a_policy_and_a_model_together_solve_the_files_goal_again(probe, ros2_launch, room_files):
    policies, changed = probe.listen_for_policies(), with_box(room(), 2.9, 0.0, 3.1, 1.7)
    before = (room_files / 'policy.npz').read_bytes()
    ros2_launch('robot', policy=room_files / 'policy.npz', model=room_files / 'model.npz')
    probe.send_map(changed)
    probe.until(lambda: policies and changed.same_as(policies[-1].world.map), 'a new policy')
    assert policies[-1].config.goal == ROOM_GOAL
    assert (room_files / 'policy.npz').read_bytes() == before


@pytest.mark.parametrize(
    ('argument', 'said'),
    [
        ({'map': 'nope.yaml'}, 'Cannot read'),
        ({'u_mx': '[0.1, 0.1]'}, "Did you mean 'u_max'"),
        ({'goal': '[1, 1]'}, "would apply 'goal'"),
        ({'footprint': '[[1, 1], [-1, -1], [1, -1], [-1, 1]]'}, 'crosses or touches itself'),
        ({'control_rate': 'fast'}, 'must be a number'),
        ({'use_sim_time': 'maybe'}, 'true or false'),
    ],
    ids=str,
)
def test_an_argument_that_cannot_be_applied_is_refused(probe, room_files, argument, said):
    words = command('robot', policy=room_files / 'policy.npz', **argument)
    done = subprocess.run(words, capture_output=True, text=True, timeout=60)
    assert done.returncode == 1
    assert said in done.stdout + done.stderr
    assert 'Traceback' not in done.stdout + done.stderr
