"""Every form of a bag gives the same log."""

import shutil
import sqlite3
from dataclasses import replace

import numpy as np
import pytest
from support.bags import Recording, messages, write_bag

from koopman_reach_safe import ReachSafeError
from koopman_reach_safe.logs.bags import read_bags
from koopman_reach_safe.parameters.config import Config

SHORT = Recording(duration=30)


def read(*bags, **parameters):
    return read_bags(bags, Config(**parameters))


@pytest.fixture(scope='module')
def reference(tmp_path_factory):
    return read(write_bag(tmp_path_factory.mktemp('reference'), SHORT))


def assert_same(log, reference):
    for name in ('times', 'states', 'command_times', 'commands'):
        np.testing.assert_allclose(getattr(log, name), getattr(reference, name), atol=1e-6)


def data_file(bag):
    return bag if bag.is_file() else next(f for f in bag.iterdir() if f.name != 'metadata.yaml')


@pytest.mark.parametrize(
    'form',
    [
        {'storage': 'sqlite3'},
        {'storage': 'ros1'},
        {'storage': 'ros1', 'compression': 'bz2'},
        {'storage': 'ros1', 'compression': 'lz4'},
        {'compression': 'file'},
        {'compression': 'message'},
        {'compression': 'storage'},
        {'storage': 'sqlite3', 'compression': 'file'},
        {'storage': 'sqlite3', 'compression': 'message'},
        {'foreign_topic': True},
        {'foreign_topic': True, 'storage': 'sqlite3'},
        {'namespace': '/fleet/robot_7'},
        {'stamped_commands': True},
        {'state_type': 'geometry_msgs/msg/PoseStamped'},
        {'state_type': 'geometry_msgs/msg/PoseWithCovarianceStamped'},
    ],
    ids=str,
)
def test_a_folder_and_its_file_give_the_same_log(tmp_path, reference, form):
    bag = write_bag(tmp_path, replace(SHORT, **form))
    assert_same(read(bag), reference)
    assert_same(read(data_file(bag)), reference)


@pytest.mark.parametrize('storage', ['mcap', 'sqlite3'])
@pytest.mark.parametrize('fault', ['missing', 'no storage id', 'renamed file'])
def test_metadata_does_not_matter(tmp_path, reference, storage, fault):
    bag = write_bag(tmp_path, replace(SHORT, storage=storage))
    metadata, file = bag / 'metadata.yaml', data_file(bag)
    if fault == 'missing':
        metadata.unlink()
    elif fault == 'no storage id':
        metadata.write_text(
            metadata.read_text().replace(f'identifier: {storage}', "identifier: ''")
        )
    else:
        file.rename(file.with_stem('lab 100% #2?'))
    assert_same(read(bag), reference)


@pytest.mark.parametrize(
    'change',
    ['DELETE FROM message_definitions', "UPDATE message_definitions SET encoding = 'unknown'"],
)
def test_type_definitions_are_not_needed(tmp_path, reference, change):
    bag = write_bag(tmp_path, replace(SHORT, storage='sqlite3'))
    with sqlite3.connect(data_file(bag)) as database:
        database.execute(change)
    log = read(bag)
    assert_same(log, reference)
    assert 'cut off' not in ' '.join(log.notes)


def test_a_split_bag_is_one_log_whatever_its_files_are_called(tmp_path, reference):
    rows, bag = messages(SHORT), tmp_path / 'split'
    bag.mkdir()
    for name, part in (('bag_9', rows[:400]), ('bag_10', rows[400:])):
        shutil.copy(data_file(write_bag(tmp_path, SHORT, part, name)), bag)
    assert_same(read(bag), reference)


def test_several_bags_are_joined_and_one_named_twice_is_read_once(tmp_path, reference):
    first, second = (write_bag(tmp_path, SHORT, name=name) for name in 'ab')
    assert len(read(first, second, first).times) == 2 * len(reference.times)


def test_reading_writes_nothing_in_the_bag(tmp_path, reference):
    bag = write_bag(tmp_path, replace(SHORT, storage='sqlite3', compression='file'))
    bag.chmod(0o555)
    before = bag.stat().st_mtime_ns, sorted(bag.iterdir())
    assert_same(read(bag), reference)
    assert (bag.stat().st_mtime_ns, sorted(bag.iterdir())) == before


