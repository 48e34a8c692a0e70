"""Learning ground robots that have inertia, slip, odd drivers, or a second driver."""

from dataclasses import replace

import numpy as np
import pytest
from support import robots
from support.bags import EPOCH, write_bag
from support.prediction import held_out_errors, read_drive
from support.problems import planar_model, unicycle

from koopman_reach_safe import ReachSafeError, fit
from koopman_reach_safe.learning.fitting import fit_bags
from koopman_reach_safe.model.planar.inertia import Inertia
from koopman_reach_safe.parameters.config import Config
from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.simulation.random_drive import random_drive


def drive_of(plant, **parameters):
    config = load_config(sim_start=[0, 0, 0], u_min=[-0.5, -1.5], u_max=[1, 1.5], **parameters)
    return map(np.array, zip(*random_drive(config, plant), strict=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    ('name', 'most'),
    [
        ('husky', 0.30),
        ('warthog_asphalt', 0.53),
        ('warthog_gravel', 0.35),
        ('warthog_ice', 0.45),
        ('warthog_sand', 0.50),
    ],
)
def test_real_drives_off_road_are_predicted(shared_data, name, most):
    learned, obeying = held_out_errors(*read_drive(name))
    assert learned <= most * obeying


def test_a_real_log_with_an_operator_in_it_fits(shared_data):
    said = ' '.join(fit(*read_drive('warthog_grass')).evidence.summary)
    assert 'something else drove the robot' in said
    assert 'They vary with the command' in said


def test_a_poor_model_says_so(shared_data):
    assert 'little better than none' in fit(*read_drive('warthog_ice')).evidence.warnings[0]


def test_dead_time_is_told_from_lag_and_a_plain_robot_gets_no_rbfs():
    model = fit(*drive_of(unicycle(delay=0.15, lag=0.6, noise=0.002)))
    assert model.dead_time == pytest.approx(0.15, abs=0.05)
    assert model.delay == pytest.approx(0.75, abs=0.05)
    assert not model.slip
    assert not model.evidence.warnings


def test_a_log_with_one_stop_shows_no_ramp_and_no_sideways_lag(shared_data):
    model = fit_bags(load_config(bags=[shared_data / 'bags' / 'tb3_mcap_stamped']))
    assert not model.times.ramps.any()
    assert model.times.total_lags.max() < model.delay


def test_a_search_that_ends_at_its_limit_warns():
    model = fit(*drive_of(unicycle(delay=1.15, lag=0.0)))
    assert 'ended at its limit' in model.evidence.warnings[0]


def test_a_bent_throttle_is_learned():
    plant = replace(
        unicycle(noise=0.002),
        dynamics=robots.Builder(
            lambda start, seed: robots.Driven(lambda v, w: (v * abs(v), w), 0.0)
        ),
        gains=(1, 1),
    )
    commands = np.array([[0.3, 0.0], [0.6, 0.0], [0.9, 0.0]])
    speeds = fit(*drive_of(plant)).velocity(np.zeros((3, 3)), commands)[:, 0]
    assert speeds == pytest.approx(commands[:, 0] ** 2, abs=0.04)


@pytest.mark.parametrize('logged', [(0.0, 0.0), (-0.5, 1.5)], ids=['as zero', 'as another'])
def test_a_stretch_that_something_else_drove_is_left_out(logged):
    times, poses, commands = drive_of(unicycle(noise=0.002))
    commands[(times > 40) & (times < 60)] = logged
    model = fit(times, poses, commands)
    assert 'something else drove' in ' '.join(model.evidence.summary)
    assert model.gains[[0, 2], [0, 1]] == pytest.approx(0.9, abs=0.02)


def test_a_log_without_a_turn_on_the_spot_warns():
    times = np.arange(0, 120, 0.05)
    levels = np.random.default_rng(0).uniform((0.3, -1), (0.5, 1), (60, 2))
    commands = levels[(times // 2).astype(int)]
    model = fit(times, planar_model().simulate([0, 0, 0], times, commands), commands)
    assert 'never shows a turn on the spot' in model.evidence.warnings[0]


def test_wander_is_measured_where_there_is_some():
    def wander(sigma):
        builder = robots.Builder(lambda start, seed: robots.Driven(lambda *u: u, 0.1, sigma))
        return fit(*drive_of(replace(unicycle(noise=0.003), dynamics=builder))).accuracy.wander[0]

    assert wander(0.0) == 0
    assert wander(0.1) == pytest.approx(0.1, rel=0.35)


def test_simulate_follows_a_step_through_dead_time_and_lag():
    inertia = Inertia(np.zeros((2, 2)), np.zeros(2), np.full(3, 0.5))
    model, times = replace(planar_model(delay=0.7), inertia=inertia), 100 + np.arange(31) / 10
    states = model.simulate([1, 2, np.pi / 2], times, np.tile([0.5, 0.0], (31, 1)))
    acting = np.maximum(times - 100.2, 0)
    way = 0.45 * (acting + 0.5 * np.expm1(-acting / 0.5))
    expected = np.column_stack([np.ones(31), 2 + way, np.full(31, np.pi / 2)])
    np.testing.assert_allclose(states, expected, atol=1e-6)


@pytest.mark.parametrize(
    ('times', 'commands', 'said'),
    [
        ([0, 1], [[0, 0]], 'but got'),
        ([1, 0], [[0, 0], [0, 0]], 'must rise'),
        ([0, 1e12], [[0, 0], [0, 0]], 'in seconds'),
        ([0, 1], [[np.nan, 0], [0, 0]], 'not finite'),
    ],
)
def test_simulate_refuses_bad_input(times, commands, said):
    with pytest.raises(ReachSafeError, match=said):
        planar_model().simulate([0, 0, 0], times, commands)


@pytest.mark.parametrize('name', ['warthog_ice', 'warthog_grass'])
def test_a_real_drive_fits_from_a_bag_too(shared_data, tmp_path, name):
    times, poses, commands = read_drive(name)
    rows = []
    for time, pose, (speed, turn) in zip(EPOCH + times, poses.tolist(), commands, strict=True):
        rows += [(time, 'odom', time, pose), (time, 'cmd_vel', time, (speed, 0.0, turn))]
    model = fit_bags(Config(bags=(str(write_bag(tmp_path, rows=rows)),)))
    assert model.delay == pytest.approx(fit(times, poses, commands).delay, rel=0.1)
