"""Goal messages as states."""

from __future__ import annotations

import math

from geometry_msgs.msg import PoseStamped

from koopman_reach_safe.geometry.frames import seen_from_above
from koopman_reach_safe.nodes.inputs.transforms import Transforms
from koopman_reach_safe.nodes.plumbing.messages import planar_pose, whole_pose
from koopman_reach_safe.parameters.config import SolveConfig


def goal_state(
    goal: PoseStamped, config: SolveConfig, state_count: int, frame: str, transforms: Transforms
) -> tuple[float, ...]:
    """Return a goal as the parameter `goal` would give it, or raise why it cannot be placed."""
    if config.system == 'field':
        at = goal.pose.position
        position = (at.x, at.y, at.z)[: min(config.position_axes or state_count, state_count)]
        return position + (config.goal or (0.0,) * state_count)[len(position) :]
    x, y, yaw = seen_from_above(
        transforms.between(goal.header.frame_id, frame) @ whole_pose(goal.pose)
    )
    any_heading = math.isnan(yaw) or math.isnan(planar_pose(goal.pose)[2])
    return (x, y) if any_heading else (x, y, yaw)
