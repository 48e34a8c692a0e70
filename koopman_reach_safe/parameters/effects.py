"""The refusal of settings that can have no effect.

One config file serves every command and node, so it may hold what only another job reads. It may
not hold what no job could apply to this robot.
"""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Any

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.parameters import config as sections
from koopman_reach_safe.parameters.config import LIMITS, PARAMETERS, SHAPES, VELOCITY_LIMITS


def _names(*classes: Any) -> set[str]:
    return {member.name for each in classes for member in fields(each)}


# What shapes the world in which `evaluate` judges contact, and where its drives start.
JUDGED = {
    'robot_radius',
    'footprint',
    'unknown_cells',
    'position_axes',
    'start_boxes',
    'one_way_lanes',
    *SHAPES,
    *LIMITS,
}
# A policy stores these with its problem, and a controller takes them from there.
STORED_MESSAGES = 'state_type', 'state_fields', 'command_type', 'command_fields', 'map_frame'
_OF_A_STEP = {'u_min', 'u_max'} | {
    name for name in _names(sections.ControlConfig) if PARAMETERS[name].group == 'Control'
}
_OF_THE_PLANT = {name for name, declared in PARAMETERS.items() if declared.group == 'Simulator'}
_OF_THE_PLANT -= {'record_duration', 'sim_speed'}
_OF_THE_WIRE = _names(sections.MessageConfig) - {'system', *STORED_MESSAGES}
_SITE_RULES = 'one_way_lanes', 'speed_mask', 'speed_mask_scale'
# What each job applies, or stores for a later one.
READ_BY = {
    'record': _names(sections.RecordConfig) - {'sensor_topics', *_SITE_RULES, *VELOCITY_LIMITS},
    'fit': (_names(sections.FitConfig, sections.MessageConfig) | {'bags'}) - {'sensor_topics'},
    'solve': PARAMETERS.keys()
    - _OF_THE_WIRE
    - {'bags', 'model', 'policy', 'autostart', 'nav2_actions', 'record_duration', 'sim_speed'}
    - {'estimator', 'basis_nodes', 'periodic_axes'},
    'evaluate': _OF_A_STEP | _OF_THE_PLANT | JUDGED | _names(sections.MapConfig),
    'Controller': _OF_A_STEP,
    'demo': PARAMETERS.keys() - {'bags', 'model', 'policy', 'runs'},
}
# In s. `fit` prints a delay to this precision.
_SAME_DELAY = 1e-3


def _is_set(settings: Mapping[str, Any], name: str) -> bool:
    """Leave out defaults, which a file that lists every parameter has too."""
    value = settings.get(name, ())
    is_fitted = name == 'delay' and value and value < 0
    return value not in ((), '', PARAMETERS[name].default) and not is_fitted


def _stands_out(radius: float, footprint: str) -> bool:
    from koopman_reach_safe.parameters.footprint import covers  # it loads NumPy

    return not covers((footprint, 0.0), ('', radius))


def _hindrances(name: str, settings: Mapping[str, Any], fixed: Mapping[str, Any]) -> Iterator[str]:
    """List what keeps a setting from having any effect, each with its remedy."""
    declared, value = PARAMETERS[name], settings[name]
    if declared.serves not in ('', fixed['system']):
        yield f"it serves 'system: {declared.serves}', and this is {fixed['system']}. Remove it"
    if declared.needs in fixed and not fixed[declared.needs]:
        yield f"there is no '{declared.needs}'. Set that too, or remove it"
    if name == 'system' and value != fixed[name]:
        yield f"the model was fitted with {fixed[name]}. Pass it to 'fit', or remove it"
    if name == 'delay' and abs(value - fixed.get(name, value)) > _SAME_DELAY:
        yield f"the model was fitted with {fixed[name]:.3f}. Pass it to 'fit', or remove it"
    if name == 'resolution' and _is_set(settings, 'grid_nodes'):
        yield "'grid_nodes' takes its place. Remove one of the two"
    footprint = settings.get('footprint', '')
    if name == 'robot_radius' and footprint and _stands_out(value, footprint):
        yield "'footprint' takes its place, and is smaller. Keep the one that covers the robot"


def refuse_ineffective(settings: Mapping[str, Any], fixed: Mapping[str, Any]) -> None:
    """Refuse a setting that no job could apply.

    Args:
        settings: Those that the user has made.
        fixed: What is known by now: the `system`, and perhaps the model's `delay` and the
            `elevation`.
    """
    for name in sorted(settings):
        if _is_set(settings, name) and (why := next(_hindrances(name, settings, fixed), '')):
            raise ReachSafeError(f"Parameter '{name}' can have no effect, as {why}.")


def refuse_unread(arguments: Mapping[str, Any], job: str) -> None:
    """Refuse an argument that is given to one job alone, which would not apply it."""
    for name in arguments:
        if name not in READ_BY[job] and _is_set(arguments, name):
            others = [f"'{x}'" for x in ('fit', 'solve', 'record') if name in READ_BY[x]]
            raise ReachSafeError(
                f"Parameter '{name}' can have no effect, as '{job}' does not read it. Remove it, "
                f'or pass it to {" or ".join(others) or "the node that does"}.'
            )
