"""When a waypoint is passed, and which route a course calls for."""

import math

import numpy as np

from koopman_reach_safe.geometry.course import Course
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.policy.route import Route, passing_radius
from koopman_reach_safe.world.world import World

# In m. The line to a waypoint is looked at in such steps. A nearer obstacle is a wall in between.
_STEP = 0.02
# In m. A policy serves for a detour that rejoins a course this near to its waypoint.
_SAME_DETOUR = 0.3


def has_passed(policy: Policy, world: World, waypoint: Vector, position: Vector) -> bool:
    """Tell whether a position is near enough to a waypoint, and on the same side of every wall."""
    distance = math.dist(waypoint, position[:2])
    if distance > passing_radius(policy.config):
        return False
    line = np.linspace(position[:2], waypoint, int(distance / _STEP) + 2)
    return bool(world.distances(line).min() > _STEP)


def route_for(course: Course) -> Route:
    """Return what a learner is to solve for: the course's end, and on a detour where to rejoin it.

    A second waypoint lines the robot up with the course.
    """
    along = course.rejoins_at
    if along is None or along == course.length or course.is_over:
        return Route(course.goal)
    places = course.at([along, along + course.LINING_UP]).tolist()
    return Route(course.goal, tuple(part for at in places for part in (at.real, at.imag)))


def serves_for(solved: Route, wanted: Route) -> bool:
    """Tell whether two routes begin as good as alike."""
    is_alike = bool(solved.waypoints) == bool(wanted.waypoints)
    return is_alike and math.dist(solved.aim[:2], wanted.aim[:2]) < _SAME_DETOUR
