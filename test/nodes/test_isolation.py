"""What the demo and `simulation.launch.py` do to the environment of a robot's user."""

import os

from koopman_reach_safe.nodes.harness.processes import isolate_dds

TOWARDS_A_ROBOT = {
    'ROS_DOMAIN_ID': '42',
    'ROS_STATIC_PEERS': '127.0.0.2',
    'ROS_DISCOVERY_SERVER': '127.0.0.2:11811',
    'RMW_IMPLEMENTATION': 'rmw_zenoh_cpp',
    'ZENOH_CONFIG_OVERRIDE': 'mode="client"',
    'ZENOH_SESSION_CONFIG_URI': 'session.json5',
}


def test_no_setting_that_leads_to_a_robot_is_kept(monkeypatch):
    monkeypatch.setattr(os, 'environ', TOWARDS_A_ROBOT | {'ROS_DISTRO': 'humble'})
    isolate_dds()
    assert not os.environ.items() & TOWARDS_A_ROBOT.items()
    assert os.environ['ROS_LOCALHOST_ONLY'] == '1'
