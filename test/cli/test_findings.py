"""What `solve` and `evaluate` say of a poor policy."""

import os
import re
import subprocess
import sys
from dataclasses import replace

import pytest
from support.commands import command
from support.problems import IN_CLOSET, ROOM_START, room, solve_room

from koopman_reach_safe import Controller, ReachSafeError


@pytest.fixture
def solve(room_files, tmp_path):
    def solve_for(*goal, **expected):
        files = [room_files / 'model.npz', '--map', room_files / 'room.yaml']
        options = ['-p', 'robot_radius:=0.15', '-p', 'solver:=sweep', '-o', tmp_path / 'policy.npz']
        return command('solve', *files, *options, '--goal', *goal, **expected)

    return solve_for


@pytest.mark.parametrize(('goal', 'poor'), [(IN_CLOSET, True), (ROOM_START, False)])
def test_a_policy_for_few_starts_is_not_green_and_each_names_its_world(solve, tmp_path, goal, poor):
    solved = solve(*goal)
    assert ('warning: Only' in solved) == poor
    report = tmp_path / 'report.html'
    said = command('evaluate', tmp_path / 'policy.npz', '-p', 'runs:=4', '--report', report)
    assert '4 arrived' in said
    assert ('Only' in said.splitlines()[0]) == poor
    assert ('<h1 class="clear">' in report.read_text()) != poor
    for text in (solved, said, report.read_text()):
        assert 'robot_radius of 0.15 on the map room.yaml' in text


def test_a_goal_that_the_guard_keeps_the_robot_from_is_refused_or_warned_of(solve):
    refusal = solve(3, 0.16, status=1)
    assert 'would never arrive' in refusal
    assert 'warning' not in solve(*re.search(r'safe place is \((.*), (.*)\)', refusal).groups())
    assert 'may stop short' in solve(3, 0.175)


def test_places_at_utm_coordinates_are_printed_in_full():
    survey = replace(room(), origin=(412345.0, 5572103.0, 0.0))
    with pytest.raises(ReachSafeError, match=r'safe place is \(41234\d\.\d+, 557210\d\.\d+\)'):
        solve_room(survey, goal=(412348.0, 5572105.0))
    with pytest.raises(ReachSafeError, match=r'\[412344.95, 412351.05\] × \[5572102.95, '):
        solve_room(survey, goal=(0.0, 0.0))


def test_evaluate_refuses_an_argument_that_only_a_solve_applies_and_doubts_such_a_file(
    room_files, tmp_path
):
    evaluating = 'evaluate', room_files / 'policy.npz', '-p', 'runs:=2'
    assert 'Verdict: clear.' in command(*evaluating)
    assert "'goal' can have no effect" in command(*evaluating, '-p', 'goal:=[1, 1]', status=1)
    (tmp_path / 'robot.yaml').write_text('/**: {ros__parameters: {goal: [1.0, 1.0]}}')
    found = command(*evaluating, '--config', tmp_path / 'robot.yaml', '--json')
    assert "'goal' is set to (1.0, 1.0), but" in found['warnings'][0]
    assert found['verdict'] == 'doubtful'


@pytest.mark.parametrize(('lidar', 'verdict'), [(0, 'unsafe'), (4.7, 'doubtful')])
def test_evaluate_is_never_clear_with_a_wall_that_the_map_lacks(room_files, lidar, verdict):
    options = '-pruns:=6', '-psim_boxes:=[4.2, 0, 4.3, 4]', f'-psim_lidar:={lidar}', '--json'
    found = command('evaluate', room_files / 'policy.npz', *options, status=int(not lidar))
    assert found['verdict'] == verdict
    assert "'sim_" in ''.join(found['warnings'])


def test_a_reader_that_has_gone_is_no_error(room_files):
    gone, pipe = os.pipe()
    os.close(gone)
    arguments = ['evaluate', room_files / 'policy.npz', '-p', 'runs:=1']
    done = subprocess.run(
        [sys.executable, '-m', 'koopman_reach_safe', *arguments],
        stdout=pipe,
        stderr=subprocess.PIPE,
    )
    os.close(pipe)
    assert (done.returncode, done.stderr) == (0, b'')


def test_python_takes_lists_and_refuses_what_is_no_array(room_policy):
    states = [ROOM_START, IN_CLOSET, [1, 1, float('nan')]]
    assert room_policy.can_arrive(states).tolist() == [True, False, False]
    for wrong in (ROOM_START, [[1, 1]], [[1, 1, 0], [1]], 'here'):
        with pytest.raises(ReachSafeError):
            room_policy.can_arrive(wrong)
    with pytest.raises(ReachSafeError, match='no array of numbers'):
        Controller(room_policy).step(0, 'here')
