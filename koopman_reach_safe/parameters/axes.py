"""Parameters with a value for each state or input, which only a known system can check."""

from typing import Any

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.parameters.config import BoxConfig


def per_axis(values: tuple[Any, ...], count: int, name: str, of: str) -> tuple[Any, ...]:
    """Return a list parameter once it is known to have a value for each state or input."""
    if len(values) != count:
        raise ReachSafeError(
            f"Parameter '{name}' has {len(values)} values, {list(values)}, "
            f'but needs {count}: one for each {of}.'
        )
    return values


def check_bounds(low: tuple[float, ...], high: tuple[float, ...]) -> None:
    """Refuse input bounds that forbid stopping, or moving."""
    if max(low) > 0 or min(high) < 0 or low == high:
        raise ReachSafeError(
            f"'u_min' is {list(low)} and 'u_max' is {list(high)}. They must allow some motion, "
            'and each range must include 0, which is the command to stop.'
        )


def state_corners(config: BoxConfig, count: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return `state_min` and `state_max`, once they are known to be the corners of a box."""
    low = per_axis(config.state_min, count, 'state_min', 'axis')
    high = per_axis(config.state_max, count, 'state_max', 'axis')
    if any(a >= b for a, b in zip(low, high, strict=True)):
        raise ReachSafeError("'state_max' must be above 'state_min' on every axis. Correct them.")
    return low, high
