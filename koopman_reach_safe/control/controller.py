"""The controller, as programs use it."""

import numpy as np
from numpy.typing import ArrayLike

from koopman_reach_safe.control.command import Command
from koopman_reach_safe.control.pilot import Pilot
from koopman_reach_safe.control.scan_input import ScanInput
from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.geometry.attitude import LEVEL, Attitude
from koopman_reach_safe.numerics.arrays import Floats, as_floats, as_places
from koopman_reach_safe.parameters.effects import refuse_ineffective, refuse_unread
from koopman_reach_safe.parameters.loading import check_settings
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.sensing.view import NOBODY, NOWHERE, Movers, View


class Controller:
    """Drives to a policy's goal: u = ρ̄/ρ outside the target and LQR inside, both filtered.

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
        if len(policy.legs) <= policy.route.left:
            raise ReachSafeError(
                "This policy is one leg of a route, as a learner sends it. Solve with 'waypoints' "
                'for all legs.'
            )
        self._pilot = Pilot(policy, settings)
        self._scans = ScanInput(self._pilot)
        self._obstacles = NOWHERE

    @property
    def movers(self) -> Floats:
        """What the last step took to move, as rows of x, y, vx, vy and radius."""
        return (self._pilot.view.movers if self._pilot.view else NOBODY).rows

    @property
    def waypoints_left(self) -> int:
        """How many of the policy's waypoints the robot has yet to pass."""
        return self._pilot.waypoints_left

    def _refuse_unless_planar(self, name: str) -> None:
        if not self._pilot.policy.model.kind.has_pose:
            raise ReachSafeError(
                f"Only a planar robot takes '{name}'. Solve with 'unsafe_balls' in their place."
            )

    def see(self, t: float, scan: object, mount: ArrayLike = (0.0, 0.0, 0.0)) -> None:
        """Take a lidar's scan, for the next step. From then on, the robot stands without scans.

        The controller remembers what it has seen, tracks what moves, and limits its speed by what
        is in sight.

        Args:
            t: The scan's stamp, on the clock of `step`.
            scan: A LaserScan, or any object with its `ranges`, `angle_min`, `angle_increment`,
                `range_min` and `range_max`, and optionally its `time_increment`.
            mount: The lidar's [x, y, yaw] on the robot, or its pose as a matrix (4, 4). Each lidar
                is known by its mount.
        """
        self._refuse_unless_planar('scan')
        self._scans.take(t, scan, mount)

    def _rows_of(self, given: ArrayLike, name: str, columns: tuple[str, ...]) -> Floats:
        rows = as_floats(given, name)
        self._refuse_unless_planar(name)
        if rows.size and rows.shape[1:] != (len(columns),):
            raise ReachSafeError(
                f"'{name}' has the shape {rows.shape}. Pass rows of {', '.join(columns)}."
            )
        return rows.reshape(-1, len(columns))

    def _movers_of(self, time: float, given: ArrayLike | None) -> Movers:
        if given is None:
            return NOBODY
        rows = self._rows_of(given, 'movers', ('x', 'y', 'vx', 'vy', 'radius'))
        if not (np.isfinite(rows).all() and (rows[:, 4] >= 0).all()):
            raise ReachSafeError(
                "'movers' must be finite, and no radius negative. Check the tracker."
            )
        return Movers.of(time, rows)

    def _view(self, time: float, movers: Movers) -> View | None:
        """Join what the scans show with what the program has passed."""
        view, points = self._scans.view(), self._obstacles
        if not view:
            return View(points, movers) if len(points) or len(movers.places) else None
        points = np.append(view.obstacles, points) if len(points) else view.obstacles
        return view._replace(obstacles=points, movers=view.movers.joined(movers.at(time)))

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
        movers: ArrayLike | None = None,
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
            movers: For a planar robot, discs that move steadily: rows of x, y, vx, vy and radius
                at `t`, in the map's frame. They hold for this step alone.
        """
        values, count = as_floats(state, 'state'), self._pilot.policy.model.state_count
        if values.shape != (count,):
            raise ReachSafeError(
                f'This policy takes a state of {count} numbers, but got the shape {values.shape}.'
            )
        time, tilt = float(t), self._attitude_of(attitude)
        moving = self._movers_of(time, movers)
        if obstacles is not None:
            points = self._rows_of(obstacles, 'obstacles', ('x', 'y'))
            # A beam with no return gives a point that is not finite.
            self._obstacles = as_places(points[np.isfinite(points).all(axis=1)])
        arrived_at = float(t if measured_at is None else measured_at)
        fault = self._scans.read(time, values.tolist(), arrived_at, tilt)
        self._pilot.view = self._view(time, moving)
        if fault:
            return self._pilot.halt(time, fault)
        command = self._pilot.step(time, values.tolist(), arrived_at, tilt)
        self._scans.note_mode(command.mode)
        return command
