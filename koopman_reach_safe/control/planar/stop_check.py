"""The final check of a command: hold it for one step, brake, and stay clear all the way."""

import math
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.control.planar.chassis import Chassis
from koopman_reach_safe.control.planar.prediction import intrusions
from koopman_reach_safe.control.planar.rollout import Rollouts
from koopman_reach_safe.control.planar.rule_check import SLACK, RuleCheck
from koopman_reach_safe.control.planar.simulator import Simulator
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.geometry.pose import follow_arc
from koopman_reach_safe.model.planar.braking import DELAY_SLACK, LEAST_OVERRUN
from koopman_reach_safe.model.planar.error_bounds import ErrorBounds
from koopman_reach_safe.numerics.arrays import Floats, Vector

# In m. A robot that is too near already may still creep this far, if it comes no nearer.
CREEPING = 0.1
# In m for each m. The margin grows no faster, or a disc could never turn on the spot near a wall.
MOST_SPREAD = 0.6
# A share of its reach. It may come this much nearer once, as a turn away swings its tail in.
_TAIL_SWING = 0.01
# Speeds between the wanted one and the hardest braking that are tried.
_SLOWDOWNS = 4
# In m. A turn of a smaller radius may be widened. To give up a gentler one only loses time.
_TIGHT_TURN = 1.0


def clearances(now: ControlContext, rollouts: Rollouts) -> Floats:
    """Return the clearance (c, k) at each pose."""
    return now.world.clearance(rollouts.poses.reshape(-1, 3)).reshape(rollouts.durations.shape)


class Checked(NamedTuple):
    """A command that is safe, whether it was slowed for that, and whether for a mover."""

    u: Vector
    is_slowed: bool
    gives_way: bool


