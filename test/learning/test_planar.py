from dataclasses import replace

import numpy as np
import pytest
from support.bags import Recording, write_bag

from koopman_reach_safe import ReachSafeError, fit
from koopman_reach_safe.learning.fitting import fit_bags
from koopman_reach_safe.logs.bags import read_bags
from koopman_reach_safe.parameters.config import Config

FAULTS = {
    'none': {},
    'clock ahead': {'clock_offset': 0.77},
    'clock far behind': {'clock_offset': -1e6},
    'slow simulation': {'real_time_factor': 0.2},
    'fast simulation': {'real_time_factor': 8.0},
    **{
        f'stamps {kind}': {'stamps': kind}
        for kind in ('zero', 'some zero', 'repeated', 'backward', 'reset', 'leap')
    },
    'gaps': {'gaps': 5},
    '5 Hz': {'odometry_rate': 5.0},
    '200 Hz': {'odometry_rate': 200.0},
    'noisy poses': {'noise': 0.01},
    'jumps': {'jumps': 6},
    'resets': {'resets': 3},
    'NaN': {'nan_poses': 40},
    'absurd commands': {'absurd_commands': 4},
    'no command at first': {'silent_start': 8.0},
    'holds a command': {'repeat_commands': False},
    'times out': {'repeat_commands': False, 'timeout': 0.55},
    'no delay': {'delay': 0.0},
    'long delay': {'delay': 0.6},
    'odd gains': {'gains': (0.35, 0.0, 2.2)},
    'saturation': {'speeds': (0.0, 1.0), 'top_speed': 0.3},
    'reversing': {'speeds': (-0.4, 0.5)},
    'holonomic': {'sideways': 0.4, 'gains': (0.9, 0.7, 0.8)},
    'linear.y ignored': {'sideways': 0.4},
}


def fitted(*bags, **parameters):
    return fit_bags(Config(bags=tuple(map(str, bags)), **parameters))


def assert_recovered(folder, spec):
    model = fitted(write_bag(folder, spec))
    expected = np.diag(spec.gains)[:, np.array(spec.gains) != 0]
    np.testing.assert_allclose(model.gains, expected, rtol=0.03)
    assert model.delay == pytest.approx(spec.delay, abs=0.05)
    return model


@pytest.mark.parametrize('fault', FAULTS)
def test_gains_and_delay_survive_each_fault(tmp_path, fault):
    spec = Recording(**FAULTS[fault])
    model = assert_recovered(tmp_path, spec)
    assert model.u_max[0] * spec.gains[0] == pytest.approx(
        min(spec.top_speed, 0.5 * spec.gains[0]), rel=0.1
    )
    assert (model.u_min[0] < 0) == (spec.speeds[0] < 0)
    assert model.u_max[-1] <= 1


@pytest.mark.parametrize('seed', range(16))
def test_gains_and_delay_survive_mixed_faults(tmp_path, seed):
    spec = Recording(seed=seed, duration=120)
    for fault in np.random.default_rng(seed).choice(list(FAULTS), 6, replace=False):
        spec = replace(spec, **FAULTS[fault])
    if spec.stamps == 'zero':  # then nothing tells how fast a simulation ran
        spec = replace(spec, real_time_factor=1.0)
    assert_recovered(tmp_path, spec)


def test_the_summary_says_what_was_dropped_and_how_good_the_model_is(tmp_path):
    spec = Recording(nan_poses=3, jumps=2, absurd_commands=1, silent_start=5, gaps=1)
    summary = '\n'.join(fitted(write_bag(tmp_path, spec)).evidence.summary)
    for said in (
        '/odom',
        'not finite',
        'jump',
        'gap',
        'absurd',
        'first 5.0 s',
        'Delay',
        'Gains',
        'held-out',
        'obey',
    ):
        assert said in summary


@pytest.mark.parametrize(
    ('fault', 'reason'),
    [
        ({'speeds': (0, 0)}, 'never moved[.]'),
        ({'turns': (0, 0)}, 'never turned[.]'),
        ({'gains': (0, 0, 0.8)}, 'never moved, although it was told to'),
        ({'gains': (0.9, 0, 0), 'noise': 0.01}, 'never turned, although it was told to'),
        ({'duration': 4}, 'needs 5 s'),
    ],
)
def test_a_log_that_cannot_identify_the_robot_is_refused(tmp_path, fault, reason):
    with pytest.raises(ReachSafeError, match=reason) as refusal:
        fitted(write_bag(tmp_path, Recording(**fault)))
    assert 'Record two minutes' in str(refusal.value)