@pytest.mark.parametrize(
    'form',
    [
        {},
        {'compression': 'storage'},
        {'compression': 'file'},
        {'storage': 'sqlite3'},
        {'storage': 'ros1'},
        {'storage': 'ros1', 'compression': 'lz4'},
    ],
    ids=str,
)
def test_a_recording_cut_off_gives_what_is_whole_and_says_so(tmp_path, reference, form):
    file = data_file(write_bag(tmp_path, replace(SHORT, **form)))
    file.write_bytes(file.read_bytes()[: int(0.55 * file.stat().st_size)])
    log = read(file)
    assert 0.2 * len(reference.times) < len(log.times) < len(reference.times)
    assert np.isin(log.states, reference.states).all()
    assert 'cut off' in ' '.join(log.notes)


def test_messages_left_in_a_write_ahead_log_are_read(tmp_path, reference):
    file, killed = (
        data_file(write_bag(tmp_path, replace(SHORT, storage='sqlite3'))),
        tmp_path / 'killed',
    )
    database = sqlite3.connect(file, isolation_level=None)
    late = database.execute('SELECT * FROM messages WHERE id > 300').fetchall()
    database.executescript(
        'DELETE FROM messages WHERE id > 300; PRAGMA journal_mode = WAL;'
        'PRAGMA wal_autocheckpoint = 0; BEGIN'
    )
    database.executemany('INSERT INTO messages VALUES (?, ?, ?, ?)', late)
    database.execute('COMMIT')
    shutil.copytree(file.parent, killed)
    database.close()
    assert_same(read(killed), reference)


def renamed(names):
    return [(time, name, *rest) for time, topic, *rest in messages(SHORT) for name in names[topic]]


def test_the_likeliest_topics_are_chosen_and_named(tmp_path):
    names = {'odom': ['odometry/filtered', 'odom'], 'cmd_vel': ['cmd_vel_nav', 'cmd_vel']}
    notes = ' '.join(read(write_bag(tmp_path, SHORT, renamed(names))).notes)
    assert 'Chose /odom over /odometry/filtered' in notes
    assert 'Chose /cmd_vel over /cmd_vel_nav' in notes


def test_two_robots_are_listed_with_the_flags_to_pass(tmp_path):
    names = {topic: [f'a/{topic}', f'b/{topic}'] for topic in ('odom', 'cmd_vel')}
    bag = write_bag(tmp_path, SHORT, renamed(names))
    with pytest.raises(
        ReachSafeError, match='-p state_topic:=/b/odom -p command_topic:=/b/cmd_vel'
    ):
        read(bag)
    assert 'commands on /b/cmd_vel' in read(bag, state_topic='/b/odom').notes[0]
    with pytest.raises(ReachSafeError, match="Did you mean '/b/odom'"):
        read(bag, state_topic='/b/odm')


def test_what_is_no_bag_is_refused(tmp_path):
    with pytest.raises(ReachSafeError, match='No such file'):
        read(tmp_path / 'absent')
    with pytest.raises(ReachSafeError, match=r'holds no \.mcap'):
        read(tmp_path)
    (tmp_path / 'notes.mcap').write_text('shopping list')
    with pytest.raises(ReachSafeError, match='not an MCAP'):
        read(tmp_path)


@pytest.mark.parametrize(
    ('name', 'listed'),
    [
        ('db3_zstd', '/rosout'),
        ('mcap_zstd', '/rosout'),
        ('empty', '/parameter_events'),
        ('no_metadata_db3', '/chatter (std_msgs/msg/String, 3,177)'),
        ('no_metadata_mcap', '/chatter (std_msgs/msg/String, 3,177)'),
        ('service_events', '/test_service1/_service_event'),
        ('split_db3', 'AAA (std_msgs/msg/String, 804)'),
        ('split_mcap', 'AAA (std_msgs/msg/String, 804)'),
    ],
)
def test_a_bag_without_a_drive_gets_its_topics_listed(shared_data, name, listed):
    with pytest.raises(ReachSafeError, match='no state topic') as refusal:
        read(shared_data / 'bag_formats' / name)
    assert listed in str(refusal.value)
