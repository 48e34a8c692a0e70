"""A route's legs, solved as the robot comes to them, so that any route starts as soon."""

from contextlib import suppress
from functools import cached_property

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.lp.method import Checkpoint, carry_on
from koopman_reach_safe.lp.no_way import check_joined
from koopman_reach_safe.lp.planner import Planner
from koopman_reach_safe.lp.solving import solve_route
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.policy.route import Route
from koopman_reach_safe.replanning.replanner import Plan, Replanner, Task
from koopman_reach_safe.sensing.snapshot import ObstacleSnapshot

# So many legs are solved ahead of the robot's.
_LEGS_AHEAD = 2
# So many poses that look out of reach are solved for at a route's start.
_MOST_SUSPECTS = 3


def _at(
    snapshot: ObstacleSnapshot | None, route: Route, keeps_marks: bool
) -> ObstacleSnapshot | None:
    """Return a snapshot as from a route's next waypoint."""
    if not snapshot:
        return None
    marks = snapshot.marks if keeps_marks else snapshot.marks[:0]
    return snapshot._replace(pose=(*route.aim[:2], 0.0), marks=marks)


class LegPlanner:
    """A leg ends on the cost-to-go of a sketch: the next leg, as if that were the last.

    One thread may `solve` while another calls `look_ahead`.

    Attributes:
        present: What solves the robot's own leg.
    """

    def __init__(self, planner: Planner) -> None:
        self.present, self.config, self.model = Replanner(planner), planner.config, planner.model
        self._legs: dict[Route, Plan] = {}
        self._sketches: dict[Route, Policy] = {}

    @cached_property
    def _ahead(self) -> Replanner:
        return Replanner(Planner(self.model, self.config))

    def prepared(self, route: Route) -> Policy | None:
        """Return a later leg's policy, if that was solved ahead. Its map may be out of date."""
        plan = self._legs.get(route) if route.passed else None
        return plan.policy if plan else None

    def _sketch(
        self, by: Replanner, task: Task, snapshot: ObstacleSnapshot | None, checkpoint: Checkpoint
    ) -> Policy | None:
        """Return the leg after a task's. It leaves out what is seen, which may be gone by then."""
        if not task.route.waypoints:
            return None
        rest = task.route.after()
        if not (sketch := self.prepared(rest) or self._sketches.get(rest)):
            there = _at(snapshot, task.route, keeps_marks=False)
            sketch = by.plan(task._replace(route=rest), there, checkpoint).policy
            self._sketches[rest] = sketch
        return sketch

    def solve(
        self, task: Task, snapshot: ObstacleSnapshot | None, checkpoint: Checkpoint = carry_on
    ) -> Policy:
        """Return the policy of a route's first leg: the very last one, if that still serves."""
        route, last = task.route, self._legs.get(task.route)
        wanted = {route.after(k) for k in range(1, _LEGS_AHEAD + 2) if last or route.passed}
        self._legs = {key: plan for key, plan in self._legs.copy().items() if key in wanted}
        self._sketches = {key: x for key, x in self._sketches.copy().items() if key in wanted}
        onward = self._sketch(self.present, task, snapshot, checkpoint)
        plan = self.present.plan(task, snapshot, checkpoint, last, onward)
        if onward and not (last or route.passed or self.present.roams(task)):
            self._check_the_rest(plan, checkpoint)
        self._legs[route] = plan
        return plan.policy

    def _check_the_rest(self, first: Plan, checkpoint: Checkpoint) -> None:
        """Refuse a route before it begins, if the map shows that a later pose is out of reach."""
        policy, route = first.policy, first.task.route
        suspects = [
            route.after(number - 1)
            for number, place in enumerate(route.places)
            if number > 1 and not policy.has_way_near(place, 0.0)
        ]
        for before in suspects[:_MOST_SUSPECTS]:
            task = first.task._replace(route=before)
            onward = self.present.plan(task._replace(route=before.after()), None, checkpoint).policy
            check_joined(before, onward)

    def look_ahead(
        self, task: Task, snapshot: ObstacleSnapshot | None, checkpoint: Checkpoint = carry_on
    ) -> None:
        """Solve the next legs. One that is refused is refused again once it is the robot's."""
        with suppress(ReachSafeError):
            for count in range(1, min(task.route.left, _LEGS_AHEAD) + 1):
                leg = task._replace(route=task.route.after(count))
                if leg.route not in self._legs:
                    there = _at(snapshot, task.route.after(count - 1), keeps_marks=True)
                    onward = self._sketch(self._ahead, leg, there, checkpoint)
                    plan = self._ahead.plan(leg, there, checkpoint, None, onward)
                    self._legs.setdefault(leg.route, plan)
                    self._sketches.pop(leg.route, None)

    def whole(
        self, task: Task, snapshot: ObstacleSnapshot | None, checkpoint: Checkpoint = carry_on
    ) -> Policy:
        """Return a route with all its legs, as a file needs it."""

        def solve_leg(leg: Route, onward: Policy | None) -> Policy:
            before = leg.passed - task.route.passed - 1
            there = snapshot if before < 0 else _at(snapshot, task.route.after(before), True)
            return self.present.plan(
                task._replace(route=leg), there, checkpoint, None, onward
            ).policy

        return solve_route(task.route, self.solve(task, snapshot, checkpoint).grid.size, solve_leg)
