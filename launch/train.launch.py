"""Fit a model to bags, and solve for each goal and map that comes."""

from launch.actions import OpaqueFunction

from koopman_reach_safe.nodes.launching import arguments, node
from launch import LaunchDescription

PASSED = ('bags', 'model', 'policy', 'map', 'goal', 'robot_radius')


def generate_launch_description() -> LaunchDescription:
    """Describe the learner."""
    return LaunchDescription(
        [
            *arguments('config', *PASSED, 'namespace', 'use_sim_time'),
            OpaqueFunction(function=lambda context: [node(context, 'learner_node', *PASSED)]),
        ]
    )
