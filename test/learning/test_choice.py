"""Bags with several poses and commands: the fit learns from the truest, and says what disagrees."""

from dataclasses import replace

import numpy as np
import pytest
from support.bags import Recording, messages, write_bag

from koopman_reach_safe import ReachSafeError
from koopman_reach_safe.learning.fitting import fit_bags
from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.simulation.recording import record

WHEELS = Recording(duration=60, gains=(1.0, 0.0, 1.0), noise=0.0)
TRUTH = replace(WHEELS, gains=(0.95, 0.0, 1.5), noise=0.003)


def rows(spec, topic, name, later=0.0):
    return [(time + later, name, *rest) for time, was, *rest in messages(spec) if was == topic]


def gyro(spec):
    """Mounted on its side, and the wrong way round."""
    poses = rows(spec, 'odom', 'imu')
    rates = np.gradient(np.unwrap([pose[2] for *_, pose in poses]), 1 / spec.odometry_rate)
    return [(*row[:3], (0.0, -rate, 0.0)) for row, rate in zip(poses, rates, strict=True)]


def fitted(folder, *streams, **parameters):
    merged = sorted((row for stream in streams for row in stream), key=lambda row: row[0])
    model = fit_bags(load_config(bags=[write_bag(folder, WHEELS, merged)], **parameters))
    return model.gains[2, -1], ' '.join(model.evidence.summary)


COMMANDS = rows(WHEELS, 'cmd_vel', 'cmd_vel')


@pytest.mark.parametrize('share', [1.0, 0.7])
def test_the_filtered_pose_and_the_command_after_the_multiplexer(tmp_path, share):
    joystick = rows(WHEELS, 'cmd_vel', 'joy_teleop/cmd_vel')
    gain, said = fitted(
        tmp_path,
        rows(WHEELS, 'odom', 'platform/odom'),
        rows(TRUTH, 'odom', 'platform/odom/filtered'),
        rows(WHEELS, 'cmd_vel', 'platform/cmd_vel_unstamped'),
        joystick[: int(share * len(joystick))],
    )
    assert gain == pytest.approx(1.5, rel=0.03)
    assert 'commands on /platform/cmd_vel_unstamped' in said
    assert 'The poses disagree: /platform/odom shows' in said
    assert '0.67 times the turn rate' in said
    assert ('The commands disagree' in said) == (share < 1)


@pytest.mark.parametrize(
    ('others', 'reason'),
    [
        ([rows(TRUTH, 'odom', 'tf')], 'TF'),
        ([rows(TRUTH, 'odom', 'odom_b')], 'echoes the commands'),
        ([rows(TRUTH, 'odom', 'mocap/odom'), rows(WHEELS, 'odom', 'tf')], 'ground truth'),
        ([rows(TRUTH, 'odom', 'odom_b'), rows(WHEELS, 'odom', 'tf'), gyro(TRUTH)], 'gyro'),
        ([rows(TRUTH, 'odom', 'odometry/filtered'), rows(WHEELS, 'odom', 'tf')], 'fused'),
        ([rows(TRUTH, 'odom', 'odometry/filtered')[500:]], 'fused'),
    ],
    ids=['tf', 'no witness', 'mocap', 'gyro', 'wheels on tf', 'late filter'],
)
def test_a_witness_decides_whatever_the_likeliest_name_is(tmp_path, others, reason):
    gain, said = fitted(tmp_path, rows(WHEELS, 'odom', 'odom'), COMMANDS, *others)
    assert gain == pytest.approx(1.5, rel=0.03)
    assert reason in said.partition('Learned from')[2]


def test_a_filter_that_the_gyro_contradicts_is_passed_over(tmp_path):
    poses = rows(WHEELS, 'odom', 'odom'), rows(TRUTH, 'odom', 'odometry/filtered')
    assert fitted(tmp_path, *poses, COMMANDS, gyro(WHEELS))[0] == pytest.approx(1.0, rel=0.03)


