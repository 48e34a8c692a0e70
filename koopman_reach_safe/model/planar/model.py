"""A ground robot's Koopman model: dead time, ramps, lifted gains and lag."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import product
from typing import Any, ClassVar

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.files import archive
from koopman_reach_safe.geometry.pose import compose, follow_arc
from koopman_reach_safe.message_fields import STEERED_COMMANDS
from koopman_reach_safe.model.body import Body
from koopman_reach_safe.model.model import Model
from koopman_reach_safe.model.planar.accuracy import Accuracy
from koopman_reach_safe.model.planar.axes import driving_inputs
from koopman_reach_safe.model.planar.body import PlanarBody
from koopman_reach_safe.model.planar.car import Car, factors
from koopman_reach_safe.model.planar.gravity import FLAT, Gravity
from koopman_reach_safe.model.planar.inertia import Inertia, Motion, lag, ramp
from koopman_reach_safe.model.planar.limits import input_limits
from koopman_reach_safe.model.planar.replay import Replay
from koopman_reach_safe.model.planar.slip import Slip
from koopman_reach_safe.model.planar.stored import fields_of, parts_of
from koopman_reach_safe.numerics.arrays import Arrays, Floats, Vector, as_places
from koopman_reach_safe.parameters.config import (
    PARAMETERS,
    CommandConfig,
    MessageConfig,
    WorldConfig,
)

# In m/s and rad/s. A lag never ends, so a robot that is told to stand is at rest below this.
_AT_REST = 1e-3
# A share of the pivot's distance, or the LP would plan through gaps too tight to turn in.
_GUARDED_SWING = 0.25
# In m/s. The margin holds what a robot at this speed strays by before a correction acts.
_THREADING = 0.25
# Progress may wait for a half turn and so many delays, but for no more than these seconds.
_TIMEOUT, _RESPONSES, _MOST_PATIENCE = 'progress_timeout', 16, 60
_STILL = 0.0, 0.0, 0.0
# The gain of an input that takes more than these s to fade is looked at, at these shares of it.
_SLOW_FADING = 0.15
_FADING = 0.95, 0.85, 0.75, 0.65, 0.5, 0.3, 0.1
_FADING_WEIGHTS = 0.1, 0.1, 0.1, 0.1, 0.2, 0.2, 0.2


@dataclass(frozen=True, eq=False)
class PlanarModel(Model):
    """A ground robot (x, y, yaw), with weights tied over position and heading.

    The inputs are [v, ω], or [vx, vy, ω] for a holonomic base. After the dead time, the ramps
    and their lags they are s, and the body velocity w follows τ·ẇ = (G + Σⱼ ψⱼ(s)·Cⱼ)·s - w.
    A car's inputs are its speed and its steering, and its gains multiply [s₁, s₁·s₂] in place of s.

    Attributes:
        gains: G: body velocity (forward, left, turn) for a unit of each input, (3, m).
        saturation: Least and greatest inputs (2, m) that the robot follows; ±inf if none was seen.
        inertia: The ramps and τ, if the log showed any.
        slip: The RBFs and their weights, if they predict better than G alone.
        shown: Inputs (k, m) whose convex hull the log has shown, if that is known.
        accuracy: The error that was measured.
        car: How its commands steer it, if it cannot turn on the spot.
        gravity: What slopes do to it.
        message: The type of the commands in its log, if that was no Twist.
        acceleration: The fastest change of each input that its log has shown, per s, (m,).
    """

    gains: Floats
    saturation: Floats
    inertia: Inertia | None = None
    slip: Slip | None = None
    shown: Floats | None = None
    accuracy: Accuracy = field(default_factory=Accuracy)
    car: Car | None = None
    message: str = ''
    gravity: Gravity = field(default_factory=Gravity)
    acceleration: Floats | None = None

    system: ClassVar[str] = 'planar'

    def __post_init__(self) -> None:
        count, times = self.input_count, self.times
        if self.gains.shape != (3, count) or not np.isfinite(self.gains).all():
            raise ValueError('the gains do not fit the inputs')
        shapes = (times.ramps, (2, count)), (times.input_lags, (count,)), (times.lags, (3,))
        for array, shape in shapes:
            if array.shape != shape or not (np.isfinite(array) & (array >= 0)).all():
                raise ValueError('the ramps and lags do not fit the inputs')
        if self.slip and self.slip.grid.ndim != count:
            raise ValueError('the RBFs do not fit the inputs')
        if self.shown is not None and self.shown.shape[1:] != (count,):
            raise ValueError('the shown inputs do not fit the others')
        rates = np.ones(count) if self.acceleration is None else self.acceleration
        if rates.shape != (count,) or not (np.isfinite(rates) & (rates > 0)).all():
            raise ValueError('the accelerations do not fit the inputs')
        if self.car and count != 2:
            raise ValueError('a car has two inputs')

    @property
    def state_count(self) -> int:
        """Number of states: x, y and yaw."""
        return 3

    @cached_property
    def times(self) -> Inertia:
        """The ramps and lags, which are zeros for a robot without inertia."""
        return self.inertia or Inertia.none(self.input_count)

    @cached_property
    def reach(self) -> Floats:
        """The size (m,) of each greatest input."""
        reach = np.maximum(-self.u_min, self.u_max)
        return np.array([reach[0], max(np.abs(self.car.lock))]) if self.car else reach

    @cached_property
    def dead_time(self) -> float:
        """Seconds in which a command has no effect at all."""
        return max(self.delay - self.times.mean_time(self.reach), 0.0)

    def twists(self, commands: Floats) -> Floats:
        """Return the steady body velocities (k, 3) under commands (k, m)."""
        inputs = np.clip(commands, *self.saturation)
        inputs = self.car.inputs(inputs) if self.car else inputs
        linear = factors(inputs, bool(self.car)) @ self.gains.T
        return np.asarray(linear + (self.slip.twists(inputs) if self.slip else 0))

    def held_motions(self, commands: Floats) -> Floats:
        """Return the body velocities (k, 3) as a controller holds them under commands (k, m).

        It steers against a veer, and the swing of a turn on the spot leads nowhere. Left in, either
        would leak the LP's mass into walls.
        """
        asked = commands[:, driving_inputs(self.input_count)] != 0
        asked[:, 1] &= asked[:, 0] | (self.input_count == 3)
        return np.asarray(self.twists(commands) * asked)

    def shown_share(self, command: Floats) -> float:
        """Return how much of a command, up to all, lies within the inputs of the log."""
        if self.shown is None or not command.any():
            return 1.0
        reach = np.maximum(-self.u_min, self.u_max)
        steps = np.linspace(-1, 1, 9)
        normals = np.array(list(product(steps, repeat=self.input_count))) / reach
        needed, shown = normals @ command, (normals @ self.shown.T).max(axis=1)
        return float(np.min(shown[needed > 1e-9] / needed[needed > 1e-9], initial=1.0))

    def _velocity(self, states: Floats, commands: Floats) -> Floats:
        forward, left, turn = self.twists(commands).T
        cos, sin = np.cos(states[:, 2]), np.sin(states[:, 2])
        return np.column_stack([forward * cos - left * sin, forward * sin + left * cos, turn])

    @cached_property
    def _steady(self) -> Callable[[tuple[float, ...]], Vector]:
        columns, slip, car = self.gains.T.tolist(), self.slip, self.car

        @lru_cache(64)  # a controller asks about the same few commands again and again
        def steady(inputs: tuple[float, ...]) -> Vector:
            forward, left, turn = slip.twist(inputs) if slip else _STILL
            values = (inputs[0], inputs[0] * inputs[1]) if car else inputs
            for value, (a, b, c) in zip(values, columns, strict=True):
                forward, left, turn = forward + a * value, left + b * value, turn + c * value
            return forward, left, turn

        return steady

    def inputs_of(self, command: Vector) -> Vector:
        """Return the inputs under a command. They differ only for a car."""
        return self.car.inputs_of(command) if self.car else command

    def command_of(self, inputs: Vector) -> Vector:
        """Undo `inputs_of`."""
        return self.car.command(*inputs) if self.car else inputs

    def twist(self, command: Vector) -> Vector:
        """Return the steady body velocity under one command that is within `saturation`."""
        return self._steady(tuple(self.inputs_of(command)))

    @cached_property
    def pivot(self) -> tuple[float, float]:
        """The point that stays put in a turn on the spot, ahead of the pose and to its left.

        For a car it is the middle of the axle that does not steer, which never moves sideways.
        """
        if self.car:
            left_lock, right_lock = (self._steady((self.reach[0] / 2, x)) for x in self.car.lock)
            forward, left, turn = np.subtract(left_lock, right_lock).tolist()
            return (-left / turn, forward / turn) if turn else (0.0, 0.0)
        turns = np.zeros((4, self.input_count))
        turns[:, -1] = np.outer([0.6, 1.0], [self.u_min[-1], self.u_max[-1]]).ravel()
        twists = self.twists(turns)
        forward, left, turn = (twists.T @ twists[:, 2]).tolist()
        return (-left / turn, forward / turn) if turn else (0.0, 0.0)

    def pivot_of(self, pose: Vector) -> Vector:
        """Return the pivot's pose."""
        return compose(pose, (*self.pivot, 0.0))

    def poses_of(self, pivots: Floats) -> Floats:
        """Undo `pivot_of`, for many (k, 3)."""
        places = as_places(pivots) - complex(*self.pivot) * np.exp(1j * pivots[:, 2])
        return np.column_stack([places.real, places.imag, pivots[:, 2]])

    def braking_at(self, deceleration: float) -> PlanarModel:
        """Return the model of the same robot, if it brakes no harder than some m/s²."""
        ramps = self.times.ramps.copy()
        ramps[1, :-1] = np.maximum(ramps[1, :-1], abs(self.gains[0, 0]) / deceleration)
        inertia = replace(self.times, ramps=ramps)
        return replace(self, inertia=inertia, delay=self.dead_time + inertia.mean_time(self.reach))

    def advance(self, state: Vector, command: Vector, duration: float) -> Vector:
        """Follow the exact arc of a command that has been held, and is within `saturation`."""
        return follow_arc(state, self.twist(command), duration)

    def at_rest(self, pose: Vector) -> Motion:
        """Return the motion of a robot that stands."""
        nothing = [0.0] * self.input_count
        return Motion(pose, _STILL, nothing, nothing)

    @cached_property
    def _input_times(self) -> list[list[float]]:
        """For each input its two ramps and its lag, or nothing if all are zero."""
        table = np.vstack([self.times.ramps, self.times.input_lags]).T
        return table.tolist() if table.any() else []

    @cached_property
    def _lags(self) -> list[float]:
        return list(self.times.lags.tolist())

    def step(self, motion: Motion, command: Vector, duration: float, pull: complex = 0j) -> Motion:
        """Return the motion a short time later, under a command whose dead time is over.

        Gravity's pull moves the pose alone: the twist stays that of level ground.
        """
        if duration <= 0:
            return motion
        ramped = inputs = acting = command = self.inputs_of(command)
        if self._input_times and (motion.inputs != command or motion.ramped != command):
            ramped, inputs, acting = [], [], []
            for axis, (rise, fall, input_lag) in enumerate(self._input_times):
                start, target = motion.ramped[axis], command[axis]
                end = ramp(start, target, rise, fall, duration)
                busy = abs(end - start) * (fall if start * (target - start) < 0 else rise)
                mean = end - (end - start) * min(busy / duration, 1.0) / 2
                lagged, mean = lag(motion.inputs[axis], mean, input_lag, duration)
                ramped.append(end)
                inputs.append(lagged if input_lag and abs(lagged - end) > _AT_REST else end)
                acting.append(mean)
        steady, twist, lags = self._steady(tuple(acting)), motion.twist, self._lags
        turn, mean_turn = lag(twist[2], steady[2], lags[2], duration)
        # A body that slides turns away from under its speed: half before the lag, and half after.
        aside = cmath.rect(1.0, -mean_turn * duration / 2) if self.times.slides else 1.0
        speed = complex(twist[0], twist[1]) * aside
        forward, mean_forward = lag(speed.real, steady[0], lags[0], duration)
        left, mean_left = lag(speed.imag, steady[1], lags[1], duration)
        speed = complex(forward, left) * aside
        mean_twist: Vector = mean_forward, mean_left, mean_turn
        if pull and self.gravity.is_learned:
            scrub, surge = mean_turn if self.car else acting[-1], (speed.real - twist[0]) / duration
            slip = self.gravity.slip(mean_twist, pull, scrub, surge)
            mean_twist = [a + b for a, b in zip(mean_twist, slip, strict=True)]
        pose = follow_arc(motion.pose, mean_twist, duration)
        if (
            not any(inputs[:1] if self.car else inputs)
            and math.hypot(forward, left, turn) < _AT_REST
        ):
            return Motion(pose, _STILL, ramped, inputs)
        return Motion(pose, (speed.real, speed.imag, turn), ramped, inputs)

    @cached_property
    def _fading_way(self) -> Callable[[tuple[float, ...]], Vector]:
        driving = [0, 0, 0] if self.car else driving_inputs(self.input_count)
        lags = self.times.input_lags[driving].tolist()
        shares, weights = np.array(_FADING)[:, None], np.divide(_FADING_WEIGHTS, _FADING)

        @lru_cache(4)
        def way(inputs: tuple[float, ...]) -> Vector:
            if not (any(lags) and any(inputs)):
                return _STILL
            if self.slip and not self.car and max(lags) > _SLOW_FADING:
                return list((lags * (weights @ self.twists(shares * inputs))).tolist())
            return [lag * speed for lag, speed in zip(lags, self._steady(inputs), strict=True)]

        return way

    def coasting(self, twist: Vector, inputs: Vector) -> Vector:
        """Return how far the lags carry a robot whose ramps are at zero: forward, left, round.

        An input that fades into a dead band ends the motion early, so the speed alone cannot tell.
        """
        fading = self._fading_way(tuple(inputs))
        return [twist[axis] * self._lags[axis] + fading[axis] for axis in range(3)]

    def body(self, start: Vector, generator: np.random.Generator | None = None) -> Body:
        """Return the robot at rest. With a generator, it errs as it did in its log."""
        replay = Replay(self.accuracy, generator) if generator else None
        return PlanarBody(self.step, self.at_rest(start), self.saturation, replay)

    def stand_in(self) -> str:
        """Name the errors that `body` replays."""
        if not len(self.accuracy.residuals):
            return ''
        wander = self.accuracy.wander[0]
        return "the log's own residuals" + (f', with {wander:.2g} m of wander' if wander else '')

    def allowances(self, config: WorldConfig) -> dict[str, float]:
        """Allow for a pose that wanders, is noisy or swings, and for a sluggish robot."""
        least = self.accuracy.allowances()
        if not self.needs_headings(config):  # or else the LP knows of the swing
            least['safety_margin'] += _GUARDED_SWING * math.hypot(*self.pivot)
        least['safety_margin'] += _THREADING * self.delay * self.accuracy.drift()
        turns = np.zeros((2, self.input_count))
        turns[:, -1] = self.u_min[-1], self.u_max[-1]
        half_turn = math.pi / (np.abs(self.twists(turns)[:, 2]).min() + _AT_REST)
        if (patience := (0.0 if self.car else half_turn) + _RESPONSES * self.delay) > PARAMETERS[
            _TIMEOUT
        ].default:
            least[_TIMEOUT] = min(math.ceil(patience), _MOST_PATIENCE)
        return least

    def figures(self) -> dict[str, Any]:
        """Return the gains, and how a car steers."""
        car = self.car and {
            'takes': 'steering angle' if self.car.takes_angle else 'turn rate',
            'least_radius': self.least_radius,
            'reverses': bool(self.u_min[0] < 0 < self.u_max[0]),
        }
        return {'gains': self.gains.tolist(), 'car': car}

    @cached_property
    def least_radius(self) -> float:
        """Of the pivot's path at half speed, to the side on which that is wider, in m."""
        locks = self.car.lock if self.car else ()
        twists = [self._steady((self.reach[0] / 2, steering)) for steering in locks]
        return max((abs(v / (w or 1e-9) - self.pivot[1]) for v, _, w in twists), default=0.0)

    def needs_headings(self, config: WorldConfig) -> bool:
        """Tell whether it is anything but a disc that turns on the spot, and may go any way."""
        return bool(self.car or config.footprint or config.elevation or config.one_way_lanes)

    def input_limits(self, config: CommandConfig) -> Floats:
        """Turn limits on x, y and θ into limits on its inputs."""
        is_steered = self.car and self.car.takes_angle
        return input_limits(config, self.input_count, self.least_radius if is_steered else 0.0)

    def handicap(self, config: CommandConfig) -> str:
        """Name a missing gear."""
        if not self.car or config.u_min[0] < 0 < config.u_max[0]:
            return ''
        return (
            'A car with one gear has no way from close before a wall, nor to a goal that it would '
            'have to back into.'
        )

    def doubts_on_terrain(self) -> list[str]:
        """Say that the log was flat."""
        flat = (
            'The log was flat, so how the robot slips on slopes is unknown. It is slowed there. '
            'Record a drive on slopes like these, with roll and pitch in its pose.'
        )
        return [flat] if self.gravity.steepest < FLAT else []

    def input_labels(self) -> tuple[str, ...]:
        """Name a steering angle as what it is."""
        labels = super().input_labels()
        return (labels[0], 'δ (rad)') if self.car and self.car.takes_angle else labels

    def check_messages(self, config: MessageConfig) -> None:
        """Refuse to send a turn rate as a steering angle."""
        steers = config.command_type in STEERED_COMMANDS and not config.command_fields
        if steers and not (self.car and self.car.takes_angle):
            raise ReachSafeError(
                f"'command_type' is {config.command_type}, which holds a steering angle, but the "
                "model's command is a turn rate. Leave it unset, or fit a bag with that type."
            )

    def command_type(self) -> str:
        """Return the type of the commands in its log, if that was no Twist."""
        return self.message

    def _own_parts(self) -> tuple[archive.Header, Arrays]:
        return parts_of(vars(self))

    @staticmethod
    def _own_fields(header: archive.Header, arrays: Arrays) -> dict[str, Any]:
        return fields_of(header, arrays)
