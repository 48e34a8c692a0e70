"""Drive a robot: the controller, and with `model` also a learner that solves for new goals."""

from launch.actions import OpaqueFunction
from launch_ros.actions import Node

from koopman_reach_safe.nodes.launching import arguments, node
from launch import LaunchContext, LaunchDescription

CONTROLLER = ('policy', 'state_topic', 'command_topic', 'enable_stamped_cmd_vel', 'autostart')
LEARNER = ('model', 'map', 'robot_radius')


def nodes(context: LaunchContext) -> list[Node]:
    """Describe the nodes that the arguments call for."""
    controller = node(context, 'controller_node', *CONTROLLER, 'robot_radius')
    if not context.launch_configurations['model']:
        return [controller]
    return [controller, node(context, 'learner_node', *LEARNER, 'autostart')]


def generate_launch_description() -> LaunchDescription:
    """Describe the robot's nodes."""
    declared = arguments('config', *CONTROLLER, *LEARNER, 'namespace', 'use_sim_time')
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
