"""When the robot must leave a course, and where it comes back. The LP finds the way in between."""

import math

import numpy as np

from koopman_reach_safe.control.planar.chassis import Chassis
from koopman_reach_safe.control.planar.path_tracker import PathTracker
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.geometry.course import Course
from koopman_reach_safe.numerics.arrays import Floats, as_rows
from koopman_reach_safe.policy.route import passing_radius

# In s. The course ahead is looked at this often.
_PERIOD = 0.15
# In m beyond where it must begin to brake. It asks for a detour this early, so that one is in time.
_NOTICE = 1.0
# In m, and in turning radii. It waits this far before an obstacle, and rejoins as far beyond it.
_ROOM, _RADII = 0.4, 1.5
# In m. A place to rejoin is looked for so far ahead, and in such steps. Else it goes to the goal.
_FURTHEST, _STEP = 30.0, 0.1


class Detours:
    """Sets and clears a course's `rejoins_at`.

    Attributes:
        waits_at: How far along it the robot may go, while something is in the way.
    """

    def __init__(self, chassis: Chassis, tracker: PathTracker) -> None:
        self._chassis, self._tracker = chassis, tracker
        self._room = _ROOM + _RADII * chassis.radius
        self._looked: tuple[float, Course | None] = -math.inf, None
        self.waits_at, self._kept_until = math.inf, -math.inf

    def _is_due(self, now: ControlContext, course: Course) -> bool:
        if course is self._looked[1] and now.time < self._looked[0] + _PERIOD:
            return False
        self._looked = now.time, course
        return True

    def look_ahead(self, now: ControlContext, course: Course) -> None:
        """On the course: call for a detour, or call off one that is no longer needed."""
        if not self._is_due(now, course):
            return
        chassis, tracker = self._chassis, self._tracker
        along, places, directions, *_ = tracker.reference
        braking = chassis.braking.stopping_distance(abs(chassis.speed_of(now)))
        last = course.progress + braking + self._room + _NOTICE
        if self.waits_at < math.inf:  # or braking would take the obstacle out of sight
            last = max(last, self.waits_at + self._room + _NOTICE / 2)
        is_ahead = (along > course.progress) & (along < last)
        poses = np.column_stack([as_rows(places), tracker.heading_at(directions)])
        needed = min(chassis.config.safety_margin, now.clearance - 1e-3)
        blocked = along[is_ahead][now.world.clearance(poses[is_ahead]) < needed]
        self.waits_at = blocked[0] - self._room if len(blocked) else math.inf
        if len(blocked):
            self._rejoin(now, course, blocked[0] + self._room)
        elif tracker.is_astray:  # a car that is there already, and askew, needs room to line up
            is_there = abs(course.at(course.progress) - complex(*now.state[:2])) < _NOTICE
            further = is_there and chassis.radius and course.rejoins_at is None
            self._rejoin(now, course, course.progress + (self._room + _NOTICE) * bool(further))
        elif now.time > self._kept_until:
            course.rejoins_at = None

    def leave(self, now: ControlContext, course: Course, seconds: float) -> None:
        """Call for a detour for some time, although the course itself is clear."""
        self._kept_until = now.time + seconds
        braking = self._chassis.braking.stopping_distance(abs(self._chassis.speed_of(now)))
        if course.rejoins_at is None or course.rejoins_at < course.progress + _NOTICE:
            self._rejoin(now, course, course.progress + braking + self._room + 2 * _NOTICE)

    def has_rejoined(self, now: ControlContext, course: Course) -> bool:
        """Off the course: tell whether the robot is back. More of an obstacle may be in sight."""
        if self._is_due(now, course):
            self._rejoin(now, course, 0.0)
        if (along := course.rejoins_at) is None:
            return True
        distance = abs(course.at(along) - complex(*now.state[:2]))
        if along == course.length or distance > passing_radius(self._chassis.config):
            course.is_over = along == course.length
            return False
        course.progress, course.rejoins_at, course.has_left = along, None, False
        self.waits_at, self._kept_until = math.inf, -math.inf
        self._tracker.restart()
        return True

    def _rejoin(self, now: ControlContext, course: Course, earliest: float) -> None:
        """Choose the first place from which it is clear for a while. That never moves back."""
        planned = course.rejoins_at
        first = earliest if planned is None or planned < earliest - self._room else planned
        along = course.stretch(first, first + _FURTHEST, _STEP)
        is_clear = self._clearance(now, course, along) > self._chassis.config.planning_margin()
        needed = np.ones(math.ceil(course.LINING_UP / _STEP) + 1, bool)
        is_open = np.convolve(np.append(~is_clear, ~needed[1:]), needed, 'valid') == 0
        is_open &= along < course.length - course.LINING_UP / 2
        course.rejoins_at = float(along[is_open.argmax()]) if is_open.any() else course.length

    def _clearance(self, now: ControlContext, course: Course, along: Floats) -> Floats:
        directions = np.angle(course.at(along + _STEP) - course.at(along - _STEP))
        headings = self._tracker.heading_at(directions)
        return now.world.clearance(np.column_stack([as_rows(course.at(along)), headings]))
