"""The controller node: odometry in, commands out, and the reason for every stop."""

from __future__ import annotations

import gc
import logging
import math
import sys
import time
from contextlib import suppress
from dataclasses import replace

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from rclpy.clock import Clock

from koopman_reach_safe.control.bounds import control_config
from koopman_reach_safe.control.command import ARRIVED
from koopman_reach_safe.control.forecast import Forecast
from koopman_reach_safe.control.pilot import Pilot
from koopman_reach_safe.kinds import KINDS, check_layouts
from koopman_reach_safe.nodes.controller.command_output import CommandOutput
from koopman_reach_safe.nodes.controller.mission import Mission, Phase
from koopman_reach_safe.nodes.controller.navigate_action import NavigateAction
from koopman_reach_safe.nodes.controller.policy_input import PolicyInput
from koopman_reach_safe.nodes.controller.rviz_output import RvizOutput
from koopman_reach_safe.nodes.controller.sensor_input import SensorInput
from koopman_reach_safe.nodes.controller.sighting_output import SightingOutput
from koopman_reach_safe.nodes.controller.speed_limit import SpeedLimitInput
from koopman_reach_safe.nodes.controller.state_input import StateInput
from koopman_reach_safe.nodes.controller.status import ModeReporter, drive_values
from koopman_reach_safe.nodes.inputs.goals import goal_state
from koopman_reach_safe.nodes.inputs.transforms import Transforms
from koopman_reach_safe.nodes.plumbing.base import ERROR, ManagedNode, values_of
from koopman_reach_safe.nodes.plumbing.executor import LeanExecutor
from koopman_reach_safe.nodes.plumbing.messages import LATCHED, goal_id, stamped_pose, withdrawal
from koopman_reach_safe.nodes.plumbing.settings import stored_settings
from koopman_reach_safe.notices import stops
from koopman_reach_safe.notices.errors import ReachSafeError, coordinates
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.config import PARAMETERS
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.sensing.eyes import Eyes

_log = logging.getLogger(__name__)

# In s. A request that the learner has not confirmed by then is sent again.
_REQUEST_PATIENCE = 0.25


