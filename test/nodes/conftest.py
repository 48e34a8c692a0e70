import pytest
from support.problems import BLIND


@pytest.fixture
def start(probe, room_files):
    def start_controller(*extra, **parameters):
        defaults = {'policy': room_files / 'policy.npz', 'progress_timeout': 600.0, 'map_wait': 0.0}
        return probe.start('controller_node', *extra, **defaults | BLIND | parameters)

    return start_controller
