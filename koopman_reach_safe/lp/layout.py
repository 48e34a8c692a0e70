"""The planning grid and the vertex actions, checked against the limits before any is built."""

import logging
import math
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.errors.limits import MAX_COLD_HIGHS_STATES
from koopman_reach_safe.lp.field.lattice import FieldLattice
from koopman_reach_safe.lp.lattice import Lattice, vertex_actions
from koopman_reach_safe.lp.planar.poses import planar_lattice
from koopman_reach_safe.model.model import Model
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.parameters.axes import check_bounds, per_axis
from koopman_reach_safe.parameters.config import PARAMETERS, Config, SolveConfig
from koopman_reach_safe.world.occupancy import OccupancyMap
from koopman_reach_safe.world.terrain import Terrain

_log = logging.getLogger(__name__)

LATTICES: dict[str, Callable[[Any, SolveConfig], Lattice]] = {
    'planar': planar_lattice,
    'field': lambda model, config: FieldLattice(model),
}


def _widened(
    config: Config, model: Model, given: Collection[str], defaults: dict[str, Any]
) -> Config:
    """Widen the defaults that the measured error leaves no room in. A value that was set holds."""
    widened: dict[str, Any] = {
        name: math.ceil(100 * least) / 100
        for name, least in model.allowances(config).items()
        if name not in given
        and getattr(config, name) == defaults.get(name, PARAMETERS[name].default) < least
    }
    if widened:
        _log.warning(
            'The robot in the log is too slow or unsteady for the defaults, so these are widened: '
            '%s. Even ground and a better localisation allow tighter ones.',
            ', '.join(f'{name} to {value:g}' for name, value in widened.items()),
        )
    return replace(config, **widened)


def complete_config(config: Config, model: Model, given: Collection[str] = ()) -> Config:
    """Check the parameters that depend on the model, and fill in those that were not `given`."""
    count, lattice = model.input_count, LATTICES[model.system](model, config)
    model.check_messages(config)
    low = np.array(per_axis(config.u_min or tuple(model.u_min), count, 'u_min', 'input'))
    high = np.array(per_axis(config.u_max or tuple(model.u_max), count, 'u_max', 'input'))
    least, most, accelerations = model.input_limits(config)
    low, high = np.maximum(low, least), np.minimum(high, most)
    check_bounds(tuple(low.tolist()), tuple(high.tolist()))
    low, high = lattice.followed_bounds(low, high)
    input_cost = config.input_cost or (lattice.input_cost,) * count
    acceleration = config.acceleration_limit or lattice.acceleration_limit(low, high)
    if acceleration:
        per_axis(acceleration, count, 'acceleration_limit', 'input')
        holds = np.isinf(accelerations) | bool(config.acceleration_limit)
        acceleration = tuple(
            np.minimum(np.where(holds, acceleration, np.inf), accelerations).tolist()
        )
    learned = {**lattice.defaults, 'command_type': model.command_type()}
    defaults: dict[str, Any] = {
        name: value
        for name, value in learned.items()
        if value and name not in given and getattr(config, name) == PARAMETERS[name].default
    }
    return replace(
        _widened(replace(config, **defaults), model, given, defaults),
        system=model.system,
        u_min=tuple(low.tolist()),
        u_max=tuple(high.tolist()),
        input_cost=per_axis(input_cost, count, 'input_cost', 'input'),
        acceleration_limit=acceleration,
        min_velocity=(),
        max_velocity=(),
        max_accel=(),
    )


def planning_grid(
    config: SolveConfig,
    lattice: Lattice,
    occupancy: OccupancyMap | None,
    terrain: Terrain | None = None,
) -> Grid:
    """Return the grid of the LP, with a rim of nodes that stand for everything beyond it."""
    grid = lattice.grid(config, occupancy or (terrain.floor if terrain else None)).with_rim()
    limit, way_out = lattice.most_nodes(len(vertex_actions(config))), ''
    if config.solver == 'highs':
        limit, way_out = min(limit, MAX_COLD_HIGHS_STATES), ", or 'solver' to auto"
    if grid.size > limit:
        cells = lattice.cells(grid)
        factor = (grid.size / limit) ** (1 / cells.ndim)
        shape = [max(3, math.floor(count / factor)) for count in cells.shape]
        step = max(
            spacing * (count - 2) / max(fewer - 4, 1)
            for spacing, count, fewer in zip(cells.spacing, cells.shape, shape, strict=True)
        )
        setting = lattice.coarser(config, shape, 1.05 * step)  # so that it may be rounded down
        raise ReachSafeError(
            f'The planning grid would have {grid.size:,} nodes, and the limit here is {limit:,}. '
            f'Set {setting}{way_out}.'
        )
    return grid
