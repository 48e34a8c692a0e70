"""The target (the paper's Xᵣ): the safe cells around a goal, or why the goal is refused."""

import math

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError, coordinates
from koopman_reach_safe.kinds import KINDS
from koopman_reach_safe.lp.lattice import Lattice
from koopman_reach_safe.numerics.arrays import Bools, Floats
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.parameters.config import PARKING_SHARE, GoalConfig, SolveConfig
from koopman_reach_safe.world.world import World


def goal_among(config: GoalConfig, lattice: Lattice, cells: Grid) -> Floats:
    """Return the goal along the axes of some cells, once it is known to lie among them."""
    if len(config.goal) not in lattice.goal_lengths:
        raise ReachSafeError(
            f'The goal is {list(config.goal) or "not set"}. Pass --goal {lattice.goal_words}, '
            "or set 'goal'."
        )
    goal = np.array(config.goal[: cells.ndim])
    if not (np.isfinite(config.goal).all() and cells.contains(goal[None])[0]):
        spans = ' × '.join(
            f'[{coordinates(span)}]' for span in zip(cells.lower, cells.upper, strict=True)
        )
        raise ReachSafeError(
            f'The goal ({coordinates(goal)}) is outside the free space, which lies within {spans}. '
            'Choose a goal there.'
        )
    lattice.warn_of(config.goal)
    return goal


def _refusal(config: GoalConfig, cells: Grid, safe: Bools, cause: str) -> ReachSafeError:
    away = cells.difference(cells.all_nodes, np.array(config.goal[: cells.ndim]))
    nearest = cells.all_nodes[np.argmin(np.where(safe, np.linalg.norm(away, axis=1), np.inf))]
    hint = f' The nearest safe place is ({coordinates(nearest)}).' if safe.any() else ''
    return ReachSafeError(cause + hint)


def check_room(config: SolveConfig, world: World, cells: Grid, safe: Bools) -> None:
    """Refuse a goal at which the robot does not fit, and name the nearest of the safe cells."""
    goal, clearance = coordinates(config.goal[: cells.ndim]), world.room_at(config.goal)
    needed = KINDS[config.system].goal_margin(config) - PARKING_SHARE * config.goal_tolerance
    without_limits = world.keeping(-math.inf)
    if world.ground and clearance <= max(needed, 0) < without_limits.room_at(config.goal):
        heading = f'the heading {config.goal[2]:.3g}' if config.goal[2:] else 'any heading'
        cause = (
            f'At the goal ({goal}), the ground is too steep or uneven for max_roll, max_pitch or '
            f'max_step, at {heading}. Move the goal{", or turn it" if config.goal[2:] else ""}.'
        )
    elif clearance <= 0 and world.outline:
        heading = f'the heading {config.goal[2]:.3g}' if config.goal[2:] else 'any heading'
        cause = (
            f"At the goal ({goal}), the robot's footprint touches an obstacle or unknown space, at "
            f'{heading}. Move the goal{", or turn it" if config.goal[2:] else ""}.'
        )
    elif clearance <= 0:
        cause = (
            f'The goal ({goal}) is inside an obstacle or unknown space, or within '
            f'robot_radius ({config.robot_radius:g}) of one. Choose a goal in free space.'
        )
    elif clearance < needed:
        distance, more = world.level.room_at(config.goal), ', and more on terrain'
        cause = (
            f'The goal ({goal}) leaves the robot {distance:.3f} m from an obstacle, and it must '
            f'keep a safety_margin of {config.safety_margin:g}{more if world.ground else ""}, '
            "so it would never arrive. Move the goal, or raise 'goal_tolerance'."
        )
    else:
        return
    raise _refusal(config, cells, safe, cause)


def no_target(config: GoalConfig, cells: Grid, safe: Bools) -> ReachSafeError:
    """Return the refusal of a goal that no safe cell is near."""
    cause = (
        f'No safe grid node is within goal_radius ({config.goal_radius:g}) of the goal. Move '
        "it away from obstacles and into where the log has data, raise 'goal_radius', or "
        "lower 'resolution'."
    )
    return _refusal(config, cells, safe, cause)


def mark_target(
    config: SolveConfig, lattice: Lattice, cells: Grid, world: World, safe: Bools
) -> Bools:
    """Return which safe cells (C,) are within `goal_radius` of the goal, and in its sight."""
    goal = goal_among(config, lattice, cells)
    check_room(config, world, cells, safe)
    away = cells.difference(cells.all_nodes, goal)
    target: Bools = safe & (np.linalg.norm(away, axis=1) <= config.goal_radius)
    spacing = 0.25 * math.hypot(*cells.spacing[: world.axes])
    for cell in np.flatnonzero(target):  # the ball may reach through a thin wall
        end = goal + away[cell]
        target[cell] = world.clearance_between(goal.tolist(), end.tolist(), spacing) > 0
    if not target.any():
        raise no_target(config, cells, safe)
    return target
