"""Model and policy files."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import robots

from koopman_reach_safe import Controller, Model, Policy, ReachSafeError, solve
from koopman_reach_safe.files import archive
from koopman_reach_safe.lp.planner import Planner
from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.simulation.evaluation import evaluate

CORE = Path(__file__).parents[1] / 'core'
RELEASED = CORE / 'format_1'


def header_of(members):
    return json.loads(members['header'].tobytes())


def holds(new, old):
    """Tell whether all that an old header says is in a new one."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    return new == old


@pytest.mark.parametrize(
    'path', sorted(CORE.glob('format_*/*.npz')), ids=lambda path: str(path.relative_to(CORE))
)
def test_a_file_of_an_earlier_format_opens_whole(path, tmp_path, monkeypatch):
    """These files are never written again: they stand for those that users have."""
    if path.stem == 'tiled_policy':
        monkeypatch.setattr('koopman_reach_safe.policy.policy.MOST_PLAIN_BYTES', 0)
    (Policy if path.stem.endswith('policy') else Model).load(path).save(tmp_path / 'again.npz')
    with np.load(path) as old, np.load(tmp_path / 'again.npz') as new:
        assert header_of(old)['format_version'] == int(path.parent.name[-1])
        assert holds(header_of(new), header_of(old) | {'format_version': archive.FORMAT_VERSION})
        for member in set(old.files) - {'header', 'tiles', 'tile_ends'}:
            np.testing.assert_array_equal(new[member], old[member])


@pytest.mark.parametrize(('name', 'state'), [('planar', [0.5, 0.5, 0.0]), ('field', [3.0, 3.0])])
def test_a_policy_of_format_1_commands_as_it_did(name, state):
    command = Controller(Policy.load(RELEASED / f'{name}_policy.npz')).step(0.0, state)
    assert command.mode == 'density'
    assert command.u[0] * (1 if name == 'planar' else -1) > 0


@pytest.mark.parametrize(
    ('name', 'ways'), [('planar', 1356), ('tiled', 28276), ('terrain', 6144), ('field', 604)]
)
def test_a_policy_of_format_2_has_its_tables_and_drives(name, ways):
    policy = Policy.load(CORE / 'format_2' / f'{name}_policy.npz')
    assert policy.arrival.sum() == pytest.approx(ways, abs=0.5)
    assert evaluate(policy, {'runs': 4}).figures()['reached'] == 4


def test_a_config_of_format_2_with_every_parameter_solves():
    config = str(CORE / 'format_2' / 'every_parameter.yaml')
    floor = {'map': '', 'state_min': [9, 3], 'state_max': [13, 7], 'resolution': 0.25}
    policy = solve(Model.load(CORE / 'format_2' / 'planar_model.npz'), config=config, **floor)
    assert (policy.config.goal, policy.config.u_max) == ((11.0, 5.25, 3.1416), (1.0, 1.0))
    assert policy.world.reach == pytest.approx(0.602, abs=1e-3)


def test_a_new_parameter_needs_no_new_format(room_policy):
    header, arrays = room_policy.basis()
    arrays |= room_policy.tables._asdict()
    del header['config']['map_timeout']
    header['config']['of_a_later_release'] = 1.0
    assert Policy.load(archive.pack('policy', header, arrays)).config == room_policy.config
    header['changed'].append('of_a_later_release')
    with pytest.raises(ReachSafeError, match="'of_a_later_release', which this release does not"):
        Policy.load(archive.pack('policy', header, arrays))


def test_a_model_and_a_policy_of_format_1_drive():
    policy, model = (
        Policy.load(RELEASED / 'planar_policy.npz'),
        Model.load(RELEASED / 'planar_model.npz'),
    )
    solved = Planner(model, policy.config).solve(policy.world.map)
    for each in (policy, solved):
        assert evaluate(each, {'runs': 6}).figures()['reached'] == 6


def test_a_lifted_model_comes_back_as_it_was_saved(tmp_path):
    model = robots.learn(robots.open_loop_motors(np.random.default_rng(0)))
    model.save(tmp_path / 'model.npz')
    loaded = Model.load(tmp_path / 'model.npz')
    assert loaded.slip
    assert loaded.allowances(load_config()) == model.allowances(load_config())
    run = [0, 0, 0], np.arange(40) / 10, np.random.default_rng(0).uniform(0, 0.4, (40, 2))
    np.testing.assert_array_equal(loaded.simulate(*run), model.simulate(*run))


def test_a_config_of_format_1_with_every_parameter_opens():
    config = load_config(str(RELEASED / 'every_parameter.yaml'))
    assert (config.robot_radius, config.u_max) == (0.2, (0.5, 1.0))


def test_a_policy_comes_back_as_it_was_saved(room_files, room_policy):
    loaded = Policy.load(room_files / 'policy.npz')
    assert loaded.config == room_policy.config
    assert loaded.world.map.same_as(room_policy.world.map)
    assert loaded.model.behaves_as(room_policy.model)
    np.testing.assert_array_equal(loaded.flux, room_policy.flux)


@pytest.mark.parametrize(('kind', 'saved'), [('model', Model), ('policy', Policy)])
def test_a_truncated_or_damaged_file_is_refused(room_files, tmp_path, kind, saved):
    whole, path = (room_files / f'{kind}.npz').read_bytes(), tmp_path / 'damaged.npz'
    for data in (
        b'',
        whole[:100],
        whole[: len(whole) // 2],
        whole[:-1],
        whole[:300] + b'x' * 8 + whole[308:],
    ):
        path.write_bytes(data)
        with pytest.raises(ReachSafeError, match=r'truncated, damaged.*make it again'):
            saved.load(path)


def test_the_wrong_kind_a_later_format_and_a_huge_file_are_refused(room_files, monkeypatch):
    with pytest.raises(ReachSafeError, match='is a model file, not a policy file'):
        Policy.load(room_files / 'model.npz')
    with pytest.raises(ReachSafeError, match='format version 99'):
        Policy.load(archive.pack('policy', {'format_version': 99}, {}))
    monkeypatch.setattr(archive, 'MAX_ARCHIVE_BYTES', 1000)
    with pytest.raises(ReachSafeError, match=r"limit is 1,000.*coarser 'resolution'"):
        Policy.load(room_files / 'policy.npz')


def test_saving_replaces_only_a_file_of_the_same_kind(room_policy, tmp_path):
    path = tmp_path / 'out.npz'
    for _ in range(2):
        room_policy.model.save(path)
    before = path.read_bytes()
    with pytest.raises(ReachSafeError, match='exists and is not a policy file'):
        room_policy.save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]
