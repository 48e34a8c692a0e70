"""Steering a ground robot."""

import math

from koopman_reach_safe.control import command as modes
from koopman_reach_safe.control.bounds import clip
from koopman_reach_safe.control.planar.detour import find_detour
from koopman_reach_safe.control.planar.guard import PlanarGuard
from koopman_reach_safe.control.planar.predictor import PosePredictor
from koopman_reach_safe.control.planar.regulator import PlanarRegulator
from koopman_reach_safe.control.predictor import Predictor
from koopman_reach_safe.control.steering import HYSTERESIS, LEAST_GAIN, Choice, Moment, Steering
from koopman_reach_safe.geometry.pose import wrap_angle
from koopman_reach_safe.model.planar import PlanarModel
from koopman_reach_safe.notices import stops
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.config import PARKING_SHARE, ControlConfig
from koopman_reach_safe.policy.policy import Policy

# In s. For the motors' lag to die away.
_SETTLING = 0.2
# Progress shows within this many cells, and a detour starts this many seconds after it is due.
_CELLS_TO_PROGRESS, _PATIENCE = 2, 1.0
# In m. Between looks along the line to the goal, less than any wall and robot are thick together.
_SIGHT_STEP = 0.03
# A detour goes on while it gains this many m, or turns at this share of the top rate.
_DETOUR_GAIN, _DETOUR_TURN = 0.02, 0.3


def _is_within(error: float, tolerance: float, was_within: bool) -> bool:
    return error < tolerance * (1.0 if was_within else PARKING_SHARE)


