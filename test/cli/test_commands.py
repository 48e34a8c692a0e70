import json
import signal
import subprocess
import sys
import time
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image
from support.bags import Recording, write_bag
from support.commands import command
from support.problems import room, simulated_model, with_box, write_map

from koopman_reach_safe import solve
from koopman_reach_safe.simulation.evaluation import upper_bound


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], []
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ('src', 'href')]

    def handle_data(self, data):
        self.text.append(data)


def test_record_fit_solve_evaluate(tmp_path):
    bag, model, policy = (tmp_path / name for name in ('my bag', 'model.npz', 'policy.npz'))
    command('record', 'diff_drive', '-o', bag, '-p', 'record_duration:=60')
    assert 'never overwrites' in command('record', 'diff_drive', '-o', bag, status=1)
    assert command('fit', bag, '-o', model, '--json')['delay'] == pytest.approx(0.15, abs=0.02)
    solved = command(
        'solve', model, '--config', 'diff_drive', '--goal', 5, 1, -1.5, '-o', policy, '--json'
    )
    assert solved['states'] > 50_000
    assert solved['solve_s'] > 0
    found = command('evaluate', policy, '-p', 'runs:=10', '--json')
    assert (found['runs'], found['reached'], found['collided']) == (10, 10, 0)
    assert found['mean_cost'] == pytest.approx(found['predicted_cost'], rel=0.15)


def test_bad_input_gets_a_message_and_overwrites_nothing(room_files, tmp_path):
    model, output, cut = room_files / 'model.npz', tmp_path / 'policy.npz', tmp_path / 'cut.npz'
    output.write_bytes(before := (room_files / 'policy.npz').read_bytes())
    cut.write_bytes(before[:2000])
    (tmp_path / 'thesis.html').write_text('years of work')
    no_size = ['solve', model, '--map', room_files / 'room.yaml', '-o', output]
    size = '-p', 'robot_radius:=0.22'
    solving = [*no_size, *size]
    for said, arguments in {
        "Did you mean 'robot_radius'": [*solving, '-p', 'robot_radus:=0.2'],
        'must be a number': [*solving, '-p', 'resolution:=fine'],
        'decimal comma': [*solving, '--goal', '1,5', '2'],
        'inside an obstacle': [*solving, '--goal', 3, 2],
        'spaces between the numbers': [*solving, '--goal', '5,1'],
        'can reach the goal': [*solving, '--goal', 1, 1, '-p', 'start_boxes:=[5.2, 3.2, 5.6, 3.6]'],
        'needs a map': ['solve', model, '--goal', 1, 1, '-o', output, *size],
        "Set 'footprint' to its outline, or 'robot_radius'": [*no_size, '--goal', 1, 1],
        'not a model file': ['fit', tmp_path, '-o', output],
        'truncated': ['evaluate', cut],
        'is not a report': ['evaluate', output, '--report', tmp_path / 'thesis.html'],
        "Did you mean 'diff_drive'": ['demo', 'difdrive'],
    }.items():
        assert said in command(*arguments, status=1)
    assert output.read_bytes() == before


@pytest.mark.parametrize('fault', ['map', 'plant'])
def test_evaluate_finds_the_collisions_of_an_unsafe_policy(room_files, tmp_path, fault):
    true_map = write_map(tmp_path / 'true.yaml', with_box(room(), 4, 0, 4.1, 2))
    wrong = {
        'map': ['-p', f'map:={true_map}'],
        'plant': ['-p', 'sim_gains:=[5, 1]', '-p', 'sim_delay:=1.0'],
    }
    found = command(
        'evaluate', room_files / 'policy.npz', '-p', 'runs:=12', *wrong[fault], '--json', status=1
    )
    assert found['collided'] > 0
    assert found['least_clearance'] <= 0


def test_the_confidence_bound_is_clopper_and_pearsons():
    assert upper_bound(0, 200) == pytest.approx(1 - 0.05 ** (1 / 200))
    assert upper_bound(1, 2) == pytest.approx(0.95**0.5)
    assert upper_bound(5, 5) == 1


