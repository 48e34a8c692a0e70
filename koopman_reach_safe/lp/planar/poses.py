"""The planning grid of a robot for which heading matters: footprint, steering, terrain, lanes."""

import cmath
import math
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.errors.limits import MAX_POSE_NODES
from koopman_reach_safe.geometry.pose import follow_arc
from koopman_reach_safe.lp.lattice import vertex_actions
from koopman_reach_safe.lp.planar.lattice import PlanarLattice
from koopman_reach_safe.model.planar.handling import Handling, pivot_motions, swung
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Bools, Floats, Vector
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.parameters.config import SolveConfig
from koopman_reach_safe.parameters.footprint import outline_of
from koopman_reach_safe.world.lanes import read_lanes
from koopman_reach_safe.world.occupancy import OccupancyMap

# With fewer, a step to the next is too coarse for a doorway or a parking bay.
_HEADINGS = 36
# On terrain these will do, if a turn to the next moves no corner by more than a cell.
_FEWER_HEADINGS = 24
# A car cannot correct a small miss on the spot, and with one gear it must go round again.
_CAR_TOLERANCES = {'goal_tolerance': 0.08, 'heading_tolerance': 0.12}
# On uneven ground, a turn on the spot shifts a robot by about this much.
_TERRAIN_TOLERANCES = {'goal_tolerance': 0.1, 'heading_tolerance': 0.12}
# The share of a car's curvature at full lock that the LP counts on. The rest is for corrections.
_PLANNED_CURVATURE = 0.89
# In s. The default limit on a car's second command lets it go from end to end in this time.
_STEERING_SWEEP = 0.2
# In cells. The lengths that a straight step may have, along its main axis.
_STRAIGHT_STEPS = 1, 2, 3
# In cells. The shortest of them may be this long.
_DIAGONAL = 1.42
# In cells. A step across a lane ends on a node within so many, which is within 2° of its heading.
_CROSSING = 5


class Steps(NamedTuple):
    """How long each action lasts at each heading, (H, A), and places along it, (H, A, k, 3).

    The places are in spacings from its start. The last is its end, and a short step has no other.
    """

    durations: Floats
    places: Floats


