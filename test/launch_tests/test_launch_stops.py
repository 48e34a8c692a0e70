"""The controller's stops, under launch_testing."""

import tempfile
import unittest
from pathlib import Path

import pytest

launch_testing = pytest.importorskip('launch_testing')


@pytest.mark.launch_test
def generate_test_description():
    from support.launched import describe
    from support.problems import BLIND, solve_room

    folder = tempfile.TemporaryDirectory()
    path = str(Path(folder.name, 'policy.npz'))
    solve_room().save(path)
    own = {'policy': path, 'progress_timeout': 3.0, **BLIND}
    return describe({'controller_node': own}, folder=folder)


class TestRunning(unittest.TestCase):
    def test_each_fault_stops_the_robot_and_is_logged(self, proc_output):
        from support.checks import check_stops
        from support.ros import Probe

        with Probe() as probe:
            for reason in check_stops(probe):
                proc_output.assertWaitFor(reason, timeout=10)


@launch_testing.post_shutdown_test()
class TestEnded(unittest.TestCase):
    def test_exit_code(self, proc_info):
        assert [process.returncode for process in proc_info] == [0]
