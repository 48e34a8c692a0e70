"""A drive by lidar with no map, with the installed executables under launch_testing."""

import tempfile
import unittest
from pathlib import Path

import pytest

launch_testing = pytest.importorskip('launch_testing')


@pytest.mark.launch_test
def generate_test_description():
    from support.checks import nodes_without_a_map
    from support.launched import describe
    from support.problems import planar_model

    folder = tempfile.TemporaryDirectory()
    planar_model().save(model := Path(folder.name, 'model.npz'))
    return describe(nodes_without_a_map(model), folder=folder)


class TestRunning(unittest.TestCase):
    def test_it_finds_a_dead_end_and_goes_round(self):
        from support import checks
        from support.ros import Probe

        with Probe() as probe:
            checks.check_drive_with_no_map(probe)


@launch_testing.post_shutdown_test()
class TestEnded(unittest.TestCase):
    def test_exit_codes(self, proc_info):
        assert [process.returncode for process in proc_info] == [0, 0, 0]
