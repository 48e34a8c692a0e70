"""What a kind of system supplies to every stage. As it stands here, it is `system: field`."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.geometry.outline import Outline
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.axes import per_axis
from koopman_reach_safe.parameters.config import FitConfig, MessageConfig, SolveConfig, WorldConfig


def _required(fields: tuple[str, ...]) -> tuple[str, ...]:
    if not fields:
        raise ReachSafeError(
            "With 'system: field', set 'state_fields' and 'command_fields' to the message fields "
            'that hold each state and input, such as [pose.pose.position.x] and [linear.x].'
        )
    return fields


class Kind:
    """Any control-affine system, whose states and inputs mean what the parameters say.

    Attributes:
        has_pose: Whether the state is a pose, which TF may carry or move to another frame.
        limits_speed: Whether it obeys a speed limit.
        parks: Whether it comes to rest at the goal, rather than being held there.
        drawn_axes: How many leading states go into a pose message: x, y and yaw, or fewer.
        goal_axes: How many leading states the distance to the goal spans, or None for all.
        length_unit: What follows a distance in a text.
        run_steps: Steps after which a recording sets the system down elsewhere, or 0 for never.
    """

    has_pose = limits_speed = parks = False
    drawn_axes = 2
    goal_axes: int | None = None
    length_unit = ''
    run_steps = 12  # its model needs data everywhere, so runs are short and many

    def state_fields(self, config: MessageConfig) -> tuple[str, ...]:
        """Return the field of each state in its message."""
        return _required(config.state_fields)

    def command_fields(self, config: MessageConfig, input_count: int) -> tuple[str, ...]:
        """Return the field of each input in its message."""
        return _required(config.command_fields)

    def state_labels(self, config: FitConfig, state_count: int) -> tuple[str, ...]:
        """Return the name and unit of each state."""
        unnamed = tuple(f'x{axis + 1} (state units)' for axis in range(state_count))
        return per_axis(config.state_labels or unnamed, state_count, 'state_labels', 'state')

    def input_labels(self, input_count: int) -> tuple[str, ...]:
        """Return the name and unit of each input."""
        return tuple(f'u{number + 1} (command units)' for number in range(input_count))

    def position_axes(self, config: WorldConfig, state_count: int) -> int:
        """Return how many leading states the unsafe set spans."""
        return min(config.position_axes or state_count, state_count)

    def outline(self, config: WorldConfig) -> Outline | None:
        """Return the robot's shape, or None for a ball of `robot_radius`."""
        return None

    def clearance_reach(self, config: WorldConfig, map_side: float) -> float:
        """Return the distance from an obstacle beyond which clearance makes no difference."""
        return map_side

    def goal_margin(self, config: WorldConfig) -> float:
        """Return the clearance that the safety filter insists on even at the goal."""
        return -math.inf

    def goal_state(
        self, config: SolveConfig, state_count: int, position: Vector, place: Callable[[], Vector]
    ) -> tuple[float, ...]:
        """Return the `goal` that a message means.

        `position` is its x, y and z. `place` returns its pose on the map, with NaN for any yaw.
        """
        known = tuple(position[: self.position_axes(config, state_count)])
        return known + (config.goal or (0.0,) * state_count)[len(known) :]

    def hold_steps(self, generator: np.random.Generator, period: float) -> int:
        """Return for how many steps a recording holds its next command."""
        return self.run_steps // 3

    def check_fit(self, state_count: int, input_count: int) -> None:
        """Refuse a log that cannot serve this kind."""

    def check_size(self, settings: Mapping[str, Any]) -> None:
        """Refuse settings that leave the system's size to a guess."""

    def check_simulated(self, dynamics: str) -> None:
        """Refuse true dynamics of another kind."""
