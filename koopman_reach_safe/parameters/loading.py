"""Parameter values from ROS 2 parameter files, the command line and Python, checked."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from koopman_reach_safe.files.installed import manual_page, scenario_folder
from koopman_reach_safe.files.yaml_text import parse_yaml, read_yaml, to_flag, to_number
from koopman_reach_safe.notices.errors import ReachSafeError, suggestion
from koopman_reach_safe.parameters.config import PARAMETERS, Config, is_topic
from koopman_reach_safe.parameters.declaring import Parameter

Settings = dict[str, Any]

_NODES = ('learner_node', 'controller_node', 'simulator_node')
_NULLS = ('', '~', 'null')


def _locate(source: str) -> Path:
    path = Path(source).expanduser()
    if path.is_file():
        return path
    scenarios = {file.stem: file for file in sorted(scenario_folder().glob('*.yaml'))}
    if source not in scenarios:
        raise ReachSafeError(
            f"'{source}' is neither a config file nor a scenario.{suggestion(source, scenarios)} "
            f'Give the path of a YAML file, or one of: {", ".join(scenarios)}.'
        )
    return scenarios[source]


def _check_item(value: object, declared: Parameter, what: str, folder: Path) -> object:
    if declared.item is bool:
        return to_flag(value, what)
    if declared.is_polygon:
        # It loads NumPy, which a refusal of any other parameter should not wait for.
        from koopman_reach_safe.parameters.footprint import footprint_text

        return footprint_text('[]' if isinstance(value, str) and value in _NULLS else value, what)
    if declared.item is str:
        if not isinstance(value, str | Path):
            raise ReachSafeError(f'{what} must be text, but is {value!r}.')
        text = '' if value in _NULLS else str(value).strip()
        if declared.choices and text not in declared.choices:
            choices = ', '.join(filter(None, declared.choices))
            raise ReachSafeError(f"{what} must be one of {choices}, but is '{text}'.")
        is_path = declared.is_path and text and not (declared.may_be_topic and is_topic(text))
        return str(folder / Path(text).expanduser()) if is_path else text
    number = to_number(value, what)
    for broken, rule in (
        (declared.item is int and not number.is_integer(), 'a whole number'),
        (declared.least is not None and number < declared.least, f'at least {declared.least}'),
        (declared.above is not None and number <= declared.above, f'above {declared.above}'),
        (declared.most is not None and number > declared.most, f'at most {declared.most}'),
    ):
        if broken:
            raise ReachSafeError(f'{what} must be {rule}, but is {number:g}.')
    return declared.item(number)


def check_settings(values: Mapping[str, object], where: str, folder: Path = Path()) -> Settings:
    """Convert values to their declared types. Relative paths start from `folder`."""
    settings: Settings = {}
    for name, value in values.items():
        if name == 'use_sim_time':  # ROS's own, and common in parameter files
            continue
        if name not in PARAMETERS:
            raise ReachSafeError(
                f"{where}: unknown parameter '{name}'.{suggestion(name, PARAMETERS)} "
                f'{manual_page("parameters")} lists them all.'
            )
        declared, what = PARAMETERS[name], f"{where}: parameter '{name}'"
        if not declared.is_list:
            settings[name] = _check_item(value, declared, what, folder)
            continue
        many = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
        items: list[object] = list(value) if many else [value]  # type: ignore[call-overload]
        if len(items) == 1 and str(items[0]) in _NULLS:
            items = []
        settings[name] = tuple(_check_item(item, declared, what, folder) for item in items)
    return settings


def _sections(content: dict[str, Any], path: Path) -> list[tuple[str, dict[str, Any]]]:
    """List the parameters under each node name, however deeply it is nested in namespaces."""
    found = []
    for key, body in content.items():
        if key == 'ros__parameters' or not isinstance(body, dict):
            raise ReachSafeError(
                f"{path}: '{key}' is out of place. A config is a ROS 2 parameter file: start it "
                "with '/**:', indent 'ros__parameters:' under that, and the parameters under that."
            )
        if 'ros__parameters' not in body:
            if not all(isinstance(inner, dict) for inner in body.values()):
                raise ReachSafeError(
                    f"{path}: '{key}' has parameters that are not under 'ros__parameters' "
                    '(two underscores). Correct that line.'
                )
            found += _sections(body, path)
        elif len(body) > 1 or not isinstance(body['ros__parameters'] or {}, dict):
            stray = next((name for name in body if name != 'ros__parameters'), 'ros__parameters')
            raise ReachSafeError(
                f"{path}: '{stray}' is out of place. Indent each 'name: value' "
                "under 'ros__parameters'."
            )
        else:
            found.append((key.rsplit('/', 1)[-1], body['ros__parameters'] or {}))
    return found


def _sections_for(path: Path, node: str | None) -> list[dict[str, Any]]:
    """Read a file's wildcard sections, then one node's or all three."""
    sections = _sections(read_yaml(path), path)
    if not any(name in ('*', '**', *_NODES) for name, _ in sections):
        raise ReachSafeError(
            f"{path} has no parameters for this package. Put them under '/**' "
            f'or under {", ".join(_NODES)}.'
        )
    order = '**', '*', *((node,) if node else reversed(_NODES))
    return [values for wanted in order for name, values in sections if name == wanted]


def read_settings(source: str, node: str | None = None) -> Settings:
    """Read the parameters of a scenario or parameter file, for one node or all three."""
    path = _locate(source)
    settings: Settings = {}
    for values in _sections_for(path, node):
        settings |= check_settings(values, str(path), path.absolute().parent)
    return settings


def asks_for_sim_time(source: str, node: str) -> bool:
    """Tell whether a scenario or parameter file sets ROS's own `use_sim_time` for a node."""
    path, value = _locate(source), False
    for values in _sections_for(path, node):
        value = values.get('use_sim_time', value)
    return to_flag(value, f"{path}: parameter 'use_sim_time'")


def parse_assignments(assignments: Iterable[str]) -> Settings:
    """Read the `name:=value` arguments of the command line."""
    values = {}
    for assignment in assignments:
        name, separator, text = assignment.partition(':=')
        if not separator:
            raise ReachSafeError(f"-p {assignment}: write 'name:=value', as in robot_radius:=0.2.")
        is_yaml = text.lstrip().startswith(('[', '"', "'"))
        values[name.strip()] = parse_yaml(text, f'-p {name}') if is_yaml else text
    return check_settings(values, '-p')


def load_settings(source: str | None = None, **overrides: object) -> Settings:
    """Combine a scenario or parameter file, and overrides, in that order."""
    return (read_settings(source) if source else {}) | check_settings(overrides, 'Arguments')


def load_config(source: str | None = None, **overrides: object) -> Config:
    """Put `load_settings` over the defaults."""
    return Config(**load_settings(source, **overrides))
