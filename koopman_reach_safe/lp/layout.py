"""The planning grid and the vertex actions, checked against the limits before any is built."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from koopman_reach_safe.lp.field import FieldLattice
from koopman_reach_safe.lp.lattice import Lattice
from koopman_reach_safe.lp.planar.lattice import PlanarLattice
from koopman_reach_safe.model.model import Model
from koopman_reach_safe.notices.errors import ReachSafeError
from koopman_reach_safe.notices.limits import MAX_COLD_HIGHS_STATES
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.parameters.axes import check_bounds, per_axis
from koopman_reach_safe.parameters.config import PARAMETERS, CommandConfig, Config, SolveConfig
from koopman_reach_safe.world.occupancy import OccupancyMap

_log = logging.getLogger(__name__)

LATTICES: dict[str, Callable[[Any], Lattice]] = {'planar': PlanarLattice, 'field': FieldLattice}
# A share of an input's range. Bounds may pass the log's by this much, as users round them.
_BOUNDS_SLACK = 0.05


def _listed(values: Floats) -> str:
    return '[' + ', '.join(f'{value:.3g}' for value in values) + ']'


def _widened(config: Config, lattice: Lattice) -> Config:
    """Widen the defaults that the measured error leaves no room in. A value that was set holds."""
    widened = {}
    for name, least in lattice.allowances(config).items():
        value = getattr(config, name)
        if value >= least:
            continue
        if value == PARAMETERS[name].default:
            widened[name] = math.ceil(100 * least) / 100
        else:
            _log.warning(
                "'%s' is %g, but the log's errors call for %.2g. It holds as set, so the robot "
                'may stop short, or come nearer to things than it knows.',
                *(name, value, least),
            )
    if widened:
        _log.warning(
            "The log's errors are too large for the defaults, so these are widened: %s. For "
            'tighter ones, record with a better localisation.',
            ', '.join(f'{name} to {value:g}' for name, value in widened.items()),
        )
    return replace(config, **widened)


def complete_config(config: Config, model: Model) -> Config:
    """Check the parameters that depend on the model, and fill in those that are not set."""
    count, lattice = model.input_count, LATTICES[model.system](model)
    low = np.array(per_axis(config.u_min or tuple(model.u_min), count, 'u_min', 'input'))
    high = np.array(per_axis(config.u_max or tuple(model.u_max), count, 'u_max', 'input'))
    check_bounds(tuple(low.tolist()), tuple(high.tolist()))
    slack = _BOUNDS_SLACK * (model.u_max - model.u_min)
    if (low < model.u_min - slack).any() or (high > model.u_max + slack).any():
        _log.warning(
            'The input bounds %s to %s are wider than the %s to %s that the log supports. '
            'Record a drive that uses them, or narrow u_min and u_max.',
            *map(_listed, (low, high, model.u_min, model.u_max)),
        )
    low, high = lattice.followed_bounds(low, high)
    input_cost = config.input_cost or (lattice.input_cost,) * count
    acceleration = config.acceleration_limit or lattice.acceleration_limit
    if acceleration:
        per_axis(acceleration, count, 'acceleration_limit', 'input')
    return replace(
        _widened(config, lattice),
        system=model.system,
        u_min=tuple(low.tolist()),
        u_max=tuple(high.tolist()),
        input_cost=per_axis(input_cost, count, 'input_cost', 'input'),
        acceleration_limit=acceleration,
    )


def vertex_actions(config: CommandConfig) -> Floats:
    """Return {u_min, 0, u_max}ᵐ, (A, m): the vertices of the paper's set |w| ≤ u_max·v."""
    bounds = zip(config.u_min, config.u_max, strict=True)
    return np.array(list(product(*(sorted({low, 0.0, high}, key=abs) for low, high in bounds))))


def planning_grid(config: SolveConfig, lattice: Lattice, occupancy: OccupancyMap | None) -> Grid:
    """Return the grid of the LP, with a rim of nodes that stand for everything beyond it."""
    grid = lattice.grid(config, occupancy).with_rim()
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
