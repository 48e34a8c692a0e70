"""The LP over poses: which nodes are safe for an outline, what they cost, and the target."""

import math
from itertools import product

import numpy as np

from koopman_reach_safe.geometry.pose import seen_from, wrap_angle
from koopman_reach_safe.lp.markov import Stencils
from koopman_reach_safe.lp.planar.poses import PoseLattice, Steps
from koopman_reach_safe.lp.planar.terrain_price import price_terrain
from koopman_reach_safe.lp.program import Program
from koopman_reach_safe.lp.target import check_room, goal_among, no_target
from koopman_reach_safe.model.planar.braking import time_lost
from koopman_reach_safe.model.planar.handling import pivot_motions
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints
from koopman_reach_safe.numerics.compiled import on_both_cores
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.parameters.config import SolveConfig
from koopman_reach_safe.world.wariness import Wariness
from koopman_reach_safe.world.world import World

# In spacings. Poses within a node's cell, the likeliest to have more room first.
_WITHIN = np.array(sorted(product((0, 1, -1), repeat=3), key=lambda x: -np.abs(x).sum())[:-1]) / 3
# A node that is safe only off its centre costs so many times more, where the centre touches.
_SQUEEZE = 1.0
# In spacings. How far the target reaches to either side of the goal's heading, and of a car's line.
_ASIDE = 0.75
# An outline keeps so many of the guard's margins, and at least this share of a cell. A disc needs
# more, as no search over exact poses leads it through.
_MARGINS, _LEAST_MARGIN = 1.5, 0.1
# A weight below this is rounding.
_ROUNDING = 1e-9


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


def barred_actions(program: Program, steps: Steps) -> Ints:
    """Return a bit for each action of each node (N,), set if it passes through an unsafe node."""
    shape = program.grid.shape
    unsafe = np.moveaxis(~(program.free | program.target).reshape(shape), 2, 0).copy()
    barred = np.zeros(unsafe.shape, np.uint32)
    before_the_end = (steps.places != steps.places[:, :, -1:]).any(axis=3)
    for heading, action, part in np.argwhere(before_the_end).tolist():
        x, y, turn = np.rint(steps.places[heading, action, part]).astype(int).tolist()
        passed = np.roll(unsafe[(heading + turn) % shape[2]], (-x, -y), (0, 1))
        barred[heading] |= passed * np.uint32(1 << action)
    return np.moveaxis(barred, 0, 2).ravel()


def _margin(config: SolveConfig, grid: Grid) -> float:
    return max(_MARGINS * config.safety_margin, _LEAST_MARGIN * grid.spacing[0])


def _clearances(
    config: SolveConfig, world: World, grid: Grid, wanted: Bools, wariness: Wariness
) -> tuple[Floats, Bools]:
    """Return the clearance of some nodes (headings, C), and whether their cells have a safe pose.

    A passage that is a cell wider than the robot needs has no line of nodes at most angles. So
    a node stands for the best pose of its cell, and the controller finds that one.
    """
    positions, headings = grid.leading(2).all_nodes, grid.axis(2)
    margin = _margin(config, grid)
    distances = wariness.distance(margin)
    if not world.outline:
        clearance = np.tile(world.clearance(positions), (len(headings), 1))
        needed = np.maximum(config.planning_margin(grid.spacing[:2]), distances)
        return clearance, wanted & (clearance > needed)
    gain = (math.hypot(*grid.spacing[:2]) + world.outline.reach * grid.spacing[2]) / 3
    clearance, safe = np.zeros(wanted.shape), np.zeros(wanted.shape, bool)

    def measure(rows: range) -> None:
        for row in rows:
            cells = np.flatnonzero(wanted[row])
            poses = np.column_stack([positions.take(cells, 0), np.full(len(cells), headings[row])])
            needed = distances[row, cells]
            most = float(needed.max(initial=margin))
            own = world.clearance(poses, margin - gain, max(config.wall_distance, most))
            clearance[row, cells], safe[row, cells] = own, own > needed
            unsure = np.flatnonzero((own <= needed) & (own > needed - gain))
            for offset in _WITHIN * grid.spacing:
                found = world.clearance(poses[unsure] + offset, margin, most) > needed[unsure]
                safe[row, cells[unsure[found]]], unsure = True, unsure[~found]

    rows = range(len(headings))
    on_both_cores(lambda: measure(rows[::2]), lambda: measure(rows[1::2]))
    return clearance, safe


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
    """Return which safe nodes (C, headings) are at the goal, and in its sight."""
    cells, headings = grid.leading(2), grid.axis(2)
    goal = goal_among(config, lattice, cells)
    facing = grid.nearest(np.array([config.goal]))[0] % len(headings) if config.goal[2:] else None
    fits = np.asarray(safe.any(axis=1) if facing is None else safe[:, facing])
    check_room(config, world, cells, fits)
    near = np.linalg.norm(cells.all_nodes - goal, axis=1) <= config.goal_radius
    target, step = safe & near[:, None], grid.spacing[0]
    for cell, row in np.argwhere(target):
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
) -> tuple[Program, Floats]:
    """Mark the free nodes and the target, and price them. Return `Rules.climb` too."""
    speeds = pivot_motions(lattice.model, actions)[:, 0]
    top, inner = np.abs(speeds).max(), np.zeros(grid.shape[:2], bool)
    inner[lattice.rim : -lattice.rim, lattice.rim : -lattice.rim] = True
    price = price_terrain(world.ground, lattice.model.gravity, top, grid)
    wanted = price.is_safe & inner.ravel()
    clearance, safe = _clearances(config, world.level, grid, wanted, price.wariness)
    cost = world.running_cost(config, grid.leading(2).all_nodes, clearance, grid.spacing[0])
    clearance = price.wariness.clearance(clearance)
    room = clearance - config.safety_margin
    cost *= 1 + _SQUEEZE * np.clip(1 - clearance / _margin(config, grid), 0, 2)
    cost += config.state_cost * (time_lost(lattice.model, config, top, room) + price.delay)
    safe = np.ascontiguousarray(safe.T)
    gears = set(np.sign(speeds).tolist()) if lattice.model.car else set()
    target = _target(config, lattice, world, grid, safe, gears).ravel()
    costs = cost.T.ravel(), np.abs(actions) @ np.array(config.input_cost), config.penalty
    return Program(grid, grid, stencils, safe.ravel() & ~target, target, *costs), price.climb
