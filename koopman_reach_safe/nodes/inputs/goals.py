"""Goal messages, and what the controller tells the learner when it has none."""

from __future__ import annotations

import json
import math
import time
from typing import NamedTuple

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped

from koopman_reach_safe.errors.base import ReachSafeError, coordinates
from koopman_reach_safe.geometry.frames import seen_from_above
from koopman_reach_safe.geometry.pose import compose, placed
from koopman_reach_safe.kinds import KINDS
from koopman_reach_safe.nodes.inputs.transforms import Transforms
from koopman_reach_safe.nodes.plumbing.messages import (
    planar_pose,
    stamped_pose,
    whole_pose,
)
from koopman_reach_safe.numerics.arrays import Vector, as_places, as_rows
from koopman_reach_safe.parameters.config import SolveConfig
from koopman_reach_safe.policy.route import Route

# In s. Goals that follow each other sooner are one stream. `ros2 topic pub` sends each second.
STREAM_GAP = 2.5
# Why a request has no single goal. It says so in place of a frame.
WITHDRAWN, STARTED, ROUTE, _REACHED = '', 'started', 'route ', 'reached '


class RouteRequest(NamedTuple):
    """What travels on `policy_route`. The request that goes with it has its id for a frame.

    `hurried_from` is the robot's pose, if the goal is on the move.
    """

    id: str
    frame: str
    route: Route
    hurried_from: Vector = ()

    @classmethod
    def from_json(cls, data: bytes) -> RouteRequest:
        """Read one, or raise TypeError or ValueError."""
        name, frame, (goal, waypoints, passed), pose = json.loads(data)
        return cls(name, frame, Route(tuple(goal), tuple(waypoints), passed), tuple(pose))

    def placed_in(self, frame: str, transforms: Transforms) -> RouteRequest:
        """Return it in a frame, or raise why not. In its own, every number stays exact."""
        by = seen_from_above(transforms.between(self.frame, frame))
        (goal, flat, passed), pose = self.route, self.hurried_from
        places = as_rows(placed(by, as_places(np.reshape(flat, (-1, 2)))))
        route = Route(
            compose(by, (*goal, 0.0))[: len(goal)], tuple(places.ravel().tolist()), passed
        )
        return RouteRequest(self.id, frame, route, pose and compose(by, pose))


def goal_message(goal: Vector, frame: str) -> PoseStamped:
    """Make the message of x, y and a yaw. One that is NaN or left out is a quaternion of zeros."""
    has_yaw = bool(goal[2:]) and not math.isnan(goal[2])
    message = stamped_pose(goal[: 2 + has_yaw], frame, Time())
    message.pose.orientation.w *= has_yaw
    return message


def no_goal(why: str) -> PoseStamped:
    """Make the request that says that there is no goal."""
    return stamped_pose((math.nan, math.nan), why, Time())


def reached(goal: Vector) -> str:
    """Return the reason for having no goal, once one has been reached."""
    return _REACHED + coordinates(goal)


def file_order(goal: Vector) -> str:
    """Return the id of a policy file's goal, which only a controller with that file follows."""
    return f'file {coordinates(goal)}'


def pose_in(goal: PoseStamped, frame: str, transforms: Transforms) -> tuple[float, float, float]:
    """Return x, y and the yaw or NaN for any, in a frame, or raise why that cannot be done."""
    x, y, yaw = seen_from_above(
        transforms.between(goal.header.frame_id, frame) @ whole_pose(goal.pose)
    )
    return x, y, math.nan if math.isnan(planar_pose(goal.pose)[2]) else yaw


def goal_state(
    goal: PoseStamped, config: SolveConfig, state_count: int, frame: str, transforms: Transforms
) -> tuple[float, ...]:
    """Return a goal as the parameter `goal` would give it, or raise why it cannot be placed."""
    kind, own, at = KINDS[config.system], goal.header.frame_id.lstrip('/'), goal.pose.position
    if not kind.has_pose and own not in ('', frame):
        raise ReachSafeError(f"it is in '{own}', and TF cannot move a field's state to '{frame}'")
    return kind.goal_state(
        config, state_count, (at.x, at.y, at.z), lambda: pose_in(goal, frame, transforms)
    )


def unplaced(error: ReachSafeError) -> str:
    """Return the refusal of a goal whose frame is of no use."""
    return f"Cannot place the goal: {error}. Send it in the map's frame."


class Repeats:
    """Tells a goal that is published over and over, with any stamps, from a new one."""

    def __init__(self) -> None:
        self._last: PoseStamped | None = None
        self._heard_at = -math.inf
        self.is_stream = False

    def is_repeat(self, goal: PoseStamped) -> bool:
        """Take in a message, and tell whether it only repeats the one that has just come."""
        last, now = self._last, time.monotonic()
        self._last, self._heard_at, self.is_stream = goal, now, now < self._heard_at + STREAM_GAP
        is_same = last and (last.header.frame_id, last.pose) == (goal.header.frame_id, goal.pose)
        return bool(self.is_stream and is_same)
