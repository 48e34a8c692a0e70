"""A ground robot: a pose (x, y, yaw), driven by [v, ω], or [vx, vy, ω] if it is holonomic."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.geometry.outline import Outline
from koopman_reach_safe.kinds.kind import Kind
from koopman_reach_safe.message_fields import PLANAR_STATES, STEERED_COMMANDS, TWIST, TWIST_STAMPED
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.config import (
    GROUND_ROBOTS,
    FitConfig,
    MessageConfig,
    SolveConfig,
    WorldConfig,
)
from koopman_reach_safe.parameters.footprint import outline_of
from koopman_reach_safe.parameters.loading import has_size

# By the number of inputs.
_TWIST_FIELDS = {2: ('linear.x', 'angular.z'), 3: ('linear.x', 'linear.y', 'angular.z')}
_INPUT_LABELS = {2: ('v (m/s)', 'ω (rad/s)'), 3: ('vx (m/s)', 'vy (m/s)', 'ω (rad/s)')}
# In m. About the way to a standstill. A longer reach makes each change of the map cost more.
_LEAST_REACH = 1.0
# In s. How long a recording holds a command, as a person who drives would.
_HOLD_TIMES = 0.5, 2.0


class PlanarKind(Kind):
    """A robot on a floor, in metres and radians."""

    has_pose = limits_speed = parks = True
    drawn_axes, length_unit, run_steps = 3, ' m', 0
    goal_axes = 2  # the robot turns to the goal's heading once it is there

    def state_fields(self, config: MessageConfig) -> tuple[str, ...]:
        """Return the parameter, or the fields of the message's pose."""
        if not config.state_fields and config.state_type not in PLANAR_STATES:
            raise ReachSafeError(
                f"A planar robot's 'state_type' is {config.state_type}. Set it to one of "
                f"{', '.join(PLANAR_STATES)}, or set 'state_fields' to its fields for x, y and yaw."
            )
        return config.state_fields or PLANAR_STATES[config.state_type]

    def command_fields(self, config: MessageConfig, input_count: int) -> tuple[str, ...]:
        """Return the parameter, or the fields of a Twist or an AckermannDrive."""
        name, fields = config.command_type, config.command_fields
        if len(fields) == 3 and input_count == 2:  # the fit has found that vy does nothing
            return fields[0], fields[2]
        if not fields and name in STEERED_COMMANDS:
            return STEERED_COMMANDS[name]
        if not fields and name not in (TWIST, TWIST_STAMPED):
            known = ', '.join((TWIST, TWIST_STAMPED, *STEERED_COMMANDS))
            raise ReachSafeError(
                f"A planar robot's 'command_type' is {name}. Set it to one of {known}, "
                "or set 'command_fields' to its fields for the speed and the turn."
            )
        prefix = 'twist.' if name == TWIST_STAMPED else ''
        return fields or tuple(prefix + path for path in _TWIST_FIELDS[input_count])

    def state_labels(self, config: FitConfig, state_count: int) -> tuple[str, ...]:
        """Name the pose."""
        return 'x (m)', 'y (m)', 'yaw (rad)'

    def input_labels(self, input_count: int) -> tuple[str, ...]:
        """Name the velocities."""
        return _INPUT_LABELS[input_count]

    def position_axes(self, config: WorldConfig, state_count: int) -> int:
        """Leave out the heading: obstacles lie on the floor."""
        return 2

    def outline(self, config: WorldConfig) -> Outline | None:
        """Return the footprint, if one is set."""
        return outline_of(config.footprint)

    def clearance_reach(self, config: WorldConfig, map_side: float) -> float:
        """Reach as far as the wall cost, the LP's margin or the safety filter needs."""
        return max(_LEAST_REACH, config.wall_distance, config.resolution, 3 * config.safety_margin)

    def goal_margin(self, config: WorldConfig) -> float:
        """Keep the whole margin."""
        return config.safety_margin

    def goal_state(
        self, config: SolveConfig, state_count: int, position: Vector, place: Callable[[], Vector]
    ) -> tuple[float, ...]:
        """Take the pose on the map."""
        x, y, yaw = place()
        return (x, y) if math.isnan(yaw) else (x, y, yaw)

    def hold_steps(self, generator: np.random.Generator, period: float) -> int:
        """Hold each command for a random time."""
        return math.ceil(generator.uniform(*_HOLD_TIMES) / period)

    def check_fit(self, state_count: int, input_count: int) -> None:
        """Refuse a log of another shape."""
        if state_count != 3 or input_count not in _TWIST_FIELDS:
            raise ReachSafeError(
                f'A planar robot has 3 states and 2 or 3 inputs, but the log has {state_count} and '
                f"{input_count}. For another system, pass system='field'."
            )

    def check_size(self, settings: Mapping[str, Any]) -> None:
        """Refuse to guess, as a robot that is larger than it is planned hits things."""
        if not has_size(settings):
            raise ReachSafeError(
                "The robot's size is not set. Set 'footprint' to its outline, or 'robot_radius' to "
                "that of a disc that covers it, or give Nav2's parameter file as the config."
            )

    def check_simulated(self, dynamics: str) -> None:
        """Refuse what is no ground robot."""
        if dynamics not in GROUND_ROBOTS:
            raise ReachSafeError(f"'{dynamics}' is no ground robot. Set 'system' to field.")
