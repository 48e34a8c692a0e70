"""The docs' examples run, and what they quote exists."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from koopman_reach_safe.errors import stops

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / 'README.md', ROOT / 'CHANGELOG.md', *sorted((ROOT / 'docs').glob('*.md'))]


def follow(page, folder):
    """Save each named block, and run each block of Python or bash, in order."""
    environment = os.environ | {
        'PATH': f'{Path(sys.executable).parent}{os.pathsep}{os.environ["PATH"]}'
    }
    printed = ''
    for language, name, text in re.findall(
        r'^```(\w+) ?(\S*)\n(.*?)^```', page.read_text(), re.M | re.S
    ):
        if name:
            (folder / name).write_text(text)
        elif command := {'python': [sys.executable, '-c'], 'bash': ['bash', '-ec']}.get(language):
            done = subprocess.run(
                [*command, text], cwd=folder, env=environment, capture_output=True, text=True
            )
            assert done.returncode == 0, f'{text}\n{done.stdout}\n{done.stderr}'
            printed += done.stdout
        elif language == 'text':
            assert text.splitlines()[1] in printed
    return printed


@pytest.mark.slow
def test_the_robot_guide(shared_data, tmp_path):
    sandbox = shared_data / 'maps' / 'tb3_sandbox'
    (tmp_path / 'my_bag').symlink_to(shared_data / 'bags' / 'tb3_train')
    (tmp_path / 'my_map.yaml').symlink_to(sandbox / 'tb3_sandbox.yaml')
    (tmp_path / 'tb3_sandbox.pgm').symlink_to(sandbox / 'tb3_sandbox.pgm')
    assert 'No collision in 200 runs, and 200 arrived' in follow(
        ROOT / 'docs' / 'your-robot.md', tmp_path
    )


@pytest.mark.slow
def test_the_system_guide(tmp_path):
    printed = follow(ROOT / 'docs' / 'your-system.md', tmp_path)
    assert 'Saved gantry_policy.npz' in printed
    assert 'unchecked' not in printed


@pytest.mark.slow
def test_the_page_on_missions(tmp_path):
    printed = follow(ROOT / 'docs' / 'missions.md', tmp_path)
    assert 'passed all 2 waypoints' in printed
    assert printed.split()[-3:] == ['Verdict:', 'clear.', '1']


def test_the_page_on_people(room_policy, tmp_path):
    room_policy.save(tmp_path / 'policy.npz')
    assert follow(ROOT / 'docs' / 'people.md', tmp_path).split() == ['density', '0']


def test_the_parameter_page_is_up_to_date():
    generated = runpy.run_path(str(ROOT / 'docs' / 'make_parameters.py'))['page']()
    assert (ROOT / 'docs' / 'parameters.md').read_text() == generated


def test_troubleshooting_quotes_real_messages():
    source = ''.join(path.read_text() for path in (ROOT / 'koopman_reach_safe').rglob('*.py'))
    quoted = re.findall(r'^\| `(.*?)`', (ROOT / 'docs' / 'troubleshooting.md').read_text(), re.M)
    assert len(quoted) > 20
    assert [message for message in quoted if message not in source] == []


@pytest.mark.parametrize('page', PAGES, ids=lambda page: page.name)
def test_links_and_named_modules_exist(page):
    text = page.read_text()
    paths = [page.parent / link for link in re.findall(r'\]\((?!http)([^)#]*)', text)]
    modules = re.findall(r'`((?!docs|test/)(?:\w+/)+\w+\.py|\w+/planar/)`', text)
    paths += [ROOT / 'koopman_reach_safe' / name for name in modules]
    assert [path for path in paths if not path.exists()] == []


def test_troubleshooting_lists_every_reason_to_stop():
    reasons = {
        name: text for name, text in vars(stops).items() if name.isupper() and name[0] != '_'
    }
    del reasons['STOP']
    page = (ROOT / 'docs' / 'troubleshooting.md').read_text()
    section = page.partition('## The robot stops')[2].partition('\n## ')[0]
    quoted = re.findall(r'^\| `(.*?)`', section, re.M)
    for name, text in reasons.items():
        # Words that a more general reason has too do not explain this one.
        general = [
            other
            for other in reasons.values()
            if other != text and text.startswith(other.partition('{')[0])
        ]
        assert any(
            words in text and not any(words in other for other in general) for words in quoted
        ), name


def test_no_reason_to_stop_is_made_up_elsewhere():
    for path in (ROOT / 'koopman_reach_safe').rglob('*.py'):
        assert path.name == 'stops.py' or not re.search(
            r"\bSTOP\b|'stop: [\w{]", path.read_text()
        ), path


def test_messages_cite_pages_only_by_their_installed_path():
    source = ''.join(path.read_text() for path in (ROOT / 'koopman_reach_safe').rglob('*.py'))
    assert not re.findall(r'docs/\S+', source)
    cited = set(re.findall(r"manual_page\([\"'](.*?)[\"']\)", source))
    assert cited
    assert cited <= {page.stem for page in PAGES}
