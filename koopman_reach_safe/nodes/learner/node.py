"""The learner node: bags or a model in, a policy out for each goal and map."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from std_msgs.msg import UInt8MultiArray

from koopman_reach_safe.files import archive
from koopman_reach_safe.learning.fitting import fit_bags
from koopman_reach_safe.lp.layout import complete_config
from koopman_reach_safe.lp.planner import Planner
from koopman_reach_safe.model.model import Model
from koopman_reach_safe.nodes.inputs.goals import goal_state
from koopman_reach_safe.nodes.inputs.map_input import MapInput
from koopman_reach_safe.nodes.inputs.transforms import Transforms
from koopman_reach_safe.nodes.learner.policy_output import PolicyOutput
from koopman_reach_safe.nodes.learner.sighting_input import SightingInput
from koopman_reach_safe.nodes.plumbing.background import Background
from koopman_reach_safe.nodes.plumbing.base import ERROR, OK, WARN, ManagedNode
from koopman_reach_safe.nodes.plumbing.messages import LATCHED, goal_id, withdrawal
from koopman_reach_safe.nodes.plumbing.packets import serialised
from koopman_reach_safe.nodes.plumbing.settings import stored_settings
from koopman_reach_safe.notices import stops
from koopman_reach_safe.notices.errors import ReachSafeError, coordinates
from koopman_reach_safe.parameters.config import Config
from koopman_reach_safe.parameters.loading import Settings
from koopman_reach_safe.policy.findings import concerns, describe_solve
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.policy.problem import Problem
from koopman_reach_safe.replanning.replanner import Replanner, Task

_log = logging.getLogger(__name__)

# In s. /tf is subscribed to at the first try to place a goal, and DDS can take seconds to deliver.
TRANSFORM_PATIENCE = 5.0
_SOLVING, _AWAITING_MAP = 'Solving.', 'Waiting for a map on'


class _SupersededError(Exception):
    """A newer goal has come, or the node is ending."""


def _model_for(config: Config) -> Model:
    if not config.bags:
        return Model.load(config.model)
    model = fit_bags(config)
    for line in model.evidence.summary:
        _log.info('%s', line)
    if config.model:
        model.save(config.model)
    return model


class LearnerNode(ManagedNode):
    """Fits or loads a model once, then solves as the goal, the map and what is seen change."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._background, self._transforms = Background(self, gives_way=True), Transforms(self)
        self._maps = MapInput(self, self._transforms, self._solve_next)
        self._sightings = SightingInput(self, self._transforms, self._see)
        self._started_at = time.monotonic()
        # The last policy that was packed, with its goal's id, and the last id that was answered.
        self._packed: tuple[Policy, str] | None = None
        self._answered: str | None = None
        self._model: Model | None = None
        self._planner: Replanner | None = None
        self._inherited: Settings = {}
        self._goal, self._goal_id = self.config.goal, ''
        self._unresolved: PoseStamped | None = None
        self._gives_up_at = math.inf
        self._last_request, self._former_request_id = withdrawal(), ''
        self._concerns: list[str] = []
        self._policies = PolicyOutput(self)
        self._statuses = self.create_publisher(DiagnosticStatus, 'policy_status', LATCHED)
        self.create_subscription(PoseStamped, 'goal_pose', self._overhear_goal, 10)
        self.create_subscription(PoseStamped, 'policy_request', self._receive_request, LATCHED)
        self.create_subscription(UInt8MultiArray, 'policy_problem', self._inherit, LATCHED)
        self.every(0.1, self._resolve_goal)
        self.every(0.1, self._end_waiting)

    def details(self) -> dict[str, str]:
        """Return the goal, if there is one."""
        return {'goal': coordinates(self._goal)} if self._goal else {}

    def warnings(self) -> list[str]:
        """List what is amiss with the maps and the last policy."""
        fault = self._maps.topic.fault()
        stale = [f'The map cannot be trusted: {stops.cause(fault)}.'] if fault else []
        unseen = filter(None, [self._sightings.trouble])
        return [*stale, *self._maps.warnings(), *unseen, *self._concerns]

    def configure(self) -> None:
        """Check the files, and start to fit or load the model."""
        config = self.config
        if not (config.bags or config.model):
            raise ReachSafeError("There is nothing to learn from. Set 'bags' or 'model'.")
        for kind, path in (('model', config.bags and config.model), ('policy', config.policy)):
            if path:
                archive.check_destination(path, kind)
        self._maps.load_files()
        self._background.submit(partial(_model_for, Config(**self.settings)), self._prepare)

    def clean_up(self) -> None:
        """Forget the model."""
        self._model = self._planner = None

    def set_active(self, active: bool) -> None:
        """Start or stop solving."""
        super().set_active(active)
        self._solve_next()

    def finish(self) -> None:
        """End a solve at its next checkpoint, and let a file that is being written be finished."""
        self.active = False
        self._background.close(1.0)

    @property
    def _own_settings(self) -> Settings:
        """Those that were set. An empty `elevation` leaves a policy file's terrain in force."""
        return {
            name: value for name, value in self.settings.items() if value or name != 'elevation'
        }

    def _prepare(self, model: Model) -> None:
        """Start to make a planner for the parameters as they stand."""
        self._model, self._planner, inherited = model, None, self._inherited
        config = complete_config(Config(**inherited | self._own_settings), model, self.settings)
        self.put_in_force(stored_settings(config))

        def prepared(planner: Planner) -> None:
            if self._model is model and self._inherited is inherited:
                self._planner = Replanner(planner)
                self._solve_next()

        self._background.submit(partial(Planner, model, config), prepared)
        self._solve_next()

    def _inherit(self, message: UInt8MultiArray) -> None:
        """Take from the controller's policy file whatever this node has not been told itself."""
        try:
            problem = Problem.from_bytes(bytes(message.data))
        except ReachSafeError as error:
            _log.error("Ignored the problem of the controller's policy file. %s", error)
            return
        _log.info("Parameters and maps that are not set come from the controller's policy file.")
        self._inherited = stored_settings(problem.config) | {'elevation': problem.config.elevation}
        self._maps.fall_back_on(problem)
        if not (self._goal_id and (self._goal or self._unresolved)):
            self._goal, self._goal_id = self.settings.get('goal') or problem.config.goal, ''
        if self._model:
            self._prepare(self._model)

    def _announce(self, level: Any, message: str, loudness: int = logging.INFO) -> None:
        if self.report(level, message, goal_id=self._goal_id):
            _log.log(logging.ERROR if level == ERROR else loudness, '%s', message)
            self._statuses.publish(self.status)

    def _receive_request(self, goal: PoseStamped) -> None:
        if goal_id(goal) != goal_id(self._last_request):
            self._last_request, self._former_request_id = goal, goal_id(self._last_request)
        if goal_id(goal) != goal_id(withdrawal()):
            self._receive_goal(goal)
            return
        self._goal, self._goal_id, self._unresolved, self._packed = (), goal_id(goal), None, None
        self._policies.withdraw_offer()
        self._policies.publish(serialised(b''))
        self._announce(OK, 'Waiting for a goal, as the last was withdrawn.')

    def _overhear_goal(self, goal: PoseStamped) -> None:
        # The controller stamps a repeated goal anew, and that request may overtake the original.
        is_overtaken = (
            goal_id(goal) == self._former_request_id
            and goal.pose == self._last_request.pose
            and self.count_publishers(self.resolve_topic_name('policy_request'))
        )
        if not is_overtaken:
            self._receive_goal(goal)

    def _receive_goal(self, goal: PoseStamped) -> None:
        if goal_id(goal) != self._goal_id:
            self._policies.withdraw_offer()
        # The controller forwards each goal, so most come twice.
        if goal_id(goal) != self._goal_id or self.status.level == ERROR:
            self._goal, self._goal_id = (), goal_id(goal)
            self._unresolved, self._gives_up_at = goal, math.inf
            self._resolve_goal()

    def _lacks_map(self, planner: Replanner) -> bool:
        """Tell whether to wait. A map that is on its way may show what no sensor can."""
        if self._maps.terrain_fault:
            return True
        if self._maps.layers.map or not planner.needs_map(None):
            return False
        is_early = time.monotonic() - self._started_at < self.config.map_wait
        sighting = self._sightings.placed_in(self._maps.frame)
        if is_early or (planner.needs_map(sighting) and not self._maps.layers.terrain):
            return True
        self._maps.place_in(self._maps.frame)  # the goal stays in it, whatever map may come
        return False

    def _resolve_goal(self) -> None:
        if not (self._unresolved and self._planner) or self._lacks_map(self._planner):
            return
        goal, now = self._unresolved, time.monotonic()
        self._gives_up_at = min(self._gives_up_at, now + TRANSFORM_PATIENCE)
        try:
            config, count = self._planner.config, self._planner.model.state_count
            self._goal = goal_state(goal, config, count, self._maps.frame, self._transforms)
            self._unresolved = None
        except ReachSafeError as error:
            if now > self._gives_up_at:
                self._unresolved = None
                self._announce(
                    ERROR, f"Cannot place the goal: {error}. Send it in the map's frame."
                )
            return
        self._solve_next()

    def _end_waiting(self) -> None:
        """Solve on the terrain alone, once a map has had its time to come."""
        is_waiting = self.status.message.startswith(_AWAITING_MAP) and self._maps.layers.terrain
        if is_waiting and self._planner and not self._lacks_map(self._planner):
            self._solve_next()

    def _see(self) -> None:
        """Take in a sighting. None can mend a goal that was refused."""
        if self._answered == self._goal_id:
            self._solve_next(is_routine=True)
        elif self.status.level != ERROR:
            self._solve_next()

    def _solve_next(self, is_routine: bool = False) -> None:
        planner, asked = self._planner, self._goal_id
        if not self.active:
            return
        if not planner:
            self._announce(WARN, 'Preparing the model.')
        elif self._maps.terrain_fault:
            self._announce(WARN, f'Waiting, as {stops.cause(self._maps.terrain_fault)}.')
        elif self._lacks_map(planner):
            other = ', or a sensor' if planner.config.unknown_cells == 'free' else ''
            self._announce(WARN, f'{_AWAITING_MAP} {self._maps.topic.name}{other}.')
        elif self._maps.mask_fault:
            self._announce(WARN, f'Waiting, as {stops.cause(self._maps.mask_fault)}.')
        elif self._goal:
            # A new map does not end a solve: a busy costmap would never let one finish.
            def checkpoint() -> None:
                if asked != self._goal_id or not self.active:
                    raise _SupersededError

            def solve() -> Policy:
                return planner.solve(Task(goal, *layers.from_above()), sighting, checkpoint)

            if not is_routine:
                self._announce(OK, _SOLVING)
            layers, goal = self._maps.layers, self._goal
            sighting = self._sightings.placed_in(self._maps.frame)
            job, done = partial(self._solve, solve, asked), partial(self._publish, asked)
            self._background.submit(job, done, partial(self._refuse, asked))
        elif not asked:
            self._announce(OK, f'Waiting for a goal on {self.resolve_topic_name("goal_pose")}.')

    def _solve(self, solve: Callable[[], Policy], asked: str) -> tuple[Policy, bytes] | None:
        """Return the policy, and its message unless that has been sent."""
        try:
            policy = solve()
        except _SupersededError:
            return None
        self._background.call_soon(partial(self._offer, policy, asked))
        if self._packed == (policy, asked):
            return policy, b''
        answer, self._packed = replace(policy, goal_id=asked), (policy, asked)
        try:
            if self.config.policy:
                answer.save(self.config.policy)
        except ReachSafeError as error:
            _log.error('The policy is not saved. %s', error)
        return policy, serialised(answer.to_bytes())

    def _offer(self, policy: Policy, asked: str) -> None:
        if asked == self._goal_id and self.active:
            self._policies.offer(policy, asked)

    def _publish(self, asked: str, solved: tuple[Policy, bytes] | None) -> None:
        if not (solved and asked == self._goal_id and self.active):
            self._packed = None
            return
        (policy, data), is_awaited = solved, self.status.message == _SOLVING
        if data:
            self._policies.publish(data)
            self._concerns, self._answered = concerns(policy), asked
            self.put_in_force({'goal': policy.config.goal})
        if data or is_awaited:
            self._announce(
                OK, describe_solve(policy), logging.INFO if is_awaited else logging.DEBUG
            )

    def _refuse(self, asked: str, error: ReachSafeError) -> None:
        if asked == self._goal_id:
            self._announce(ERROR, str(error))
