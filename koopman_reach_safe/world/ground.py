"""How a robot stands on terrain: its roll, its pitch and the step under it. This loads Numba."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.geometry.attitude import Attitude
from koopman_reach_safe.geometry.outline import Outline
from koopman_reach_safe.numerics.arrays import Floats, Places, Vector
from koopman_reach_safe.numerics.compiled import inlined, kernel
from koopman_reach_safe.parameters.config import WorldConfig
from koopman_reach_safe.world.occupancy import LETHAL, OccupancyMap
from koopman_reach_safe.world.terrain import Terrain
from koopman_reach_safe.world.terrain_inflation import TerrainInflation

# Shares of the length and of the width, from the middle. No parameter says where the wheels are, so
# the ground is felt wherever they may be.
_LONG_BASE, _SHORT_BASE, _TRACK = 0.4, 0.25, 0.42
# In radii. The length and the width of a round robot. In m, the least of either for any.
_DISC_LENGTH, _DISC_WIDTH, _LEAST_SIDE = 1.65, 1.1, 0.2
# A share of the width. About the ground clearance of most bases.
_DEFAULT_STEP = 0.15
# A share of the length. About the radius of a wheel.
_WHEEL = 0.17
# In m of clearance, for each m a m of slope and each m of step that is left. The default margin
# then keeps about 0.5° and 4 mm.
_SLOPE_LEVER, _STEP_LEVER = 4.0, 10.0
# In m of clearance: about 3° and 2.5 cm. No map tells the attitude any better, so the LP keeps this
# much, and a robot may creep out from as far beyond a limit.
_LEEWAY = 0.25
# In leeways. How much of its clearance a plan may give up, from a pose that is at a limit.
_LEAST_DIP = 0.23
# In m a m. Wheels that scrub give way downhill, by up to twice the slope for each m that a corner
# swings. So beyond the first, obstacles count as nearer: by 1 + the second for each m a m of side
# slope. A slope ahead counts by the third, as a straight climb between two walls is safe.
_FIRM, _SLIDING, _AHEAD_COUNTS = 0.05, 20.0, 1 / 3
# In m. On any terrain one side's wheels may do all the gripping. A turning robot then goes at
# their speed, and is this much further before it can have stopped.
_BERTH = 0.1


class Stances(NamedTuple):
    """For some poses, (k,) each. Where the ground is unknown, it counts as level.

    Attributes:
        ahead: The mean slope along the heading, in m a m.
        left: That to the left.
        roll: The tangent of the greatest roll that it may rock to.
        pitch: The same for pitch.
        step: How high the ground under its middle line stands above the plane of its wheels, in m.
        clearance: What is left of the nearest limit, as a distance: 0 or less is unsafe.
        sliding: How many times nearer than they are obstacles count, as the robot may slide.
    """

    ahead: Floats
    left: Floats
    roll: Floats
    pitch: Floats
    step: Floats
    clearance: Floats
    sliding: Floats

    @property
    def inflation(self) -> TerrainInflation:
        """Of obstacles."""
        return TerrainInflation(self.sliding, _BERTH)

    @property
    def pull(self) -> Places:
        """Gravity along the mean plane as a share of the whole, forward + i·left."""
        return np.asarray(
            -(self.ahead + 1j * self.left) / np.sqrt(1 + self.ahead**2 + self.left**2)
        )


class Ground:
    """A robot's limits on one terrain.

    What is left of a limit counts as clearance, so the LP, the safety filter and Hybrid A* keep off
    it as they do off a wall: with a margin, at a cost, and slowly.

    Attributes:
        terrain: The heights.
        limits: Of roll and pitch in rad, and of a step in m.
        leeway: The clearance within which the map may be wrong.
        berth: That of each stance's `TerrainInflation`.
    """

    leeway, berth = _LEEWAY, _BERTH

    def __init__(
        self, terrain: Terrain, config: WorldConfig, outline: Outline | None, earlier: Ground | None
    ) -> None:
        half = config.robot_radius * np.array([_DISC_LENGTH, _DISC_WIDTH]) / 2
        corners = np.array(outline.corners if outline else [-half, half])
        sides = np.maximum(np.ptp(corners, axis=0), _LEAST_SIDE)
        self._box = np.array([*(corners.min(axis=0) + corners.max(axis=0)) / 2, *sides])
        step = config.max_step or _DEFAULT_STEP * float(sides[1])
        self.terrain, self.limits = terrain, (*config.lean_limits, step)
        self._most = np.array([*np.tan(config.lean_limits), step])
        self._frame = np.array([*terrain.origin, 1 / terrain.resolution])
        self._source = terrain, step, config.unknown_cells, _WHEEL * float(sides[0])
        self._painted: tuple[OccupancyMap | None, OccupancyMap] | None = None
        self._heights: Floats
        if earlier and earlier._source == self._source:
            self._painted, self._heights = earlier._painted, earlier._heights
        else:
            self._heights = _bordered(terrain.trodden(self._source[-1]))
        self.stances(np.zeros((1, 3)))  # so that no drive waits for the compiler

    @property
    def is_centred(self) -> bool:
        """Whether the pose is at the middle of the wheels."""
        return not self._box[:2].any()

    def obstacles_on(self, occupancy: OccupancyMap | None) -> OccupancyMap:
        """Return a map, or else the terrain's own extent, with its steps and holes as obstacles."""
        if not (self._painted and self._painted[0] is occupancy):
            terrain, step, unknown_cells, _ = self._source
            barred = terrain.floor.lethal(unknown_cells) | (terrain.steps > step)
            painted = replace(terrain.floor, cells=barred * np.int8(LETHAL))
            if occupancy:
                painted = occupancy.with_keepout(painted)
                painted = painted.within(terrain) if unknown_cells == 'unsafe' else painted
            self._painted = occupancy, painted
        return self._painted[1]

    def stances(self, poses: Floats) -> Stances:
        """Feel the ground under poses (k, 3)."""
        poses = np.ascontiguousarray(poses, float)
        return Stances(*_stand(poses, self._heights, self._frame, self._box, self._most))

    def clearance(self, poses: Floats) -> Floats:
        """Return `Stances.clearance`."""
        return self.stances(poses).clearance

    def kept_from(self, pose: Vector) -> float:
        """Return the clearance that a plan from a pose keeps from the limits, beside its margin.

        It is less than the pose has, as on rough ground the clearance dips along any path.
        """
        left = min(float(self.clearance(np.array([pose]))[0]) / self.leeway, 1.0)
        return self.leeway * (left - max(left / 2, _LEAST_DIP))

    def attitude(self, pose: Vector) -> Attitude:
        """Return that of the mean plane under one pose."""
        stance = self.stances(np.array([pose]))
        return Attitude.on_slope(float(stance.ahead[0]), float(stance.left[0]))


