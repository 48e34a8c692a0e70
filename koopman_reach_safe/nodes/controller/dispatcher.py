"""Between the orders and the pilot: it hands on paths, and requests each next leg or detour."""

import math
from contextlib import suppress

import numpy as np

from koopman_reach_safe.control.itinerary import route_for, serves_for
from koopman_reach_safe.control.pilot import Pilot
from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.geometry.course import Course
from koopman_reach_safe.geometry.frames import seen_from_above
from koopman_reach_safe.geometry.pose import placed
from koopman_reach_safe.nodes.controller.goal_input import GoalInput, Path
from koopman_reach_safe.nodes.controller.mission import Mission, Phase
from koopman_reach_safe.nodes.controller.requests import Requests
from koopman_reach_safe.nodes.inputs import goals
from koopman_reach_safe.nodes.inputs.transforms import Transforms
from koopman_reach_safe.numerics.arrays import Vector, as_places, as_rows
from koopman_reach_safe.policy.route import Route
from koopman_reach_safe.world.lanes import first_broken

# In m. A path that is sent again is taken up where it was left, if the robot is still this near.
_RESUMING = 1.0
# In m. A path may fall back so far in a lane, which the robot can do in crossing it.
_LANE_SLACK = 0.1


class Dispatcher:
    """Is called round each step."""

    def __init__(
        self, orders: GoalInput, requests: Requests, mission: Mission, transforms: Transforms
    ) -> None:
        self._orders, self._requests = orders, requests
        self._mission, self._transforms = mission, transforms
        self._path: Path | None = None
        self._asked = Route(())

    def before_step(self, pilot: Pilot, position: Vector) -> None:
        """Tell the pilot of the newest order, or raise why a path cannot be followed."""
        orders, phase, policy = self._orders, self._mission.phase, pilot.policy
        if orders.path and orders.path is not self._path:
            pilot.follow_course(self._course_of(orders.path, pilot, position))
            self._path = orders.path
        elif not orders.path and phase is Phase.DRIVING:
            pilot.follow_course(None)
        if orders.shifted and phase is Phase.DRIVING:
            with suppress(ReachSafeError):  # its frame may be heard of yet
                pilot.aim_at(
                    goals.goal_state(
                        orders.shifted, policy.config, 3, policy.frame, self._transforms
                    )
                )
                orders.shifted = None
        is_behind = phase is not Phase.DRIVING or orders.outruns_its_policy
        pilot.is_superseded = is_behind and not orders.path

    def _course_of(self, path: Path, pilot: Pilot, position: Vector) -> Course:
        by = seen_from_above(self._transforms.between(path.frame, pilot.policy.frame))
        places = placed(by, as_places(path.poses))
        course, last = (
            Course(np.column_stack([as_rows(places), path.poses[:, 2] + by[2]])),
            pilot.course,
        )
        if not path.goes_on:
            self._asked = Route(course.goal)
        if last and last.is_same_as(course):
            is_near = abs(last.at(last.progress) - complex(*position[:2])) < _RESUMING
            if path.goes_on or (is_near and not last.is_over):
                return last
        lanes = pilot.world.lanes
        if lanes and (
            lane := first_broken(lanes, course.at(course.stretch(0, math.inf)), _LANE_SLACK)
        ):
            raise ReachSafeError(f'The path goes against the {lane.name}. Plan it round that.')
        return course

    def after_step(self, pilot: Pilot) -> None:
        """Request what the step has made the next thing to solve for."""
        mission, policy = self._mission, pilot.policy
        if pilot.course and self._orders.path:
            if not serves_for(self._asked, wanted := route_for(pilot.course)):
                self._asked = wanted
                self._request(wanted, policy.frame, has_policy=False)
        elif not pilot.course and (count := mission.waypoints_left - pilot.waypoints_left) > 0:
            passed = policy.route.left - pilot.waypoints_left
            rest = policy.route.after(passed)._replace(passed=mission.passed + count)
            self._request(rest, policy.frame, has_policy=not passed)
            mission.waypoints_left, mission.passed = rest.left, rest.passed

    def _request(self, route: Route, frame: str, has_policy: bool) -> None:
        name = self._requests.send_route(route, frame)
        self._mission.go_on(name, self._orders.now(), has_policy)
