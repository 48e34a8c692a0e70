"""Goal messages as states."""

import math

from geometry_msgs.msg import PoseStamped

from koopman_reach_safe.geometry.frames import seen_from_above
from koopman_reach_safe.kinds import KINDS
from koopman_reach_safe.nodes.inputs.transforms import Transforms
from koopman_reach_safe.nodes.plumbing.messages import planar_pose, whole_pose
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.config import SolveConfig


def goal_state(
    goal: PoseStamped, config: SolveConfig, state_count: int, frame: str, transforms: Transforms
) -> tuple[float, ...]:
    """Return a goal as the parameter `goal` would give it, or raise why it cannot be placed."""

    def place() -> Vector:
        pose = transforms.between(goal.header.frame_id, frame) @ whole_pose(goal.pose)
        x, y, yaw = seen_from_above(pose)
        return x, y, math.nan if math.isnan(planar_pose(goal.pose)[2]) else yaw

    at = goal.pose.position
    return KINDS[config.system].goal_state(config, state_count, (at.x, at.y, at.z), place)
