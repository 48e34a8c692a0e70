"""Cars, recognised from their logs."""

import math
import sqlite3
import struct
from contextlib import closing

import numpy as np
import pytest
from support.bags import EPOCH, Recording, write_bag
from support.prediction import car_errors, read_drive
from support.problems import planar_model

from koopman_reach_safe import Model, ReachSafeError, fit, solve
from koopman_reach_safe.learning.fitting import fit_bags
from koopman_reach_safe.message_fields import ACKERMANN, ACKERMANN_STAMPED
from koopman_reach_safe.parameters.loading import load_config

WHEELBASE, LOCK, STEERING_RATE = 0.4, 0.45, 1.5
RADIUS = WHEELBASE / math.tan(LOCK)


def bicycle_log(command='angle', speeds=(-0.6, 1.2), seed=0):
    """Integrate a bicycle with a slow servo. `command` is 'angle', 'rate' or 'any rate'."""
    random, step = np.random.default_rng(seed), 0.01
    times = np.arange(0, 90, step)
    held = np.searchsorted(np.cumsum(random.uniform(0.8, 2.5, 120)), times)
    speed = random.uniform(*speeds, 120)[held] * (random.random(120) > 0.15 * np.ptp(speeds))[held]
    told = asked = np.clip(random.uniform(-1.4, 1.4, 120), -1, 1)[held] * LOCK
    if command == 'rate':
        told = speed * np.tan(asked) / WHEELBASE
    elif command == 'any rate':
        told = 3 * asked
        asked = np.clip(np.arctan(WHEELBASE * told / np.where(speed, speed, np.inf)), -LOCK, LOCK)
    poses, (x, y, yaw, rolling, angle) = [], np.zeros(5)
    for wanted, steered in zip(np.roll(speed, 10), np.roll(asked, 10), strict=True):
        poses.append((x, y, yaw))
        rolling += (wanted - rolling) * step / 0.15
        angle += min(max(steered - angle, -STEERING_RATE * step), STEERING_RATE * step)
        yaw += step * rolling * math.tan(angle) / WHEELBASE
        x, y = x + step * rolling * math.cos(yaw), y + step * rolling * math.sin(yaw)
    return times[::5], random.normal(poses, 0.002)[::5], np.column_stack([speed, told])[::5]


@pytest.mark.parametrize(
    ('command', 'speeds', 'said'),
    [
        ('angle', (-0.6, 1.2), ('a steering angle', 'It may reverse')),
        ('angle', (0.2, 1.2), ('a steering angle', 'one gear only')),
        ('rate', (-0.6, 1.2), ('a turn rate', 'It may reverse')),
        ('any rate', (0.2, 1.2), ('a turn rate', 'one gear only')),
    ],
)
def test_a_car_is_recognised_with_its_radius_its_steering_rate_and_its_gears(
    tmp_path, command, speeds, said
):
    log = bicycle_log(command, speeds)
    fit(*log).save(tmp_path / 'model.npz')
    model = Model.load(tmp_path / 'model.npz')
    summary = ' '.join(model.evidence.summary)
    assert all(words in summary for words in ('It is a car', *said))
    assert not model.evidence.warnings
    assert model.least_radius == pytest.approx(RADIUS, rel=0.06)
    sweep = float(summary.partition('lock to lock in ')[2].split()[0])
    assert sweep == pytest.approx(2 * LOCK / STEERING_RATE, rel=0.25)
    assert not model.velocity([[0, 0, 0]], [[0, model.u_max[1]]]).any()
    assert not model.simulate([0, 0, 0], [0, 1, 2], [[0, model.u_max[1]]] * 3).any()


def test_a_car_that_was_turned_by_hand_is_still_a_car_and_keeps_a_given_delay():
    times, poses, commands = bicycle_log()
    pause = 0.05 * np.arange(1, 161)
    turned = poses[-1] + np.outer(np.clip(pause - 4, 0, 2), (0, 0, 1))
    log = np.append(times, times[-1] + pause), np.vstack([poses, turned])
    model = fit(*log, np.vstack([commands, np.zeros((len(pause), 2))]), delay=0.35)
    assert model.least_radius == pytest.approx(RADIUS, rel=0.06)
    assert model.delay == 0.35


def test_a_car_at_one_speed_says_what_its_log_leaves_open():
    warnings = ' '.join(fit(*bicycle_log('rate', (1.0, 1.0))).evidence.warnings)
    assert 'driven as a car' in warnings
    assert 'does not tell a turn rate from a steering angle' in warnings


def test_the_f1tenth_cannot_turn_at_rest_and_beats_a_bicycle(shared_data):
    _, learned, bicycle = car_errors(0)
    assert learned < 0.5 * bicycle
    model = fit(*read_drive('f1tenth'))
    assert model.figures()['car']['takes'] == 'steering angle'
    assert not model.velocity([[0, 0, 0]] * 2, [[0, 0.2], [0, -0.2]]).any()


def car_bag(folder, kind=None):
    """Write odometry and TF, and a Twist. With a `kind`, put that in its place, as Humble would."""
    times, poses, commands = bicycle_log()
    rows = []
    for time, pose, (speed, angle) in zip(times + EPOCH, poses, commands, strict=True):
        rows += [(time, topic, time, pose) for topic in ('odom', 'tf')]
        rows.append((time, 'cmd_vel', time, (speed, 0.0, angle)))
    bag = write_bag(folder, Recording(storage='sqlite3'), rows, (kind or 'twist').split('/')[-1])
    if not kind:
        return bag
    with closing(sqlite3.connect(next(bag.glob('*.db3')))) as store, store:
        [(topic,)] = store.execute("SELECT id FROM topics WHERE name = '/cmd_vel'")
        store.execute("UPDATE topics SET name = '/drive', type = ? WHERE id = ?", (kind, topic))
        store.execute('DELETE FROM message_definitions')
        numbers = store.execute('SELECT id FROM messages WHERE topic_id = ? ORDER BY id', (topic,))
        header = struct.pack('<iII4s', 0, 0, 1, b'') * (kind == ACKERMANN_STAMPED)
        for (number,), (speed, angle) in zip(numbers.fetchall(), commands, strict=True):
            data = b'\0\1\0\0' + header + struct.pack('<5f', angle, 0, speed, 0, 0)
            store.execute('UPDATE messages SET data = ? WHERE id = ?', (data, number))
    (bag / 'metadata.yaml').unlink()
    return bag


@pytest.mark.parametrize('kind', [None, ACKERMANN, ACKERMANN_STAMPED])
def test_a_cars_bag_needs_no_setting_and_its_policy_sends_the_same_type(tmp_path, kind):
    model = fit_bags(load_config(bags=[car_bag(tmp_path, kind)]))
    assert model.figures()['car']['takes'] == 'steering angle'
    assert model.least_radius == pytest.approx(RADIUS, rel=0.06)
    floor = {'state_min': [0, 0], 'state_max': [2, 2], 'goal': [1, 1, 0]}
    policy = solve(model, robot_radius=0.22, solver='sweep', **floor)
    assert policy.config.command_type == (kind or 'geometry_msgs/msg/Twist')


def test_bags_with_both_kinds_of_command_are_refused(tmp_path):
    with pytest.raises(ReachSafeError, match='Some bags hold a Twist'):
        fit_bags(load_config(bags=[car_bag(tmp_path), car_bag(tmp_path, ACKERMANN)]))


def test_a_turn_rate_is_never_sent_as_a_steering_angle():
    with pytest.raises(ReachSafeError, match='holds a steering angle'):
        solve(planar_model(), robot_radius=0.2, command_type=ACKERMANN)
