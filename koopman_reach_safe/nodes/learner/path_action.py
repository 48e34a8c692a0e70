"""Nav2's ComputePathToPose: the way that a policy takes, solved beside the robot's own."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from rclpy.duration import Duration

from koopman_reach_safe.errors.base import ReachSafeError, coordinates
from koopman_reach_safe.errors.limits import MAX_WAYPOINTS
from koopman_reach_safe.geometry.frames import BASE_FRAMES, seen_from_above
from koopman_reach_safe.lp.planner import Planner
from koopman_reach_safe.nodes.inputs.goals import unplaced
from koopman_reach_safe.nodes.inputs.map_input import Layers
from koopman_reach_safe.nodes.inputs.poses import Poses
from koopman_reach_safe.nodes.inputs.transforms import Transforms
from koopman_reach_safe.nodes.plumbing.actions import Actions, Call, Failure
from koopman_reach_safe.nodes.plumbing.background import Background, SupersededError
from koopman_reach_safe.nodes.plumbing.base import ManagedNode
from koopman_reach_safe.nodes.plumbing.messages import stamped_pose
from koopman_reach_safe.numerics.arrays import Floats, Vector
from koopman_reach_safe.policy.route import Route
from koopman_reach_safe.policy.site_rules import barring_lanes
from koopman_reach_safe.replanning.legs import LegPlanner
from koopman_reach_safe.replanning.paths import planned_path
from koopman_reach_safe.replanning.replanner import Task
from koopman_reach_safe.sensing.snapshot import ObstacleSnapshot

UNKNOWN, _TF_ERROR, _START_OUTSIDE, _GOAL_OUTSIDE = 200, 202, 203, 204
_START_OCCUPIED, _GOAL_OCCUPIED, _TIMEOUT, _NO_PATH = 205, 206, 207, 208


class Scene(NamedTuple):
    """What the learner knows, once it is ready to solve."""

    planner: LegPlanner
    layers: Layers
    frame: str
    snapshot: ObstacleSnapshot | None


class _Asked(NamedTuple):
    """The poses end with the goal, and begin with the start if that is not the robot's pose."""

    poses: Poses
    has_start: bool


def _read(request: Any) -> _Asked:
    """Lyrical has `viapoints` too."""
    poses = [*[request.start] * request.use_start, *getattr(request, 'viapoints', ()), request.goal]
    return _Asked(Poses.of(poses, '', 'request', MAX_WAYPOINTS), request.use_start)


def _write(poses: Floats, frame: str, stamp: Any, seconds: float, result: Any) -> None:
    result.path.header.frame_id, result.path.header.stamp = frame, stamp
    result.path.poses = [stamped_pose(pose, frame, stamp) for pose in poses.tolist()]
    result.planning_time = Duration(seconds=seconds).to_msg()


class PathAction:
    """Serves one goal at a time. `scene` returns a `Scene`, or why there is none yet."""

    def __init__(
        self, node: ManagedNode, transforms: Transforms, scene: Callable[[], Scene | str]
    ) -> None:
        self._node, self._transforms, self._scene = node, transforms, scene
        self.background, self.servers = Background(node, gives_way=True), Actions(node)
        self._call: Call | None = None
        self._waiting: _Asked | None = None
        self._planners: tuple[LegPlanner, LegPlanner] | None = None
        self._asked_at = self._gives_up_at = 0.0
        self.servers.serve('compute_path_to_pose', 'ComputePathToPose', _read, self._begin)
        node.every(0.1, self._watch)

    def end(self, failure: Failure) -> None:
        """Abort the running goal, if there is one."""
        call, self._call, self._waiting = self._call, None, None
        if call:
            call.end(failure)

    def _begin(self, call: Call, asked: _Asked | ReachSafeError) -> None:
        self.end(Failure(UNKNOWN, 'a newer goal replaced it'))
        self._call, self._asked_at, self._gives_up_at = call, time.monotonic(), 0.0
        if isinstance(asked, ReachSafeError):
            self.end(Failure(UNKNOWN, str(asked)))
        else:
            self._waiting = asked
            self._watch()

    def _watch(self) -> None:
        if self._call and self._call.is_cancelled:
            self.end(Failure(UNKNOWN, 'it was cancelled'))
        if not (self._call and self._waiting):
            return
        if isinstance(scene := self._scene(), str):
            if time.monotonic() > self._asked_at + self._node.config.action_timeout:
                self.end(Failure(_TIMEOUT, scene))
        elif not scene.planner.model.kind.has_pose:
            self.end(Failure(UNKNOWN, "Only a planar robot has paths. Use 'predicted_path'."))
        else:
            self._submit(self._call, self._waiting, scene)

    def _robot_in(self, frame: str) -> Vector:
        named, tree = self._node.config.robot_base_frame, self._transforms.tree
        base = named or next((name for name in BASE_FRAMES if tree.knows(name)), BASE_FRAMES[0])
        return seen_from_above(self._transforms.between(base, frame))

    def _submit(self, call: Call, asked: _Asked, scene: Scene) -> None:
        self._gives_up_at = self._gives_up_at or self._transforms.patience_ends()
        try:
            poses = asked.poses.placed_in(scene.frame, self._transforms)
            start = (
                np.nan_to_num(poses[0]).tolist() if asked.has_start else self._robot_in(scene.frame)
            )
        except ReachSafeError as error:
            if time.monotonic() > self._gives_up_at:
                self.end(Failure(_TF_ERROR, unplaced(error)))
            return
        route, self._waiting = Route.through(poses[asked.has_start :]), None
        job = partial(self._plan, call, scene, route, start)
        self.background.submit(job, partial(self._answer, call, scene.frame))

    def _plan(self, call: Call, scene: Scene, route: Route, start: Vector) -> Floats | Failure:
        def checkpoint() -> None:
            if call is not self._call:
                raise SupersededError

        if not (self._planners and self._planners[0] is scene.planner):
            own = LegPlanner(Planner(scene.planner.model, scene.planner.config))
            self._planners = scene.planner, own
        task, planner = Task(route, *scene.layers.from_above()), self._planners[1]
        snapshot = scene.snapshot._replace(pose=start) if scene.snapshot else None
        layer = task.map or task.terrain
        has_start, has_goal = (
            layer.locate(np.array([start[:2], route.goal[:2]]))[2] if layer else (True, True)
        )
        place = f'The start ({coordinates(start[:2])})'
        if not has_start:
            return Failure(_START_OUTSIDE, f'{place} is off the map. Check its frame.')
        try:
            policy = (planner.whole if route.waypoints else planner.solve)(
                task, snapshot, checkpoint
            )
        except ReachSafeError as error:
            return Failure(_GOAL_OCCUPIED if has_goal else _GOAL_OUTSIDE, str(error))
        if policy.world.clearance_of(start) <= 0:
            return Failure(_START_OCCUPIED, f'{place} puts the robot in an obstacle. Move it.')
        if (poses := planned_path(policy, start)) is not None:
            return poses
        lanes = barring_lanes(policy, start)
        return Failure(
            _NO_PATH, f'{place} has no way to the goal{lanes and ", because of the "}{lanes}.'
        )

    def _answer(self, call: Call, frame: str, found: Floats | Failure) -> None:
        if call is self._call and isinstance(found, Failure):
            self.end(found)
        elif call is self._call and not isinstance(found, Failure):
            self._call, stamp = None, self._node.get_clock().now().to_msg()
            call.end(None, partial(_write, found, frame, stamp, time.monotonic() - self._asked_at))
