"""The controller node: odometry in, commands out, and the reason for every stop."""

from __future__ import annotations

import gc
import logging
import math
import sys
import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped

from koopman_reach_safe.control.command import ARRIVED, DENSITY, GUARD, STOP
from koopman_reach_safe.control.forecast import Forecast
from koopman_reach_safe.control.pilot import Pilot, control_config
from koopman_reach_safe.core.arrays import Vector
from koopman_reach_safe.nodes.base import ERROR, OK, WARN, ManagedNode
from koopman_reach_safe.nodes.messages import LATCHED, goal_id, stamped_pose, withdrawal
from koopman_reach_safe.nodes.mission import Mission
from koopman_reach_safe.nodes.navigate_action import NavigateAction
from koopman_reach_safe.nodes.policy_input import PolicyInput
from koopman_reach_safe.nodes.robot_link import RobotLink
from koopman_reach_safe.nodes.rviz_output import RvizOutput
from koopman_reach_safe.policy.policy import Policy

_log = logging.getLogger(__name__)

NO_POLICY = STOP + 'there is no valid policy'
NO_GOAL = NO_POLICY + ": set 'policy', or send a goal to a learner"
AWAITING_POLICY = STOP + 'waiting for the policy of the new goal'
AWAITING_MAP = STOP + 'listening for a map'
AWAITING_WORLD = STOP + 'taking in the map'
CANCELLED = STOP + 'the goal was cancelled'
CLOCK_STANDS = STOP + 'the clock stands still'
ENDING = STOP + 'the controller is ending'
INACTIVE = STOP + 'the controller is inactive'
_ROUTINE = NO_GOAL, AWAITING_POLICY, AWAITING_MAP, AWAITING_WORLD, CANCELLED, CLOCK_STANDS


