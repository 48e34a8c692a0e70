"""What a kind of system supplies to the LP. This loads no Numba, so that a refusal is quick."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from itertools import product
from types import MappingProxyType

import numpy as np

from koopman_reach_safe.errors.limits import MAX_GRID_NODES
from koopman_reach_safe.numerics.arrays import Bools, Floats, Vector
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.parameters.config import CommandConfig, SolveConfig
from koopman_reach_safe.world.occupancy import OccupancyMap
from koopman_reach_safe.world.world import World


def vertex_actions(config: CommandConfig) -> Floats:
    """Return {u_min, 0, u_max}ᵐ, (A, m): the vertices of the paper's set |w| ≤ u_max·v."""
    bounds = zip(config.u_min, config.u_max, strict=True)
    return np.array(list(product(*(sorted({low, 0.0, high}, key=abs) for low, high in bounds))))


class Lattice(ABC):
    """The nodes and cells of one model.

    Attributes:
        input_cost: Of each input, if the parameter is not set.
        defaults: Other parameters whose default is not the declared one.
        goal_lengths: How many numbers a goal may have.
        goal_words: What follows --goal, for a message.
    """

    input_cost: float
    defaults: Mapping[str, float] = MappingProxyType({})
    goal_lengths: tuple[int, ...]
    goal_words: str

    @abstractmethod
    def grid(self, config: SolveConfig, occupancy: OccupancyMap | None) -> Grid:
        """Return the planning grid, without its rim."""

    @abstractmethod
    def cells(self, grid: Grid) -> Grid:
        """Return the grid of the cells: runs of nodes that share their costs."""

    @abstractmethod
    def miniature(self, config: SolveConfig) -> Grid:
        """Return a grid of 4 cells along each axis, which needs the same compiled kernels."""

    def needs_map(self, config: SolveConfig) -> bool:
        """Tell whether there is no grid without a map."""
        return False

    def followed_bounds(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Narrow input bounds to what the system follows, or refuse them."""
        return low, high

    def acceleration_limit(self, low: Floats, high: Floats) -> tuple[float, ...]:
        """Return that parameter's default for some input bounds, or () for no limit."""
        return ()

    def holdable(self, actions: Floats) -> Floats:
        """Draw vertex actions (A, m) in to what the log has shown the system to hold."""
        return actions

    def top_speed(self, actions: Floats) -> float:
        """Return the m/s under the quickest of some actions, for a system that slow zones hold."""
        return 0.0

    def is_known(self, centres: Floats) -> Bools:
        """Tell at which cells (C, axes) the model holds."""
        return np.ones(len(centres), bool)

    def room_needed(self, world: World, grid: Grid, margin: float) -> Floats:
        """Return how far from obstacles nodes (N,) keep a margin, or inf where they cannot be."""
        return np.array(margin)

    def most_nodes(self, action_count: int) -> int:
        """Return the size of the largest grid that is accepted."""
        return MAX_GRID_NODES

    def coarser(self, config: SolveConfig, shape: list[int], step: float) -> str:
        """Name the setting for a grid of fewer cells, which have that shape and spacing."""
        return f"'resolution' to {step:.2g}"

    def warn_of(self, goal: Vector) -> None:  # noqa: B027
        """Warn of a goal that is valid, but may be a slip."""