def _bordered(heights: Floats) -> Floats:
    """Add a ring of cells that go on at the edge's slope, and a ring of NaN."""
    return np.pad(np.pad(heights, 1, 'reflect', reflect_type='odd'), 1, constant_values=np.nan)


@inlined
def _height(heights: Floats, column: float, row: float) -> float:
    column = min(max(column, 0.0), heights.shape[1] - 1.5)
    row = min(max(row, 0.0), heights.shape[0] - 1.5)
    j, i, one = np.uint32(np.int32(column)), np.uint32(np.int32(row)), np.uint32(1)
    across, up = column - j, row - i
    below = heights[i, j] + across * (heights[i, j + one] - heights[i, j])
    above = heights[i + one, j] + across * (heights[i + one, j + one] - heights[i + one, j])
    return below + up * (above - below)  # type: ignore[no-any-return]


@kernel
def _left_of(most: float, value: float) -> float:
    """Return most - value near a limit, and ever more towards 0, so level ground is never tight."""
    return (most - value) * math.sqrt(most / (value + 1e-9))


@kernel
def _stand(poses: Floats, heights: Floats, frame: Floats, box: Floats, most: Floats) -> Floats:
    """Return the rows of `Stances`. A NaN loses every comparison, which leaves holes out."""
    found, felt = np.empty((7, len(poses))), np.empty((5, 3))
    stations = np.array([-_LONG_BASE, -_SHORT_BASE, 0.0, _SHORT_BASE, _LONG_BASE]) * box[2]
    side, scale = _TRACK * box[3], frame[3]
    by_length, by_track = 1 / (3 * np.sum(stations**2)), 1 / (2 * side)
    map_cos, map_sin = scale * math.cos(frame[2]), scale * math.sin(frame[2])
    yaw, cos, sin = math.inf, 0.0, 0.0
    for pose in range(len(poses)):
        if not math.isfinite(poses[pose, 0] + poses[pose, 1] + poses[pose, 2]):
            found[:, pose] = math.nan
            continue
        if poses[pose, 2] != yaw:
            yaw = poses[pose, 2]
            cos, sin = scale * math.cos(yaw - frame[2]), scale * math.sin(yaw - frame[2])
        x, y = poses[pose, 0] - frame[0], poses[pose, 1] - frame[1]
        column = map_cos * x + map_sin * y + 1.5 + cos * box[0] - sin * box[1]
        row = map_cos * y - map_sin * x + 1.5 + sin * box[0] + cos * box[1]
        ahead = left = roll = pitch = 0.0
        for at in range(5):
            for line in range(3):
                x, y = stations[at], (line - 1) * side
                felt[at, line] = _height(
                    heights, column + cos * x - sin * y, row + sin * x + cos * y
                )
                ahead += x * by_length * felt[at, line]
            # Four wheels rest on three, so the robot may take the roll of either axle.
            across = (felt[at, 2] - felt[at, 0]) * by_track
            left, roll = left + across / 5, abs(across) if abs(across) > roll else roll
        for at in range(2):
            for line in range(0, 3, 2):
                along = abs((felt[4 - at, line] - felt[at, line]) / (2 * stations[at]))
                pitch = along if along > pitch else pitch
        step = 0.0
        for at in range(2):
            wheels = (felt[at, 0] + felt[at, 2] + felt[4 - at, 0] + felt[4 - at, 2]) / 4
            for other in range(5):
                above = felt[other, 1] - ahead * stations[other] - wheels
                step = above if above > step else step
        if math.isnan(ahead):
            ahead = left = 0.0
        roll /= math.sqrt(1 + ahead * ahead)
        slopes = min(_left_of(most[0], roll), _left_of(most[1], pitch))
        found[0, pose], found[1, pose], found[2, pose] = ahead, left, roll
        found[3, pose], found[4, pose] = pitch, step
        found[5, pose] = min(_SLOPE_LEVER * slopes, _STEP_LEVER * _left_of(most[2], step))
        sliding = math.sqrt(left**2 + (_AHEAD_COUNTS * ahead) ** 2)
        found[6, pose] = 1 + _SLIDING * max(sliding - _FIRM, 0.0)
    return found
