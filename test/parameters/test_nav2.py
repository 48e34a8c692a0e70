"""Nav2's parameter file as a config."""

from dataclasses import replace

import numpy as np
import pytest
from support.commands import command
from support.problems import car_model, planar_model, unicycle

from koopman_reach_safe import Controller, Policy, ReachSafeError, solve
from koopman_reach_safe.geometry.pose import follow_arc
from koopman_reach_safe.parameters.loading import read_settings
from koopman_reach_safe.simulation.drive import Trial, drive

FLOOR = {'state_min': [0, 0], 'state_max': [5, 5], 'goal': [2.5, 2.5], 'resolution': 0.25}
QUICK = planar_model(low=(-2, -2), high=(2, 0.8))
SMOOTHER = """velocity_smoother:
  ros__parameters:
    max_velocity: [0.5, 0.0, 0.6]
    min_velocity: [-0.2, 0.0, -0.6]
    max_accel: [2.5, 0.0, 3.2]
    max_decel: [-1.5, 0.0, -3.2]
"""


def costmap(name, values):
    return f'{name}_costmap:\n  {name}_costmap:\n    ros__parameters: {{{values}}}\n'


def controller(values):
    return f'controller_server:\n  ros__parameters:\n    FollowPath: {{{values}}}\n'


@pytest.fixture
def nav2(tmp_path):
    def write(*sections):
        (tmp_path / 'nav2_params.yaml').write_text(''.join(sections))
        return str(tmp_path / 'nav2_params.yaml')

    return write


def test_clearpaths_file_gives_the_size_and_the_limits_and_says_so(shared_data, tmp_path):
    QUICK.save(tmp_path / 'model.npz')
    floor = [f'-p{name}:={value}' for name, value in FLOOR.items()]
    files = '--config', shared_data / 'nav2_params' / 'w200.yaml', '-o', tmp_path / 'policy.npz'
    said = command('solve', tmp_path / 'model.npz', *files, *floor)
    config = Policy.load(tmp_path / 'policy.npz').config
    assert config.footprint == '[[0.77, 0.7], [0.77, -0.7], [-0.77, -0.7], [-0.77, 0.7]]'
    assert (config.u_min, config.u_max) == ((0, -1), (1, 0.8))  # the log showed no more than 0.8
    assert config.acceleration_limit == (0.5, 0.5)
    assert f"Took from Nav2's sections of w200.yaml: footprint {config.footprint}" in said


def test_the_larger_of_two_costmaps_robots_is_taken_with_its_padding(nav2):
    small, large = 'robot_radius: 0.2', 'robot_radius: 0.3, footprint: "[]", footprint_padding: 0.1'
    assert read_settings(nav2(costmap('global', small), costmap('local', large))) == {
        'robot_radius': 0.4
    }
    long = 'footprint: "[[0.6, 0.1], [0.6, -0.1], [-0.6, -0.1], [-0.6, 0.1]]"'
    shapes = costmap('global', small), costmap('local', long)
    with pytest.raises(ReachSafeError, match='different shapes'):
        read_settings(nav2(*shapes))
    assert read_settings(nav2(*shapes, '/**: {ros__parameters: {robot_radius: 0.7}}')) == {
        'robot_radius': 0.7
    }


def test_nav2s_own_default_radius_is_a_guess_too(nav2):
    with pytest.raises(ReachSafeError, match='size is not set'):
        solve(QUICK, config=nav2(costmap('global', 'resolution: 0.05'), SMOOTHER), **FLOOR)


@pytest.mark.parametrize(
    ('plugin', 'least', 'most', 'acceleration'),
    [
        ('vx_max: 0.4, vx_min: -0.35, wz_max: 0.5, ax_min: -1.2', (-0.2, -0.5), (0.4, 0.5), 1.2),
        ('max_vel_x: 0.9, min_vel_x: 0.05, max_vel_theta: 1.0', (0, -0.6), (0.5, 0.6), 1.5),
        ('desired_linear_vel: 0.1', (-0.1, -0.6), (0.1, 0.6), 1.5),
        ('primary_controller: {max_linear_vel: 0.3}', (-0.2, -0.6), (0.3, 0.6), 1.5),
    ],
    ids=['MPPI', 'DWB', 'pure pursuit', 'behind a shim'],
)
def test_the_tighter_of_the_controllers_and_the_smoothers_limits_holds(
    nav2, plugin, least, most, acceleration
):
    config = solve(
        QUICK, config=nav2(controller(plugin), SMOOTHER), robot_radius=0.2, **FLOOR
    ).config
    assert (config.u_min, config.u_max) == (least, most)
    assert config.acceleration_limit == (acceleration, 3.2)


def test_an_argument_overrides_them_and_a_controller_applies_them_too(nav2):
    policy = solve(QUICK, config=nav2(SMOOTHER), robot_radius=0.2, u_max=[0.9, 0.7], **FLOOR)
    assert (policy.config.u_min, policy.config.u_max) == ((-0.2, -0.6), (0.9, 0.7))
    slow = Controller(policy, max_velocity=[0.1, 0, 1])
    assert max(slow.step(0.05 * step, (0.5, 2.5, 0)).u[0] for step in range(30)) == 0.1


def test_a_car_that_takes_an_angle_keeps_to_the_turn_rate_by_its_speed(nav2):
    model = car_model()
    config = solve(model, config=nav2(SMOOTHER), robot_radius=0.2, **FLOOR).config
    assert config.u_max[1] == 0.4
    assert model.velocity([(0, 0, 0)], [config.u_max])[0, 2] == pytest.approx(0.6)


def test_a_holonomic_base_that_may_not_go_sideways_still_arrives(nav2):
    model = planar_model(np.eye(3), low=(-0.5, -0.5, -1), high=(0.5, 0.5, 1))
    policy = solve(model, config=nav2(SMOOTHER), robot_radius=0.2, **FLOOR)
    plant = replace(unicycle((1, 1, 1)), dynamics=follow_arc)
    done = drive(policy, Trial([0.6, 1.0, 2.0], plant, traced=True))
    assert done.outcome == 'reached'
    assert not done.trace[:, 5].any()
