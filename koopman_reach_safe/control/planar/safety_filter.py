"""The predictive safety filter: u = ρ̄/ρ if that is admissible and loses little, or a better one."""

import math
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.control.planar.candidates import Candidates
from koopman_reach_safe.control.planar.chassis import Chassis
from koopman_reach_safe.control.planar.costs import COSTS, Batch
from koopman_reach_safe.control.planar.giving_way import EVASION, HINDRANCE, GivingWay
from koopman_reach_safe.control.planar.law import costs_to_go, law_of
from koopman_reach_safe.control.planar.rule_check import PLANNED_EDGE, PLANNED_SLACK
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
# In s. Among movers, the later half of the steps last at least this long.
_LATE_STEP = 0.25
# A share of a rollout's cost. The law loses little, if it loses less than this.
_TOLERATED_LOSS = 0.15


class Plan(NamedTuple):
    """The best candidate's first inputs, or None to brake.

    If it is stuck, none leads on. If it gives way, movers hinder the law. If it evades, it is
    likely to keep clear of them. `onward` is the cost-to-go at its end.
    """

    inputs: Vector | None
    is_the_law: bool
    is_law_clear: bool
    is_stuck: bool
    gives_way: bool = False
    evades: bool = False
    onward: float = math.inf


class _Verdicts(NamedTuple):
    """Of each candidate. It has a shortfall if it comes too near before it could stop."""

    first_inputs: Floats
    shortfall: Floats
    running: Floats
    nearness: Floats
    onward: Floats
    is_clear: Bools


class SafetyFilter:
    """Rolls candidates through the model, with the LP's cost-to-go as their terminal cost."""

    def __init__(self, policy: Policy, chassis: Chassis) -> None:
        self._chassis, self._config, self._simulator = chassis, chassis.config, Simulator(chassis)
        self.check, self.giving_way = StopCheck(chassis, self._simulator), GivingWay(chassis)
        self._candidates = Candidates(chassis.model.input_count)
        self._plan = Plan(None, True, True, False)
        self.swap(policy)

    def swap(self, policy: Policy) -> None:
        """Take another policy."""
        self.law, self._planned_at = law_of(policy, self._chassis.model), -math.inf
        self._ends = np.array([self.law.inputs.min(axis=0), self.law.inputs.max(axis=0)])
        self._top, self._grid = np.abs(self._ends).max(axis=0) + 1e-9, policy.grid

    def plan(self, now: ControlContext) -> Plan:
        """Return the law's inputs, or those of the admissible candidate of least cost."""
        self._candidates.go_on(now.period)
        if now.time >= self._planned_at + _STEP - now.period / 2:
            self._plan, self._planned_at = self._choose(now), now.time
        elif self._plan.inputs is not None:
            both = np.array([self._candidates.laws[0], self._candidates.winner])
            law, inputs = self._simulator.drive(self.law, both, [now.period]).inputs[:, 0].tolist()
            return self._plan._replace(inputs=inputs, is_the_law=law == inputs)
        return self._plan

    def _choose(self, now: ControlContext) -> Plan:
        chassis, durations, laws = self._chassis, self._durations(now), self._candidates.laws
        here = self._terminal_costs(np.array([now.state]), np.array([now.clearance]))[0]
        self.giving_way.note(now.time, here / self._config.state_cost)
        if self._plan.is_the_law and not self._plan.gives_way:
            law = self._judge(now, laws[:1], durations)
            cost = (1 - _TOLERATED_LOSS) * law.running[0] + law.nearness[0] + law.onward[0]
            if law.is_clear[0] and cost < here:
                self._candidates.winner = laws[0]  # none can beat the LP's optimum by more
                inputs, onward = law.first_inputs[0].tolist(), law.onward[0]
                return Plan(inputs, True, True, False, evades=True, onward=float(onward))
        drawn = self._candidates.draw(self._ends, sum(durations), len(now.movers.places) > 0)
        inputs, shortfall, running, nearness, onward, is_clear = self._judge(now, drawn, durations)
        is_law = (inputs == inputs[0]).all(axis=1)
        costs = running + nearness + onward - _TOLERATED_LOSS * running.min() * is_law
        best = int(np.lexsort([costs, shortfall])[0])
        self._candidates.winner, is_law_clear = drawn[best], bool(is_clear[0])
        if shortfall[best] and not chassis.can_back_off:
            return Plan(None, False, is_law_clear, True)
        gives_way = bool(nearness[0] > HINDRANCE * self._config.state_cost)
        gains = here - onward[best] > _STEP * self._config.state_cost
        is_stuck = not (gains or gives_way) and chassis.is_at_rest(now, now.previous)
        among_movers = gives_way, bool(nearness[best] < EVASION * self._config.state_cost)
        return Plan(
            inputs[best].tolist(),
            bool(is_law[best]),
            is_law_clear,
            is_stuck,
            *among_movers,
            float(onward[best]),
        )

    def _durations(self, now: ControlContext) -> list[float]:
        chassis, curvature = self._chassis, 1 / (self._chassis.radius or math.inf)
        top = max(chassis.top_speed(gear, curvature) for gear in chassis.gears or (1,))
        speed = max(min(top, max(now.gear_limits, default=now.speed_limit)), 1e-3)
        reach = _LEAST_REACH + chassis.radius * (1 if chassis.can_back_off else math.pi)
        horizon = max(reach / speed, 2 * chassis.braking.stopping_time(speed))
        step = max(horizon / _STEPS, _STEP)
        late = max(step, _LATE_STEP, self.giving_way.notice / (_STEPS // 2))
        late = late if len(now.movers.places) else step
        return [now.period] + [step] * (_STEPS // 2) + [late] * (_STEPS // 2)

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
        lacking += self.check.rules.against_lanes(now, rollouts, PLANNED_SLACK, PLANNED_EDGE)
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
        lasts = rollouts.durations.sum(axis=1)
        nearness = self.giving_way.costs(now, poses, np.array(durations), lasts)
        nearness *= self._config.state_cost
        return _Verdicts(
            rollouts.inputs[:, 0], shortfall, running, nearness, onward, is_clear[:, -1]
        )
