"""u = ρ̄/ρ as a motion of the pivot. A car keeps to one gear, as a mix of two would cancel."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.control.law import DensityLaw, Reading
from koopman_reach_safe.geometry.pose import follow_arc
from koopman_reach_safe.model.planar.handling import Handling, pivot_motions, swung
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Floats, Vector
from koopman_reach_safe.policy.policy import LEAST_ARRIVAL, Policy

# A car follows the nodes of its gear, as long as they have this share of the density.
_LEAST_SHARE = 0.2
# Beyond that, it keeps the gear while the cost-to-go falls by this share of the time's own cost,
# over so many cells. The LP changes gear for nothing, and a car must stop for it.
_WORTH_GOING_ON, _TRIED_CELLS = 0.4, 1.5
# In s of cost-to-go. A rise by less may be the grid's.
_SETBACK = 1.0


class Advice(NamedTuple):
    """The pivot's body velocity or None, a car's gear, and whether the density chose that."""

    motion: Vector | None
    gear: int
    cost_to_go: float
    is_the_law: bool = True


def costs_to_go(policy: Policy, poses: Floats) -> Floats:
    """Interpolate among the nodes that have a way. It is infinite at poses (k, 3) far from any."""
    numbers, weights = policy.grid.corners(poses)
    weights = weights * (policy.arrival[numbers] >= LEAST_ARRIVAL)
    known = weights.sum(axis=1)
    total = (weights * policy.cost_to_go[numbers]).sum(axis=1)
    return np.where(known > 0.05, total / (known + 1e-12), np.inf)


class GearedLaw:
    """Evaluates a policy over poses."""

    def __init__(self, policy: Policy, model: PlanarModel) -> None:
        self._policy, self._is_car = policy, bool(model.car)
        self._motions = motions = pivot_motions(model, policy.actions)
        self._twists = swung(motions, model.pivot).tolist()
        if self._is_car:
            rows = np.column_stack([motions[:, [0, 2]], np.ones(len(motions))])
            motions = np.hstack([rows * (gear * motions[:, :1] > 0) for gear in (1, -1)])
        self._law = DensityLaw(policy, motions)

    def first_setback(self, poses: list[Vector]) -> int | None:
        """Return the number of the first pose on a way that is clearly worse than one before."""
        costs = costs_to_go(self._policy, np.array(poses))
        is_worse = costs > np.minimum.accumulate(costs) + _SETBACK * self._policy.config.state_cost
        return int(is_worse.argmax()) if is_worse.any() else None

    def _going_on(self, pose: Vector, gear: int) -> Vector | None:
        """Return the best motion in a gear, if that still leads on."""
        actions = np.flatnonzero(gear * self._motions[:, 0] > 0).tolist()
        times = _TRIED_CELLS * self._policy.grid.spacing[0] / np.abs(self._motions[actions, 0])
        ends = [follow_arc(pose, self._twists[k], t) for k, t in zip(actions, times, strict=True)]
        here, *onward = costs_to_go(self._policy, np.array([pose, *ends])).tolist()
        if not min(onward, default=math.inf) < math.inf:
            return None
        best = int(np.argmin(onward))
        worth = _WORTH_GOING_ON * self._policy.config.state_cost * times[best]
        return self._motions[actions[best]].tolist() if here - onward[best] > worth else None

    def __call__(self, pose: Vector, gear: int) -> Advice:
        """Return what to do at a pose, for a robot in some gear, or 0 if it is free to choose."""
        mixed, cost, _ = self._law(pose)
        if mixed is None or not self._is_car:
            return Advice(mixed, 0, cost)
        by_gear = {1: mixed[:3], -1: mixed[3:]}
        if gear and by_gear[gear][2] < _LEAST_SHARE and (motion := self._going_on(pose, gear)):
            return Advice(motion, gear, cost, is_the_law=False)
        if not gear or by_gear[gear][2] < _LEAST_SHARE:
            gear = 1 if by_gear[1][2] >= by_gear[-1][2] else -1
        speed, turn, share = by_gear[gear]
        return Advice((speed / share, 0.0, turn / share), gear, cost)


def commanding_law(policy: Policy, model: PlanarModel) -> Callable[[Vector], Reading]:
    """Return the bare law in commands, for one drive."""
    if not (car := model.car):
        return DensityLaw(policy)
    law, handling, gear = GearedLaw(policy, model), Handling(model, car, policy.config), 0

    def read(pose: Vector) -> Reading:
        nonlocal gear
        motion, gear, cost, _ = law(pose, gear)
        u = motion and car.command(*handling.inputs_for(motion[0], motion[2] / motion[0]))
        return Reading(u, cost, float(motion is not None))

    return read
