import logging
import os
from importlib.util import find_spec

import pytest

from koopman_reach_safe.numerics.threads import keep_blas_to_one_thread

# Before anything can load DDS: no test may be heard on the network.
os.environ['ROS_AUTOMATIC_DISCOVERY_RANGE'] = 'LOCALHOST'
keep_blas_to_one_thread()

from support import problems  # noqa: E402 (it loads NumPy)


def do_without(reason):
    """Skip a test, except in CI, where all that it needs must be there."""
    (pytest.fail if os.environ.get('CI') else pytest.skip)(reason)


def pytest_runtest_setup(item):
    needed = [module for marker in item.iter_markers('needs') for module in marker.args]
    for marker in item.iter_markers('ros'):
        needed += ['rclpy', *marker.args]
    for module in needed:
        if not find_spec(module):
            do_without(f'{module} is not installed')


@pytest.fixture
def caplog(caplog, monkeypatch):
    """Where launch is installed, its plugin makes every logger keep its records to itself."""
    for name in list(logging.root.manager.loggerDict):
        if name.startswith('koopman_reach_safe'):
            monkeypatch.setattr(logging.getLogger(name), 'propagate', True)
    return caplog


@pytest.fixture(scope='session')
def shared_data():
    """The public recordings and maps."""
    folder = problems.SHARED_DATA
    if not folder.is_dir():
        do_without(f'no public test data at {folder}; set KOOPMAN_REACH_SAFE_DATA')
    return folder


@pytest.fixture(scope='session')
def room_policy():
    return problems.solve_room()


@pytest.fixture(scope='session')
def room_files(tmp_path_factory, room_policy):
    """A folder with room.yaml, model.npz and policy.npz."""
    folder = tmp_path_factory.mktemp('room')
    problems.write_map(folder / 'room.yaml', problems.room())
    room_policy.model.save(folder / 'model.npz')
    room_policy.save(folder / 'policy.npz')
    return folder


@pytest.fixture
def probe(tmp_path):
    from support.ros import Probe

    with Probe(tmp_path) as running:
        yield running
