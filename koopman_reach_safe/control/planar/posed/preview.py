"""The law's own way for the next metres, since the LP knows neither momentum nor exact poses."""

import math
from typing import NamedTuple

from koopman_reach_safe.control.planar.posed.chassis import Chassis
from koopman_reach_safe.control.planar.posed.law import GearedLaw
from koopman_reach_safe.control.planar.posed.legs import Leg
from koopman_reach_safe.geometry.pose import follow_arc
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.world.world import World

# In cells, and in the grid's headings. The longest step.
_STEP_CELLS, _STEP_TURN = 1.3, 0.12
_MOST_STEPS = 40
# A stroke in one gear that is shorter than so many steps is dithering.
_LEAST_STROKE = 2


class Preview(NamedTuple):
    """The legs of the way, and after how many m it comes too near, dithers or ends, if it does."""

    legs: list[Leg]
    trouble: float


def preview(
    law: GearedLaw,
    chassis: Chassis,
    world: World,
    start: tuple[Vector, int],
    horizon: float,
    needed: float,
) -> Preview:
    """Follow the law from a pose and a gear, for some m or to the target, and check clearance."""
    (pose, gear), step = start, _STEP_CELLS * chassis.config.resolution
    first = pivot = chassis.pivot_of(pose)
    legs: list[Leg] = []
    poses = [pose]
    ways, trouble, stroke = [0.0], math.inf, _LEAST_STROKE
    while ways[-1] < horizon and len(legs) < _MOST_STEPS:
        motion, new_gear, cost, _ = law(pose, gear)
        if not cost:
            break
        shifts = gear not in (0, new_gear)
        dithers, stroke = shifts and stroke < _LEAST_STROKE, 1 if shifts else stroke + 1
        pace = motion and max(math.hypot(*motion[:2]) / step, abs(motion[2]) / _STEP_TURN)
        if not motion or not pace or dithers:
            trouble = ways[-1]
            break
        legs.append(Leg(*(each / pace for each in motion)))
        pivot, gear = follow_arc(pivot, legs[-1], 1.0), new_gear
        poses.append(pose := chassis.pose_of(pivot))
        ways.append(ways[-1] + legs[-1].length)
    # Beside a dense lane the law runs parallel to it, and a slope gives no sign as a wall does.
    if world.ground and (setback := law.first_setback(poses)):
        trouble = min(trouble, ways[setback])
    if legs and world.clearance(chassis.swept(first, legs), needed, needed).min() < needed:
        for count, way in enumerate(ways[:-1], 1):
            if world.clearance(chassis.swept(first, legs[:count]), needed, needed).min() < needed:
                return Preview(legs, min(way, trouble))
    return Preview(legs, trouble)
