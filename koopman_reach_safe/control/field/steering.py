"""Steering a system with a full-field model."""

import math
from operator import sub

import numpy as np

from koopman_reach_safe.control import command as modes
from koopman_reach_safe.control.field.regulator import FieldRegulator
from koopman_reach_safe.control.law import DensityLaw
from koopman_reach_safe.control.steering import LEAST_GAIN, Choice, ControlContext, Steering
from koopman_reach_safe.errors import stops
from koopman_reach_safe.model.field import FieldModel
from koopman_reach_safe.numerics.arrays import Floats, Vector
from koopman_reach_safe.parameters.config import ControlConfig
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.world.world import World

# LQR hands back to the density this far outside the target, so that the two do not chatter.
_HYSTERESIS = 1.5
# Where the nodes around are less sure than this to arrive, a mix of their actions is not trusted.
_TRUSTED_ARRIVAL = 0.8
# In s. In a stall the two take turns, as either one may be what is stuck.
_LAW_TURN, _FALLBACK_TURN = 2.0, 0.5
# A cost-to-go above this share of the penalty is that of a node which cannot arrive.
_HOPELESS = 0.999


class FieldSteering(Steering):
    """Follows the density, and falls back on the safe action with the least cost-to-go."""

    def __init__(
        self, policy: Policy, model: FieldModel, config: ControlConfig, world: World
    ) -> None:
        super().__init__(policy, config)
        self._model, self._regulator = model, FieldRegulator(model, config)
        self._lqr_radius, self._distance = config.goal_radius, math.inf
        input_costs = np.abs(policy.actions) @ np.array(config.input_cost)
        self._running_cost, self._law = config.state_cost + input_costs, DensityLaw(policy)

    def swap(self, policy: Policy) -> None:
        """Read the law from another policy."""
        super().swap(policy)
        self._law = DensityLaw(policy)

    def choose(self, now: ControlContext) -> Choice:
        """Return the command for a state that is on the grid and clear of obstacles."""
        config = self.config
        error = list(map(sub, now.state, config.goal))
        if any(self.policy.grid.periodic):
            error = self.policy.grid.difference(np.array(now.state), np.array(config.goal)).tolist()
        distance = math.hypot(*error)
        if reading := None if distance <= self._lqr_radius else self._law(now.state):
            self._note_cost(now.time, reading.cost_to_go)
        # The LP's sink is a set of nodes, whose edge is not quite the ball's. Beside it, the law
        # has little to go by, so LQR takes over as soon as the goal comes no nearer.
        if reading and reading.cost_to_go == 0 and distance >= self._distance:
            self._lqr_radius, reading = _HYSTERESIS * distance, None
        elif reading:
            self._lqr_radius = config.goal_radius
        else:
            self._lqr_radius = max(self._lqr_radius, _HYSTERESIS * config.goal_radius)
        self._distance = distance
        arrived = distance <= config.goal_tolerance
        if arrived:
            self.progress.reset()
        if not reading:
            self.progress.note(now.time, 'distance', distance, LEAST_GAIN * config.goal_tolerance)
            try:
                wanted, mode = self._regulator.command(error, now.period), modes.LQR
            except (np.linalg.LinAlgError, ValueError):
                return Choice(None, stops.UNSTABILISABLE)
        else:
            stalled = self.progress.stalled_for(now.time) % (_LAW_TURN + _FALLBACK_TURN) > _LAW_TURN
            if reading.u is None or reading.arrival < _TRUSTED_ARRIVAL or stalled:
                return self._best_safe_action(now)
            wanted, mode = reading.u, modes.DENSITY
        u = now.within_reach(wanted, config)
        if self._stays_clear(now, u):
            return Choice(u, mode, arrived)
        self.progress.is_held_back = True
        return self._best_safe_action(now)

    def _stays_clear(self, now: ControlContext, u: Vector) -> bool:
        """Hold a command for two steps and the time that it takes to withdraw it."""
        limits, margin = self.config.acceleration_limit, self.config.safety_margin
        braking = max((abs(v) / limit for v, limit in zip(u, limits, strict=False)), default=0.0)
        end = self._model.advance(now.state, u, 2 * now.period + braking / 2)
        way = math.dist(now.state, end)
        if now.clearance > margin + way:
            return True
        least = now.world.clearance_between(now.state, end, way / 3 or 1.0)
        return least >= min(margin, now.clearance)

    def _cost_after(self, state: Floats, velocities: Floats, cells: float) -> Floats:
        """Return Bellman's sum for each action, followed across some cells."""
        rates = np.abs(velocities / self.policy.grid.spacing).max(axis=1)
        durations = cells / np.maximum(rates, 1e-9)
        ends = state + durations[:, None] * velocities
        onward = self.policy.grid.interpolate(self.policy.cost_to_go, ends)
        return np.asarray(durations * self._running_cost + onward)

    def _best_safe_action(self, now: ControlContext) -> Choice:
        fields, actions = self._model.fields_at_one(now.state), self.policy.actions
        velocities = fields[:, 0] + actions @ fields[:, 1:].T
        # From inside the margin, the nearest node that has hope may be some cells away.
        for cells in (1.0, 2.0, 3.0):
            costs = self._cost_after(np.array(now.state), velocities, cells)
            hopeful = np.flatnonzero(costs < _HOPELESS * self.config.penalty)
            for action in hopeful[np.argsort(costs[hopeful])]:
                u = now.within_reach(actions[action].tolist(), self.config)
                if self._stays_clear(now, u):
                    return Choice(u, modes.GUARD)
                self.progress.is_held_back = True
        return Choice(None, stops.BLOCKED if len(hopeful) else stops.UNREACHABLE)
