"""The controller, as programs use it."""

import numpy as np
from numpy.typing import ArrayLike

from koopman_reach_safe.control.command import Command
from koopman_reach_safe.control.pilot import Pilot
from koopman_reach_safe.geometry.attitude import LEVEL, Attitude
from koopman_reach_safe.notices.errors import ReachSafeError
from koopman_reach_safe.numerics.arrays import Floats, as_floats, as_places
from koopman_reach_safe.parameters.effects import refuse_ineffective, refuse_unread
from koopman_reach_safe.parameters.loading import check_settings
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.sensing.view import View


class Controller:
    """Drives to a policy's goal: u = ρ̄/ρ outside the target and LQR inside, both guarded.

    It remembers its last commands, to predict past the delay, so use one for each robot and send
    what it returns. If time runs backwards or pauses for more than 2 s, it starts afresh.

    Args:
        policy: What to follow.
        **parameters: Parameters of the group Control that a step reads, in place of those stored
            in the policy, and `u_min` and `u_max` to narrow its bounds.
    """

    def __init__(self, policy: Policy, **parameters: object) -> None:
        settings = check_settings(parameters, 'Controller')
        refuse_unread(settings, 'Controller')
        refuse_ineffective(settings, policy.fixed)
        self._pilot = Pilot(policy, settings)

    def _view_of(self, points: Floats) -> View | None:
        if not self._pilot.policy.model.kind.has_pose:
            raise ReachSafeError(
                "Only a planar robot takes 'obstacles'. Solve with 'unsafe_balls' in their place."
            )
        if not points.size:
            return None
        if points.shape[1:] != (2,):
            raise ReachSafeError(
                f"'obstacles' has the shape {points.shape}. Pass rows of x and y, (k, 2)."
            )
        places = as_places(points[np.isfinite(points).all(axis=1)])  # as from beams with no return
        return View(places)

    def _attitude_of(self, given: ArrayLike | None) -> Attitude:
        if given is None:
            return LEVEL
        angles = as_floats(given, 'attitude')
        if angles.shape != (2,) or not self._pilot.policy.model.kind.has_pose:
            raise ReachSafeError(
                f"'attitude' has the shape {angles.shape}. Pass a planar robot's [roll, pitch], or "
                'leave it out.'
            )
        return Attitude(*angles.tolist())

    def step(
        self,
        t: float,
        state: ArrayLike,
        *,
        measured_at: float | None = None,
        obstacles: ArrayLike | None = None,
        attitude: ArrayLike | None = None,
    ) -> Command:
        """Return the command to send now. Call it at any steady rate.

        Args:
            t: The time now, in s.
            state: The latest state, (n,). A planar one is [x, y, yaw] in the map's frame.
            measured_at: When that state arrived, if earlier than `t`. Older than `state_timeout`,
                it gets a stop.
            obstacles: For a planar robot, points (k, 2) in the map's frame to keep off from this
                step on. They replace those passed before, and an empty list clears them.
            attitude: A planar robot's measured [roll, pitch]. Past a limit, it gets a stop.
        """
        values, count = as_floats(state, 'state'), self._pilot.policy.model.state_count
        if values.shape != (count,):
            raise ReachSafeError(
                f'This policy takes a state of {count} numbers, but got the shape {values.shape}.'
            )
        if obstacles is not None:
            self._pilot.view = self._view_of(as_floats(obstacles, 'obstacles'))
        arrived_at = float(t if measured_at is None else measured_at)
        return self._pilot.step(float(t), values.tolist(), arrived_at, self._attitude_of(attitude))
