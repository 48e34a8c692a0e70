import pytest

from koopman_reach_safe import ReachSafeError
from koopman_reach_safe.parameters.loading import load_config, parse_assignments, read_settings

CLEAN = """/**:
  ros__parameters:
    robot_radius: 0.01
    goal: [1.0, 2.0]
    headings: 24
    autostart: false
    map: my maps/floor 1.yaml
"""


def load(tmp_path, text, encoding='utf-8'):
    (tmp_path / 'my robot.yaml').write_bytes(text.encode(encoding))
    return load_config(str(tmp_path / 'my robot.yaml'))


@pytest.mark.parametrize('encoding', ['utf-8-sig', 'utf-16'])
def test_a_byte_order_mark_and_windows_line_endings_read_alike(tmp_path, encoding):
    assert load(tmp_path, CLEAN.replace('\n', '\r\n'), encoding) == load(tmp_path, CLEAN)


@pytest.mark.parametrize('encoding', ['utf-16-le', 'utf-32', 'latin-1'])
def test_another_encoding_is_named_as_the_cause(tmp_path, encoding):
    with pytest.raises(ReachSafeError, match='Save the file as UTF-8'):
        load(tmp_path, CLEAN + '# für\n', encoding)


@pytest.mark.parametrize(
    ('clean', 'other'),
    [
        ('0.01', '1e-2'),
        ('0.01', '"0.01"'),
        ('1.0, 2.0', '1, 2.'),
        ('24', '24.0'),
        ('false', 'False'),
    ],
)
def test_any_spelling_of_a_value_reads_alike(tmp_path, clean, other):
    assert load(tmp_path, CLEAN.replace(clean, other)) == load(tmp_path, CLEAN)


def test_paths_start_from_the_file_or_from_home(tmp_path, monkeypatch):
    monkeypatch.setenv('HOME', str(tmp_path))
    assert load(tmp_path, CLEAN).map == str(tmp_path / 'my maps' / 'floor 1.yaml')
    assert load(tmp_path, CLEAN.replace('my maps', '~/my maps')) == load(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ('clean', 'wrong', 'said'),
    [
        ('0.01', '0,01', "'robot_radius': '0,01' has a decimal comma"),
        ('1.0, 2.0', '1,5, 2,5', "line 4: '1,5' has a decimal comma"),
        ('robot_radius', 'robot_raduis', "'robot_raduis'. Did you mean 'robot_radius'"),
        ('0.01', 'wide', "'robot_radius' must be a number"),
        ('0.01', '-1', 'at least 0'),
        ('0.01', '.nan', 'must be a number'),
        ('24', '24.5', 'whole number'),
        ('false', 'maybe', 'true or false'),
        ('ros__parameters', 'ros_parameters', 'two underscores'),
        ('headings', 'goal', "'goal' is set twice"),
        ('    headings', '\theadings', 'line 5'),
        ('/**', 'amcl', 'no parameters for this package'),
    ],
)
def test_a_mistake_is_named(tmp_path, clean, wrong, said):
    with pytest.raises(ReachSafeError, match=said):
        load(tmp_path, CLEAN.replace(clean, wrong))


def test_a_nodes_own_section_wins_and_other_nodes_are_left_alone(tmp_path):
    path = tmp_path / 'all.yaml'
    path.write_text(
        'robot:\n  controller_node:\n    ros__parameters: {headings: 8}\n'
        f'amcl:\n  ros__parameters: {{alpha1: 0.2}}\n{CLEAN}'
    )
    assert read_settings(str(path), 'controller_node')['headings'] == 8
    assert read_settings(str(path), 'learner_node')['headings'] == 24


def test_assignments_on_the_command_line():
    assert parse_assignments(['u_max:=[1, 2e0]', 'map:=']) == {'u_max': (1.0, 2.0), 'map': ''}
    with pytest.raises(ReachSafeError, match='name:=value'):
        parse_assignments(['headings=3'])
    with pytest.raises(ReachSafeError, match="Did you mean 'van_der_pol'"):
        load_config('vanderpol')
