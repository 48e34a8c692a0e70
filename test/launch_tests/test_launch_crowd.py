"""A drive among people, with the installed executables under launch_testing."""

import tempfile
import unittest
from pathlib import Path

import pytest

launch_testing = pytest.importorskip('launch_testing')


@pytest.mark.launch_test
def generate_test_description():
    from support.checks import nodes_among_people
    from support.launched import describe
    from support.problems import simulated_model

    folder = tempfile.TemporaryDirectory()
    simulated_model('crowd').save(model := Path(folder.name, 'model.npz'))
    return describe(nodes_among_people(model), folder=folder)


class TestRunning(unittest.TestCase):
    def test_it_tracks_them_and_arrives_untouched(self):
        from support import checks
        from support.ros import Probe

        with Probe() as probe:
            checks.check_drive_among_people(probe)


@launch_testing.post_shutdown_test()
class TestEnded(unittest.TestCase):
    def test_exit_codes(self, proc_info):
        assert [process.returncode for process in proc_info] == [0, 0, 0]
