"""The controller node: odometry in, commands out, and the reason for every stop."""

from __future__ import annotations

import gc
import logging
import math
import time
from contextlib import suppress
from dataclasses import replace

from koopman_reach_safe.control.bounds import control_config
from koopman_reach_safe.control.command import ARRIVED
from koopman_reach_safe.control.forecast import Forecast
from koopman_reach_safe.control.pilot import Pilot
from koopman_reach_safe.errors import stops
from koopman_reach_safe.errors.base import ReachSafeError, coordinates
from koopman_reach_safe.kinds import KINDS, check_layouts
from koopman_reach_safe.nodes.controller.command_output import CommandOutput
from koopman_reach_safe.nodes.controller.dispatcher import Dispatcher
from koopman_reach_safe.nodes.controller.drive_actions import DriveActions, Report
from koopman_reach_safe.nodes.controller.goal_input import GoalInput, Listener
from koopman_reach_safe.nodes.controller.mission import Cause, Mission, Phase, Times
from koopman_reach_safe.nodes.controller.mover_output import MoverOutput
from koopman_reach_safe.nodes.controller.policy_input import PolicyInput
from koopman_reach_safe.nodes.controller.requests import Requests
from koopman_reach_safe.nodes.controller.rule_output import RuleOutput
from koopman_reach_safe.nodes.controller.rviz_output import RvizOutput
from koopman_reach_safe.nodes.controller.sensor_input import SensorInput
from koopman_reach_safe.nodes.controller.snapshot_output import SnapshotOutput
from koopman_reach_safe.nodes.controller.speed_limit import SpeedLimitInput
from koopman_reach_safe.nodes.controller.state_input import StateInput
from koopman_reach_safe.nodes.controller.status import ModeReporter, drive_values
from koopman_reach_safe.nodes.controller.tuning import Tuning
from koopman_reach_safe.nodes.inputs import goals
from koopman_reach_safe.nodes.inputs.transforms import Transforms
from koopman_reach_safe.nodes.plumbing.base import ManagedNode
from koopman_reach_safe.nodes.plumbing.executor import LeanExecutor
from koopman_reach_safe.nodes.plumbing.messages import stamped_pose
from koopman_reach_safe.nodes.plumbing.settings import stored_settings
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.config import PARAMETERS
from koopman_reach_safe.parameters.loading import Settings
from koopman_reach_safe.policy.findings import outgrown
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.sensing.obstacle_layer import ObstacleLayer

_log = logging.getLogger(__name__)

