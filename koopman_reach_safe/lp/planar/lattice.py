"""A ground robot's planning grid: positions on the map, each with every heading."""

import logging
import math
from itertools import product

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.lp.lattice import Lattice
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Floats, Vector
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.parameters.axes import state_corners
from koopman_reach_safe.parameters.config import SolveConfig
from koopman_reach_safe.world.occupancy import OccupancyMap
from koopman_reach_safe.world.world import World

_log = logging.getLogger(__name__)

# In m/s². For a model whose file does not say what its log has shown.
_ACCELERATION = 1.0
# In s. By default no speed falls from its bound to 0 in less, whatever the robot could do.
_BRISK_STOP = 0.4
# In rad/s². Nor does the turn rate change faster: the law is bang-bang, and would jerk the robot.
_TURN_ACCELERATION = 3.0
# A corner of the inputs, of which the log has shown this share, is taken whole.
_AS_GOOD_AS_SHOWN = 0.85


class PlanarLattice(Lattice):
    """A cell is all headings of one position, and every cell has the same stencils."""

    input_cost = 0.2  # small beside the cost of time, so that it only discourages needless motion
    goal_lengths, goal_words = (2, 3), 'X Y or X Y YAW'

    def __init__(self, model: PlanarModel) -> None:
        self._model = model

    def acceleration_limit(self, low: Floats, high: Floats) -> tuple[float, ...]:
        """Return what the log has shown, as far as that is smooth."""
        if (shown := self._model.acceleration) is None:
            return (_ACCELERATION,) * (len(low) - 1) + (_TURN_ACCELERATION,)
        # A robot that stops sooner than it can steer would leave its arc, and swerve unchecked.
        brisk = np.maximum(-low, high) / max(_BRISK_STOP, self._model.delay)
        brisk[-1] = _TURN_ACCELERATION
        return tuple(np.minimum(shown, np.where(brisk, brisk, shown)).round(3).tolist())

    def grid(self, config: SolveConfig, occupancy: OccupancyMap | None) -> Grid:
        """Span the corners that are set, or else the map's free space."""
        if config.state_min or config.state_max:
            low, high = map(np.array, state_corners(config, 2))
        elif occupancy:
            passable = ~occupancy.lethal(config.unknown_cells)
            if not passable.any():
                raise ReachSafeError(
                    "The map has no free cell. Check its 'negate' and thresholds, and "
                    "'unknown_cells'."
                )
            spans = [np.flatnonzero(passable.any(axis=axis))[[0, -1]] + (0, 1) for axis in (0, 1)]
            corners = occupancy.to_frame(np.array(list(product(*spans)), dtype=float))
            low, high = corners.min(axis=0), corners.max(axis=0)
        else:
            raise ReachSafeError(
                "A planar robot needs a map. Pass --map, set 'elevation', or set 'state_min' and "
                "'state_max' to the corners [x, y] of an open floor."
            )
        # Cells are counted from the map's origin, so that they line up with the map's own.
        step, anchor = config.resolution, np.array(occupancy.origin[:2]) if occupancy else low
        first, last = np.floor((low - anchor) / step + 1e-6), np.ceil((high - anchor) / step - 1e-6)
        return Grid(
            (*(anchor + (first + 0.5) * step).tolist(), 0.0),
            (step, step, math.tau / config.headings),
            (*map(int, last - first), config.headings),
            (False, False, True),
        )

    def cells(self, grid: Grid) -> Grid:
        """Leave out the heading."""
        return grid.leading(2)

    def motions(self, grid: Grid, actions: Floats) -> Floats:
        """Return the velocities at each heading, which serve any position."""
        forward, left, turn = self._model.held_motions(actions).T
        speeds = np.outer(np.exp(1j * grid.axis(2)), forward + 1j * left)
        return np.stack([speeds.real, speeds.imag, np.broadcast_to(turn, speeds.shape)], axis=-1)

    def top_speed(self, actions: Floats) -> float:
        """Return the m/s under the quickest of some actions."""
        return float(np.hypot(*self._model.twists(actions).T[:2]).max())

    def holdable(self, actions: Floats) -> Floats:
        """Draw in the corners, for a robot that never turned hard at speed."""
        model = self._model
        shares = np.array(
            [model.shown_share(each) for each in actions.clip(model.u_min, model.u_max)]
        )
        corner = (np.count_nonzero(actions, axis=1) > 1) & (shares < _AS_GOOD_AS_SHOWN)
        return np.asarray(actions * np.where(corner, shares, 1.0)[:, None])

    def miniature(self, config: SolveConfig) -> Grid:
        """Give each cell the real headings."""
        return Grid.spanning([0, 0, 0], [3, 3, math.tau], [4, 4, config.headings], [2])

    def needs_map(self, config: SolveConfig) -> bool:
        """Tell whether the corners of an open floor are not set."""
        return not config.state_min

    def followed_bounds(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Stay below saturation, and refuse a robot that may turn one way only."""
        least, most = self._model.saturation
        low, high = np.maximum(low, least), np.minimum(high, most)
        if not low[-1] < 0 < high[-1]:
            raise ReachSafeError(
                f'The turn rate is bounded by {low[-1]:g} and {high[-1]:g}, but the controller '
                "turns both ways. Make the last of 'u_min' negative, and of 'u_max' positive."
            )
        return low, high

    def room_needed(self, world: World, grid: Grid, margin: float) -> Floats:
        """Feel the terrain under every pose, if there is one."""
        if not world.ground:
            return super().room_needed(world, grid, margin)
        from koopman_reach_safe.lp.planar.terrain_price import price_terrain  # it loads Numba

        price = price_terrain(world.ground, self._model.gravity, grid)
        return np.where(price.is_safe, price.inflation.distance(margin), np.inf).ravel()

    def warn_of(self, goal: Vector) -> None:
        """Warn of a yaw that looks like degrees."""
        if goal[2:] and abs(goal[2]) > math.tau:
            _log.warning("The goal's yaw is %g rad. If that is in degrees, convert it.", goal[2])
