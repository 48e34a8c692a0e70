"""A policy in words: what it was solved for, and what its user should be wary of."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.model.model import Model
from koopman_reach_safe.parameters.config import (
    LIMITS,
    PARAMETERS,
    SHAPES,
    SolveConfig,
    WorldConfig,
)
from koopman_reach_safe.parameters.effects import refuse_ineffective
from koopman_reach_safe.parameters.footprint import covers, overhang
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.policy.site_rules import barring_lanes
from koopman_reach_safe.world.lanes import read_lanes
from koopman_reach_safe.world.raster import Raster
from koopman_reach_safe.world.world import World

# A share of the starts. Closets and the insides of shelves take a few hundredths of most maps.
_LOW_COVERAGE = 0.8
# A share of an input's range. Bounds may pass the log's by this much, as users round them.
_BOUNDS_SLACK = 0.05


def _describe_map(occupancy: Raster) -> str:
    height, width = occupancy.cells.shape
    size = f'({width} × {height} cells of {occupancy.resolution:g} m)'
    return f'{occupancy.name} {size}'.strip()


def describe_world(world: World) -> str:
    """Name the robot's shape, the map, the terrain and the site's rules."""
    words = f'a robot_radius of {world.radius:g}'
    if world.outline:
        length, width = np.ptp(world.outline.corners, axis=0)
        words = f'a footprint of {length:.3g} × {width:.3g} m'
    grids = {'the map': world.map, 'the terrain': world.terrain}
    known = [f'{name} {_describe_map(grid)}' for name, grid in grids.items() if grid]
    words += f' on {" and ".join(known)}' if known else ' with no map'
    if world.ground:
        roll, pitch, step = world.ground.limits
        words += f', up to {math.degrees(roll):.3g}° of roll, {math.degrees(pitch):.3g}° of pitch'
        words += f' and steps of {step:.2g} m'
    if world.keepout:
        words += f', and the keep-out mask {_describe_map(world.keepout)}'
    if world.speed_mask:
        words += f', and the speed mask {_describe_map(world.speed_mask)}'
    if world.lanes:
        words += f', and {len(world.lanes)} one-way lane{"s" * (len(world.lanes) > 1)}'
    if world.marks is not None and len(world.marks):
        words += ', and what its sensors saw'
    return words


def describe_solve(policy: Policy) -> str:
    """Put the figures of a solve in words."""
    summary = policy.summary
    residual = max(summary['primal_residual'], summary['dual_residual'])
    proof = 'certified optimal by HiGHS' if summary['certified'] else f'residual {residual:.0e}'
    cost = '' if summary['mean_cost'] is None else f', at a mean cost of {summary["mean_cost"]:.1f}'
    left = policy.route.left
    through = f' through {left} waypoint{"s" * (left > 1)}' if left else ''
    widened = ', '.join(
        f'{name} {getattr(policy.config, name):g}'
        for name, least in policy.model.allowances(policy.config).items()
        if PARAMETERS[name].default < least <= getattr(policy.config, name)
    )
    return (
        f'Solved {summary["states"]:,} states in {summary["solve_s"]:.2f} s, {proof}. '
        f'{summary["coverage"]:.1%} of the starts can reach the goal{through}{cost}. '
        f'This holds for {describe_world(policy.world)}.'
    ) + (f' Widened for this robot: {widened}.' if widened else '')


def _listed(values: Iterable[float]) -> str:
    return '[' + ', '.join(f'{value:.3g}' for value in values) + ']'


def _beyond_the_log(model: Model, config: SolveConfig) -> Iterator[str]:
    """Name what is asked of a system, and what its log has not shown that it can do."""
    slack = _BOUNDS_SLACK * (model.u_max - model.u_min)
    if (model.u_min - slack > config.u_min).any() or (model.u_max + slack < config.u_max).any():
        yield (
            'The policy uses motions that the log never showed. The input bounds {} to {} are '
            'wider than the {} to {} that the log supports. Record a drive that uses them, or '
            'narrow u_min and u_max.'
        ).format(*map(_listed, (config.u_min, config.u_max, model.u_min, model.u_max)))
    for name, least in model.allowances(config).items():
        if getattr(config, name) < least:
            yield (
                f"'{name}' is {getattr(config, name):g}, but the robot's log calls for "
                f'{least:.2g}. It holds as set, so the robot may stop short, or be further off '
                'than it knows. Leave it unset, and it is widened.'
            )


def concerns(policy: Policy) -> list[str]:
    """List what makes a policy a poor one. The first sentence of each can stand alone."""
    config, coverage = policy.config, policy.summary['coverage']
    found = [*policy.model.evidence.warnings, *_beyond_the_log(policy.model, config)]
    if config.elevation:
        found += policy.model.doubts_on_terrain()
    elif limits := [name for name in LIMITS if getattr(config, name)]:
        found.append(
            f"'{limits[0]}' is set, but with no 'elevation' no way is planned by it. A measured "
            "roll or pitch past its limit still stops the robot. Set 'elevation'."
        )
    if mask := policy.world.speed_mask:
        found += mask.misgivings()
    is_low = coverage < _LOW_COVERAGE and 'window' not in policy.summary
    if is_low and (lanes := barring_lanes(policy)):
        found.append(
            f'Only {coverage:.1%} of the starts can reach the goal, as the {lanes} leaves no way '
            "back. Check its direction, or mark where the robot starts with 'start_boxes'."
        )
    elif is_low and not policy.needs_a_sensor:
        found.append(
            f'Only {coverage:.1%} of the starts can reach the goal. If the robot may start '
            "elsewhere, check the goal and the map, or lower 'resolution' for narrow passages. "
            "If not, mark where it starts with 'start_boxes'. "
            f'{policy.model.handicap(config)}'.rstrip()
        )
    clearance = policy.world.level.room_at(config.goal)
    if clearance < policy.model.kind.goal_margin(config):
        found.append(
            f'The goal leaves the robot {clearance:.3f} m from an obstacle, which is within '
            f'safety_margin ({config.safety_margin:g}), so it may stop short. Move the goal.'
        )
    return found


def unapplied(settings: Mapping[str, Any], in_force: SolveConfig) -> list[str]:
    """Warn of the settings that differ from a policy's, and that only a solve could apply."""
    return [
        f"'{name}' is set to {value}, but the policy was solved with {getattr(in_force, name)}, "
        'which holds. Solve again to change that.'
        for name, value in settings.items()
        if PARAMETERS[name].group == 'Problem'
        and name not in ('u_min', 'u_max')
        and value not in ((), getattr(in_force, name))
        and not (name == 'robot_radius' and settings.get('footprint'))
    ]


