"""What a controller may change of its policy: its own parameters, and narrower bounds."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from koopman_reach_safe.parameters.axes import check_bounds, per_axis
from koopman_reach_safe.parameters.config import PARAMETERS, CommandConfig, Config
from koopman_reach_safe.policy.policy import Policy


class SpeedLimit(NamedTuple):
    """A ground robot's greatest speed, in m/s or as a percentage of its own. 0 is none."""

    value: float = 0.0
    is_percentage: bool = False

    def speed(self, config: CommandConfig) -> float:
        """Return it in m/s, for the input bounds in force."""
        if not self.value or (self.is_percentage and self.value >= 100):
            return math.inf
        if not self.is_percentage:
            return self.value
        return self.value / 100 * config.top_speed or math.inf


def _is_for_control(name: str) -> bool:
    """Tell whether a controller can apply a parameter without a new solve."""
    return PARAMETERS[name].group == 'Control' or name in ('u_min', 'u_max')


def control_config(policy: Policy, overrides: Mapping[str, Any]) -> Config:
    """Return the policy's own parameters with those of control overridden. Bounds only narrow."""
    chosen = {
        name: value for name, value in overrides.items() if _is_for_control(name) and value != ()
    }
    for name in chosen.keys() & {'acceleration_limit', 'u_min', 'u_max'}:
        per_axis(chosen[name], policy.model.input_count, name, 'input')
    solved, asked = policy.config, replace(policy.config, **chosen)
    least, most, accelerations = policy.model.input_limits(asked).tolist()
    low = tuple(map(max, solved.u_min, asked.u_min, least))
    high = tuple(map(min, solved.u_max, asked.u_max, most))
    check_bounds(low, high)
    acceleration = tuple(map(min, asked.acceleration_limit, accelerations))
    return replace(asked, u_min=low, u_max=high, acceleration_limit=acceleration)
