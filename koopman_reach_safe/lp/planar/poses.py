"""The planning grid of a robot for which heading matters: one with a footprint, or a car."""

import math
from itertools import product

import numpy as np

from koopman_reach_safe.geometry.pose import follow_arc
from koopman_reach_safe.lp.planar.lattice import PlanarLattice
from koopman_reach_safe.model.planar.handling import Handling, pivot_motions, swung
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.notices.errors import ReachSafeError
from koopman_reach_safe.notices.limits import MAX_POSE_NODES
from koopman_reach_safe.numerics.arrays import Floats, Vector
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.parameters.config import SolveConfig
from koopman_reach_safe.parameters.footprint import outline_of
from koopman_reach_safe.world.occupancy import OccupancyMap

# With fewer, a step to the next is too coarse for a doorway or a parking bay.
_HEADINGS = 36
# A car cannot correct a small miss on the spot, and with one gear it must go round again.
_CAR_TOLERANCES = {'goal_tolerance': 0.08, 'heading_tolerance': 0.12}
# In cells. The longest step, and so the width of the grid's rim.
RIM = 4
# The share of a car's bend at full lock that the LP counts on. The rest is left to correct with.
_PLANNED_BEND = 0.89
# In s. The default limit on a car's second command lets it go from end to end in this time.
_STEERING_SWEEP = 0.2
# In cells. The lengths that a straight step may have, along its main axis.
_STRAIGHT_STEPS = 1, 2, 3


class PoseLattice(PlanarLattice):
    """Each node has its own clearance and cost, and its steps follow arcs."""

    def __init__(self, model: PlanarModel, config: SolveConfig) -> None:
        super().__init__(model)
        self.model, self._config = model, config
        self.defaults = {'headings': _HEADINGS, **(_CAR_TOLERANCES if model.car else {})}
        if model.car:
            steering = float(model.u_max[1] - model.u_min[1]) / _STEERING_SWEEP
            self.acceleration_limit = self.acceleration_limit[0], round(steering, 2)

    def grid(self, config: SolveConfig, occupancy: OccupancyMap | None) -> Grid:
        """Add enough of a rim that no step leaves the grid."""
        grid = super().grid(config, occupancy)
        for _ in range(RIM - 1):
            grid = grid.with_rim()
        return grid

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
        """Return a car's own vertices: straight, left and right in each gear."""
        if not (car := self.model.car):
            return super().holdable(actions)
        handling = Handling(self.model, car, self._config)
        bends = handling.tightest * np.array([0, 1, -1])
        inputs = (
            handling.inputs_for(gear * handling.top_speed(gear, bend), bend)
            for gear, bend in product(handling.gears, bends.tolist())
        )
        commands = [car.command(*each) for each in inputs]
        return np.clip(commands, self._config.u_min, self._config.u_max)

    def _stride(self, grid: Grid) -> float:
        """Return the longest step in cells: too short to carry the robot through a thin wall."""
        outline = outline_of(self._config.footprint)
        radius = outline.discs[:, 2].max() if outline else self._config.robot_radius
        return float(np.clip(2 * radius / grid.spacing[0], 1, RIM))

    def _duration(self, grid: Grid, heading: float, twist: Vector) -> float:
        """End a turn on the next heading, and a straight step near a node: both blur least."""
        x, y, _ = follow_arc((0.0, 0.0, heading), (*twist[:2], 0.0), 1 / grid.spacing[0])
        speed, stride = math.hypot(x, y), self._stride(grid)
        if twist[2]:
            return min(grid.spacing[2] / abs(twist[2]), stride / (speed + 1e-12))
        if not speed:
            return 0.0
        main, other = max(abs(x), abs(y)), min(abs(x), abs(y))

        def blur(cells: int) -> float:
            share = cells * other / main % 1
            return round(share * (1 - share) / cells, 6)

        lengths = [cells for cells in _STRAIGHT_STEPS if cells * speed / main <= stride]
        return min(lengths or [1], key=blur) / main

    def steps(self, grid: Grid, actions: Floats) -> tuple[Floats, Floats]:
        """Return how long each action lasts at each heading (H, A), and its change (H, A, 3)."""
        motions = pivot_motions(self.model, actions)
        motions[:, 2] *= _PLANNED_BEND if self.model.car else 1.0
        twists = swung(motions, self.model.pivot).tolist()
        durations = np.zeros((grid.shape[2], len(twists)))
        ends = np.zeros((*durations.shape, 3))
        for (kind, yaw), (action, twist) in product(enumerate(grid.axis(2)), enumerate(twists)):
            durations[kind, action] = self._duration(grid, yaw, twist)
            ends[kind, action] = follow_arc((0.0, 0.0, yaw), twist, durations[kind, action])
            ends[kind, action, 2] -= yaw
        return durations, ends


def planar_lattice(model: PlanarModel, config: SolveConfig) -> PlanarLattice:
    """Return the lattice for a robot. A disc that turns on the spot has a quicker one."""
    return PoseLattice(model, config) if model.needs_headings(config) else PlanarLattice(model)
