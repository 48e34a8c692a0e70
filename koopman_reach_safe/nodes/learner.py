"""The learner node: bags or a model in, a policy out for each goal and map."""

from __future__ import annotations

import logging
import math
import time
from array import array
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from std_msgs.msg import UInt8MultiArray

from koopman_reach_safe.core import archive
from koopman_reach_safe.core.errors import ReachSafeError
from koopman_reach_safe.learning.fitting import fit_bags
from koopman_reach_safe.lp.layout import complete_config
from koopman_reach_safe.lp.planner import Planner
from koopman_reach_safe.model.model import Model
from koopman_reach_safe.nodes.background import Background
from koopman_reach_safe.nodes.base import ERROR, OK, WARN, ManagedNode
from koopman_reach_safe.nodes.map_input import KEEPOUT, MAP, MapInput
from koopman_reach_safe.nodes.messages import LATCHED, goal_id, planar_pose, withdrawal
from koopman_reach_safe.nodes.transforms import Transforms
from koopman_reach_safe.policy.findings import describe_solve
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.world.map_file import load_maps

_log = logging.getLogger(__name__)

# In s. /tf is subscribed to on demand, so a goal in another frame may have to wait for it.
_TRANSFORM_PATIENCE = 3.0


class _SupersededError(Exception):
    """A newer goal has come, or the node is ending."""


class LearnerNode(ManagedNode):
    """Fits or loads a model once, then solves whenever the goal or the map changes."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._background, self._transforms = Background(self), Transforms(self)
        self._maps = MapInput(self, self._solve_next)
        self._planner: Planner | None = None
        self._goal, self._goal_id = self.config.goal, ''
        self._unresolved: tuple[PoseStamped, float] | None = None
        self._policies = self.create_publisher(UInt8MultiArray, 'policy', LATCHED)
        self._statuses = self.create_publisher(DiagnosticStatus, 'policy_status', LATCHED)
        self.create_subscription(PoseStamped, 'goal_pose', self._receive_goal, 10)
        self.create_subscription(PoseStamped, 'policy_request', self._receive_request, LATCHED)
        self.every(0.1, self._resolve_goal)

    def configure(self) -> None:
        """Check the files, and start to fit or load the model."""
        config = self.config
        if not (config.bags or config.model):
            raise ReachSafeError("There is nothing to learn from. Set 'bags' or 'model'.")
        for kind, path in (('model', config.bags and config.model), ('policy', config.policy)):
            if path:
                archive.check_destination(path, kind)
        for topic, layer in zip((MAP, KEEPOUT), load_maps(config), strict=True):
            self._maps.layers[topic] = self._maps.layers[topic] or layer
        self._background.submit(self._prepare, self._prepared)

    def clean_up(self) -> None:
        """Forget the model."""
        self._planner = None

    def set_active(self, active: bool) -> None:
        """Start or stop solving."""
        super().set_active(active)
        self._solve_next()

    def finish(self) -> None:
        """End a solve at its next checkpoint, and let a file that is being written be finished."""
        self.active = False
        self._background.close(1.0)

    def _prepare(self) -> Planner:
        if not self.config.bags:
            model = Model.load(self.config.model)
        else:
            model = fit_bags(self.config)
            for line in model.evidence.summary:
                _log.info('%s', line)
            if self.config.model:
                model.save(self.config.model)
        return Planner(model, complete_config(self.config, model))

    def _prepared(self, planner: Planner) -> None:
        self._planner = planner
        self._solve_next()

    def _announce(self, level: Any, message: str) -> None:
        if self.report(level, message, goal_id=self._goal_id):
            _log.log(logging.ERROR if level == ERROR else logging.INFO, '%s', message)
            self._statuses.publish(self.status)

    def _receive_request(self, goal: PoseStamped) -> None:
        if goal_id(goal) != goal_id(withdrawal()):
            self._receive_goal(goal)
            return
        self._goal, self._goal_id, self._unresolved = (), goal_id(goal), None
        self._policies.publish(UInt8MultiArray())
        self._announce(OK, 'Waiting for a goal, as the last was withdrawn.')

    def _receive_goal(self, goal: PoseStamped) -> None:
        # The controller forwards each goal, so most come twice.
        if goal_id(goal) != self._goal_id or self.status.level == ERROR:
            self._goal, self._goal_id = (), goal_id(goal)
            self._unresolved = goal, time.monotonic() + _TRANSFORM_PATIENCE
            self._resolve_goal()

    def _goal_state(self, goal: PoseStamped, planner: Planner) -> tuple[float, ...]:
        config, at, occupancy = planner.config, goal.pose.position, self._maps.layers[MAP]
        if config.system == 'field':
            count = planner.model.state_count
            position = (at.x, at.y, at.z)[: min(config.position_axes or count, count)]
            return position + (config.goal or (0.0,) * count)[len(position) :]
        x, y, yaw = planar_pose(goal.pose)
        frames = goal.header.frame_id, occupancy.frame if occupancy else config.map_frame
        pose = self._transforms.convert((x, y, 0.0 if math.isnan(yaw) else yaw), *frames)
        return tuple(pose[:2] if math.isnan(yaw) else pose)

    def _lacks_map(self, planner: Planner) -> bool:
        config = planner.config
        return config.system == 'planar' and not (self._maps.layers[MAP] or config.state_min)

    def _resolve_goal(self) -> None:
        if not (self._unresolved and self._planner) or self._lacks_map(self._planner):
            return
        goal, deadline = self._unresolved
        try:
            self._goal, self._unresolved = self._goal_state(goal, self._planner), None
        except ReachSafeError as error:
            if time.monotonic() > deadline:
                self._unresolved = None
                self._announce(
                    ERROR, f"Cannot place the goal: {error}. Send it in the map's frame."
                )
            return
        self._solve_next()

    def _solve_next(self) -> None:
        planner, asked = self._planner, self._goal_id
        if not self.active:
            return
        if not planner:
            self._announce(WARN, 'Preparing the model.')
        elif self._lacks_map(planner):
            self._announce(WARN, f'Waiting for a map on {self.resolve_topic_name(MAP)}.')
        elif self._goal:
            # A new map does not end a solve: a busy costmap would never let one finish.
            def checkpoint() -> None:
                if asked != self._goal_id or not self.active:
                    raise _SupersededError

            self._announce(OK, 'Solving.')
            layers = self._maps.layers
            solve = partial(planner.solve, layers[MAP], layers[KEEPOUT], self._goal, checkpoint)
            job = partial(self._solve, solve, asked)
            self._background.submit(job, self._publish, partial(self._refuse, asked))
        elif not asked:
            self._announce(OK, f'Waiting for a goal on {self.resolve_topic_name("goal_pose")}.')

    def _solve(self, solve: Callable[[], Policy], asked: str) -> tuple[Policy, bytes] | None:
        try:
            policy = replace(solve(), goal_id=asked)
        except _SupersededError:
            return None
        data = policy.to_bytes()
        try:
            if self.config.policy:
                archive.save(self.config.policy, 'policy', data)
        except ReachSafeError as error:
            _log.error('The policy is not saved. %s', error)
        return policy, data

    def _publish(self, solved: tuple[Policy, bytes] | None) -> None:
        if solved and solved[0].goal_id == self._goal_id and self.active:
            self._policies.publish(UInt8MultiArray(data=array('B', solved[1])))
            self._announce(OK, describe_solve(solved[0]))

    def _refuse(self, asked: str, error: ReachSafeError) -> None:
        if asked == self._goal_id:
            self._announce(ERROR, str(error))
