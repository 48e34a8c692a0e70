"""The predictive safety filter: u = ρ̄/ρ if that is admissible and loses little, or a better one."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.control.planar.chassis import Chassis
from koopman_reach_safe.control.planar.costs import COSTS, Batch
from koopman_reach_safe.control.planar.law import costs_to_go, law_of
from koopman_reach_safe.control.planar.simulator import Simulator
from koopman_reach_safe.control.planar.stop_check import Margins, StopCheck, clearances
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.model.planar.braking import DELAY_SLACK, LEAST_OVERRUN
from koopman_reach_safe.numerics.arrays import Bools, Floats, Vector
from koopman_reach_safe.policy.policy import Policy

# In margins. A rollout or a path keeps this much, or the final check would stop it halfway.
PLANNED_MARGINS = 1.25
# In m. A long robot that is too near may come this much nearer, as a turn away swings its tail in.
_TAIL_SWING = 0.005
# Steps of a rollout, and their least length in s. Candidates are compared once in such a step.
_STEPS, _STEP = 20, 0.1
# In m. A rollout reaches at least this far, and a car's some turning radii more.
_LEAST_REACH = 0.8
# Shares of the law's speed, and of the greatest inputs, from which candidates are made.
_SHARES = 1.0, 0.7, 0.4, 0.2
# So many random candidates are tried in a step, and half as many near the last winner.
_SAMPLES = 24
# A share of a rollout's cost. The law loses little, if it loses less than this.
_TOLERATED_LOSS = 0.15
# Speeds between the wanted one and the hardest braking that the final check is offered.
_SLOWDOWNS = 4


class Plan(NamedTuple):
    """The best candidate's first inputs, whether they are the law's, and whether it gains."""

    inputs: Vector
    is_the_law: bool
    is_law_clear: bool
    gains: bool


class _Scores(NamedTuple):
    """For each candidate: its first inputs, its lack of clearance, and its two costs."""

    inputs: Floats
    shortfall: Floats
    running: Floats
    onward: Floats
    is_clear: Bools


class SafetyFilter:
    """Chooses among candidates by rolling them through the model, and checks what is to be sent."""

    def __init__(self, policy: Policy, chassis: Chassis) -> None:
        self._chassis, self._config, self._model = chassis, chassis.config, chassis.model
        self._simulator = Simulator(chassis)
        self.check = StopCheck(chassis, self._simulator)
        self._random, self._floor = np.random.default_rng(0), math.inf
        law = [math.nan] * self._model.input_count
        later = [(0.0, share) for share in _SHARES] + list(product(_SHARES[1:3], _SHARES[2:3]))
        self._of_the_law = np.array([[hold, share, *law] for hold, share in later])
        self._winner: Floats = self._of_the_law[0]
        self._plan: Plan | None = None
        self.swap(policy)

    def swap(self, policy: Policy) -> None:
        """Take another policy."""
        self.law, self._planned_at = law_of(policy, self._model), -math.inf
        self._ends = np.array([self.law.inputs.min(axis=0), self.law.inputs.max(axis=0)])
        self._top = np.abs(self._ends).max(axis=0) + 1e-9

    def begin(self, now: ControlContext) -> None:
        """Take in a step. The floor follows the clearance up, so no tail swing is allowed twice."""
        self._simulator.begin(now)
        if now.clearance < self._floor - 2 * _TAIL_SWING:  # the pose or the map has changed
            self._floor = -math.inf
        self._floor = min(max(self._floor, now.clearance - _TAIL_SWING), now.clearance - 1e-6)

    def _durations(self, now: ControlContext) -> Floats:
        chassis = self._chassis
        top = max(chassis.top_speed(gear, 0.0) for gear in chassis.gears or (1,))
        speed = max(min(top, now.speed_limit), 1e-3)
        reach = _LEAST_REACH + chassis.radius * (1 if chassis.can_back_off else math.pi)
        horizon = max(reach / speed, 2 * chassis.braking.stopping_time(speed))
        return np.array([now.period] + [max(horizon / _STEPS, _STEP)] * _STEPS)

    def _alternatives(self, horizon: float) -> Floats:
        """Return the law at each share, random inputs that are held, and the last winner."""
        draws = self._random.random((_SAMPLES, 2 + len(self._top)))
        levels = np.array([*_SHARES, 0.0, 0.0, 0.1])
        picks = self._random.integers(len(levels), size=draws.shape)
        inputs = levels[picks[:, 2:]] * np.where(draws[:, 2:] < 0.5, *self._ends)
        shares = levels[picks[:, 1] % len(_SHARES)]
        drawn = np.column_stack([horizon * draws[:, 0] ** 2, shares, inputs])
        noise = self._random.normal(0, 0.1, (_SAMPLES // 2, drawn.shape[1]))
        noise *= np.linspace(0, 1.4, len(noise))[:, None] ** 2
        near = self._winner + noise * [horizon, 1.0, *self._top]
        near[:, :2] = near[:, :2].clip([0, _SHARES[-1]], [horizon, 1])
        near[:, 2:] = near[:, 2:].clip(*self._ends)
        return np.vstack([self._of_the_law, drawn, near])

    def _onward(self, poses: Floats, clearance: Floats) -> Floats:
        """Return the cost-to-go. Where the LP has no way, more room is the only gain."""
        room = np.minimum(clearance / (self._config.planning_margin() + 1e-9), 1)
        return np.asarray(np.fmin(costs_to_go(self.law, poses), self._config.penalty * (2 - room)))

    def _judge(self, now: ControlContext, candidates: Floats, durations: Floats) -> _Scores:
        rollouts = self._simulator.drive(self.law, candidates, durations)
        clearance = clearances(now, rollouts)
        needed = min(PLANNED_MARGINS * self._config.safety_margin, self._floor, now.clearance)
        # A candidate ends before it comes too near. It is admissible if it could stop by then.
        is_clear = np.logical_and.accumulate(clearance >= needed, axis=1)
        ends = np.arange(len(candidates)), np.maximum(is_clear.sum(axis=1) - 1, 0)
        stopping_time = self._chassis.braking.stopping_time(abs(self._chassis.speed_of(now)))
        shortfall = np.maximum(needed - clearance, 0) @ (durations.cumsum() < stopping_time)
        batch = Batch(now, self._chassis, self._top, rollouts, clearance)
        stuck = 2 * self._config.state_cost * rollouts.durations
        running = np.where(is_clear, sum(cost(batch) for cost in COSTS), stuck).sum(axis=1)
        onward = self._onward(rollouts.poses[ends], clearance[ends])
        return _Scores(rollouts.inputs[:, 0], shortfall, running, onward, is_clear[:, -1])

    def plan(self, now: ControlContext) -> Plan:
        """Return the law's inputs, or those of the admissible candidate of least cost."""
        self._winner = self._winner - now.period * (np.arange(len(self._winner)) == 0)
        if self._plan and now.time < self._planned_at + _STEP - now.period / 2:
            both = np.array([self._of_the_law[0], self._winner])
            law, inputs = self._simulator.drive(self.law, both, np.array([now.period])).inputs[:, 0]
            return self._plan._replace(inputs=inputs.tolist(), is_the_law=(law == inputs).all())
        self._plan, self._planned_at = self._choose(now), now.time
        return self._plan

    def _choose(self, now: ControlContext) -> Plan:
        durations = self._durations(now)
        here = self._onward(np.array([now.state]), np.array([now.clearance]))[0]
        if not self._plan or self._plan.is_the_law:
            law = self._judge(now, self._of_the_law[:1], durations)
            if law.is_clear[0] and (1 - _TOLERATED_LOSS) * law.running[0] + law.onward[0] < here:
                self._winner = self._of_the_law[0]  # none can beat the LP's optimum by more
                return Plan(law.inputs[0].tolist(), True, True, True)
        candidates = self._alternatives(float(durations.sum()))
        inputs, shortfall, running, onward, is_clear = self._judge(now, candidates, durations)
        is_the_law = (inputs == inputs[0]).all(axis=1)
        costs = running + onward - _TOLERATED_LOSS * running.min() * is_the_law
        best = int(np.lexsort([costs, shortfall])[0])
        self._winner, gain = candidates[best], (here - onward[best]) / self._config.state_cost
        return Plan(inputs[best].tolist(), is_the_law[best], is_clear[0], gain > _STEP)

    def checked(
        self, now: ControlContext, wanted: Vector | None, margin: float
    ) -> tuple[Vector, bool]:
        """Return the command for some inputs, slowed as far as it must be. None brakes."""
        brake = [math.nan] * self._model.input_count
        ends = self._simulator.within_reach(np.array([brake if wanted is None else wanted, brake]))
        margins = Margins(margin, min(self._floor, now.clearance))
        if not self.check.shortfalls(now, ends[:1], margins)[0]:
            return self._command(ends[0]), False
        # First with the wanted turn, or a robot that is slowed would be late in turning away.
        trials = np.tile(np.linspace(*ends, _SLOWDOWNS + 1)[1:], (2, 1))
        trials[:_SLOWDOWNS, -1] = ends[0, -1]
        trials = self._simulator.within_reach(trials)
        shortfalls = self.check.shortfalls(now, trials, margins)
        if not shortfalls.min():
            return self._command(trials[shortfalls.argmin()]), True
        # Every earlier command has left room to brake on its arc. The turn goes on if no worse.
        turning = _SLOWDOWNS - 1
        braking = trials[turning] if shortfalls[turning] < shortfalls[-1] else ends[1]
        return self._command(self._emergency(now, braking)), True

    def stopping_poses(self, now: ControlContext, command: Vector) -> Floats:
        """Return poses (k, 3) up to rest, if a command is sent in some step."""
        self._simulator.begin(now)
        inputs = np.array([self._model.car.inputs_of(command) if self._model.car else command])
        return self.check.stopping(now, inputs, now.period + DELAY_SLACK, 1 + LEAST_OVERRUN).poses[
            0
        ]

    def _emergency(self, now: ControlContext, braking: Floats) -> Floats:
        """Return inputs that brake. If those are sure to come too near, swerve or send zeros."""
        swerves = np.array([braking, braking])
        swerves[:, -1] = self._ends[:, -1]
        trials = np.vstack([braking, 0 * braking, self._simulator.within_reach(swerves)])
        clearance = clearances(now, self.check.stopping(now, trials, now.period, 1.0))
        least = min(self._config.safety_margin / (2 if now.trust == 1 else 1), now.clearance)
        kept = np.minimum.accumulate(clearance, axis=1).clip(max=least)
        return np.asarray(trials[kept.sum(axis=1).argmax()])

    def _command(self, inputs: Floats) -> Vector:
        car = self._model.car
        return car.command(*inputs.tolist()) if car else list(inputs.tolist())
