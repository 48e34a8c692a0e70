"""The commands, on terrain."""

import math

import pytest
from support.commands import command
from support.problems import planar_model
from support.terrains import bank, write_elevation


def test_the_report_plots_the_lean_and_is_unsafe_where_the_true_ground_is_steeper(tmp_path):
    planar_model().save(model := tmp_path / 'model.npz')
    mapped, true = (
        write_elevation(tmp_path / f'bank{slope}.yaml', bank(0, slope, side=9.0))
        for slope in (12, 28)
    )
    policy, report = tmp_path / 'policy.npz', tmp_path / 'report.html'
    settings = '-p', f'elevation:={mapped}', '-p', 'resolution:=0.2', '-p', 'solver:=sweep'
    settings += '-p', 'robot_radius:=0.22'
    solved = command('solve', model, '--goal', 3.2, 0, *settings, '-o', policy, '--json')
    assert solved['elevation'] == 'bank12.yaml'
    assert 'The log was flat' in ''.join(solved['warnings'])

    runs = '-p', 'runs:=4', '-p', 'start_boxes:=[-3.5, -2, -3, 2]'
    found = command('evaluate', policy, *runs, '--report', report, '--json', status=0)
    assert (found['reached'], found['verdict']) == (4, 'doubtful')
    assert math.radians(9) < found['worst_pitch'] < math.radians(13)
    assert 'Roll and pitch' in report.read_text()
    found = command('evaluate', policy, *runs, '-p', f'elevation:={true}', '--json', status=1)
    assert found['verdict'] == 'unsafe'
    assert found['leaned'] > 0


@pytest.mark.slow
@pytest.mark.ros('mujoco')
def test_the_rover_demo_learns_its_slip_and_climbs_the_ramp(tmp_path):
    shorter = '-p', 'sim_start:=[28.0, 3.5, 0.5]', '-p', 'record_duration:=70'
    outcome = command('demo', 'rover', *shorter, '-o', tmp_path, '--json')
    assert outcome['arrived']
    assert outcome['worst_roll'] < 0.21 < outcome['worst_pitch'] < 0.42
    assert (tmp_path / 'drive.png').stat().st_size > 100_000
    assert 'The log shows slopes' in (tmp_path / 'learner_node.log').read_text()