class PlanarSteering(Steering):
    """Follows the density, takes a detour where that stalls, and parks in the target."""

    def __init__(self, policy: Policy, model: PlanarModel, config: ControlConfig) -> None:
        super().__init__(policy, config)
        self._model, self._turn_gain = model, float(model.gains[2, -1])
        self._guard, self._regulator = PlanarGuard(model, config), PlanarRegulator(model, config)
        self._progress_way = _CELLS_TO_PROGRESS * config.resolution
        self._patience = _PATIENCE + model.delay + self._progress_way / self._regulator.top_speed
        self._detour: Vector | None = None
        self._detour_left = self._detour_gained_at = math.inf
        self._law_since = -math.inf
        self._in_target = self._at_position = self._at_heading = self._arrived = False
        self._resting_since: float | None = None

    def restart(self) -> None:
        """Forget what the drive so far has committed to."""
        super().restart()
        self._detour = None

    def new_predictor(self) -> Predictor:
        """Dead-reckon the pose."""
        return PosePredictor(self._model, self.config)

    def trial(self, now: Moment, side: float) -> Choice:
        """Turn on the spot, as a disc can wherever it has got to. It could not safely drive."""
        rate = side * min(-self.config.u_min[-1], self.config.u_max[-1]) / 2
        turn = [0.0] * (len(now.previous) - 1) + [rate]
        return Choice(now.within_reach(turn, self.config), modes.GUARD)

    def choose(self, now: Moment) -> Choice:
        """Return the command for a pose that is on the grid and clear of obstacles."""
        goal = self.config.goal[:2]
        distance = math.dist(now.state[:2], goal)
        radius = self.config.goal_radius * (HYSTERESIS if self._in_target else 1.0)
        self._in_target = distance <= radius and (
            self._in_target or now.world.clearance_between(now.state[:2], goal, _SIGHT_STEP) > 0
        )
        if self._in_target:
            wanted = self._park(now)
        else:
            self._at_position = self._at_heading = self._arrived = False
            self._resting_since = None
            wanted = self._travel(now)
        if wanted.u is None:
            return wanted
        u, slowed = self._guarded(now, wanted.u)
        self.progress.is_held_back |= slowed
        if slowed and not any(u):
            return Choice(None, stops.BLOCKED)
        return Choice(u, modes.GUARD if slowed else wanted.mode)

    def allowance(self, now: Moment) -> float:
        """Return how many seconds later than usual progress may show, under a speed limit."""
        return self._progress_way / now.speed_limit

    def _speed_of(self, command: Vector) -> float:
        """Return the speed that a command asks for, or the robot's if that is higher."""
        linear = command[:-1]
        return max(math.hypot(*linear), math.hypot(*self._model.twist([*linear, 0.0])[:2]))

    def _slowed_to(self, limit: float, command: Vector) -> Vector:
        """Apply a speed limit. Turning is left alone, which only makes a bend tighter."""
        command = clip(command, self.config)
        share = limit / max(self._speed_of(command), limit)
        return [*(share * value for value in command[:-1]), command[-1]]

    def _guarded(self, now: Moment, wanted: Vector) -> tuple[Vector, bool]:
        if now.speed_limit == math.inf:
            return self._guard.filter(now, wanted)
        u, slowed = self._guard.filter(now, self._slowed_to(now.speed_limit, wanted))
        # Each axis changes at its own rate, so their sum may pass the limit on the way.
        return self._slowed_to(max(now.speed_limit, self._speed_of(now.previous)), u), slowed

    def _park(self, now: Moment) -> Choice:
        """Reach the position, then the heading, then wait for the last commands to act."""
        config, model = self.config, self._model
        if self._arrived:
            return Choice(None, modes.ARRIVED, arrived=True)
        pose, turn = now.state, 0.0
        goal: Vector = config.goal
        if goal[2:]:
            turn = abs(wrap_angle(goal[2] - pose[2]))
            pose, goal = self._regulator.pivot_of(pose), self._regulator.pivot_of(goal)
        distance = math.dist(pose[:2], goal[:2])
        self._at_position = _is_within(distance, config.goal_tolerance, self._at_position)
        self._at_heading = _is_within(turn, config.heading_tolerance, self._at_heading)
        if self._at_position and self._at_heading:
            if self._resting_since is None or any(now.previous):
                self._resting_since = now.time
            # Only a pose that was measured at rest can show where the robot has come to rest.
            at_rest = self._resting_since + model.delay
            self._arrived = now.time > at_rest + _SETTLING and now.measured_at >= at_rest
            if self._arrived:
                return Choice(None, modes.ARRIVED, arrived=True)
            return Choice([0.0] * model.input_count, modes.LQR)
        self._resting_since = None
        if self._at_position:
            self.progress.note(now.time, 'heading', turn, LEAST_GAIN * config.heading_tolerance)
            return Choice(self._regulator.turn_to(now.state, config.goal[2], now.period), modes.LQR)
        self.progress.note(now.time, 'distance', distance, LEAST_GAIN * config.goal_tolerance)
        return Choice(self._regulator.towards(pose, goal, now.period), modes.LQR)

    def _travel(self, now: Moment) -> Choice:
        # The law is bang-bang. Read where the present turn can end, it does not overshoot.
        x, y, yaw = now.state
        turning = self._turn_gain * now.previous[-1]
        coasting = abs(now.previous[-1]) / self.config.acceleration_limit[-1] / 2
        reading = self._read_law(now.time, (x, y, yaw + turning * coasting))
        if self._detour and self._detour_is_over(now, self._detour):
            self._detour, self._law_since = None, now.time
        stalled = min(self.progress.stalled_for(now.time), now.time - self._law_since)
        stalled -= self.allowance(now)
        if not self._detour and (reading.u is None or stalled > self._patience):
            speed = self._regulator.top_speed
            self._detour = find_detour(self.policy, now.world, self.config, now.state, speed)
            self._detour_left, self._detour_gained_at = math.inf, now.time
            self._law_since = now.time
        if self._detour:
            return Choice(self._regulator.towards(now.state, self._detour, now.period), modes.GUARD)
        return Choice(reading.u, modes.DENSITY if reading.u else stops.UNREACHABLE)

    def _detour_is_over(self, now: Moment, end: Vector) -> bool:
        """Tell whether the robot is there, or is neither nearing it nor turning towards it."""
        distance = math.dist(now.state[:2], end)
        is_turning = abs(now.previous[-1]) > _DETOUR_TURN * self.config.u_max[-1]
        if distance < self._detour_left - _DETOUR_GAIN or is_turning:
            self._detour_left, self._detour_gained_at = min(distance, self._detour_left), now.time
        stalled = now.time - self._detour_gained_at - self.allowance(now)
        return distance < self.config.resolution / 2 or stalled > self._patience