class ControllerNode(ManagedNode):
    """Runs the pilot at `control_rate`, towards the newest goal."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._mission, self._robot, self._rviz = Mission(), RobotLink(self), RvizOutput(self)
        self._policies = PolicyInput(self, self._mission, self._adapt_to)
        self._action = NavigateAction(self, self._begin)
        self._state: Vector | None = None
        self._learner_error: tuple[str, str] = '', ''
        self._logged: dict[str, float] = {}
        self._stepped_at, self._moved_at = time.monotonic(), 0.0
        self._requests = self.create_publisher(PoseStamped, 'policy_request', LATCHED)
        self.create_subscription(PoseStamped, 'goal_pose', self._begin, 10)
        self.create_subscription(DiagnosticStatus, 'policy_status', self._hear_learner, LATCHED)
        self._timer = self.create_timer(1 / self.config.control_rate, self._step)
        self.every(0.1, self._watch)
        self.every(0.5, self._show)

    def configure(self) -> None:
        """Load the policy file, and listen for policies."""
        self._policies.open()
        gc.freeze()  # a collection that walked all that is loaded would miss a step

    def clean_up(self) -> None:
        """Forget the policy."""
        self._policies.close()

    def set_active(self, active: bool) -> None:
        """Start or stop commanding."""
        if self.active and not active:
            self._robot.stop()
            self._abort_action(INACTIVE)
        super().set_active(active)
        self._stepped_at = time.monotonic()

    def finish(self) -> None:
        """Make the last command a zero, and tell a waiting client."""
        if self.active:
            self._robot.stop_for_good()
            self.active, self._state = False, None
        if self._action.is_running and sys.exc_info()[0] is None:
            self._abort_action(ENDING)
            deadline = time.monotonic() + 0.3
            while time.monotonic() < deadline:  # the executor sends the result
                self.executor.spin_once(timeout_sec=0.05)
        self._rviz.background.close(0.5)

    def _adapt_to(self, policy: Policy) -> None:
        period = round(1e9 / control_config(policy, self.settings).control_rate)
        self._robot.adapt_to(policy)
        if abs(period - self._timer.timer_period_ns) > 1:
            self._timer.timer_period_ns = period

    def _begin(self, goal: PoseStamped) -> None:
        self._action.end('a newer goal replaced it')
        self._mission.ask(goal_id(goal))
        self._learner_error, self._moved_at = ('', ''), self.now()
        if self._policies.pilot:
            self._policies.pilot.start_over()
        if self.active and not self._mission.answered:
            self._robot.stop()
        self._requests.publish(goal)

    def _hear_learner(self, status: DiagnosticStatus) -> None:
        about = next((item.value for item in status.values if item.key == 'goal_id'), '')
        self._learner_error = about, status.message if status.level == ERROR else ''

    def _abort_action(self, reason: str) -> None:
        if self._action.is_running:
            self._action.end(reason.removeprefix(STOP))
            self._mission.ended = reason
            # Or a controller that is started anew would find the goal's policy, and set off.
            self._requests.publish(withdrawal())

    def _why_idle(self) -> str:
        """Return why there is nothing to drive to, or ''."""
        mission, (about, error) = self._mission, self._learner_error
        if mission.ended or mission.answered:
            return mission.ended
        if error and about == (mission.wanted or ''):
            self._abort_action(f'{NO_POLICY}: {error}')
            return f'{NO_POLICY}: {error}'
        if mission.wanted and self._requests.get_subscription_count():
            return ''
        trouble = self._policies.trouble or (mission.wanted and 'no learner is running')
        return f'{NO_POLICY}: {trouble}' if trouble else NO_GOAL

    def _why_no_world(self) -> str:
        """Return why the guard's world cannot be trusted yet, or ''."""
        if self._policies.expects_map:
            return AWAITING_MAP
        return '' if self._policies.world_is_ready else AWAITING_WORLD

    def _step(self) -> None:
        self._stepped_at = time.monotonic()
        if not self.active:
            return
        now, pilot, self._state = self.now(), self._policies.pilot, None
        if idle := self._why_idle():
            self._robot.rest()
            mode = idle
        elif pilot and self._mission.answered:
            mode = self._drive(pilot, now)
        else:
            self._robot.stop()
            mode = AWAITING_POLICY
        if pilot and self._state is None:
            pilot.halt(now, mode)
        if not mode.startswith(STOP) or now < self._moved_at:
            self._moved_at = now
        elif now - self._moved_at > (pilot or self).config.action_timeout:
            self._abort_action(mode)
        self._tell(mode)

    def _drive(self, pilot: Pilot, now: float) -> str:
        timeout = pilot.config.state_timeout
        reading = self._why_no_world() or self._robot.state(pilot.policy, now, timeout)
        if isinstance(reading, str):
            self._robot.stop()
            return reading
        self._state = reading[0]
        command = pilot.step(now, *reading)
        self._robot.send(command.u.tolist())
        if command.arrived:
            self._action.end()
        if command.mode == ARRIVED:
            self._mission.ended = ARRIVED
        return (
            f'{command.mode}: {ARRIVED}'
            if command.arrived and command.mode != ARRIVED
            else command.mode
        )

    def _tell(self, mode: str) -> None:
        level: Any = OK if not mode.startswith(STOP) else WARN if mode in _ROUTINE else ERROR
        driving_before = self.status.message in (DENSITY, GUARD)
        if not self.report(level, mode) or (driving_before and mode in (DENSITY, GUARD)):
            return
        # A mode that flickers is logged once in two seconds, and /diagnostics has every change.
        now = time.monotonic()
        self._logged = {text: at for text, at in self._logged.items() if now - at < 2.0}
        if mode not in self._logged:
            self._logged[mode] = now
            _log.log(logging.INFO if level == OK else logging.WARNING, '%s', mode)

    def _watch(self) -> None:
        """See to what cannot wait for a step, which never comes while simulation time stands."""
        if self._action.is_cancelled:
            self._robot.stop()
            self._abort_action(CANCELLED)
        limit = self.config.state_timeout + 1e-9 * self._timer.timer_period_ns
        if self.active and time.monotonic() - self._stepped_at > limit:
            self._robot.rest()
            if self._policies.pilot:
                self._policies.pilot.halt(self.now(), CLOCK_STANDS)
            self._tell(CLOCK_STANDS)

    def _show(self) -> None:
        pilot, state = self._policies.pilot, self._state
        if not pilot:
            return
        policy = pilot.policy

        def give_feedback(ahead: Forecast) -> None:
            here = ahead.states[0, : 3 if policy.model.system == 'planar' else 2].tolist()
            pose = stamped_pose(here, policy.frame, self.get_clock().now().to_msg())
            self._action.give_feedback(pose, ahead.distance, ahead.duration)

        on_grid = (
            state
            if state and policy.grid.contains_one(state) and all(map(math.isfinite, state))
            else None
        )
        self._rviz.update(policy, on_grid, give_feedback if self._action.is_running else None)
