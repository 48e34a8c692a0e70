"""A setting is applied or refused, and one file still serves every job."""

import numpy as np
import pytest
from support.commands import command
from support.problems import planar_model, simulated_model
from support.robots import box

from koopman_reach_safe import Controller, Policy, ReachSafeError, fit, solve
from koopman_reach_safe.parameters.loading import load_config, read_settings

FLOOR = {'state_min': [0, 0], 'state_max': [3, 3], 'goal': [1.5, 1.5], 'resolution': 0.25}
SMALL = box(0.1, 0.1, 0.2)


def config_file(folder, text):
    (folder / 'robot.yaml').write_text(text)
    return str(folder / 'robot.yaml')


def test_a_ground_robots_size_is_never_guessed():
    with pytest.raises(ReachSafeError, match=r"'footprint'.*'robot_radius'"):
        solve(planar_model(), **FLOOR)
    assert solve(planar_model(), robot_radius=0.22, **FLOOR).world.radius == 0.22


@pytest.mark.parametrize('in_a_file', [False, True])
@pytest.mark.parametrize(
    ('name', 'value', 'why'),
    [
        ('grid_nodes', [9, 9, 9], 'system: field'),
        ('position_axes', 2, 'system: field'),
        ('basis_nodes', [9, 9, 9], '(system: field|does not read)'),
        ('estimator', 'banded', '(system: field|does not read)'),
        ('periodic_axes', [2], '(system: field|does not read)'),
        ('delay', 0.4, 'fitted with 0.100'),
        ('system', 'field', 'fitted with planar'),
        ('max_step', 0.1, "no 'elevation'"),
        ('robot_radius', 0.6, "'footprint' takes its place"),
    ],
)
def test_a_planar_solve_refuses_what_can_have_no_effect(tmp_path, in_a_file, name, value, why):
    text = f'/**: {{ros__parameters: {{{name}: {value}, footprint: "{SMALL}"}}}}'
    given = (
        {'config': config_file(tmp_path, text)} if in_a_file else {name: value, 'footprint': SMALL}
    )
    with pytest.raises(ReachSafeError, match=f"'{name}' can have no effect.*{why}"):
        solve(planar_model(), **FLOOR, **given)


@pytest.fixture(scope='module')
def field_model():
    return simulated_model('offroad_2d', basis_nodes=[6, 6], record_duration=150)


@pytest.mark.parametrize(
    'given',
    [
        {'footprint': SMALL},
        {'headings': 12},
        {'max_roll': 0.2},
        {'basis_nodes': [7, 7]},
        {'estimator': 'banded'},
        {'resolution': 0.5, 'grid_nodes': [9, 9]},
    ],
    ids=str,
)
def test_so_does_a_fields(field_model, given):
    with pytest.raises(ReachSafeError, match=f"'{next(iter(given))}' can have no effect"):
        solve(field_model, goal=[0, 0], **given)


def test_a_config_still_solves_a_field_whose_fit_overrode_it(field_model):
    assert solve(field_model, config='offroad_2d', resolution=0.5).model.grid.shape == (6, 6)


def test_an_argument_is_refused_by_a_job_that_would_not_read_it(room_policy):
    log = np.arange(9), np.zeros((9, 3)), np.zeros((9, 2))
    for job in (
        lambda: fit(*log, u_max=[0.1, 0.1]),
        lambda: solve(planar_model(), robot_radius=0.2, sensor_topics=['points'], **FLOOR),
        lambda: Controller(room_policy, action_timeout=3),
    ):
        with pytest.raises(ReachSafeError, match='does not read it'):
            job()


def test_one_file_serves_every_command(tmp_path):
    config = config_file(
        tmp_path,
        """/**:
  ros__parameters: {delay: 0.15, robot_radius: 0.2, goal: [1.0, 1.0], resolution: 0.25, runs: 2,
    state_min: [0.0, 0.0], state_max: [3.0, 3.0], u_min: [0.0, -1.0], u_max: [0.5, 1.0],
    sensor_topics: [points], action_timeout: 9.0, sim_dynamics: unicycle, sim_delay: 0.15,
    sim_start: [0.0, 0.0, 0.0], record_duration: 40.0}""",
    )
    bag, model, policy = (tmp_path / name for name in ('bag', 'model.npz', 'policy.npz'))
    command('record', config, '-o', bag)
    command('fit', bag, '--config', config, '-o', model)
    command('solve', model, '--config', config, '-o', policy)
    assert command('evaluate', policy, '--config', config, '--json')['reached'] == 2
    assert Policy.load(policy).model.delay == 0.15


def test_a_size_that_is_set_over_a_file_replaces_the_files():
    assert load_config('long_robot', robot_radius=0.7).footprint == ''
    assert solve(
        planar_model(), config='diff_drive', footprint=SMALL, resolution=0.25
    ).world.outline


def test_one_nodes_radius_does_not_replace_the_footprint_of_all(tmp_path):
    text = f"""/**: {{ros__parameters: {{footprint: "{box(0.5, 0.5, 0.7)}"}}}}
simulator_node: {{ros__parameters: {{robot_radius: 0.2}}}}"""
    assert load_config(config_file(tmp_path, text)).footprint


@pytest.mark.parametrize('name', ['controller', 'controler_node', 'koopman_reach_safe', 'my_robot'])
def test_a_section_of_ours_under_another_name_is_refused(tmp_path, name):
    text = (
        f'/**: {{ros__parameters: {{runs: 2}}}}\n{name}: {{ros__parameters: {{u_max: [0.1, 1]}}}}'
    )
    with pytest.raises(ReachSafeError, match=f"section '{name}' is for no node.*'u_max'"):
        read_settings(config_file(tmp_path, text))


def test_other_nodes_may_share_our_names_and_two_robots_may_not_share_a_config(tmp_path):
    others = """/**: {ros__parameters: {runs: 2}}
controller_manager: {ros__parameters: {update_rate: 50, robot_base_frame: base}}
lifecycle_manager: {ros__parameters: {autostart: true}}
"""
    assert read_settings(config_file(tmp_path, others)) == {'runs': 2}
    fleet = '\n'.join(f'/r{k}/**: {{ros__parameters: {{robot_radius: 0.{k}}}}}' for k in (9, 1))
    with pytest.raises(ReachSafeError, match="'robot_radius' differently"):
        read_settings(config_file(tmp_path, fleet))
