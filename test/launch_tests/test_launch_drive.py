"""From a bag to goals, with the installed executables under launch_testing."""

import tempfile
import unittest
from pathlib import Path

import pytest

launch_testing = pytest.importorskip('launch_testing')


@pytest.mark.launch_test
def generate_test_description():
    from support.checks import nodes_that_learn_and_drive
    from support.launched import describe

    folder = tempfile.TemporaryDirectory()
    return describe(nodes_that_learn_and_drive(Path(folder.name)), folder=folder)


class TestRunning(unittest.TestCase):
    def test_bag_to_goal_then_a_new_goal_then_a_new_obstacle(self, folder):
        from support import checks
        from support.ros import Probe

        with Probe() as probe:
            checks.check_bag_to_goal(probe, Path(folder.name))
            checks.check_new_goal(probe)
            checks.check_new_obstacle(probe)


@launch_testing.post_shutdown_test()
class TestEnded(unittest.TestCase):
    def test_exit_codes(self, proc_info):
        assert [process.returncode for process in proc_info] == [0, 0, 0]
