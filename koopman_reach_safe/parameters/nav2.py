"""The robot's size and its limits of speed and acceleration, from Nav2's parameter file."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.files.yaml_text import to_number
from koopman_reach_safe.parameters.config import NO_LIMIT, SPEED_SCALE
from koopman_reach_safe.parameters.sections import Section

_log = logging.getLogger(__name__)

_COSTMAPS = 'global_costmap', 'local_costmap'
NAV2_NODES = (*_COSTMAPS, 'controller_server', 'velocity_smoother')
# In m. Nav2 applies it where `footprint_padding` is not set.
_DEFAULT_PADDING = 0.01
_TOP_SPEEDS = 'desired_linear_vel', 'max_linear_vel', 'v_linear_max', 'max_speed_xy'
_TOP_TURN_RATES = 'max_vel_theta', 'wz_max', 'max_angular_vel', 'v_angular_max'
# What DWB, MPPI, regulated pure pursuit and the graceful controller call the limits of x, y and θ.
_OF_A_PLUGIN = {
    'max_velocity': (
        ('max_vel_x', 'vx_max', *_TOP_SPEEDS),
        ('max_vel_y', 'vy_max'),
        _TOP_TURN_RATES,
    ),
    'min_velocity': (
        ('min_vel_x', 'vx_min', 'min_linear_vel', *_TOP_SPEEDS),
        ('min_vel_y', 'vy_max'),
        ('min_angular_vel', *_TOP_TURN_RATES),
    ),
    'max_accel': (
        ('acc_lim_x', 'decel_lim_x', 'ax_max', 'ax_min', 'max_linear_accel', 'max_linear_decel'),
        ('acc_lim_y', 'decel_lim_y', 'ay_max', 'ay_min'),
        ('acc_lim_theta', 'decel_lim_theta', 'az_max', 'max_angular_accel', 'max_angular_decel'),
    ),
}
_OF_THE_SMOOTHER = {
    'max_velocity': ('max_velocity',),
    'min_velocity': ('min_velocity',),
    'max_accel': ('max_accel', 'max_decel'),
}
# Where x, y and θ are in the smoother's lists, by their length.
_PLANAR_AXES = {3: (0, 1, 2), 6: (0, 1, 5)}

Sections = Sequence[tuple[str, dict[str, Any]]]


def _padded_sizes(sections: Sections, path: Path) -> Iterator[tuple[str, float]]:
    """Yield each costmap's footprint or else its radius, padded as Nav2 pads it."""
    from koopman_reach_safe.parameters.footprint import footprint_text, padded  # they load NumPy

    for name, values in sections:
        what = f"{path}: {name}'s"
        padding = values.get('footprint_padding', _DEFAULT_PADDING)
        padding = to_number(padding, f"{what} 'footprint_padding'")
        if footprint := footprint_text(values.get('footprint') or '[]', f"{what} 'footprint'"):
            yield padded(footprint, padding), 0.0
        elif 'robot_radius' in values:
            yield (
                '',
                round(to_number(values['robot_radius'], f"{what} 'robot_radius'") + padding, 6),
            )


def nav2_size(sections: Sections, path: Path) -> dict[str, Any]:
    """Return the size of the costmap that has the largest robot, if any has one."""
    from koopman_reach_safe.parameters.footprint import covers

    sizes = list(_padded_sizes([each for each in sections if each[0] in _COSTMAPS], path))
    for footprint, radius in sizes:
        if all(covers((footprint, radius), other) for other in sizes):
            return {'footprint': footprint} if footprint else {'robot_radius': radius}
    if sizes:
        raise ReachSafeError(
            f'{path}: its costmaps give the robot different shapes, and none covers the others. '
            "Make them agree, or set 'footprint' or 'robot_radius' under '/**' in that file."
        )
    return {}


def _flattened(values: dict[str, Any], prefix: str = '') -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if isinstance(value, dict):
            yield from _flattened(value, f'{prefix}{name}.')
        else:
            yield prefix + name, value


def _plugin_of(server: dict[str, Any]) -> dict[str, Any]:
    """Return the parameters of the first controller, and of the one that it may be a shim for."""
    plugins = server.get('controller_plugins') or 'FollowPath'
    first = plugins[0] if isinstance(plugins, list) else plugins
    return {
        name.rpartition('.')[2]: value
        for name, value in _flattened(server)
        if name.rpartition('.')[0] in (first, f'{first}.primary_controller')
    }


def _stated(limit: str, axis: int, sections: Sections, path: Path) -> Iterator[tuple[str, float]]:
    """Yield each name under which the file states a limit, with its value."""
    for section, values in sections:
        if section == 'controller_server':
            plugin = _plugin_of(values)
            for name in plugin.keys() & set(_OF_A_PLUGIN[limit][axis]):
                value = to_number(plugin[name], f"{path}: the controller's '{name}'")
                if name != 'max_speed_xy' or value > 0:  # else DWB has no such limit
                    yield name, value
        elif section == 'velocity_smoother':
            for name in values.keys() & set(_OF_THE_SMOOTHER[limit]):
                row, what = values[name], f"{path}: velocity_smoother's '{name}'"
                if not isinstance(row, list) or len(row) not in _PLANAR_AXES:
                    raise ReachSafeError(f'{what} is {row!r}. Write it as [x, y, θ].')
                yield name, to_number(row[_PLANAR_AXES[len(row)][axis]], what)


def _tightest(limit: str, stated: list[tuple[str, float]]) -> float:
    if limit == 'min_velocity':  # a least speed above 0 forbids reversing
        least = (min(value, 0.0) if 'min' in name else -abs(value) for name, value in stated)
        return max(least, default=-NO_LIMIT)
    # An acceleration of 0 is that of an axis that the robot has not.
    sizes = (abs(value) for _, value in stated if value or limit == 'max_velocity')
    return min(sizes, default=NO_LIMIT)


def nav2_limits(sections: Sections, path: Path) -> dict[str, tuple[float, ...]]:
    """Return the tighter of the controller's and the velocity smoother's, for x, y and θ."""
    limits = {
        limit: tuple(
            _tightest(limit, list(_stated(limit, axis, sections, path))) for axis in range(3)
        )
        for limit in _OF_A_PLUGIN
    }
    return {limit: row for limit, row in limits.items() if min(map(abs, row)) < NO_LIMIT}


def nav2_speed_scale(sections: Sequence[Section]) -> dict[str, list[Any]]:
    """Return what a speed filter's info server makes of its mask, unless that is the default."""
    for values in (each.values for each in sections if 'mask_topic' in each.values):
        scale = [values.get('type'), values.get('base', 0.0), values.get('multiplier', 1.0)]
        is_default = [str(each).removesuffix('.0') for each in scale] == [
            f'{x:g}' for x in SPEED_SCALE
        ]
        if str(scale[0]) in ('1', '2') and not is_default:
            return {'speed_mask_scale': scale}
    return {}


def say_what_was_taken(taken: dict[str, Any], path: Path) -> None:
    """Log the settings that come from Nav2's sections."""
    words = [
        f'{name} {list(value)}' if isinstance(value, tuple) else f'{name} {value} with its padding'
        for name, value in taken.items()
    ]
    _log.info("Took from Nav2's sections of %s: %s.", path.name, '; '.join(words) or 'nothing')
