"""u = ρ̄/ρ and the cost-to-go of a ground robot, for kernels."""

import math
from typing import Any, NamedTuple

import numpy as np

from koopman_reach_safe.control.law import LEAST_GEAR_SHARE
from koopman_reach_safe.model.planar.compiled_step import Triple, rbfs_along
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Floats, Ints
from koopman_reach_safe.numerics.compiled import inlined, kernel
from koopman_reach_safe.policy.policy import LEAST_ARRIVAL, Policy
from koopman_reach_safe.policy.tiles import NO_ACTION

# In s of cost-to-go. A node counts as at most this much worse than the best beside it, as the
# penalty's share rises by orders of magnitude from one to the next.
_STEEPEST_RISE = 3.0


class Law(NamedTuple):
    """A policy's tables (X, Y, headings), and each action's inputs (A, m).

    It leads to within `radius` of `aim`, which is a goal if it `parks` and else a waypoint.
    """

    action: Ints
    density: Floats
    cost_to_go: Floats
    arrival: Floats
    inputs: Floats
    lower: Triple
    spacing: Triple
    steepest_rise: float
    aim: complex
    radius: float
    parks: bool


def _table(values: Any, dtype: Any, policy: Policy) -> Any:
    """Return a view of one type for every policy, so that none needs a compilation."""
    view = np.ascontiguousarray(values, dtype).reshape(policy.grid.shape)
    view.flags.writeable = False
    return view


def law_of(policy: Policy, model: PlanarModel) -> Law:
    """Share a policy's tables, which may yet be filled in further."""
    action = _table(policy.action, np.uint8, policy)
    tables = [_table(each, np.float32, policy) for each in policy.tables[1:]]
    inputs = model.car.inputs(policy.actions) if model.car else policy.actions
    axes = [tuple(map(float, each)) for each in (policy.grid.lower, policy.grid.spacing)]
    rise = _STEEPEST_RISE * policy.config.state_cost
    route = policy.route
    target = complex(*route.aim[:2]), float(policy.config.goal_radius), not route.waypoints
    return Law._make([action, *tables, np.array(inputs, float, order='C'), *axes, rise, *target])


@inlined
def _in_spacings(law: Law, pose: Any) -> Triple:
    (x, y, yaw), (dx, dy, turn) = law.lower, law.spacing
    return (pose[0] - x) / dx, (pose[1] - y) / dy, (pose[2] - yaw) / turn


@inlined
def _mix(law: Law, pose: Triple, gear: float, mixed: Floats) -> float:
    """Write ρ̄/ρ over the nodes of a gear, or of both for 0. Return ρ."""
    columns, rows, headings = law.action.shape
    x, y, yaw = _in_spacings(law, pose)
    i, along_x = rbfs_along(x, columns, False)
    j, along_y = rbfs_along(y, rows, False)
    k, along_yaw = rbfs_along(yaw, headings, True)
    mixed[:] = density = 0.0
    for c in range(3):
        heading = (k + c - 1) % headings
        for a in range(3):
            for b in range(3):
                value, node = along_x[a] * along_y[b], (i + a - 1, j + b - 1, heading)
                if not value or law.arrival[node] < LEAST_ARRIVAL or law.action[node] == NO_ACTION:
                    continue
                inputs = law.inputs[law.action[node]]
                weight = value * along_yaw[c] * law.density[node]
                if gear * inputs[0] >= 0:
                    density += weight
                    for axis in range(len(inputs)):
                        mixed[axis] += weight * inputs[axis]
    for axis in range(len(mixed)):
        mixed[axis] /= density if density else 1.0
    return density


@inlined
def read_law(law: Law, pose: Triple, is_car: bool, speed: float, inputs: Floats) -> None:
    """Write the law's inputs, or zeros. A car keeps to one gear, as a mix of two would cancel."""
    density = _mix(law, pose, 0.0, inputs)
    if is_car:
        gear = math.copysign(1.0, speed if speed else inputs[0])
        if _mix(law, pose, gear, inputs) < LEAST_GEAR_SHARE * density:
            _mix(law, pose, -gear, inputs)


@inlined
def is_in_target(law: Law, pose: Triple) -> bool:
    """Tell whether the nearest node is one of the LP's sink."""
    if not law.parks:
        return abs(complex(pose[0], pose[1]) - law.aim) < law.radius
    columns, rows, headings = law.action.shape
    x, y, yaw = _in_spacings(law, pose)
    i, j, k = round(x), round(y), round(yaw) % headings
    return bool(0 <= i < columns and 0 <= j < rows and law.cost_to_go[i, j, k] == 0)


@kernel
def costs_to_go(law: Law, poses: Floats) -> Floats:
    """Interpolate at poses (k, 3). The result is infinite where no node around has a way."""
    columns, rows, headings = law.action.shape
    found, values, weights = np.full(len(poses), np.inf), np.empty(8), np.empty(8)
    for number, pose in enumerate(poses):
        x, y, yaw = _in_spacings(law, pose)
        if not (0 <= x < columns - 1 and 0 <= y < rows - 1):
            continue
        for corner in range(8):
            i, j, k = int(x) + corner // 4, int(y) + corner // 2 % 2, math.floor(yaw) + corner % 2
            weights[corner] = (1 - abs(x - i)) * (1 - abs(y - j)) * (1 - abs(yaw - k))
            has_way = law.arrival[i, j, k % headings] >= LEAST_ARRIVAL
            values[corner] = law.cost_to_go[i, j, k % headings] if has_way else np.inf
        least = np.min(values)
        if least < np.inf:
            found[number] = least
            for corner in range(8):
                found[number] += weights[corner] * min(values[corner] - least, law.steepest_rise)
    return found
