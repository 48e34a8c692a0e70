"""Fit a model to bags, and solve for each goal and map that comes."""

from launch.actions import OpaqueFunction
from launch_ros.actions import Node

from koopman_reach_safe.nodes.harness.launching import (
    FITTING_LEARNER,
    arguments,
    node,
    refuse_unused,
)
from launch import LaunchContext, LaunchDescription

MAIN = (
    'config',
    'bags',
    'model',
    'policy',
    'map',
    'elevation',
    'goal',
    'robot_radius',
    'footprint',
)


def learner(context: LaunchContext) -> list[Node]:
    """Describe the one node."""
    refuse_unused(context, __file__, FITTING_LEARNER, 'Leave it out.')
    return [node(context, 'learner_node', FITTING_LEARNER)]


def generate_launch_description() -> LaunchDescription:
    """Describe the learner."""
    declared = arguments(*MAIN, 'namespace', 'use_sim_time')
    return LaunchDescription([*declared, OpaqueFunction(function=learner)])
