"""The path that a policy expects to take."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from koopman_reach_safe.control.law import LEAST_GEAR_SHARE, DensityLaw, Reading
from koopman_reach_safe.geometry.course import Course
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Floats, Vector, as_rows
from koopman_reach_safe.policy.policy import Policy


def _planar_law(policy: Policy, model: PlanarModel) -> Callable[[Vector], Reading]:
    """Return the law for one drive, in which a car keeps to its gear."""
    if not (car := model.car):
        return DensityLaw(policy)
    rows = np.column_stack([car.inputs(policy.actions), np.ones(len(policy.actions))])
    law = DensityLaw(policy, np.hstack([rows * (gear * rows[:, :1] > 0) for gear in (1, -1)]))
    gear = 0

    def read(pose: Vector) -> Reading:
        nonlocal gear
        reading = law(pose)
        if reading.u is None:
            return reading
        by_gear = {1: reading.u[:3], -1: reading.u[3:]}
        if not gear or by_gear[gear][2] < LEAST_GEAR_SHARE:
            gear = 1 if by_gear[1][2] >= by_gear[-1][2] else -1
        speed, steering, share = by_gear[gear]
        return reading._replace(u=car.command(speed / share, steering / share))

    return read


LAWS: dict[str, Callable[[Policy, Any], Callable[[Vector], Reading]]] = {
    'planar': _planar_law,
    'field': lambda policy, model: DensityLaw(policy),
}
# In cells: more than a drive across a large map, and more than a turn that gains nothing.
_MOST_STEPS, _MOST_IDLE_STEPS = 3000, 100
# In m. So much of a given path is shown ahead.
_SHOWN = 10.0
# In s: the instant over which speed is measured, and the longest step of a slow system.
_INSTANT, _LONGEST_STEP = 1e-3, 0.5


class Forecast(NamedTuple):
    """States (k, n) up to the target, and the seconds and the length of all the way."""

    states: Floats
    duration: float
    distance: float


def forecast(policy: Policy, start: Vector, most_steps: int = _MOST_STEPS) -> Forecast:
    """Follow the bare law on the model, a cell at a time, until the target or a standstill."""
    model, spacing = policy.model, policy.grid.spacing
    law, states, duration = LAWS[model.system](policy, model), [start], 0.0
    least, idle_steps, waypoint = np.inf, 0, policy.config.waypoints[:2]
    while len(states) < most_steps and idle_steps < _MOST_IDLE_STEPS:
        reading = law(states[-1])
        is_past = waypoint and math.dist(states[-1][:2], waypoint) < policy.config.goal_radius
        if reading.u is None or reading.cost_to_go == 0 or is_past:
            break
        soon = model.advance(states[-1], reading.u, _INSTANT)
        cells = max(abs(b - a) / h for a, b, h in zip(states[-1], soon, spacing, strict=True))
        step = min(_INSTANT / max(cells, 1e-12), _LONGEST_STEP)
        states.append(model.advance(states[-1], reading.u, step))
        duration += step
        idle_steps = 0 if reading.cost_to_go < least else idle_steps + 1
        least = min(least, reading.cost_to_go)
    path = np.array(states)
    length = np.linalg.norm(np.diff(path[:, : policy.world.axes], axis=0), axis=1).sum()
    route = policy.route
    rest = policy.distance_to_goal(path[-1:], route.aim)[0] + route.length
    later = route.length / policy.config.top_speed if waypoint else 0.0
    return Forecast(path, duration + later, float(length + rest))


def forecast_along(course: Course, start: Vector, speed: float) -> Forecast:
    """Return the next stretch of a given path, and what is left of it at some m/s."""
    progress = float(np.nan_to_num(course.progress))
    places = course.at(course.stretch(progress, progress + _SHOWN))
    poses = np.column_stack([as_rows(places), np.angle(np.gradient(places))])
    left = course.length - progress
    return Forecast(np.vstack([start, poses]), left / speed, left)
