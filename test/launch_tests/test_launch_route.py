"""A route by Nav2's action, with the installed executables under launch_testing."""

import tempfile
import unittest
from pathlib import Path

import pytest

launch_testing = pytest.importorskip('launch_testing')
pytest.importorskip('nav2_msgs')


@pytest.mark.launch_test
def generate_test_description():
    from support.checks import nodes_that_learn_and_drive
    from support.launched import describe

    folder = tempfile.TemporaryDirectory()
    return describe(nodes_that_learn_and_drive(Path(folder.name)), folder=folder)


class TestRunning(unittest.TestCase):
    def test_a_route(self):
        from support.navigator import Navigator, check_route
        from support.ros import Probe

        with Probe() as probe:
            probe.until_status('Waiting for a goal', 'learner_node')
            check_route(probe, Navigator(probe))


@launch_testing.post_shutdown_test()
class TestEnded(unittest.TestCase):
    def test_exit_codes(self, proc_info):
        assert [process.returncode for process in proc_info] == [0, 0, 0]