class ControllerNode(ManagedNode):
    """Runs the pilot at `control_rate`, towards the newest goal."""

    executor_class = LeanExecutor

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._mission, self._transforms = Mission(), Transforms(self)
        self._states = StateInput(self, self._transforms)
        self._robot = CommandOutput(self, lambda: self._states.robot_frame)
        self._policies = PolicyInput(
            self, self._transforms, self._mission, self._adapt_to, self._position_in
        )
        self._action, self._speed = NavigateAction(self, self._begin), SpeedLimitInput(self)
        self._rviz, self._modes = RvizOutput(self), ModeReporter(self)
        self._sightings = SightingOutput(self, self._mission)
        self._sensors = SensorInput(self, self._states, lambda: self._policies.pilot, self._swept)
        self._state: Vector | None = None
        self._goal: PoseStamped | None = None
        self._requested, self._requested_at = withdrawal(), math.inf
        self._stepped_at, self._slowed = time.monotonic(), ''
        self._requests = self.create_publisher(PoseStamped, 'policy_request', LATCHED)
        self.create_subscription(PoseStamped, 'goal_pose', self._begin, 10)
        self.create_subscription(DiagnosticStatus, 'policy_status', self._hear_learner, LATCHED)
        self.step_timer = self.create_timer(1 / self.config.control_rate, self._step)
        self.every(0.1, self._watch)
        self.every(0.5, self._show)

    def details(self) -> dict[str, str]:
        """Return where the pose comes from, the last command, and the figures of the drive."""
        pilot = self._policies.pilot
        return {
            'pose_source': self._states.source or 'none yet',
            'sensors': self._sensors.in_use,
            'command': coordinates(self._robot.last),
            **(drive_values(pilot, self._state) if pilot else {}),
        }

    def warnings(self) -> list[str]:
        """List what is amiss, although the robot may drive."""
        found = [*self._policies.warnings(), *self._sensors.warnings()]
        found += [*filter(None, [self._robot.mismatch, self._slowed])]
        if self._speed.limit.value and not KINDS[self.config.system].limits_speed:
            found.append("A speed limit has come, but only a planar robot's speed can be limited.")
        return found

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
            self._abort_action(stops.INACTIVE)
        super().set_active(active)
        self._stepped_at = time.monotonic()

    def finish(self) -> None:
        """Make the last command a zero, and tell a waiting client."""
        if self.active:
            self._robot.stop_for_good()
            self.active, self._state = False, None
        if self._action.is_running and sys.exc_info()[0] is None:
            self._abort_action(stops.ENDING)
            deadline = time.monotonic() + 0.3
            while time.monotonic() < deadline:  # the executor sends the result
                self.executor.spin_once(timeout_sec=0.05)
        self._rviz.background.close(0.5)
        self._sightings.background.close(0.5)

    def _adapt_to(self, policy: Policy) -> None:
        """Put a policy's parameters in force. The node's own decide how it talks to the robot."""
        stored, model = stored_settings(control_config(policy, self.settings)), policy.model
        own = {k: v for k, v in self.settings.items() if v and PARAMETERS[k].group == 'Messages'}
        in_force = replace(self.config, **stored | own)
        check_layouts(in_force, model.state_count, model.input_count)
        model.check_messages(in_force)
        for name in ('u_min', 'u_max'):
            asked, bound = self.settings.get(name), stored[name]
            if asked and bound not in (asked, getattr(self.config, name)):
                _log.warning("'%s' can only narrow the policy's, so it is %s.", name, list(bound))
        self.put_in_force(stored | own)
        self._states.connect()
        self._robot.connect(model.input_count)
        period = round(1e9 / self.config.control_rate)
        if abs(period - self.step_timer.timer_period_ns) > 1:
            self.step_timer.timer_period_ns = period

    def _position_in(self, policy: Policy) -> Vector | None:
        """Return a ground robot's pose, by the last step if that had one in the same frame."""
        pilot, state = self._policies.pilot, self._state
        if not (policy.model.kind.has_pose and KINDS[self.config.system].has_pose):
            return None
        if not (state and pilot and pilot.policy.frame == policy.frame):
            reading = self._states.read(policy.frame, self.now())
            state = None if isinstance(reading, str) else reading[0]
        return state if state and all(map(math.isfinite, state)) else None

    def _begin(self, goal: PoseStamped) -> None:
        self._action.end('a newer goal replaced it')
        is_repeat = self._mission.ended and goal_id(goal) == self._mission.wanted
        if is_repeat and self._may_move(goal):
            # With no stamp, "1 m ahead" sent again looks like the goal that has been reached.
            goal.header.stamp = Clock().now().to_msg()
        self._mission.ask(goal_id(goal), self.now())
        self._goal = goal
        if self._policies.pilot:
            self._policies.pilot.start_over()
        if self._sensors.eyes:
            self._sensors.eyes.start_over()
        if self.active and self._mission.phase is Phase.WAITING:
            self._robot.stop()
        self._request(goal)

    def _may_move(self, goal: PoseStamped) -> bool:
        """Tell whether a goal could come to lie elsewhere if it were placed again."""
        return goal.header.frame_id not in ('', self.config.map_frame)

    def _request(self, goal: PoseStamped) -> None:
        self._requested, self._requested_at = goal, time.monotonic()
        self._requests.publish(goal)

    def _hear_learner(self, status: DiagnosticStatus) -> None:
        about, mission = values_of(status).get('goal_id', ''), self._mission
        mission.hear_learner(about, status.message if status.level == ERROR else '')
        if about == goal_id(self._requested):
            self._requested_at = math.inf
        # Two topics keep no order, so the learner may hear a goal after the request for the next.
        is_ours = self._goal and goal_id(self._goal) == mission.wanted
        is_under_way = mission.phase is not Phase.WAITING and self._may_move(self._requested)
        if mission.has_replaced(about) and is_ours and not is_under_way:
            self._request(self._requested)

    def _abort_action(self, reason: str) -> None:
        if self._action.is_running:
            self._action.end(stops.cause(reason))
            self._mission.end(reason)
            # Or a controller that is started anew would find the goal's policy, and set off.
            self._request(withdrawal())

    def _has_learner(self) -> bool:
        """Tell whether a node takes requests and can answer them, which a recorder cannot."""
        answers = map(self.resolve_topic_name, ('policy', 'policy_status'))
        return bool(
            self._requests.get_subscription_count() and any(map(self.count_publishers, answers))
        )

    def _do_without_a_learner(self) -> None:
        """Answer a new goal with the policy at hand, if that leads there."""
        policy, is_waiting = self._policies.solved, self._mission.phase is Phase.WAITING
        if policy and self._goal and is_waiting and not self._has_learner():
            count, frame = policy.model.state_count, policy.frame
            with suppress(ReachSafeError):  # its frame may be heard of yet
                goal = goal_state(self._goal, policy.config, count, frame, self._transforms)
                self._policies.reuse_for(goal)

    def _swept(self, eyes: Eyes, frame: str) -> None:
        """Bring the next step forward for something that has appeared in the robot's way."""
        pilot = self._policies.pilot
        if pilot and frame == pilot.policy.frame and pilot.is_startled_by(eyes.view()):
            self.step_timer.reset()
            self._step()
        self._sightings.update(eyes, frame)

    def _step(self) -> None:
        self._stepped_at = time.monotonic()
        if not self.active:
            return
        self._do_without_a_learner()
        now, pilot, mission, self._state = self.now(), self._policies.pilot, self._mission, None
        if mission.refusal:
            self._abort_action(mission.refusal)
        if mode := mission.why_idle(self._has_learner, self._policies.trouble):
            self._robot.rest()
        elif pilot and mission.phase is Phase.DRIVING:
            mode = self._drive(pilot, now)
        else:
            self._robot.stop()
            mode = self._policies.why_waiting()
        if pilot and self._state is None:
            pilot.halt(now, mode)
            self._slowed = ''
        if mission.stood_for(mode, now) > self.config.action_timeout:
            self._abort_action(mode)
        self._modes.tell(mode)

    def _drive(self, pilot: Pilot, now: float) -> str:
        reading = self._policies.why_no_world() or self._states.read(pilot.policy.frame, now)
        if not isinstance(reading, str) and all(map(math.isfinite, reading[0])):
            reading = (
                self._policies.why_no_tables(reading[0])
                or self._sensors.show(pilot, now)
                or reading
            )
        if isinstance(reading, str):
            self._robot.stop()
            return reading
        self._state, measured_at = reading
        pilot.speed_limit = self._speed.limit
        command = pilot.step(now, self._state, measured_at, self._states.attitude)
        self._robot.send(command.u.tolist())
        if self._sensors.eyes:
            self._sensors.eyes.note_mode(command.mode)
        warned, self._slowed = self._slowed, command.warning
        if self._slowed and not warned:
            self.publish_status()  # the drive may end before the next report is due
        if command.arrived:
            self._action.end()
        if command.mode == ARRIVED:
            self._mission.end(ARRIVED)
        elif command.arrived:
            return f'{command.mode}: {ARRIVED}'
        return command.mode

    def _watch(self) -> None:
        """See to what cannot wait for a step, which never comes while simulation time stands."""
        if self._action.is_cancelled:
            self._robot.stop()
            self._abort_action(stops.CANCELLED)
        is_lost = time.monotonic() - self._requested_at > _REQUEST_PATIENCE
        if is_lost and self._mission.phase is Phase.WAITING and self._has_learner():
            self._request(self._requested)  # DDS would take seconds to notice
        limit = self.config.state_timeout + 1e-9 * self.step_timer.timer_period_ns
        if self.active and time.monotonic() - self._stepped_at > limit:
            self._robot.rest()
            if self._policies.pilot:
                self._policies.pilot.halt(self.now(), stops.CLOCK_STANDS)
            self._modes.tell(stops.CLOCK_STANDS)

    def _show(self) -> None:
        pilot, state = self._policies.pilot, self._state
        if not pilot:
            return
        policy = pilot.policy

        def give_feedback(ahead: Forecast) -> None:
            here = ahead.states[0, : policy.model.kind.drawn_axes].tolist()
            pose = stamped_pose(here, policy.frame, self.get_clock().now().to_msg())
            self._action.give_feedback(pose, ahead.distance, ahead.duration)

        if not (state and policy.grid.contains_one(state) and all(map(math.isfinite, state))):
            state = None
        listener = give_feedback if self._action.is_running else None
        self._rviz.update(policy, state, listener, self._policies.edition)