def outgrown(settings: Mapping[str, Any], solved: WorldConfig) -> dict[str, Any]:
    """Return the size that is set, if it stands out from the one that was solved for."""
    size = settings.get('footprint', ''), settings.get('robot_radius', 0.0)
    if not any(size) or covers((solved.footprint, solved.robot_radius), size):
        return {}
    return {'footprint': size[0], 'robot_radius': size[1]}


def _check_shape(settings: Mapping[str, Any], solved: WorldConfig) -> None:
    if not (larger := outgrown(settings, solved)):
        return
    size, planned = (
        (larger['footprint'], larger['robot_radius']),
        (solved.footprint, solved.robot_radius),
    )
    if not (size[0] or solved.footprint):
        raise ReachSafeError(
            f"The policy is for a 'robot_radius' of {solved.robot_radius:g}, and this "
            f'robot has {size[1]:g}. Solve again with that radius.'
        )
    raise ReachSafeError(
        f"This robot's '{'footprint' if size[0] else 'robot_radius'}' stands out "
        f'{overhang(planned, size):.3f} m from the shape that the policy is for. Solve again '
        'with it.'
    )


def _check_terrain(settings: Mapping[str, Any], policy: Policy) -> None:
    ground = policy.world.ground
    if settings.get('elevation') and not ground:
        raise ReachSafeError("The policy was solved with no 'elevation'. Solve again with it.")
    solved = ground.limits if ground else (*policy.config.lean_limits, 0.0)
    for name, limit in zip(LIMITS, solved, strict=True):
        if 0 < settings.get(name, 0) < limit:
            raise ReachSafeError(
                f"The policy allows more than this robot's '{name}' of {settings[name]:g}. "
                'Solve again with it.'
            )


def check_safe_for(settings: Mapping[str, Any], policy: Policy) -> None:
    """Refuse a policy for a smaller robot, or for fewer obstacles, lanes or limits than are set."""
    solved = policy.world
    _check_shape(settings, policy.config)
    _check_terrain(settings, policy)
    refuse_ineffective(settings, policy.fixed)
    if settings.get('unknown_cells') == 'unsafe' != policy.config.unknown_cells:
        raise ReachSafeError(
            "The policy drives through unknown cells, and 'unknown_cells' is unsafe. Solve again "
            'with it.'
        )
    for lane in read_lanes(settings.get('one_way_lanes', ())):
        if lane[1:] not in [each[1:] for each in solved.lanes]:
            raise ReachSafeError(
                f"The policy was solved without the {lane.name}. Solve again with 'one_way_lanes'."
            )
    shapes = {name: settings.get(name, ()) for name in SHAPES}
    asked = World(replace(policy.config, **shapes), policy.model.state_count)
    if any(shape not in solved.shapes for shape in asked.shapes):
        names = ' or '.join(map(repr, SHAPES))
        raise ReachSafeError(
            f'The policy was solved without some of {names}. Solve again with them.'
        )