def test_one_endless_circle_is_refused():
    t = np.arange(0, 60, 0.05)
    poses = np.column_stack([np.sin(0.3 * t), -np.cos(0.3 * t), 0.3 * t])
    with pytest.raises(ReachSafeError, match='same curve'):
        fit(t, poses, np.full((len(t), 2), 0.3))


def test_a_sensor_ahead_of_the_axle_shows_as_a_cross_term(tmp_path):
    log = read_bags([write_bag(tmp_path)], Config())
    yaw = log.states[:, 2]
    poses = log.states + 0.1 * np.column_stack([np.cos(yaw), np.sin(yaw), 0 * yaw])
    commands = log.commands[np.searchsorted(log.command_times, log.times + 0.01) - 1][:, [0, 2]]
    assert fit(log.times, poses, commands).gains[1, 1] == pytest.approx(0.08, rel=0.05)


@pytest.mark.parametrize(
    ('name', 'delay', 'gains', 'said'),
    [
        ('tb3_train', 0.14, (0.92, 0.88), '2,299 states on /odom'),
        ('tb3_holdout', 0.14, (0.92, 0.88), 'Chose /odom over /ekf'),
        ('tb3_holdout', 0.14, (0.92, 0.88), '/ekf jumps about'),
        ('tb3_mcap_stamped', 0.16, (0.92, 0.88), '0.77 s ahead'),
        ('tb3_gazebo', None, (1.0, 1.0), 'as in a simulation'),
    ],
)
def test_the_public_drives(shared_data, name, delay, gains, said):
    model = fitted(shared_data / 'bags' / name)
    assert model.gains[[0, 2], [0, 1]] == pytest.approx(gains, abs=0.04)
    assert delay is None or model.delay == pytest.approx(delay, abs=0.045)
    # These robots veer a little. In the LP's motions, that would leak mass into walls.
    assert np.count_nonzero(model.held_motions(np.diag(model.u_max))) == 2
    assert not [text for text in model.evidence.warnings if 'never shows' not in text]
    assert np.isinf(model.saturation).all()
    assert said in ' '.join(model.evidence.summary)


def test_the_robot_that_never_moves_is_refused(shared_data):
    with pytest.raises(ReachSafeError, match='never turned, although it was told to'):
        fitted(shared_data / 'bags' / 'never_moves')


def test_another_drive_is_predicted_three_times_better_than_by_an_ideal_unicycle(shared_data):
    model = fitted(shared_data / 'bags' / 'tb3_train')
    log = read_bags([shared_data / 'bags' / 'tb3_holdout'], Config())

    def ideal(states, u):
        return np.column_stack(
            [u[:, 0] * np.cos(states[:, 2]), u[:, 0] * np.sin(states[:, 2]), u[:, 1]]
        )

    def mean_error(velocity, delay):
        first = np.arange(40, len(log.times) - 80, 5)
        states = log.states[first].copy()
        for elapsed in np.arange(0.005, 2, 0.01):
            latest = np.searchsorted(log.command_times, log.times[first] + elapsed - delay) - 1
            states += 0.01 * velocity(states, log.commands[latest][:, [0, 2]])
        ends = [np.interp(log.times[first] + 2, log.times, log.states[:, axis]) for axis in (0, 1)]
        return np.hypot(*(states[:, :2].T - ends)).mean()

    learned, assumed = mean_error(model.velocity, model.delay), mean_error(ideal, 0.0)
    assert learned <= 0.0054  # what plain gains and a delay achieve
    assert learned <= assumed / 3


@pytest.mark.parametrize('updates_every', [(4, 5), (1, 2), (2, 3, 9), (12,)])
def test_a_pose_that_is_sent_again_until_it_is_updated(tmp_path, updates_every):
    spec = Recording(updates_every=updates_every, speeds=(0, 2.5), turns=(-2, 2), noise=0)
    summary = ' '.join(assert_recovered(tmp_path, spec).evidence.summary)
    assert 'only repeat the one before' in summary
    assert 'jump' not in summary


def test_the_repeats_of_a_real_localiser_do_not_change_the_gains(shared_data):
    log = np.loadtxt(shared_data / 'drives' / 'warthog_sand.csv', delimiter=',', skiprows=1)
    news = np.append(True, np.diff(log[:, 1:], axis=0).any(axis=1))
    repeated, fresh = (fit(rows[:, 0], rows[:, 1:4], rows[:, 4:]) for rows in (log, log[news]))
    assert news.mean() < 0.5
    assert repeated.gains[0, 0] == pytest.approx(fresh.gains[0, 0], abs=0.02)
