"""The sections of a ROS 2 parameter file, and which of them are meant for this package."""

from difflib import SequenceMatcher
from pathlib import Path
from typing import Any, NamedTuple

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.files.yaml_text import read_yaml
from koopman_reach_safe.parameters.config import PARAMETERS

NODES = 'learner_node', 'controller_node', 'simulator_node'
WILDCARDS = '**', '*'
# Nav2's nodes and others have parameters of these names too.
_COMMON = {
    *('autostart', 'enable_stamped_cmd_vel', 'footprint', 'map', 'map_frame', 'model'),
    *('max_accel', 'max_velocity', 'min_velocity', 'resolution', 'robot_base_frame'),
    *('robot_radius', 'transform_timeout', 'delay', 'solver'),
}
# A name that is this like one of ours is a slip. Nav2's `controller_server` is at 0.75.
_ALIKE = 0.85


class Section(NamedTuple):
    """The parameters under a node's name, and the namespace that leads to it."""

    namespace: str
    name: str
    values: dict[str, Any]


def _within(content: dict[str, Any], path: Path, above: str) -> list[Section]:
    found = []
    for key, body in content.items():
        if key == 'ros__parameters' or not isinstance(body, dict):
            raise ReachSafeError(
                f"{path}: '{key}' is out of place. A config is a ROS 2 parameter file: start it "
                "with '/**:', indent 'ros__parameters:' under that, and the parameters under that."
            )
        full_name = f'{above}/{key.strip("/")}'
        if 'ros__parameters' not in body:
            if not all(isinstance(inner, dict) for inner in body.values()):
                raise ReachSafeError(
                    f"{path}: '{key}' has parameters that are not under 'ros__parameters' "
                    '(two underscores). Correct that line.'
                )
            found += _within(body, path, full_name)
        elif len(body) > 1 or not isinstance(body['ros__parameters'] or {}, dict):
            stray = next((name for name in body if name != 'ros__parameters'), 'ros__parameters')
            raise ReachSafeError(
                f"{path}: '{stray}' is out of place. Indent each 'name: value' "
                "under 'ros__parameters'."
            )
        else:
            namespace, _, name = full_name.rpartition('/')
            found.append(Section(namespace, name, body['ros__parameters'] or {}))
    return found


def read_sections(path: Path) -> list[Section]:
    """List the parameters under each node name, however deeply it is nested in namespaces."""
    return _within(read_yaml(path), path, '')


def is_named_like(section: Section, node: str) -> bool:
    """Tell whether a section has some of our parameters, under nearly the name of a node."""
    names = node, node.removesuffix('_node'), 'koopman_reach_safe'
    likeness = max(SequenceMatcher(None, section.name.lower(), name).ratio() for name in names)
    return likeness > _ALIKE and bool(section.values.keys() & PARAMETERS.keys())


def misnamed(section: Section, path: Path) -> ReachSafeError:
    """Return the refusal of a section that holds our parameters for none of our nodes."""
    first = next(name for name in section.values if name in PARAMETERS)
    return ReachSafeError(
        f"{path}: the section '{section.name}' is for no node of this package, so its '{first}' "
        f"can have no effect. Name it '/**', or one of {', '.join(NODES)}."
    )


def _is_meant_for_us(section: Section) -> bool:
    names = section.values.keys() - {'use_sim_time'}
    has_only_ours = names <= PARAMETERS.keys() and bool(names - _COMMON)
    return has_only_ours or any(is_named_like(section, node) for node in NODES)


def _refuse_two_robots(first: Section, second: Section, path: Path) -> None:
    for name in first.values.keys() & second.values.keys():
        if first.values[name] != second.values[name]:
            raise ReachSafeError(
                f"{path} sets '{name}' differently for {first.namespace}/{first.name} and "
                f'{second.namespace}/{second.name}. Give each robot a config of its own.'
            )


def own_sections(sections: list[Section], path: Path, node: str | None) -> list[dict[str, Any]]:
    """Return the wildcard sections, then one node's or all three. Later ones override."""
    for section in sections:
        if section.name not in (*WILDCARDS, *NODES) and _is_meant_for_us(section):
            raise misnamed(section, path)
    order = *WILDCARDS, *((node,) if node else reversed(NODES))
    own = [section for wanted in order for section in sections if section.name == wanted]
    in_namespaces = [section for section in own if section.namespace.strip('/*')]
    for first in in_namespaces:
        for second in in_namespaces:
            if first.namespace != second.namespace:
                _refuse_two_robots(first, second, path)
    return [section.values for section in own]