def test_the_report_stands_alone_and_a_users_text_stays_text(room_files, tmp_path):
    hostile = '<script>alert(1)</script>'
    bag = write_bag(tmp_path, Recording(namespace=f'/{hostile}', duration=40))
    policy, report = tmp_path / '<b>.npz', tmp_path / 'report.html'
    command('fit', bag, '-o', tmp_path / 'model.npz')
    command(
        'solve',
        tmp_path / 'model.npz',
        '-probot_radius:=0.22',
        '--map',
        room_files / 'room.yaml',
        '--goal',
        1,
        1,
        '-o',
        policy,
    )
    assert 'evidence and no proof' in command(
        'evaluate', policy, '-p', 'runs:=4', '--report', report
    )
    page = Page(report)
    assert not page.tags & {'script', 'b', 'link'}
    assert hostile in ''.join(page.text)
    assert len(page.sources) == 5
    assert all(source.startswith('data:image/png') for source in page.sources)
    assert page.text.index('No collision in 4 runs, and 4 arrived.') < page.text.index(
        'The problem'
    )


@pytest.mark.parametrize(
    ('scenario', 'axes', 'picture'),
    [('offroad_2d', 2, 'Cost map and trajectories'), ('integrator_3d', 3, 'Trajectories in space')],
)
def test_the_report_serves_fields(tmp_path, scenario, axes, picture):
    model = simulated_model(scenario, record_duration=200, basis_nodes=[5] * axes)
    labels = [r'$\nosuchmacro$ (m)'] * axes
    solve(model, config=scenario, solver='sweep', state_labels=labels).save(tmp_path / 'policy.npz')
    said = command(
        'evaluate', tmp_path / 'policy.npz', '-p', 'runs:=3', '--report', tmp_path / 'a.html'
    )
    assert 'true dynamics' in said
    assert picture in Page(tmp_path / 'a.html').text


@pytest.mark.ros
def test_the_demo_arrives_draws_and_keeps_earlier_runs(tmp_path):
    (tmp_path / 'drive.png').write_text('an earlier run')
    outcome = command('demo', '-o', tmp_path, '--json')
    assert (outcome['arrived'], outcome['collided']) == (True, False)
    assert (tmp_path / 'drive.png').read_text() == 'an earlier run'
    assert np.asarray(Image.open(outcome['picture'])).std() > 10


@pytest.mark.ros('mujoco')
def test_the_demo_parks_a_robot_with_mass(tmp_path):
    outcome = command('demo', 'jackal_like', '-o', tmp_path, '--json')
    assert (outcome['arrived'], outcome['collided']) == (True, False)
    assert outcome['distance_to_goal'] < 0.05


@pytest.mark.ros
def test_the_demo_fails_if_the_robot_cannot_arrive(tmp_path):
    walled_in = ['-p', 'unsafe_boxes:=[3.4, 4.0, 3.7, 6.0]', '-p', 'record_duration:=40']
    assert 'the goal cannot be reached' in command('demo', '-o', tmp_path, *walled_in, status=1)


@pytest.mark.ros
def test_the_demo_sees_the_start_of_its_drive_however_late_it_looks(tmp_path, room_files):
    """The way leads through a gap with 0.2 m to spare on each side. Its ends have far more."""
    room_drive = {
        'map': room_files / 'room.yaml',
        'sim_start': [2.3, 1.0, 0.0],
        'goal': [4.0, 1.0],
        'wall_cost': 0,
        'record_duration': 40,
        'unsafe_boxes': [2.9, 0.0, 3.1, 0.8],
    }
    options = [f'-p{name}:={value}' for name, value in room_drive.items()]
    arguments = [sys.executable, '-m', 'koopman_reach_safe', 'demo', '--json', '-o', tmp_path]
    with subprocess.Popen([*arguments, *options], stdout=subprocess.PIPE) as demo:

        def wait_for(name, words):
            log, deadline = tmp_path / f'{name}_node.log', time.monotonic() + 120
            while not (log.exists() and words in log.read_text()):
                assert demo.poll() is None
                assert time.monotonic() < deadline
                time.sleep(0.01)

        wait_for('learner', '')
        time.sleep(0.05)
        demo.send_signal(signal.SIGSTOP)
        try:
            wait_for('learner', 'Solved')
            time.sleep(4)
        finally:
            demo.send_signal(signal.SIGCONT)
        outcome = json.loads(demo.communicate()[0])
    assert outcome['arrived']
    assert outcome['least_clearance'] < 0.21