class StopCheck:
    """Each command that passes leaves room to brake, so a safe stop always exists.

    Attributes:
        floor: The clearance that a robot within the margin must keep.
        rules: Of the site.
    """

    def __init__(self, chassis: Chassis, simulator: Simulator) -> None:
        self._model, self._config, self._simulator = chassis.model, chassis.config, simulator
        self._errors, self.floor = ErrorBounds(chassis.model, chassis.config), math.inf
        self._tail_swing, self._swing_left = _TAIL_SWING * chassis.reach, 0.0
        self._body, self._clearance, self.rules = chassis.body, math.inf, RuleCheck(chassis)

    def begin(self, now: ControlContext) -> None:
        """Take in a step. Only motion spends or wins back the swing, or noise would renew it."""
        self._simulator.begin(now)
        self.rules.begin(now)
        before = now.world.clearance_of(follow_arc(now.state, now.momentum[0], -now.period))
        if before < self._clearance - self._config.safety_margin:  # the pose or the map has jumped
            self._swing_left = self._tail_swing
        elif before != now.clearance:
            left = self._swing_left + now.clearance - before
            self._swing_left = min(max(left, 0.0), self._tail_swing)
        self._clearance, self.floor = now.clearance, now.clearance - self._swing_left - 1e-9

    def shortfalls(self, now: ControlContext, inputs: Floats, margin: float) -> Floats:
        """Return how far (2, c) inputs (c, m) fall short: of obstacles and rules, and of movers."""
        told = abs(self._model.gains[0, 0]) * np.abs(inputs[:, :-1]).max()
        error = self._errors.at(max(told, math.hypot(*now.momentum[0][:2])), now.trust, now.stretch)
        unseen_time = now.time - now.measured_at + now.dead_time + self._config.pose_filter
        hold = now.period + DELAY_SLACK + error.overrun * now.dead_time + error.excess * unseen_time
        stops = self._simulator.stop(inputs, hold, 1 + error.overrun)

        swept, moved = stops.swept.cumsum(axis=1), stops.poses[:, -1] - now.state
        unseen = unseen_time * (stops.swept / stops.durations).max(axis=1) / (1 + error.overrun)
        driven, turned = np.hypot(moved[:, 0], moved[:, 1]), np.abs(moved[:, 2])
        across = error.by_distance * driven + error.by_turn * turned
        spread = (across / (swept[:, -1] + 1e-9)).clip(max=MOST_SPREAD).clip(error.by_distance)
        floor, clearance = min(self.floor, now.clearance), clearances(now, stops)
        way, spread = unseen[:, None] + swept, spread[:, None]
        needed = np.minimum(margin + spread * way, floor + spread * (way - CREEPING).clip(0))
        shortfall, least = (needed - clearance).max(axis=1), min(margin / 2, floor)
        if swept.max() * turned.max() > clearance.min() - least:
            # Any stop sends zeros, which straighten the wheels and take the robot off the arc.
            clearance = clearances(now, self._simulator.stop(inputs, hold, 1.0, at_once=True))
            shortfall = np.maximum(shortfall, least - clearance.min(axis=1))
        broken = self.rules.against_lanes(now, stops, SLACK)
        broken += self.rules.over_the_limit(now, stops, 1 + error.overrun)
        shortfall = shortfall.clip(0) + broken.max(axis=1)
        intrusion = intrusions(now.movers, self._body, now.state, stops, margin)
        return np.array([shortfall, intrusion])

    def command_for(
        self, now: ControlContext, wanted: Vector | None, squeezes: bool, may_widen: bool = False
    ) -> Checked:
        """Return the command for some inputs, or with None for braking."""
        margin, brake = self._config.safety_margin, [math.nan] * len(now.previous)
        if squeezes:  # as far as the pose's noise allows
            margin = min(max(margin / 2, now.noise[0] + margin / 4), margin)
        ends = self._simulator.within_reach(np.array([brake if wanted is None else wanted, brake]))
        if not (ends.any() and (lacks := self.shortfalls(now, ends[:1], margin)).any()):
            return Checked(self._model.command_of(ends[0].tolist()), False, False)
        # First with the wanted turn, or a robot that is slowed would be late in turning away.
        trials = np.tile(np.linspace(ends[0], ends[1], _SLOWDOWNS + 1)[1:], (2, 1))
        trials[:_SLOWDOWNS, -1] = ends[0, -1]
        if now.clearance < margin and not self._model.car:  # any turn may swing its tail in
            trials[_SLOWDOWNS, -1] = 0.0
        order = np.arange(len(trials))
        is_plain = not (self._model.car or now.world.ground or len(now.movers.places))
        is_tight = abs(ends[0, 0]) < _TIGHT_TURN * abs(ends[0, -1])
        if may_widen and is_plain and is_tight and now.clearance >= margin:  # or it must turn out
            # Slowed with its turn kept, it would wind in on the corner that it is going round.
            wider = np.linspace(ends[0], ends[1], _SLOWDOWNS + 1)[:-1]
            wider[:, -1] = 0.0
            trials, order = (
                np.vstack([trials, wider]),
                np.append(order, np.arange(_SLOWDOWNS) - 0.5),
            )
        trials = self._simulator.within_reach(trials)
        shortfalls = self.shortfalls(now, trials, margin).max(axis=0)
        inputs = trials[np.lexsort([order, shortfalls])[0]]
        if shortfalls.min():  # earlier commands left room to brake. The turn goes on if no worse.
            turns_on = (
                shortfalls[_SLOWDOWNS - 1] < shortfalls[2 * _SLOWDOWNS - 1] and not now.world.ground
            )
            inputs = self._emergency(now, trials[_SLOWDOWNS - 1] if turns_on else ends[1])
        return Checked(self._model.command_of(inputs.tolist()), True, bool(lacks[1, 0]))

    def _emergency(self, now: ControlContext, braking: Floats) -> Floats:
        """Return inputs that brake. If those are sure to come too near, send zeros or swerve."""
        trials = np.array([braking, 0 * braking, braking, braking])
        if not now.world.ground:  # on a slope, it is the turning that makes wheels slide
            trials[2:, -1] = self._config.u_min[-1], self._config.u_max[-1]
            trials[2:] = self._simulator.within_reach(trials[2:])
        stops = self._simulator.stop(trials, now.period, 1.0)
        clearance, into = (
            clearances(now, stops),
            intrusions(now.movers, self._body, now.state, stops, 0.0),
        )
        least = min(self._config.safety_margin / (2 if now.trust == 1 else 1), now.clearance)
        kept = np.minimum.accumulate(clearance, axis=1).clip(max=least)
        return np.asarray(trials[np.lexsort([into, -kept.sum(axis=1)])[0]])

    def stopping_poses(self, now: ControlContext, command: Vector) -> Floats:
        """Return poses (k, 3) up to rest, if a command is sent in some step."""
        self._simulator.begin(now)
        inputs, hold = np.array([self._model.inputs_of(command)]), now.period + DELAY_SLACK
        return np.asarray(self._simulator.stop(inputs, hold, 1 + LEAST_OVERRUN).poses[0])