class PoseLattice(PlanarLattice):
    """Each node has its own clearance and cost, and its steps follow arcs."""

    def __init__(self, model: PlanarModel, config: SolveConfig) -> None:
        super().__init__(model)
        self.model, self._config = model, config
        self.defaults = {'headings': _HEADINGS, **(_CAR_TOLERANCES if model.car else {})}
        outline = outline_of(config.footprint)
        swing = (outline.reach if outline else config.robot_radius) * math.tau / _FEWER_HEADINGS
        if config.elevation:
            is_coarse = not model.car and swing <= config.resolution
            headings = _FEWER_HEADINGS if is_coarse else _HEADINGS
            self.defaults = {'headings': headings, **_TERRAIN_TOLERANCES}

    def acceleration_limit(self, low: Floats, high: Floats) -> tuple[float, ...]:
        """Leave a car's steering quick, as the model knows its real rate."""
        limits, model = super().acceleration_limit(low, high), self.model
        steering = float(model.u_max[1] - model.u_min[1]) / _STEERING_SWEEP
        return (limits[0], round(steering, 2)) if model.car else limits

    def grid(self, config: SolveConfig, occupancy: OccupancyMap | None) -> Grid:
        """Add enough of a rim that no step leaves the grid."""
        grid = super().grid(config, occupancy)
        for _ in range(self.rim - 1):
            grid = grid.with_rim()
        return grid

    @cached_property
    def _motions(self) -> Floats:
        return pivot_motions(self.model, self.holdable(vertex_actions(self._config)))

    @property
    def speeds(self) -> Floats:
        """The pivot's forward speed under each action, (A,)."""
        return self._motions[:, 0]

    @property
    def travels(self) -> Bools:
        """Which actions (A,) move the pivot."""
        return np.asarray(self._motions[:, :2].any(axis=1))

    @cached_property
    def _twists(self) -> list[list[float]]:
        motions = self._motions.copy()
        motions[:, 2] *= _PLANNED_CURVATURE if self.model.car else 1.0
        return list(swung(motions, self.model.pivot).tolist())

    @cached_property
    def steps(self) -> Steps:
        """The step of each action from each heading."""
        headings = np.arange(self._config.headings) * math.tau / self._config.headings
        steps = [[self._step(x, k) for k in range(len(self._twists))] for x in headings.tolist()]
        durations = np.array([[seconds for seconds, _ in row] for row in steps])
        speeds = np.hypot(*np.transpose(self._twists)[:2]) / self._config.resolution
        look = _DIAGONAL if self._config.elevation else self._stride  # a slope can be of any width
        parts = max(math.ceil((durations * speeds).max() / look), 1)
        places = np.zeros((*durations.shape, parts, 3))
        for (kind, action), seconds in np.ndenumerate(durations):
            start, twist = (0.0, 0.0, float(headings[kind])), steps[kind][action][1]
            count = max(math.ceil(seconds * speeds[action] / look - 1e-9), 1)
            times = np.minimum(np.arange(1, parts + 1) / count, 1) * seconds
            places[kind, action] = np.subtract([follow_arc(start, twist, t) for t in times], start)
        spacing = self._config.resolution, self._config.resolution, headings[1]
        return Steps(durations, np.round(places / spacing, 9))

    @cached_property
    def crossings(self) -> Bools:
        """Which actions (A,) only serve to cross one-way lanes."""
        return np.arange(len(self._motions)) >= len(self._vertices(vertex_actions(self._config)))

    def _step(self, heading: float, action: int) -> tuple[float, Vector]:
        """Return a step's seconds and its twist. A crossing ends right on a node, with no blur."""
        twist = self._twists[action]
        if not self.crossings[action]:
            return self._duration(heading, twist), twist
        way = twist[0] * cmath.rect(1, heading)
        lanes = read_lanes(self._config.one_way_lanes)
        slant = min(abs((way / lane.direction).real) for lane in lanes) / abs(way)
        if slant > math.sin(1.5 * math.tau / self._config.headings):
            return 0.0, twist
        ends = [
            complex(*end) for end in product(range(-_CROSSING, _CROSSING + 1), repeat=2) if any(end)
        ]
        end = min(ends, key=lambda end: (round(abs(cmath.phase(end / way)), 6), abs(end)))
        velocity = twist[0] * cmath.rect(1, cmath.phase(end / way))
        return abs(end) * self._config.resolution / abs(way), (velocity.real, velocity.imag, 0.0)

    @property
    def rim(self) -> int:
        """Nodes at each edge of the grid that are never safe: as many as the longest step."""
        return max(math.ceil(np.abs(self.steps.places[..., :2]).max()), 1)

    def most_nodes(self, action_count: int) -> int:
        """Return the size of the largest grid that is accepted."""
        return MAX_POSE_NODES

    def followed_bounds(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Refuse bounds that forbid the robot to roll."""
        if not low[0] < high[0]:
            raise ReachSafeError(
                "A car, or a robot with a 'footprint', must be able to drive forward or backward. "
                "Allow a speed in the first of 'u_min' or 'u_max'."
            )
        return super().followed_bounds(low, high)

    def holdable(self, actions: Floats) -> Floats:
        """With one-way lanes, add the straight drives once more, as `crossings`."""
        actions = self._vertices(actions)
        forward, left, turn = pivot_motions(self.model, actions).T
        is_straight = (forward != 0) & (left == 0) & (turn == 0)
        return np.vstack([actions, actions[is_straight & bool(self._config.one_way_lanes)]])

    def _vertices(self, actions: Floats) -> Floats:
        """Return a car's own vertices: straight, left and right in each gear."""
        if not (car := self.model.car):
            return super().holdable(actions)
        handling = Handling(self.model, car, self._config)
        curvatures = handling.tightest * np.array([0, 1, -1])
        inputs = (
            handling.inputs_for(gear * handling.top_speed(gear, curvature), curvature)
            for gear, curvature in product(handling.gears, curvatures.tolist())
        )
        commands = [car.command(*each) for each in inputs]
        return np.clip(commands, self._config.u_min, self._config.u_max)

    @cached_property
    def _stride(self) -> float:
        """The longest way in cells that cannot carry the robot through a thin wall."""
        outline = outline_of(self._config.footprint)
        radius = outline.discs[:, 2].max() if outline else self._config.robot_radius
        return max(float(2 * radius / self._config.resolution), _DIAGONAL)

    def _duration(self, heading: float, twist: Vector) -> float:
        """End a turn on the next heading, and a straight step near a node: both blur least."""
        if twist[2]:
            return math.tau / self._config.headings / abs(twist[2])
        x, y, _ = follow_arc((0.0, 0.0, heading), twist, 1 / self._config.resolution)
        main, other = max(abs(x), abs(y)), min(abs(x), abs(y))
        if not main:
            return 0.0

        def blur(cells: int) -> float:
            share = cells * other / main % 1
            return round(share * (1 - share) / cells, 6)

        lengths = [k for k in _STRAIGHT_STEPS if k * math.hypot(x, y) / main <= self._stride]
        return min(lengths, key=blur) / main


def planar_lattice(model: PlanarModel, config: SolveConfig) -> PlanarLattice:
    """Return the lattice for a robot. A disc that turns on the spot has a quicker one."""
    return PoseLattice(model, config) if model.needs_headings(config) else PlanarLattice(model)
