"""A ground robot's way out of a stall or a tight spot: straight to a better node in sight."""

import math
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.control.obstruction import find_obstruction
from koopman_reach_safe.control.planar.guard import ESCAPE_SLOPE
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.config import CostConfig
from koopman_reach_safe.policy.policy import LEAST_ARRIVAL, Policy
from koopman_reach_safe.world.world import World

# In m. As far as a detour goes: out of a tight spot, but no plan of its own.
_REACH = 1.0
# Where clearance is looked at, as shares of the way to a node and of that from there on.
_LOOKS, _FAR_LOOKS = np.linspace(0, 1, 21)[1:], np.linspace(0, 1, 40)
# A way needs this share of `safety_margin` more than the guard asks, and so many times its slope,
# or the guard would stop it halfway.
_SPARE, _ESCAPE_FACTOR = 0.4, 1.3
# The way there counts at this share of its cost, so that of two nodes on it the farther one wins.
_DISCOUNT = 0.5


class Agility(NamedTuple):
    """A robot's top speed, its guard's margin, and how far its pose swings in a half turn."""

    speed: float
    margin: float
    swing: float


def find_detour(
    policy: Policy, world: World, config: CostConfig, pose: Vector, robot: Agility, urge: float
) -> Vector | None:
    """Return the position with the least cost, there and from there on, that the guard allows.

    The greater the `urge`, from 1 on, the more steeply the way leaves a wall, if it can.
    """
    grid, here = policy.grid, np.array(pose[:2])
    span = max(2, math.ceil(_REACH / grid.spacing[0]))
    middle = np.rint((here - grid.lower[:2]) / grid.spacing[:2]).astype(int)
    window = tuple(slice(max(index - span, 0), index + span + 1) for index in middle)
    hopeful = policy.arrival.reshape(grid.shape)[window].max(axis=2) >= LEAST_ARRIVAL
    onward = policy.cost_to_go.reshape(grid.shape)[window].min(axis=2)[hopeful]
    index = np.argwhere(hopeful) + [part.start for part in window]
    steps = index * grid.spacing[:2] + grid.lower[:2] - here
    lengths = np.linalg.norm(steps, axis=1)

    looked_at = here + steps[:, None] * _LOOKS[:, None]
    clearance = world.clearance(looked_at.reshape(-1, 2)).reshape(len(steps), len(_LOOKS))
    rise, start = (
        _ESCAPE_FACTOR * ESCAPE_SLOPE * lengths[:, None] * _LOOKS,
        world.clearance_of(pose),
    )
    for share, nearest in ((urge, robot.swing), (1.0, robot.swing), (1.0, 0.0)):
        room = robot.margin + share * _SPARE * config.safety_margin
        in_sight = (clearance >= np.minimum(room, start + share * rise)).all(axis=1)
        in_sight &= lengths > grid.spacing[0] / 2 + nearest
        if in_sight.any():
            break
    else:
        return None
    obstruction = find_obstruction(policy, world, pose, config)
    if obstruction and len(obstruction.beyond):
        # From a node that cannot see past a new obstacle, the law would lead back to it.
        nodes, onward_steps = here + steps, obstruction.beyond[-1] - here - steps
        line = nodes[:, None] + onward_steps[:, None] * _FAR_LOOKS[:, None]
        least = world.clearance(line.reshape(-1, 2)).reshape(len(steps), -1).min(axis=1)
        if (passing := in_sight & (least > config.planning_margin())).any():
            in_sight = passing
    rates = world.running_cost(config, looked_at.reshape(-1, 2), clearance.ravel(), 0.0)
    way = _DISCOUNT * lengths / robot.speed * rates.reshape(clearance.shape).mean(axis=1)
    best = np.argmin(np.where(in_sight, onward + way, np.inf))
    return list((here + steps[best]).tolist())
