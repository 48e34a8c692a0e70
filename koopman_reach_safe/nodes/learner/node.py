"""The learner node: bags or a model in, a policy out for each goal and map."""

import json
import logging
import math
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from std_msgs.msg import UInt8MultiArray

from koopman_reach_safe.errors import stops
from koopman_reach_safe.errors.base import ReachSafeError, coordinates
from koopman_reach_safe.files import archive
from koopman_reach_safe.learning.fitting import fit_bags
from koopman_reach_safe.lp.layout import complete_config
from koopman_reach_safe.lp.planner import Planner
from koopman_reach_safe.model.model import Model
from koopman_reach_safe.nodes.inputs.goals import unplaced
from koopman_reach_safe.nodes.inputs.map_input import MapInput
from koopman_reach_safe.nodes.inputs.transforms import Transforms
from koopman_reach_safe.nodes.learner.goal_input import GoalInput
from koopman_reach_safe.nodes.learner.path_action import UNKNOWN, PathAction, Scene
from koopman_reach_safe.nodes.learner.policy_file import PolicyFile
from koopman_reach_safe.nodes.learner.policy_output import PolicyOutput
from koopman_reach_safe.nodes.learner.snapshot_input import SnapshotInput
from koopman_reach_safe.nodes.plumbing.actions import Failure
from koopman_reach_safe.nodes.plumbing.background import Background, SupersededError
from koopman_reach_safe.nodes.plumbing.base import ERROR, OK, WARN, ManagedNode
from koopman_reach_safe.nodes.plumbing.messages import LATCHED
from koopman_reach_safe.nodes.plumbing.settings import stored_settings
from koopman_reach_safe.parameters.config import Config
from koopman_reach_safe.parameters.effects import refuse_ineffective
from koopman_reach_safe.parameters.loading import Settings, check_settings, layered
from koopman_reach_safe.policy.findings import concerns, describe_solve
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.policy.problem import Problem
from koopman_reach_safe.policy.route import Route
from koopman_reach_safe.replanning.legs import LegPlanner
from koopman_reach_safe.replanning.replanner import Task

_log = logging.getLogger(__name__)