@pytest.mark.parametrize('choice', [{'state_topic': 'odom'}, {'pose_source': 'topic'}], ids=str)
def test_the_users_choice_holds(tmp_path, choice):
    poses = rows(WHEELS, 'odom', 'odom'), rows(TRUTH, 'odom', 'tf')
    gain, said = fitted(tmp_path, *poses, COMMANDS, **choice)
    assert gain == pytest.approx(1.0, rel=0.03)
    assert ('The poses disagree' in said) == ('state_topic' in choice)


def test_of_two_commands_the_obeyed_and_the_later_one_wins_and_no_measured_twist(tmp_path):
    said = fitted(
        tmp_path,
        rows(WHEELS, 'odom', 'odom'),
        rows(replace(WHEELS, seed=1), 'cmd_vel', 'cmd_vel'),
        rows(WHEELS, 'cmd_vel', 'cmd_a', later=-0.05),
        rows(WHEELS, 'cmd_vel', 'cmd_b'),
        rows(WHEELS, 'cmd_vel', 'velocity', later=WHEELS.delay),
    )[1]
    assert 'commands on /cmd_b' in said


def test_a_bases_command_need_not_be_called_cmd(tmp_path):
    streams = rows(WHEELS, 'cmd_vel', 'commands/velocity'), COMMANDS[:400]
    said = fitted(tmp_path, rows(WHEELS, 'odom', 'odom'), *streams)[1]
    assert 'commands on /commands/velocity' in said


def test_two_robots_that_drive_differently_are_not_mixed_up(tmp_path):
    robots = {'a': WHEELS, 'b': replace(TRUTH, seed=1)}
    streams = [
        rows(spec, topic, f'{name}/{topic}')
        for name, spec in robots.items()
        for topic in ('odom', 'cmd_vel')
    ]
    with pytest.raises(ReachSafeError, match='several topics that could be the robot'):
        fitted(tmp_path, *streams)
    gain, said = fitted(tmp_path / 'again', *streams, command_topic='/a/cmd_vel')
    assert gain == pytest.approx(1.0, rel=0.03)
    assert 'poses disagree' not in said


def test_a_real_skid_steer_beside_wheels_that_echo_its_commands(shared_data, tmp_path):
    log = np.loadtxt(shared_data / 'drives' / 'warthog_sand.csv', delimiter=',', skiprows=1)[:4000]
    times, (speed, turn) = 1e9 + log[:, 0], log[:, 4:].T
    yaw = np.cumsum(0.05 * turn)
    wheels = np.column_stack([*np.cumsum(0.05 * speed * [np.cos(yaw), np.sin(yaw)], axis=1), yaw])
    streams = {'odom': wheels, 'icp_odom': log[:, 1:4], 'cmd_vel': np.c_[speed, 0 * speed, turn]}
    gain, said = fitted(
        tmp_path,
        *(
            [(t, name, t, row) for t, row in zip(times, table, strict=True)]
            for name, table in streams.items()
        ),
    )
    assert 'states on /icp_odom' in said
    assert gain < 0.6


def test_a_planar_robots_types_and_fields_are_applied_or_refused(tmp_path):
    own = {
        'state_type': 'geometry_msgs/msg/Pose2D',
        'state_fields': ['x', 'y', 'theta'],
        'command_type': 'std_msgs/msg/Float64MultiArray',
        'command_fields': ['data[1]', 'data[0]'],
    }
    record(load_config('diff_drive', record_duration=40, **own), tmp_path / 'own')
    model = fit_bags(load_config(bags=[tmp_path / 'own'], **own))
    assert model.gains[[0, 2], [0, 1]] == pytest.approx([0.9, 0.85], rel=0.03)
    bag = write_bag(tmp_path, WHEELS)
    for said, wrong in {
        "set 'state_fields'": {'state_type': 'sensor_msgs/msg/JointState'},
        "set 'command_fields'": {'command_type': 'std_msgs/msg/Float64'},
        'no state topic': {'state_type': 'geometry_msgs/msg/PoseStamped'},
        'needs 2: one for each input': {'command_fields': ['linear.x']},
    }.items():
        with pytest.raises(ReachSafeError, match=said):
            fit_bags(load_config(bags=[bag], **wrong))
