"""The LP over poses: which nodes are safe for an outline, what they cost, and the target."""

import math
from functools import partial
from itertools import product

import numpy as np

from koopman_reach_safe.geometry.pose import seen_from, wrap_angle
from koopman_reach_safe.lp.markov import Stencils
from koopman_reach_safe.lp.planar.poses import PoseLattice, Steps
from koopman_reach_safe.lp.planar.terrain_price import TerrainPrice, price_terrain
from koopman_reach_safe.lp.program import Program, start_set, zone_delay
from koopman_reach_safe.lp.target import check_room, goal_among, no_target
from koopman_reach_safe.model.planar.braking import time_lost
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints
from koopman_reach_safe.numerics.compiled import on_both_cores
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.parameters.config import SolveConfig
from koopman_reach_safe.world.lanes import first_broken
from koopman_reach_safe.world.world import World

# In spacings. Poses within a node's cell, the likeliest to have more room first.
_WITHIN = np.array(sorted(product((0, 1, -1), repeat=3), key=lambda x: -np.abs(x).sum())[:-1]) / 3
# A node that is safe only off its centre costs so many times more, where the centre touches.
_SQUEEZE = 1.0
# In spacings. How far the target reaches to either side of the goal's heading, and of a car's line.
_ASIDE = 0.75
# An outline keeps so many safety margins, and at least this share of a cell.
_MARGINS, _LEAST_MARGIN = 1.5, 0.1
# A weight below this is rounding.
_ROUNDING = 1e-9
# Positions that are priced at once, which keeps them in the cache.
_BATCH = 4000


def pose_stencils(grid: Grid, steps: Steps) -> Stencils:
    """Share the mass of each step among the corners round its end."""
    durations, places = steps.durations, steps.places[:, :, -1]
    corners = np.floor(places).astype(int)[:, :, None] + list(product((0, 1), repeat=3))
    weights = np.prod(1 - np.abs(corners - places[:, :, None]), axis=3) * (durations[..., None] > 0)
    own = np.arange(grid.shape[2])[:, None, None]
    corners[..., 2] = (own + corners[..., 2]) % grid.shape[2] - own
    used = weights > _ROUNDING
    start = np.append(0, used.sum(axis=2).cumsum()).astype(np.uint32)
    return Stencils(
        durations, start, (corners @ grid.strides)[used].astype(np.int32), weights[used]
    )


def barred_actions(program: Program[Stencils], steps: Steps) -> Ints:
    """Return a bit for each action of each node (N,), set if it passes through an unsafe node."""
    shape = program.grid.shape
    before_the_end = (steps.places != steps.places[:, :, -1:]).any(axis=3)
    if not before_the_end.any():
        return np.zeros(program.grid.size, np.uint32)
    unsafe = np.moveaxis(~(program.free | program.target).reshape(shape), 2, 0).copy()
    barred = np.zeros(unsafe.shape, np.uint32)
    for heading, action, part in np.argwhere(before_the_end).tolist():
        x, y, turn = np.rint(steps.places[heading, action, part]).astype(int).tolist()
        passed = np.roll(unsafe[(heading + turn) % shape[2]], (-x, -y), (0, 1))
        barred[heading] |= passed * np.uint32(1 << action)
    return np.moveaxis(barred, 0, 2).ravel()


def _margin(config: SolveConfig, grid: Grid) -> float:
    return max(_MARGINS * config.safety_margin, _LEAST_MARGIN * grid.spacing[0])


def _clearances(
    config: SolveConfig, world: World, grid: Grid, positions: Floats, needed: Floats
) -> tuple[Floats, Bools]:
    """Return the clearance (k, headings) at positions, and whether their cells have what is needed.

    A passage that is a cell wider than the robot needs has no line of nodes at most angles. So
    a node stands for the best pose of its cell, and the controller finds that one.
    """
    if not world.body:
        clearance = np.tile(world.clearance(positions)[:, None].astype(np.float32), grid.shape[2])
        return clearance, clearance > np.maximum(config.planning_margin(grid.spacing[:2]), needed)
    gain = (math.hypot(*grid.spacing[:2]) + world.reach * grid.spacing[2]) / 3
    ceiling = float(needed.max(where=needed < np.inf, initial=config.wall_distance))
    floor = _margin(config, grid) - gain
    clearance = world.body.by_heading(positions, grid.shape[2], floor, ceiling)
    safe = clearance > needed
    cells, rows = np.divmod(np.flatnonzero(~safe & (clearance > needed - gain)), grid.shape[2])
    poses = np.column_stack([positions.take(cells, 0), grid.axis(2)[rows]])
    needed = np.broadcast_to(needed, safe.shape)[cells, rows].astype(float)
    safe[cells, rows] = world.body.fits_near(poses, _WITHIN * grid.spacing, needed)
    return clearance, safe