# In s. The log has one solve in this time, and /diagnostics has them all.
_QUIET_TIME = 2.0
_SOLVING, _AWAITING_MAP = 'Solving.', 'Waiting for a map on'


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
        self._snapshots = SnapshotInput(self, self._transforms, self._see)
        self._started_at, self._logged_at = time.monotonic(), -math.inf
        # The last policy that was packed, with its goal's id, and the last id that was answered.
        self._last_solved: tuple[Policy, str] | None = None
        self._answered: str | None = None
        self._model: Model | None = None
        self._planner: LegPlanner | None = None
        # From a controller's policy file, and what has been set on that controller since its start.
        self._inherited: Settings = {}
        self._told: Settings = {}
        self._config: Config | None = None
        self._ahead, self._paths = (
            Background(self, gives_way=True),
            PathAction(self, self._transforms, self._scene),
        )
        self._goals, self._gives_up_at = GoalInput(self, self._change_goal, self._see), math.inf
        self._file = PolicyFile(self._goals)
        self._concerns: list[str] = []
        self._policies = PolicyOutput(self)
        self._statuses = self.create_publisher(DiagnosticStatus, 'policy_status', LATCHED)
        self.create_subscription(UInt8MultiArray, 'policy_problem', self._inherit, LATCHED)
        self.create_subscription(UInt8MultiArray, 'policy_settings', self._hear_settings, LATCHED)
        self.every(0.1, self._resolve_goal)
        self.every(0.1, self._end_waiting)

    def details(self) -> dict[str, str]:
        """Return the goal, if there is one."""
        return {'goal': coordinates(goal)} if (goal := self._goals.route.goal) else {}

    def warnings(self) -> list[str]:
        """List what is amiss with the maps and the last policy."""
        fault = self._maps.topic.fault()
        stale = [f'The map cannot be trusted: {stops.cause(fault)}.'] if fault else []
        unseen = filter(None, [self._snapshots.trouble])
        return [
            *stale,
            *self._maps.warnings(),
            *unseen,
            *self._concerns,
            *self._paths.servers.warnings(),
        ]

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
        self._model = self._planner = self._config = None

    def set_active(self, active: bool) -> None:
        """Start or stop solving."""
        super().set_active(active)
        self._solve_next()

    def finish(self) -> None:
        """End a solve at its next checkpoint, and let a file that is being written be finished."""
        self.active = False
        self._paths.end(Failure(UNKNOWN, 'the learner is ending'))
        self._paths.servers.close()
        self._background.close(1.0)
        self._ahead.close(0.5)
        self._paths.background.close(0.5)
        self._policies.background.close(0.5)

    def _settings_with(self, changes: Settings) -> Settings:
        """Layer all that is set. An empty `elevation` leaves a policy file's terrain in force."""
        own = {name: value for name, value in self.settings.items() if value or name != 'elevation'}
        return layered(self._inherited, own, self._told, changes)

    def _config_with(self, model: Model, changes: Settings) -> Config:
        refuse_ineffective(layered(self.settings, changes), model.fitted_with())
        given = {*self.settings, *self._told, *changes}
        return complete_config(Config(**self._settings_with(changes)), model, given)

    def _prepare(self, model: Model) -> None:
        """Start to make a planner for the parameters as they stand."""
        self._model, self._planner = model, None
        self._config = config = self._config_with(model, {})
        self.put_in_force(stored_settings(config))

        def prepared(planner: Planner) -> None:
            if self._config is config:
                self._planner = LegPlanner(planner)
                self._solve_next()

        self._background.submit(partial(Planner, model, config), prepared)
        self._solve_next()

    def change(self, changes: Settings) -> None:
        """Solve with a new size, limits or tolerances, or raise why not."""
        if self._model:
            self._config_with(self._model, changes)
        self.settings, self._told = layered(self.settings, changes), layered(self._told, changes)
        if model := self._model:
            self._background.call_soon(partial(self._prepare, model))  # once they are set

    def _hear_settings(self, message: UInt8MultiArray) -> None:
        try:
            told = check_settings(json.loads(bytes(message.data)), 'The controller')
            if self._model:
                self._config_with(self._model, told)
        except (ReachSafeError, AttributeError, ValueError) as error:
            _log.error("Ignored the controller's new parameters. %s", error)
            return
        if told != self._told:
            self._told = told
            if self._model:
                self._prepare(self._model)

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
        self._goals.order(Route.of(problem.config))
        if self._model:
            self._prepare(self._model)

    def _announce(self, level: Any, message: str, loudness: int = logging.INFO) -> None:
        if self.report(level, message, goal_id=self._goals.id):
            _log.log(logging.ERROR if level == ERROR else loudness, '%s', message)
            self._statuses.publish(self.status)

    def _change_goal(self, is_withdrawn: bool) -> None:
        if (
            not self._goals.unplaced
        ):  # or the robot drives on by the last offer, and needs its tiles
            self._policies.withdraw_offer()
        self._gives_up_at, self._last_solved, self._answered = math.inf, None, None
        if is_withdrawn:
            self._policies.clear()
        if self._goals.unplaced and self._planner and not self._lacks_map(self._planner):
            self._resolve_goal()
        else:
            self._solve_next()

    def _why_unsolvable(self, model: Model) -> str:
        """Return what is amiss with the parameters, which a controller's file may yet supply."""
        settings = self._settings_with({})
        try:
            model.kind.check_size(settings)
            refuse_ineffective(
                self.settings, model.fitted_with() | {'elevation': settings.get('elevation')}
            )
        except ReachSafeError as error:
            return str(error)
        return ''

    def _lacks_map(self, planner: LegPlanner) -> bool:
        """Tell whether to wait. A map that is on its way may show what no sensor can."""
        if self._maps.terrain_fault:
            return True
        if self._maps.layers.map or not planner.present.needs_map(None):
            return False
        is_early = time.monotonic() - self._started_at < self.config.map_wait
        snapshot = self._snapshots.placed_in(self._maps.frame)
        if is_early or (planner.present.needs_map(snapshot) and not self._maps.layers.terrain):
            return True
        self._maps.place_in(self._maps.frame)  # the goal stays in it, whatever map may come
        return False

    def _resolve_goal(self) -> None:
        goals, planner = self._goals, self._planner
        if not (goals.unplaced and planner) or self._lacks_map(planner):
            return
        self._gives_up_at = min(self._gives_up_at, self._transforms.patience_ends())
        try:
            goals.place(
                planner.config, planner.model.state_count, self._maps.frame, self._transforms
            )
        except ReachSafeError as error:
            if time.monotonic() > self._gives_up_at:
                goals.unplaced = None
                self._announce(ERROR, unplaced(error))
            return
        self._solve_next()

    def _end_waiting(self) -> None:
        """Solve on the terrain alone, once a map has had its time to come."""
        is_waiting = self.status.message.startswith(_AWAITING_MAP) and self._maps.layers.terrain
        if is_waiting and self._planner and not self._lacks_map(self._planner):
            self._solve_next()

    def _see(self) -> None:
        """Take in a snapshot, or that the goal stands. Neither mends one that was refused."""
        if self._answered == self._goals.id:
            self._solve_next(is_routine=True)
        elif self.status.level != ERROR:
            self._solve_next()

    def _scene(self) -> Scene | str:
        """Return what there is to solve on, or what it waits for."""
        planner, maps = self._planner, self._maps
        if not planner:
            return 'Preparing the model.'
        if why := self._why_unsolvable(planner.model):
            return why
        if maps.terrain_fault:
            return f'Waiting, as {stops.cause(maps.terrain_fault)}.'
        if self._lacks_map(planner):
            other = ', or a sensor' if planner.config.unknown_cells == 'free' else ''
            return f'{_AWAITING_MAP} {maps.topic.name}{other}.'
        if maps.mask_fault:
            return f'Waiting, as {stops.cause(maps.mask_fault)}.'
        return Scene(planner, maps.layers, maps.frame, self._snapshots.placed_in(maps.frame))

    def _solve_next(self, is_routine: bool = False) -> None:
        asked, route = self._goals.id, self._goals.route
        if not self.active:
            return
        if self._planner and (why := self._why_unsolvable(self._planner.model)):
            self._announce(ERROR if asked or route.goal else WARN, why, logging.WARNING)
        elif isinstance(scene := self._scene(), str):
            self._announce(WARN, scene)
        elif route.goal:
            if not is_routine:
                self._announce(OK, _SOLVING, logging.DEBUG if self._is_hurried() else logging.INFO)
            if self._answered != asked and (prepared := scene.planner.prepared(route)):
                self._offer(prepared, asked)
            job, done = partial(self._solve, scene, route, asked), partial(self._publish, asked)
            self._background.submit(job, done, partial(self._refuse, asked))
        elif not asked:
            has_topic = 'navigate_to_pose' in self.config.nav2_actions
            source = f' on {self.resolve_topic_name("goal_pose")}' * has_topic
            self._announce(OK, f'Waiting for a goal{source}.')

    def _is_hurried(self) -> bool:
        """Tell whether solves follow each other too closely to be logged, as for a moving goal."""
        return time.monotonic() < self._logged_at + _QUIET_TIME

    def _solve(self, scene: Scene, route: Route, asked: str) -> tuple[Policy, bool]:
        """Return the policy, and whether it is news. Then have the next legs solved."""

        # A new map does not end a solve: a busy costmap would never let one finish.
        def checkpoint() -> None:
            if (asked, route) != (self._goals.id, self._goals.route) or not self.active:
                raise SupersededError

        def while_on_the_route() -> None:
            goal = self._goals.route.goal
            if not ((goal == route.goal or self._goals.unplaced) and self.active):
                raise SupersededError

        task = Task(route, *scene.layers.from_above(), self._goals.hurried_from)
        planner = scene.planner
        policy = planner.solve(task, scene.snapshot, checkpoint)
        self._background.call_soon(partial(self._offer, policy, asked))
        if route.waypoints:
            self._ahead.submit(
                partial(planner.look_ahead, task, scene.snapshot, while_on_the_route)
            )
        if self._last_solved == (policy, asked):
            return policy, False
        self._last_solved = policy, asked
        path = Path(self.config.policy)
        if self.config.policy and self._file.takes(asked, path):
            whole = planner.whole(task, scene.snapshot) if route.waypoints else policy
            self._file.save(replace(whole, goal_id=asked), path)
        elif self.config.policy and not (
            self._answered == asked or self._is_hurried() or route.passed
        ):
            _log.info("%s is left as it is, as this is not the parameter 'goal'.", path)
        return policy, True

    def _is_wanted(self, policy: Policy, asked: str) -> bool:
        return self.active and (asked, policy.route[:2]) == (self._goals.id, self._goals.route[:2])

    def _offer(self, policy: Policy, asked: str) -> None:
        if self._is_wanted(policy, asked):
            self._policies.offer(policy, asked)

    def _publish(self, asked: str, solved: tuple[Policy, bool]) -> None:
        if not self._is_wanted(solved[0], asked):
            self._last_solved = None
            return
        (policy, is_new), is_awaited = solved, self.status.message == _SOLVING
        if is_new:
            self._policies.latch(replace(policy, goal_id=asked))
            self._concerns, self._answered = concerns(policy), asked
            self.put_in_force({'goal': policy.config.goal})
        if is_new or is_awaited:
            is_logged = is_awaited and not self._is_hurried()
            self._logged_at = time.monotonic() if is_logged else self._logged_at
            self._announce(OK, describe_solve(policy), logging.INFO if is_logged else logging.DEBUG)

    def _refuse(self, asked: str, error: ReachSafeError) -> None:
        if asked == self._goals.id:
            self._announce(ERROR, str(error))
