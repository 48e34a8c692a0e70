"""One control step from measurement to command, with every reason to stop."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from koopman_reach_safe.control import command as modes
from koopman_reach_safe.control.command import Command
from koopman_reach_safe.control.field import FieldSteering
from koopman_reach_safe.control.planar import PlanarSteering
from koopman_reach_safe.control.predictor import PosePredictor, StatePredictor
from koopman_reach_safe.control.steering import Choice, Moment, Steering
from koopman_reach_safe.core.arrays import Vector
from koopman_reach_safe.core.axes import check_bounds, per_axis
from koopman_reach_safe.core.parameters import PARAMETERS, Config
from koopman_reach_safe.model.model import FieldModel, PlanarModel
from koopman_reach_safe.policy.policy import Policy

# In s. After a longer silence, nothing that is remembered of the drive still holds.
_LONGEST_PERIOD = 2.0


def is_for_control(name: str) -> bool:
    """Tell whether a controller can apply a parameter without a new solve."""
    return PARAMETERS[name].group == 'Control' or name in ('u_min', 'u_max')


def control_config(policy: Policy, overrides: Mapping[str, Any]) -> Config:
    """Return the policy's own parameters with those of control overridden. Bounds only narrow."""
    chosen = {
        name: value for name, value in overrides.items() if is_for_control(name) and value != ()
    }
    for name in chosen.keys() & {'acceleration_limit', 'u_min', 'u_max'}:
        per_axis(chosen[name], policy.model.input_count, name, 'input')
    solved, asked = policy.config, replace(policy.config, **chosen)
    low, high = (
        tuple(map(max, solved.u_min, asked.u_min)),
        tuple(map(min, solved.u_max, asked.u_max)),
    )
    check_bounds(low, high)
    return replace(asked, u_min=low, u_max=high)


def _steering_for(policy: Policy, config: Config) -> Steering:
    if isinstance(policy.model, PlanarModel):
        return PlanarSteering(policy, policy.model, config)
    if isinstance(policy.model, FieldModel):
        return FieldSteering(policy, policy.model, config)
    raise TypeError(type(policy.model))


class Pilot:
    """Follows a policy, which may be swapped between two steps, as may the world.

    Attributes:
        policy: What it follows.
        config: The parameters in force.
        world: What the guard keeps off. A new map can be put here before its policy exists.
    """

    def __init__(self, policy: Policy, overrides: Mapping[str, Any]) -> None:
        self._overrides = overrides
        self.policy, self.world = policy, policy.world
        self.config = control_config(policy, overrides)
        self._start_afresh()

    def _start_afresh(self) -> None:
        model = self.policy.model
        self._predictor = (
            PosePredictor(model, self.config)
            if isinstance(model, PlanarModel)
            else StatePredictor(model, self.config)
        )
        self._steering = _steering_for(self.policy, self.config)
        self._time: float | None = None
        self._previous: Vector = [0.0] * model.input_count
        self._given_up: tuple[float, Vector] | None = None

    def follow(self, policy: Policy) -> None:
        """Swap the policy. The commands on their way to the motors stay known."""
        earlier, self.config = self.policy, control_config(policy, self._overrides)
        self.policy, self.world = policy, policy.world
        if not policy.model.behaves_as(earlier.model):
            self._start_afresh()
        elif (policy.config, policy.goal_id) == (earlier.config, earlier.goal_id):
            self._steering.swap(policy)
        else:
            self.start_over()

    def start_over(self) -> None:
        """Forget having arrived, or having given up."""
        self._steering, self._given_up = _steering_for(self.policy, self.config), None

    def halt(self, time: float, reason: str) -> Command:
        """Note that a zero command is sent, for a reason of the caller's."""
        self._period_until(time)
        self._steering.restart()
        return self._send(time, Choice(None, reason))

    def step(self, time: float, state: Vector, measured_at: float) -> Command:
        """Return the command to send now, for a state of the right length."""
        if not math.isfinite(time):
            self._start_afresh()
            return Command(np.array(self._previous), modes.NOT_FINITE)
        if not all(map(math.isfinite, state)):
            return self.halt(time, modes.NOT_FINITE)
        if not time - measured_at <= self.config.state_timeout:
            return self.halt(time, modes.STALE)
        period = self._period_until(time)
        ahead = self._predictor.predict(time, state, min(measured_at, time))
        if self._predictor.jumped:
            self._steering.restart()
        now = Moment(
            time, period, ahead, self._previous, self.world, self.world.clearance_of(ahead)
        )
        return self._send(time, self._choose(now, state))

    def _period_until(self, time: float) -> float:
        if self._time is not None and not 0 <= time - self._time <= _LONGEST_PERIOD:
            self._start_afresh()
        return 1 / self.config.control_rate if self._time is None else max(time - self._time, 1e-6)

    def _send(self, time: float, choice: Choice) -> Command:
        u = choice.u or [0.0] * len(self._previous)
        self._predictor.record(time, u)
        self._time, self._previous = time, u
        return Command(np.array(u), choice.mode, choice.arrived)

    def _choose(self, now: Moment, measured: Vector) -> Choice:
        steering, config = self._steering, self.config
        if self._given_up:
            since, place = self._given_up
            moved = math.dist(measured[: now.world.axes], place[: now.world.axes])
            if now.time - since < config.progress_timeout and moved < config.goal_radius:
                return Choice(None, modes.NO_PROGRESS)
            self._given_up = None
            steering.restart()
        if not self.policy.grid.contains_one(measured):
            choice = Choice(None, modes.OFF_GRID)
        elif now.clearance <= 0:
            touching = now.world.clearance_of(measured) <= 0
            choice = Choice(None, modes.IN_CONTACT if touching else modes.BLOCKED)
        else:
            choice = steering.choose(now)
        if choice.u is None and choice.mode != modes.BLOCKED:
            steering.restart()
        elif steering.progress.stalled_for(now.time) > config.progress_timeout:
            self._given_up = now.time, measured
            return Choice(None, modes.NO_PROGRESS)
        return choice
