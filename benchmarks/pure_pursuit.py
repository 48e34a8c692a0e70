"""Regulated pure pursuit (Macenski, Singh, Martín and Ginés), with the defaults of Nav2's code."""

import math

import numpy as np

from koopman_reach_safe.geometry.pose import relative
from koopman_reach_safe.simulation.plant import Plant

PERIOD = 0.05
SPEED, LOOKAHEAD, SEARCH = 0.5, 0.6, 1.5
LEAST_RADIUS, LEAST_SPEED = 0.9, 0.25
APPROACH, LEAST_APPROACH_SPEED = 0.6, 0.05
SPIN_ANGLE, SPIN_RATE, SPIN_ACCELERATION = 0.785, 1.8, 3.2
GOAL_TOLERANCE = 0.25


def _carrot(seen):
    """Return where the path first leaves the circle of the lookahead."""
    beyond = np.flatnonzero(np.abs(seen) >= LOOKAHEAD)
    if not len(beyond) or not beyond[0]:
        return seen[beyond[0] if len(beyond) else -1]
    line = np.linspace(seen[beyond[0] - 1], seen[beyond[0]], 20)
    return line[np.abs(np.abs(line) - LOOKAHEAD).argmin()]


def pursue(robot, poses, wheelbase=None, seed=0, seconds=400):
    """Return rows of time and true pose. A car does not spin, and is sent a bicycle's steering."""
    plant, places = Plant(robot.plant, poses[0].tolist(), seed), poses[:, :2] @ [1, 1j]
    along = np.append(0, np.abs(np.diff(places)).cumsum())
    first, turn, trace = 0, 0.0, []
    while plant.time < seconds:
        seen = relative(plant.measure(), places)
        first += np.abs(seen[first : np.searchsorted(along, along[first] + SEARCH)]).argmin()
        trace.append((plant.time, *plant.state))
        if abs(seen[-1]) < GOAL_TOLERANCE and along[-1] - along[first] < SEARCH:
            break
        carrot = _carrot(seen[first:])
        curvature, bearing = 2 * carrot.imag / abs(carrot) ** 2, np.angle(carrot)
        if abs(bearing) > SPIN_ANGLE and not wheelbase:
            change = SPIN_ACCELERATION * PERIOD
            speed, turn = (
                0.0,
                np.clip(math.copysign(SPIN_RATE, bearing), turn - change, turn + change),
            )
        else:
            speed = max(SPEED * min(1 / (LEAST_RADIUS * abs(curvature) + 1e-9), 1), LEAST_SPEED)
            if along[-1] - along[first] < APPROACH:
                speed = min(speed, max(speed * abs(seen[-1]) / APPROACH, LEAST_APPROACH_SPEED))
            turn = speed * curvature
        command = speed, math.atan(wheelbase * curvature) if wheelbase else turn
        plant.send(np.clip(command, robot.u_min, robot.u_max).tolist())
        plant.run(PERIOD)
    return np.array(trace)
