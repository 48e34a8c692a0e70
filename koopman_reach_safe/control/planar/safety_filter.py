"""The predictive safety filter: u = ρ̄/ρ if that is admissible and loses little, or a better one."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.control.planar.chassis import Chassis
from koopman_reach_safe.control.planar.costs import COSTS, Batch
from koopman_reach_safe.control.planar.law import costs_to_go, law_of
from koopman_reach_safe.control.planar.prediction import TUNE, nearness_costs
from koopman_reach_safe.control.planar.simulator import Simulator
from koopman_reach_safe.control.planar.stop_check import StopCheck, clearances
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.numerics.arrays import Bools, Floats, Vector
from koopman_reach_safe.policy.policy import Policy

# In margins. A rollout or a path keeps this much, or the final check would stop it halfway.
PLANNED_MARGINS = 1.25
# Steps of a rollout, and their least length in s. Candidates are compared once in such a step.
_STEPS, _STEP = 20, 0.1
# In m. A rollout reaches at least this far, and a car's some turning radii more.
_LEAST_REACH = 0.8
# Shares of the law's speed, and of the greatest inputs, from which candidates are made.
_SHARES = 1.0, 0.7, 0.4, 0.2
# A share of the greatest turn. A long robot can leave a wall that it lies along on such an arc.
_WIDE_ARC = 0.02
# So many random candidates are tried each time, and half as many near the last winner.
_SAMPLES = 24
# A share of a rollout's cost. The law loses little, if it loses less than this.
_TOLERATED_LOSS = 0.15
import os
_T = dict(samples=80, far=0.25, hind=0.4,way=3.,wait=5.,least=.35,tol=.15) | eval(os.environ.get('FT', '{}'))
# Among movers, so many more candidates are tried, and the later steps last at least so many s.
_EVASIONS, _LATE_STEP = _T['samples'], _T['far']
# In s. Movers hinder a way on which they cost more.
_HINDRANCE = _T['hind']


class Plan(NamedTuple):
    """The best candidate's first inputs, or None to brake. If it is stuck, none leads on."""

    inputs: Vector | None
    is_the_law: bool
    is_law_clear: bool
    is_stuck: bool
    gives_way: bool = False


class _Verdicts(NamedTuple):
    """Of each candidate. It has a shortfall if it comes too near before it could stop."""

    first_inputs: Floats
    shortfall: Floats
    running: Floats
    nearness: Floats
    onward: Floats
    is_clear: Bools


