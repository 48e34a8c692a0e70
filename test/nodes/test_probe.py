"""Tests take turns in a few DDS domains, so none may leave anything behind."""

import pytest
from support.problems import room


@pytest.mark.ros('nav2_msgs')
def test_a_probe_that_ends_on_an_actions_answer_takes_its_latched_map_along(probe):
    from nav2_msgs.action import NavigateToPose
    from rclpy.action import ActionClient, ActionServer
    from support.ros import Probe

    server = ActionServer(
        probe.node, NavigateToPose, 'go', lambda _: None, handle_accepted_callback=lambda _: None
    )
    probe.callback(server.destroy)
    with Probe() as earlier:
        earlier.send_map(room())
        client = ActionClient(earlier.node, NavigateToPose, 'go')
        earlier.callback(client.destroy)
        probe.until(lambda: client.server_is_ready() and probe.node.count_publishers('map'))
        probe.spin(0.3)
        answer = client.send_goal_async(NavigateToPose.Goal())
        probe.until(lambda: earlier.executor.spin_once(timeout_sec=0) or answer.done())
    assert probe.until(lambda: not probe.node.count_publishers('map'), 'the map to go')
