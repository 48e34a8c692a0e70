"""Everything that a robot must keep off: maps, balls and boxes, and what its sensors have seen."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.kinds import KINDS
from koopman_reach_safe.numerics.arrays import Floats, Places, Vector
from koopman_reach_safe.parameters.config import CommandConfig, CostConfig, WorldConfig
from koopman_reach_safe.world.clearance import ClearanceField
from koopman_reach_safe.world.lanes import read_lanes
from koopman_reach_safe.world.occupancy import INSCRIBED, OccupancyMap
from koopman_reach_safe.world.shapes import Shape, read_balls, read_boxes
from koopman_reach_safe.world.speed_mask import SpeedMask
from koopman_reach_safe.world.terrain import Terrain

if TYPE_CHECKING:
    from koopman_reach_safe.world.body import BodyClearance
    from koopman_reach_safe.world.points import PointClearance

# In m. The cells of the floor that marks lie on where there is no map, and its margin, which puts
# its edge out of reach.
_FLOOR_CELL, _FLOOR_MARGIN = 0.05, 1.0


def _open_floor(config: WorldConfig, reach: float) -> OccupancyMap:
    margin = math.ceil(reach + _FLOOR_MARGIN)
    low, high = np.floor(config.state_min[:2]) - margin, np.ceil(config.state_max[:2]) + margin
    width, height = np.rint((high - low) / _FLOOR_CELL).astype(int)
    return OccupancyMap(np.zeros((height, width), np.int8), _FLOOR_CELL, (*low.tolist(), 0.0))


class World:
    """The unsafe set (the paper's Xᵤ) and the cost map.

    Clearance is the distance from the robot's rim to the unsafe set: 0 or less is contact. With an
    outline or on terrain it depends on the heading, so a state must then be a whole pose.

    Attributes:
        axes: How many leading states are a position. A map lies on the first two.
        outline: The robot's footprint, or None if it is round.
        radius: Of a robot that is round, and else 0.
        reach: From the pose to the robot's furthest point.
        map: The map, without the mask.
        keepout: The mask.
        lanes: The one-way lanes.
        speed_mask: The slow zones.
        terrain: The heights of the ground.
        ground: How the robot stands on them. Its clearance counts too, except in `level`.
        obstacles: The map with the mask and the terrain's steps and holes in it.
        is_graded: Whether the map has costs between free and unsafe.
        shapes: The obstacles beside the map, which are the `balls` and the `boxes`.
        marks: What sensors had seen when a policy was solved, (k, 2), or None with no sensor.
        seen: What they see now, or None.
        body: The clearance of an outline from all but those and the terrain's limits.
    """

    def __init__(
        self,
        config: WorldConfig,
        state_count: int,
        occupancy: OccupancyMap | None = None,
        keepout: OccupancyMap | None = None,
        earlier: World | None = None,
        marks: Floats | None = None,
        terrain: Terrain | None = None,
        speed_mask: SpeedMask | None = None,
    ) -> None:
        kind = KINDS[config.system]
        self.axes = kind.position_axes(config, state_count)
        if occupancy and self.axes < 2:
            raise ReachSafeError("A map needs two position states. Leave 'map' unset.")
        if keepout and not (occupancy or terrain):
            raise ReachSafeError("A keep-out mask needs a map to lie on. Set 'map' too.")
        self.map, self.keepout, self.marks = occupancy, keepout, marks
        self.lanes, self.speed_mask = read_lanes(config.one_way_lanes), speed_mask
        if speed_mask:
            speed_mask.at(np.zeros((1, 2)), 1.0)  # so that no control step waits for its tables
        self.balls = read_balls(config.unsafe_balls, self.axes)
        self.boxes = read_boxes(config.unsafe_boxes, self.axes, 'unsafe_boxes')
        self.shapes: list[Shape] = [*self.balls, *self.boxes]
        self.outline = kind.outline(config)
        self.radius = 0.0 if self.outline else config.robot_radius
        self.reach = self.outline.reach if self.outline else self.radius
        self.seen: Places | None = None
        self._points: PointClearance | None = None
        self._sensed_within = kind.clearance_reach(config, math.inf)
        self.is_graded = bool(
            occupancy and ((occupancy.cells > 0) & (occupancy.cells < INSCRIBED)).any()
        )
        # What the pose itself must keep off, and what the outline must.
        self._field: ClearanceField | None = None
        self._lethal: ClearanceField | None = None
        self.body: BodyClearance | None = None
        self.terrain, self.ground, self._kept = terrain, None, 0.0
        if terrain:
            from koopman_reach_safe.world.ground import Ground  # level ground needs no Numba

            self.ground = Ground(terrain, config, self.outline, earlier.ground if earlier else None)
            occupancy = self.ground.obstacles_on(occupancy)
        self.obstacles = occupancy.with_keepout(keepout) if occupancy and keepout else occupancy
        if merged := self.obstacles:
            reach = kind.clearance_reach(config, merged.resolution * max(merged.cells.shape))
            self._measure(merged, config.unknown_cells, reach, earlier)
        elif marks is not None and len(marks):
            floor = _open_floor(config, self._sensed_within + self.reach)
            self._measure(floor, config.unknown_cells, self._sensed_within, earlier)
        if self.outline:
            from koopman_reach_safe.world.body import BodyClearance  # a disc needs no Numba

            fields = self._lethal, self._field
            self.body = BodyClearance(self.outline, *fields, self.balls, self.boxes)

    def _measure(
        self, occupancy: OccupancyMap, unknown_cells: str, reach: float, earlier: World | None
    ) -> None:
        """As in Nav2, a cell that is already grown by the robot's size bars only its pose."""
        grown = occupancy.cells == INSCRIBED
        if not self.outline or grown.any():
            known = earlier._field if earlier else None
            marks = None if self.outline else self.marks
            self._field = ClearanceField(occupancy, self.radius, unknown_cells, reach, known, marks)
        if self.outline:
            bare = replace(occupancy, cells=occupancy.cells * ~grown)
            known, reach = earlier._lethal if earlier else None, reach + self.outline.reach
            self._lethal = ClearanceField(bare, 0.0, unknown_cells, reach, known, self.marks)

    def seeing(self, places: Places) -> World:
        """Return it with exact points as obstacles too."""
        from koopman_reach_safe.world.points import PointClearance  # only a sensor needs Numba

        world = copy.copy(self)
        world.seen = places
        world._points = PointClearance(places, self.outline, self.radius, self._sensed_within)
        return world

    @property
    def level(self) -> World:
        """The same with obstacles alone, so that its clearance is a true distance."""
        if not self.ground:
            return self
        world = copy.copy(self)
        world.ground = None
        return world

    def keeping(self, clearance: float) -> World:
        """Return it with the terrain's limits so much nearer, or further if that is negative."""
        world = copy.copy(self)
        world._kept = clearance
        return world

    @property
    def needs_headings(self) -> bool:
        """Whether clearance depends on the heading."""
        return bool(self.outline or self.ground)

    def distances(self, points: Floats) -> Floats:
        """Return how far positions (k, 2) lie from the maps' obstacles and the shapes."""
        field = self._lethal or self._field
        least = field.at(points) + self.radius if field else np.full(len(points), np.inf)
        for shape in self.shapes:
            least = np.minimum(least, shape.distances(points))
        return least

    def clearance(self, states: Floats, floor: float = -math.inf) -> Floats:
        """Return the clearance (k,) of states (k, at least `axes`).

        Below a floor, the caller asks for no more than that it is so.
        """
        least = self._from_obstacles(states, floor)
        if self._points:
            least = self._points.lowered(least, states)
        if not self.ground:
            return least
        stances = self.ground.stances(states)
        least = stances.inflation.clearance(least)
        return np.asarray(np.minimum(least, stances.clearance - self._kept))

    def _from_obstacles(self, states: Floats, floor: float) -> Floats:
        if self.body:
            return self.body.at(states[:, :3], floor, math.inf)
        points = states[:, : self.axes]
        least = self._field.at(points[:, :2]) if self._field else np.full(len(points), np.inf)
        for shape in self.shapes:
            least = np.minimum(least, shape.distances(points) - self.radius)
        return least

    def clearance_of(self, state: Vector) -> float:
        """Return the clearance of one state."""
        if self.body or self.ground or self._points:
            return float(self.clearance(np.array([state]))[0])
        least = self._field.at_one(state[0], state[1]) if self._field else math.inf
        for shape in self.shapes:
            least = min(least, shape.distance(state[: self.axes]) - self.radius)
        return least

    def room_at(self, goal: Vector) -> float:
        """Return the clearance at a goal, with the best heading if it needs one and has none."""
        if not self.needs_headings or goal[2:]:
            return self.clearance_of(goal)
        poses = [(*goal, yaw) for yaw in np.linspace(0, math.tau, 72, endpoint=False)]
        return float(self.clearance(np.array(poses)).max())

    def clearance_between(self, start: Vector, end: Vector, spacing: float) -> float:
        """Return the least clearance on the straight line to `end`, looked at every `spacing`."""
        count = max(1, math.ceil(math.dist(start[: self.axes], end[: self.axes]) / spacing))
        if self.needs_headings:
            return float(self.clearance(np.linspace(start, end, count + 1)[1:]).min())
        return min(
            self.clearance_of([a + (b - a) * i / count for a, b in zip(start, end, strict=False)])
            for i in range(1, count + 1)
        )

    def running_cost(
        self, config: CostConfig, states: Floats, clearance: Floats, side: float
    ) -> Floats:
        """Return q, the wall cost and the map cost per second, in squares of a side at states."""
        nearness = np.clip(1 - clearance / config.wall_distance, 0, 1)
        of_the_place = config.state_cost + config.map_cost * self._roughness(states, side)
        return np.asarray(config.wall_cost * nearness**2 + of_the_place.astype(clearance.dtype))

    def zone_delay(self, config: CommandConfig, points: Floats, speeds: Any, side: float) -> Floats:
        """Return the seconds that slow zones add to each at speeds, in squares round positions."""
        if not self.speed_mask:
            return np.zeros(len(points), np.float32)
        corners = set(product((-side / 2, side / 2), repeat=2))
        limits = [self.speed_mask.at(points[:, :2] + each, config.top_speed) for each in corners]
        return np.asarray((speeds / np.min(limits, axis=0) - 1).clip(0))

    def _roughness(self, points: Floats, side: float) -> Floats:
        """Return the mean map value, from 0 to 1, over squares of a side around positions."""
        total = np.zeros(len(points))
        if self.map is None or not self.is_graded:
            return total
        count = min(4, max(1, math.ceil(side / self.map.resolution - 1e-6)))
        offsets = ((np.arange(count) + 0.5) / count - 0.5) * side
        for offset in np.stack(np.meshgrid(offsets, offsets), axis=-1).reshape(-1, 2):
            rows, columns, _ = self.map.locate(points[:, :2] + offset)
            total += np.maximum(self.map.cells[rows, columns], 0)
        return total / (100 * count * count)