class SafetyFilter:
    """Rolls candidates through the model, with the LP's cost-to-go as their terminal cost.

    A candidate is a row: a hold time, a turning time, a share, and inputs. It holds the inputs,
    straight on once it has turned, or follows the law if they are NaN. Then it follows the law at
    that share of its speed.
    """

    def __init__(self, policy: Policy, chassis: Chassis) -> None:
        self._chassis, self._config, self._simulator = chassis, chassis.config, Simulator(chassis)
        self.check, self._random = StopCheck(chassis, self._simulator), np.random.default_rng(0)
        # The law slows at once, or it puts that off.
        ways = [(0, 0, share) for share in _SHARES] + [(t, t, _SHARES[2]) for t in _SHARES[1:3]]
        self._laws = np.array([[*way, *[math.nan] * chassis.model.input_count] for way in ways])
        self._winner, self._plan = self._laws[0], Plan(None, True, True, False)
        self._least_to_go, self._gained_at = math.inf, math.inf
        self.swap(policy)

    def swap(self, policy: Policy) -> None:
        """Take another policy."""
        self.law, self._planned_at = law_of(policy, self._chassis.model), -math.inf
        self._ends = np.array([self.law.inputs.min(axis=0), self.law.inputs.max(axis=0)])
        self._top, self._grid = np.abs(self._ends).max(axis=0) + 1e-9, policy.grid

    def plan(self, now: ControlContext) -> Plan:
        """Return the law's inputs, or those of the admissible candidate of least cost."""
        self._winner = np.append(self._winner[:2] - now.period, self._winner[2:])
        if now.time >= self._planned_at + _STEP - now.period / 2:
            self._plan, self._planned_at = self._choose(now), now.time
        elif self._plan.inputs is not None:
            both = np.array([self._laws[0], self._winner])
            law, inputs = self._simulator.drive(self.law, both, [now.period]).inputs[:, 0].tolist()
            return self._plan._replace(inputs=inputs, is_the_law=law == inputs)
        return self._plan

    def _choose(self, now: ControlContext) -> Plan:
        chassis, durations = self._chassis, self._durations(now)
        here = self._terminal_costs(np.array([now.state]), np.array([now.clearance]))[0]
        if here < self._least_to_go - 0.5:
            self._least_to_go, self._gained_at = here, now.time
        if self._plan.is_the_law:
            law = self._judge(now, self._laws[:1], durations)
            cost = (1 - _TOLERATED_LOSS) * law.running[0] + law.nearness[0] + law.onward[0]
            if law.is_clear[0] and cost < here:
                self._winner = self._laws[0]  # none can beat the LP's optimum by more
                return Plan(law.first_inputs[0].tolist(), True, True, False)
        candidates = self._candidates(sum(durations), bool(len(now.movers.places)))
        inputs, shortfall, running, nearness, onward, is_clear = self._judge(
            now, candidates, durations
        )
        is_the_law = (inputs == inputs[0]).all(axis=1)
        costs = running + nearness + onward - _TOLERATED_LOSS * running.min() * is_the_law
        best = int(np.lexsort([costs, shortfall])[0])
        self.dbg = nearness[best]
        self._winner, is_law_clear = candidates[best], bool(is_clear[0])
        if shortfall[best] and not chassis.can_back_off:
            return Plan(None, False, is_law_clear, True)
        gives_way = bool(nearness[0] > _HINDRANCE * self._config.state_cost)
        gains = here - onward[best] > _STEP * self._config.state_cost
        is_stuck = not (gains or gives_way) and chassis.is_at_rest(now, now.previous)
        return Plan(inputs[best].tolist(), bool(is_the_law[best]), is_law_clear, is_stuck, gives_way)

    def is_in_the_way(self, now: ControlContext) -> bool:
        """Tell whether movers hinder the robot where it would come to rest."""
        if not len(now.movers.places):
            return False
        rest, durations = self.check.stopping_poses(now, now.previous)[-1], self._durations(now)
        poses = np.tile(rest, (1, len(durations), 1))
        return bool(nearness_costs(now, self._chassis.body, poses, np.array(durations), _T['least']) > _T['way'])

    def _room(self, now: ControlContext) -> float:
        return min(max(1 - (now.time - self._gained_at) / _T['wait'], _T['least']), 1.0)

    def _durations(self, now: ControlContext) -> list[float]:
        chassis, curvature = self._chassis, 1 / (self._chassis.radius or math.inf)
        top = max(chassis.top_speed(gear, curvature) for gear in chassis.gears or (1,))
        speed = max(min(top, max(now.gear_limits, default=now.speed_limit)), 1e-3)
        reach = _LEAST_REACH + chassis.radius * (1 if chassis.can_back_off else math.pi)
        horizon = max(reach / speed, 2 * chassis.braking.stopping_time(speed))
        step = max(horizon / _STEPS, _STEP)
        late = max(step, _LATE_STEP) if len(now.movers.places) else step
        return [now.period] + [step] * (_STEPS // 2) + [late] * (_STEPS // 2)

    def _candidates(self, horizon: float, evades: bool) -> Floats:
        """Return the law at each share, wide arcs, random inputs, and the last winner, varied."""
        random, count = self._random, _SAMPLES + evades * _EVASIONS
        shape = count, len(self._top)
        levels = random.choice([*_SHARES, _SHARES[-1] / 2, 0, 0], shape)
        inputs = levels * np.where(random.random(shape) < 0.5, *self._ends)
        holds, shares = horizon * random.random(count) ** 2, random.choice(_SHARES, count)
        inputs[:4], holds[:4] = 0, horizon
        inputs[:4, [0, -1]] = list(product(self._ends[:, 0], _WIDE_ARC * self._ends[:, -1]))
        turnings = holds.copy()
        if evades:  # it turns briskly and goes straight on, mostly forward and at speed
            some = slice(_SAMPLES, None)
            inputs[some, -1] = random.choice(self._ends[:, -1], _EVASIONS) * random.choice(_SHARES[:3], _EVASIONS)
            if len(self._top) == 2:
                inputs[some, 0] = self._ends[1, 0] * random.choice([1, 1, 1, 0.7, 0.7, 0.4, 0.2, 0], _EVASIONS)
            else:
                way = np.exp(1j * math.tau * random.random(_EVASIONS)) * random.choice([1, 1, 1, 0.7, 0.4, 0], _EVASIONS)
                inputs[some, 0], inputs[some, 1] = way.real * self._top[0], way.imag * self._top[1]
            holds[some] = horizon * random.random(_EVASIONS)
            turnings[some] = holds[some] * random.random(_EVASIONS) ** 2 * (len(self._top) == 2)
            shares[some] = 1.0
        sizes = _SHARES[-1] * np.linspace(0, 1, count // (2 + evades))[:, None] ** 2
        near = random.normal(self._winner, sizes * [horizon, horizon, 1.0, *self._top])
        near = near.clip([0, 0, _SHARES[-1], *self._ends[0]], [horizon, horizon, 1, *self._ends[1]])
        near[:, 3:] *= self._winner[3:] != 0
        return np.vstack([self._laws, np.column_stack([holds, turnings, shares, inputs]), near])

    def _terminal_costs(self, poses: Floats, clearance: Floats) -> Floats:
        """Return the cost-to-go. In the margin, or where the LP has no way, room is the gain."""
        config, onward = self._config, costs_to_go(self.law, poses)
        wanted = np.where(onward < np.inf, config.safety_margin, config.planning_margin())
        lacking = (wanted - clearance).clip(0)
        return np.asarray(onward.clip(max=config.penalty) + config.penalty * lacking)

    def _judge(self, now: ControlContext, candidates: Floats, durations: list[float]) -> _Verdicts:
        """Roll candidates out. Each ends before it comes too near, and then stands there."""
        chassis, rollouts = self._chassis, self._simulator.drive(self.law, candidates, durations)
        clearance = clearances(now, rollouts)
        needed = min(PLANNED_MARGINS * self._config.safety_margin, self.check.floor, now.clearance)
        lacking = np.maximum(needed - clearance, self._grid.past_edge(rollouts.poses)).clip(0)
        is_clear = np.logical_and.accumulate(lacking == 0, axis=1)
        is_soon = np.cumsum(durations) < chassis.braking.stopping_time(abs(chassis.speed_of(now)))
        shortfall = lacking @ is_soon
        if not chassis.can_back_off:  # it must be seen to get round, or it may end in a trap
            has_arrived = rollouts.durations[:, -1] == 0
            gets_round = (rollouts.swept * is_clear).sum(axis=1) > chassis.radius * math.pi
            shortfall += ~(gets_round | (has_arrived & is_clear[:, -1]))
        batch = Batch(now, chassis, self._top, rollouts, clearance)
        cut_short = 2 * self._config.state_cost * rollouts.durations
        running = np.where(is_clear, sum(cost(batch) for cost in COSTS), cut_short).sum(axis=1)
        ends = np.arange(len(candidates)), np.maximum(is_clear.sum(axis=1) - 1, 0)
        onward = self._terminal_costs(rollouts.poses[ends], clearance[ends])
        poses = np.where(is_clear[..., None], rollouts.poses, rollouts.poses[ends][:, None])
        nearness = self._config.state_cost * nearness_costs(now, chassis.body, poses, np.array(durations), self._room(now))
        if len(now.movers.places) and TUNE.rev:
            nearness += TUNE.rev * ((rollouts.inputs[..., 0] < 0) * rollouts.durations).sum(axis=1)
        return _Verdicts(rollouts.inputs[:, 0], shortfall, running, nearness, onward, is_clear[:, -1])
