import os
from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).resolve().parents[2] / 'shared' / 'data'


@pytest.fixture(scope='session')
def shared_data():
    """The public recordings and maps. Without them a test skips, except in CI."""
    folder = Path(os.environ.get('KOOPMAN_REACH_SAFE_DATA', SHARED_DATA))
    if not folder.is_dir():
        give_up = pytest.fail if os.environ.get('CI') else pytest.skip
        give_up(f'no public test data at {folder}; set KOOPMAN_REACH_SAFE_DATA')
    return folder