# In s. The robot stands this long after the clock is set back, as its last commands are forgotten.
_SETTLING = 1.0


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
        self._requests = requests = Requests(self, mission := self._mission)
        listener = Listener(lambda: self._policies.frame, self._begin, self._end)
        self._goals = GoalInput(self, self._transforms, self._states, requests, mission, listener)
        self._dispatcher = Dispatcher(self._goals, requests, mission, self._transforms)
        self._action = DriveActions(self, self._goals.take, self._refuse, lambda: mission.passed)
        self._tuning, self._speed = Tuning(self, self._policies, requests), SpeedLimitInput(self)
        self._rules = RuleOutput(self)
        self._rviz, self._modes = RvizOutput(self), ModeReporter(self)
        self._snapshots, self._movers = SnapshotOutput(self, self._mission), MoverOutput(self)
        self._sensors = SensorInput(self, self._states, lambda: self._policies.pilot, self._swept)
        self._state: Vector | None = None
        self._stepped_at, self._slowed = time.monotonic(), ''
        self._time, self._stands_until = 0.0, -math.inf
        self.step_timer = self.create_timer(1 / self.config.control_rate, self._step)
        self.every(0.1, self._watch)
        self.every(0.2, self._check_arrival)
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
        found += self._action.servers.warnings()
        found += [*filter(None, [self._robot.mismatch, self._slowed])]
        if self._speed.limit.value and not KINDS[self.config.system].limits_speed:
            found.append("A speed limit has come, but only a planar robot's speed can be limited.")
        return found

    def configure(self) -> None:
        """Load the policy file, and listen for policies."""
        self._policies.open()
        gc.freeze()  # a collection that walked all that is loaded would miss a step

    def change(self, changes: Settings) -> None:
        """Take a new size, limits or tolerances, or raise why not."""
        self._tuning.change(changes)

    def clean_up(self) -> None:
        """Forget the policy."""
        self._policies.close()

    def set_active(self, active: bool) -> None:
        """Start or stop commanding."""
        if self.active and not active:
            self._robot.stop()
            self._abort_action(stops.INACTIVE)
            self._mission.last_stop = stops.INACTIVE
        super().set_active(active)
        self._stepped_at = time.monotonic()

    def finish(self) -> None:
        """Make the last command a zero, and tell a waiting client."""
        if self.active:
            self._robot.stop_for_good()
            self.active, self._state = False, None
        self._abort_action(stops.ENDING)
        self._action.servers.close()
        for output in (self._rviz, self._rules, self._snapshots, self._movers):
            output.background.close(0.5)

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
        self.put_in_force(stored | own | outgrown(self.settings, policy.config))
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
            return self._states.state_in(policy.frame)
        return state if all(map(math.isfinite, state)) else None

    def _begin(self, goes_on: bool) -> None:
        self._action.end('a newer goal replaced it')
        mission, pilot = self._mission, self._policies.pilot
        if not pilot or goes_on or mission.carries_on(self._goals.now()):
            return
        # The same goal again leaves a drive alone, and has a robot that stands try once more.
        if mission.phase is Phase.WAITING or stops.is_stop(self.status.message):
            pilot.start_over()
            if self._sensors.layer:
                self._sensors.layer.start_over()

    def _end(self, reason: str, cause: Cause = Cause.OTHER) -> None:
        """Use up a goal that was not reached."""
        self._action.end(stops.cause(reason), cause)
        self._mission.end(reason)
        self._goals.end(goals.WITHDRAWN)

    def _refuse(self, error: str) -> None:
        self._end(stops.REFUSED.format(error=error), Cause.INVALID)

    def _abort_action(self, reason: str) -> None:
        if self._action.is_running:
            self._end(reason)

    def _has_lapsed(self, now: Times) -> bool:
        """Tell whether the robot has stood for too long to set off without a new order."""
        mission, timeout = self._mission, self.config.action_timeout
        if self._action.is_running and self._policies.is_warming_up:
            mission.renew(now)  # its client is still waiting, and can cancel
        if not mission.is_live or (stood := mission.stood_for(now)).ros <= timeout:
            return False
        is_unheard = not mission.is_confirmed or self._policies.is_cut_off
        # A fast simulation must not outrun a learner at work, nor someone who mends a fault.
        is_strict = self._action.is_running or (mission.phase is Phase.WAITING and is_unheard)
        return is_strict or stood.real > timeout

    def _do_without_a_learner(self) -> None:
        """Answer a new goal with the policy at hand, if that leads there."""
        policy, goal = self._policies.solved, self._requests.goal
        if (
            policy
            and goal
            and self._mission.phase is Phase.WAITING
            and not self._requests.has_learner()
        ):
            count, frame = policy.model.state_count, policy.frame
            with suppress(ReachSafeError):  # its frame may be heard of yet
                state = goals.goal_state(goal, policy.config, count, frame, self._transforms)
                self._policies.reuse_for(state)

    def _swept(self, layer: ObstacleLayer, frame: str) -> None:
        """Bring the next step forward for something that has appeared in the robot's way."""
        pilot = self._policies.pilot
        if pilot and frame == pilot.policy.frame and pilot.is_startled_by(layer.view()):
            self.step_timer.reset()
            self._step()
        self._snapshots.update(layer, frame)
        self._movers.update(layer, frame)

    def _step(self) -> None:
        self._stepped_at = time.monotonic()
        if not self.active:
            return
        mission, times = self._mission, self._goals.now()
        if self._has_lapsed(times):
            self._end(stops.LAPSED.format(cause=stops.cause(mission.last_stop)), Cause.STUCK)
        self._goals.advance()
        if mission.is_live and mission.refusal and not self._goals.is_moving:
            self._end(mission.refusal, Cause.NO_WAY)
        self._do_without_a_learner()
        now, pilot, self._state = times.ros, self._policies.pilot, None
        if now < self._time:
            self._stands_until = now + _SETTLING
        self._time = now
        if pilot and self._may_drive(times):
            mode = self._drive(pilot, now)
        elif mode := mission.why_idle(self._requests.has_learner, self._policies.trouble):
            self._robot.rest()
        else:
            self._robot.stop()
            mode = self._policies.why_waiting()
        if pilot and self._state is None:
            pilot.halt(now, mode)
            self._slowed = ''
        mission.note_mode(mode, times)
        self._modes.tell(mode)

    def _may_drive(self, now: Times) -> bool:
        """A path needs no policy of its own, and a drive goes on while the next one is solved."""
        mission = self._mission
        if mission.phase is not Phase.WAITING:
            return mission.phase is Phase.DRIVING
        return bool(self._goals.path or (mission.carries_on(now) and self._requests.has_learner()))

    def _drive(self, pilot: Pilot, now: float) -> str:
        reading = self._policies.why_no_world() or self._states.read(pilot.policy.frame, now)
        if now < self._stands_until:
            reading = stops.CLOCK_SET_BACK
        if not isinstance(reading, str) and all(map(math.isfinite, reading[0])):
            reading = (
                self._policies.why_no_tables(reading[0])
                or self._sensors.show(pilot, now)
                or reading
            )
        if isinstance(reading, str):
            self._robot.stop()
            return reading
        try:
            self._dispatcher.before_step(pilot, reading[0])
        except ReachSafeError as error:
            self._robot.stop()
            self._refuse(str(error))
            return self._mission.ended
        self._state, measured_at = reading
        pilot.speed_limit = self._speed.limit
        command = pilot.step(now, self._state, measured_at, self._states.attitude)
        self._robot.send(command.u.tolist())
        self._dispatcher.after_step(pilot)
        if self._sensors.layer:
            self._sensors.layer.note_mode(command.mode)
        warned, self._slowed = self._slowed, command.warning
        if self._slowed and not warned:
            self.publish_status()  # the drive may end before the next report is due
        if stops.is_barred(command.mode) and self._mission.is_live and not self._mission.has_moved:
            self._end(command.mode, Cause.NO_WAY)  # later on, an obstacle may be what shuts it in
        if command.arrived:
            self._action.end()
        if command.mode == ARRIVED:
            self._mission.end(ARRIVED)
            self._goals.end(goals.reached(pilot.policy.config.goal))
        elif command.arrived:
            return f'{command.mode}: {ARRIVED}'
        return command.mode

    def _watch(self) -> None:
        """See to what cannot wait for a step, which never comes while simulation time stands."""
        if self._action.is_cancelled:
            self._robot.stop()
            self._abort_action(stops.CANCELLED)
        limit = self.config.state_timeout + 1e-9 * self.step_timer.timer_period_ns
        if self.active and time.monotonic() - self._stepped_at > limit:
            self._robot.rest()
            if self._policies.pilot:
                self._policies.pilot.halt(self.now(), stops.CLOCK_STANDS)
            self._modes.tell(stops.CLOCK_STANDS)

    def _check_arrival(self) -> None:
        """Stop saying `arrived` once the robot has been moved. It does not drive back."""
        pilot = self._policies.pilot
        if pilot and self._mission.ended == ARRIVED:
            position = self._position_in(pilot.policy)
            if position and pilot.has_left_goal(position):
                self._mission.end(stops.DISPLACED)

    def _show(self) -> None:
        pilot, state = self._policies.pilot, self._state
        if not pilot:
            return
        policy = pilot.policy

        def give_feedback(ahead: Forecast) -> None:
            here = ahead.states[0, : policy.model.kind.drawn_axes].tolist()
            pose = stamped_pose(here, policy.frame, self.get_clock().now().to_msg())
            report = Report(
                pose, ahead.distance, ahead.duration, math.hypot(*self._robot.last[:-1])
            )
            if (course := pilot.course) and not math.isnan(course.progress):
                report = Report(*report[:4], *course.offset, course.index)
            self._action.give_feedback(report)

        if not (
            state
            and (pilot.course or policy.grid.contains_one(state))
            and all(map(math.isfinite, state))
        ):
            state = None
        listener = give_feedback if self._action.is_running else None
        self._rviz.update(pilot, state, listener, self._policies.edition)
        self._rules.update(pilot.world, policy.frame, pilot.config.top_speed)
