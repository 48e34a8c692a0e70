"""Drive a robot: the controller, and with `model` also a learner that solves for new goals."""

from launch.actions import OpaqueFunction
from launch_ros.actions import Node

from koopman_reach_safe.nodes.harness.launching import (
    CONTROLLER,
    LEARNER,
    arguments,
    node,
    refuse_unused,
)
from launch import LaunchContext, LaunchDescription

FILES = ('config', 'policy', 'model', 'map', 'elevation')
SHAPE = ('robot_radius', 'footprint')
ROBOT = ('state_topic', 'command_topic', 'enable_stamped_cmd_vel', 'autostart')


def nodes(context: LaunchContext) -> list[Node]:
    """Describe the nodes that the arguments call for."""
    # The learner would write its policies over the file that the controller starts with.
    learner = LEARNER - {'policy'} if context.launch_configurations['model'] else set()
    if context.launch_configurations['policy']:
        learner -= {'goal'}  # the robot would set off for the file's
    remedy = "Leave it out, pass it to 'fit' or 'solve', or launch with model:= and no policy."
    refuse_unused(context, __file__, CONTROLLER | learner, remedy)
    controller = node(context, 'controller_node', CONTROLLER)
    return [controller, node(context, 'learner_node', learner)] if learner else [controller]


def generate_launch_description() -> LaunchDescription:
    """Describe the robot's nodes."""
    declared = arguments(*FILES, *SHAPE, *ROBOT, 'namespace', 'use_sim_time')
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
