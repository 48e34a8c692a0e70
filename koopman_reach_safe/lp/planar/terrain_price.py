"""Which poses of the LP terrain allows, and what they cost."""

from typing import NamedTuple

import numpy as np

from koopman_reach_safe.model.planar.gravity import Gravity
from koopman_reach_safe.numerics.arrays import Bools, Floats
from koopman_reach_safe.numerics.compiled import kernel, on_both_cores
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.world.ground import Ground
from koopman_reach_safe.world.terrain_inflation import TerrainInflation

# A metre of ascent costs as much as so many more on the level, beside the time that slip takes.
_CLIMBING = 2.0
# Within so many leeways of a limit the robot may be stopped, which is worth so many times the time.
_WARY, _RISK = 3.0, 40.0
# In m of clearance, for each m and each rad that a pose lies from a worse one.
_BY_DISTANCE, _BY_TURN = 0.85, 1.2


class TerrainPrice(NamedTuple):
    """What terrain makes of each node, as (C, headings).

    Attributes:
        is_safe: Whether it keeps the leeway.
        inflation: That of its `Stances`.
        delay: The time that is added to each second there.
        rise: The metres of ascent in a metre ahead.
    """

    is_safe: Bools
    inflation: TerrainInflation
    delay: Floats
    rise: Floats

    def climb(self, gravity: Gravity, speed: float) -> Floats:
        """Return `Rules.climb` for a robot with some top speed."""
        return self.rise.ravel() * np.float32(_climbing_delay(gravity, speed))


def _climbing_delay(gravity: Gravity, speed: float) -> float:
    return _CLIMBING + gravity.uphill_delay(speed)


def _risk(ground: Ground, clearance: Floats) -> Floats:
    return np.asarray(_RISK * (1 - (clearance / (_WARY * ground.leeway)).clip(0, 1)) ** 2)


def terrain_delay(ground: Ground, gravity: Gravity, poses: Floats, speeds: Floats) -> Floats:
    """Return the time (k,) that terrain adds to each second, at exact poses with forward speeds."""
    stances = ground.stances(poses)
    ascent = np.maximum(-stances.pull.real * np.sign(speeds), 0)
    climbing = ascent * _climbing_delay(gravity, float(np.abs(speeds).max()) + 1e-9)
    return np.asarray(
        gravity.slowdown(np.abs(stances.pull)) - 1 + climbing + _risk(ground, stances.clearance)
    )


@kernel
def _spread(clearance: Floats, by_cell: float, by_heading: float) -> None:
    """Lower each node's clearance (headings, X, Y) to that of any other, plus their distance."""
    headings, columns, rows = clearance.shape
    for plane in clearance:
        for x in range(1, columns):
            for y in range(rows):
                plane[x, y] = min(plane[x, y], plane[x - 1, y] + by_cell)
        for x in range(columns - 2, -1, -1):
            for y in range(rows):
                plane[x, y] = min(plane[x, y], plane[x + 1, y] + by_cell)
        for line in plane:
            for y in range(1, rows):
                line[y] = min(line[y], line[y - 1] + by_cell)
            for y in range(rows - 2, -1, -1):
                line[y] = min(line[y], line[y + 1] + by_cell)
    flat = clearance.reshape(headings, -1)
    for side in (1, -1):
        for turn in range(headings + headings // 2):
            own, before = flat[side * turn % headings], flat[side * (turn - 1) % headings]
            for cell in range(len(own)):
                own[cell] = min(own[cell], before[cell] + by_heading)


def price_terrain(ground: Ground, gravity: Gravity, grid: Grid) -> TerrainPrice:
    """Feel the ground under every node.

    A robot slides, and never drives exactly on a node. So a pose is no better than those near it:
    the level brink of a ditch is as tight as the side of a wall.
    """
    positions, headings = grid.leading(2).all_nodes, grid.axis(2)
    shape = len(headings), len(positions)
    clearance, sliding, delay, rise = tables = np.empty((4, *shape), np.float32)

    def feel(rows: range) -> None:
        poses = np.column_stack([positions, positions[:, 0]])
        for row in rows:
            poses[:, 2] = headings[row]
            stances = ground.stances(poses)
            clearance[row], pull = stances.clearance.clip(0, _WARY * ground.leeway), stances.pull
            sliding[row] = stances.sliding
            delay[row], rise[row] = gravity.slowdown(np.abs(pull)) - 1, -pull.real

    # A robot whose pose is at its middle stands on the same ground when it faces the other way.
    is_mirrored = ground.is_centred and len(headings) % 2 == 0
    rows = range(half := len(headings) // (1 + is_mirrored))
    on_both_cores(lambda: feel(rows[::2]), lambda: feel(rows[1::2]))
    if is_mirrored:
        tables[:, half:] = tables[:, :half]
        rise[half:] *= -1
    apart = _BY_DISTANCE * grid.spacing[0], _BY_TURN * grid.spacing[2]
    _spread(clearance.reshape(-1, *grid.shape[:2]), *apart)
    delay += _risk(ground, clearance)
    inflation = TerrainInflation(sliding.T, ground.berth)
    return TerrainPrice((clearance > ground.leeway).T, inflation, delay.T, rise.T)
