"""The planning grid and the vertex actions, checked against the limits before any is built."""

from __future__ import annotations

import logging
import math
from dataclasses import replace
from itertools import product

import numpy as np

from koopman_reach_safe.model.model import FieldModel, Model, PlanarModel
from koopman_reach_safe.notices.errors import ReachSafeError
from koopman_reach_safe.notices.limits import (
    MAX_COLD_HIGHS_STATES,
    MAX_GRID_NODES,
    MAX_STENCIL_ENTRIES,
)
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.parameters.axes import check_bounds, per_axis, state_corners
from koopman_reach_safe.parameters.config import CommandConfig, Config, SolveConfig
from koopman_reach_safe.world.occupancy import OccupancyMap

_log = logging.getLogger(__name__)


def _listed(values: Floats) -> str:
    return '[' + ', '.join(f'{value:.3g}' for value in values) + ']'


def complete_config(config: Config, model: Model) -> Config:
    """Check the parameters that depend on the model, and fill in those that are not set."""
    count, planar = model.input_count, isinstance(model, PlanarModel)
    low = np.array(per_axis(config.u_min or tuple(model.u_min), count, 'u_min', 'input'))
    high = np.array(per_axis(config.u_max or tuple(model.u_max), count, 'u_max', 'input'))
    check_bounds(tuple(low.tolist()), tuple(high.tolist()))
    slack = 0.05 * (model.u_max - model.u_min)
    if (low < model.u_min - slack).any() or (high > model.u_max + slack).any():
        _log.warning(
            'The input bounds %s to %s are wider than the %s to %s that the log supports. '
            'Record a drive that uses them, or narrow u_min and u_max.',
            *map(_listed, (low, high, model.u_min, model.u_max)),
        )
    if isinstance(model, PlanarModel):
        low, high = np.maximum(low, model.saturation[0]), np.minimum(high, model.saturation[1])
        if not low[-1] < 0 < high[-1]:
            raise ReachSafeError(
                f'The turn rate is bounded by {low[-1]:g} and {high[-1]:g}, but the controller '
                "turns both ways. Make the last of 'u_min' negative, and of 'u_max' positive."
            )
    input_cost = config.input_cost or (0.2 if planar else 1.0,) * count
    acceleration = config.acceleration_limit or ((1.0,) * (count - 1) + (3.0,) if planar else ())
    if acceleration:
        per_axis(acceleration, count, 'acceleration_limit', 'input')
    return replace(
        config,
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


def _planar_grid(config: SolveConfig, occupancy: OccupancyMap | None) -> Grid:
    if config.state_min or config.state_max:
        low, high = map(np.array, state_corners(config, 2))
    elif occupancy:
        passable = ~occupancy.lethal(config.unknown_cells)
        if not passable.any():
            raise ReachSafeError(
                "The map has no free cell. Check its 'negate' and thresholds, and 'unknown_cells'."
            )
        spans = [np.flatnonzero(passable.any(axis=axis))[[0, -1]] + (0, 1) for axis in (0, 1)]
        corners = occupancy.to_frame(np.array(list(product(*spans)), dtype=float))
        low, high = corners.min(axis=0), corners.max(axis=0)
    else:
        raise ReachSafeError(
            "A planar robot needs a map. Pass --map, or set 'state_min' and 'state_max' to the "
            'corners [x, y] of an open floor.'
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


def _field_grid(config: SolveConfig, model: FieldModel) -> Grid:
    low, high = np.array(model.grid.lower), np.array(model.grid.upper)
    wraps = np.array(model.grid.periodic)
    if config.state_min or config.state_max:
        low, high = np.where(wraps, (low, high), state_corners(config, model.state_count))
    cells = np.round((high - low) / config.resolution)
    shape = config.grid_nodes or tuple(max(3, int(count)) for count in cells + ~wraps)
    per_axis(shape, model.state_count, 'grid_nodes', 'state')
    return Grid.spanning(low.tolist(), high.tolist(), shape, np.flatnonzero(wraps).tolist())


def planning_grid(config: SolveConfig, model: Model, occupancy: OccupancyMap | None) -> Grid:
    """Return the grid of the LP, with a rim of nodes that stand for everything beyond it."""
    limit, free_axes, way_out = MAX_GRID_NODES, 2, ''
    if isinstance(model, FieldModel):
        grid, free_axes = _field_grid(config, model).with_rim(), model.state_count
        entries_per_node = len(vertex_actions(config)) * 2 ** (grid.ndim - 1)
        limit = min(limit, MAX_STENCIL_ENTRIES // entries_per_node)
    else:
        grid = _planar_grid(config, occupancy).with_rim()
    if config.solver == 'highs':
        limit, way_out = min(limit, MAX_COLD_HIGHS_STATES), ", or 'solver' to auto"
    if grid.size > limit:
        factor = (grid.size / limit) ** (1 / free_axes)
        shape = [max(3, math.floor(count / factor)) for count in grid.shape[:free_axes]]
        step = max(
            spacing * (count - 2) / max(fewer - 4, 1)
            for spacing, count, fewer in zip(grid.spacing, grid.shape, shape, strict=False)
        )
        setting = f"'resolution' to {1.05 * step:.2g}"
        if config.grid_nodes and isinstance(model, FieldModel):
            setting = f"'grid_nodes' to {[max(3, count - 2) for count in shape]}"
        raise ReachSafeError(
            f'The planning grid would have {grid.size:,} nodes, and the limit here is {limit:,}. '
            f'Set {setting}{way_out}.'
        )
    return grid