def _priced(
    config: SolveConfig,
    model: PlanarModel,
    top: float,
    world: World,
    grid: Grid,
    terrain: TerrainPrice | None,
) -> tuple[Bools, Floats]:
    """Return which nodes (C, headings) are safe, and their running cost at some top speed."""
    positions, margin = grid.leading(2).all_nodes, _margin(config, grid)
    shape = len(positions), grid.shape[2]
    safe, cost = np.empty(shape, bool), np.empty(shape, np.float32)

    def price(batches: range) -> None:
        for cells in (slice(first, first + _BATCH) for first in batches):
            needed, inflation = np.array([margin], np.float32), None
            if terrain:
                inflation = terrain.inflation._replace(factor=terrain.inflation.factor[cells])
                needed = np.where(terrain.is_safe[cells], inflation.distance(margin), np.inf)
            clearance, safe[cells] = _clearances(config, world, grid, positions[cells], needed)
            rate = world.running_cost(config, positions[cells], clearance.T, grid.spacing[0]).T
            clearance = inflation.clearance(clearance) if inflation else clearance
            rate *= 1 + _SQUEEZE * np.clip(1 - clearance / margin, 0, 2)
            # The LP changes a car's gear for nothing, so a car would shuffle to keep clear.
            speed = 0.0 if model.car else top
            delay = time_lost(model, config, speed, clearance - config.safety_margin)
            delay += terrain.delay[cells] if terrain else 0
            np.add(rate, config.state_cost * delay, out=cost[cells])

    batches = range(0, len(positions), _BATCH)
    on_both_cores(partial(price, batches[::2]), partial(price, batches[1::2]))
    return safe, cost


def _is_lined_up(config: SolveConfig, grid: Grid, pose: list[float], gears: set[float]) -> bool:
    """Tell whether a pose has the goal's heading. A car's must be on its line, and not past it."""
    if not config.goal[2:]:
        return True
    ahead, aside, turn = seen_from(config.goal, pose)
    if abs(wrap_angle(turn)) > _ASIDE * grid.spacing[2]:
        return False
    reachable = any(gear * ahead <= _ASIDE * grid.spacing[0] for gear in gears)
    return not gears or (reachable and abs(aside) <= _ASIDE * grid.spacing[0])


def _target(
    config: SolveConfig,
    lattice: PoseLattice,
    world: World,
    grid: Grid,
    safe: Bools,
    gears: set[float],
) -> Bools:
    """Return which safe nodes (C, headings) are at the goal, with a clear and lawful line to it."""
    cells, headings = grid.leading(2), grid.axis(2)
    goal = goal_among(config, lattice, cells)
    facing = grid.nearest(np.array([config.goal]))[0] % len(headings) if config.goal[2:] else None
    fits = np.asarray(safe.any(axis=1) if facing is None else safe[:, facing])
    check_room(config, world, cells, fits)
    near = np.flatnonzero(np.linalg.norm(cells.all_nodes - goal, axis=1) <= config.goal_radius)
    target, step = np.zeros(safe.shape, bool), grid.spacing[0]
    for place, row in np.argwhere(safe[near]):
        cell = near[place]
        if first_broken(
            world.lanes, np.linspace(complex(*cells.all_nodes[cell]), complex(*goal), 5), step / 2
        ):
            continue
        pose = [*cells.all_nodes[cell].tolist(), float(headings[row])]
        target[cell, row] = _is_lined_up(config, grid, pose, gears) and (
            world.clearance_between(pose, [*goal.tolist(), pose[2]], step / 2) > -step / 2
        )
    if not target.any():
        raise no_target(config, cells, fits)
    return np.asarray(target)


def build_pose_program(
    config: SolveConfig,
    lattice: PoseLattice,
    world: World,
    grid: Grid,
    stencils: Stencils,
    actions: Floats,
) -> tuple[Program[Stencils], Floats]:
    """Mark the free nodes and the target, and price them. Return `Rules.climb` too."""
    model, speeds, rim = lattice.model, lattice.speeds, lattice.rim
    top = float(np.abs(speeds).max())
    terrain = price_terrain(world.ground, model.gravity, grid) if world.ground else None
    safe, cost = _priced(config, model, top, world.level, grid, terrain)
    if world.speed_mask:
        delay = zone_delay(config, lattice, world, grid.leading(2), actions)
        cost += config.state_cost * delay[:, None]
    inner = np.zeros(grid.shape[:2], bool)
    inner[rim:-rim, rim:-rim] = True
    safe[~inner.ravel()] = False
    gears = set(np.sign(speeds).tolist()) if model.car else set()
    target = _target(config, lattice, world, grid, safe, gears).ravel()
    costs = cost.ravel(), np.abs(actions) @ np.array(config.input_cost), config.penalty
    starts = start_set(config, world, grid)
    program = Program(grid, grid, stencils, safe.ravel() & ~target, target, *costs, starts)
    return program, terrain.climb(model.gravity, top) if terrain else np.zeros(
        grid.size, np.float32
    )
