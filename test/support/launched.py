"""Launch descriptions for launch_testing."""

from launch_ros.actions import Node
from launch_testing.actions import ReadyToTest
from support.ros import claim_domain

from launch import LaunchDescription


def describe(nodes, **context):
    """Return what `generate_test_description` must, for each node's parameters by its name."""
    actions = [
        Node(package='koopman_reach_safe', executable=name, parameters=[own], output='screen')
        for name, own in nodes.items()
    ]
    return LaunchDescription([*actions, ReadyToTest()]), {'domain': claim_domain(), **context}
