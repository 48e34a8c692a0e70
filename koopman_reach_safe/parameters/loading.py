"""Parameter values from ROS 2 parameter files, the command line and Python, checked."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from koopman_reach_safe.errors.base import ReachSafeError, suggestion
from koopman_reach_safe.files.installed import manual_page, scenario_folder
from koopman_reach_safe.files.yaml_text import parse_yaml, to_flag, to_number
from koopman_reach_safe.parameters.config import PARAMETERS, Config, is_topic
from koopman_reach_safe.parameters.declaring import Parameter
from koopman_reach_safe.parameters.effects import refuse_ineffective, refuse_unread
from koopman_reach_safe.parameters.nav2 import (
    NAV2_NODES,
    nav2_limits,
    nav2_size,
    nav2_speed_scale,
    say_what_was_taken,
)
from koopman_reach_safe.parameters.sections import (
    NODES,
    WILDCARDS,
    Section,
    own_sections,
    read_sections,
)

Settings = dict[str, Any]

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


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping)


def _flattened(items: list[Any], columns: tuple[str, ...], what: str) -> list[Any]:
    """Take rows, or a flat list as ROS needs it."""
    width, is_nested = len(columns), any(map(_is_list, items))
    cut = (items[first : first + width] for first in range(0, len(items), width))
    rows = [list(row) if _is_list(row) else [row] for row in (items if is_nested else cut)]
    if odd := [row for row in rows if len(row) != width]:
        raise ReachSafeError(f'{what} has the row {odd[0]}. Give {", ".join(columns)} for each.')
    return [value for row in rows for value in row]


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
        items: list[object] = list(value) if _is_list(value) else [value]  # type: ignore[call-overload]
        if len(items) == 1 and str(items[0]) in _NULLS:
            items = []
        if declared.columns:
            items = _flattened(items, declared.columns, what)
        settings[name] = tuple(_check_item(item, declared, what, folder) for item in items)
    return settings


def layered(*layers: Settings) -> Settings:
    """Put each layer over those before, as a `robot_radius` goes over a file's `footprint`."""
    settings: Settings = {}
    for layer in layers:
        replaced = {PARAMETERS[name].replaces for name, value in layer.items() if _is_given(value)}
        settings = {name: old for name, old in settings.items() if name not in replaced} | layer
    return settings


def _is_given(value: object) -> bool:
    return value not in ((), '')


def own_settings(path: Path, node: str | None = None) -> Settings:
    """Read the sections of a parameter file that are for one of our nodes, or for all three."""
    return _settings_in(read_sections(path), path, node)


def _settings_in(sections: list[Section], path: Path, node: str | None) -> Settings:
    settings: Settings = {}
    for values in own_sections(sections, path, node):
        settings |= check_settings(values, str(path), path.absolute().parent)
    return settings


def read_settings(source: str, node: str | None = None) -> Settings:
    """Read a scenario or parameter file. Our own sections override what Nav2's say."""
    path = _locate(source)
    sections = read_sections(path)
    nav2 = [(each.name, each.values) for each in sections if each.name in NAV2_NODES]
    if not (nav2 or any(each.name in (*WILDCARDS, *NODES) for each in sections)):
        raise ReachSafeError(
            f"{path} has no parameters for this package. Put them under '/**' "
            f'or under {", ".join(NODES)}.'
        )
    own = _settings_in(sections, path, node)
    if not nav2 or own.get('system') == 'field':
        return own
    size = {} if has_size(own) else nav2_size(nav2, path)
    taken = size | nav2_limits(nav2, path) | nav2_speed_scale(sections)
    settings = layered(check_settings(taken, str(path)), own)
    say_what_was_taken({name: settings[name] for name in settings if name not in own}, path)
    return settings


def has_size(settings: Mapping[str, Any]) -> bool:
    """Tell whether the robot's size is among some settings."""
    return 'robot_radius' in settings or bool(settings.get('footprint'))


def asks_for_sim_time(source: str, node: str) -> bool:
    """Tell whether a scenario or parameter file sets ROS's own `use_sim_time` for a node."""
    path, value = _locate(source), False
    for values in own_sections(read_sections(path), path, node):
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


def settings_for(job: str, source: str | None, arguments: Settings) -> Settings:
    """Put the arguments of one job over a scenario or parameter file, if it reads them all."""
    refuse_unread(arguments, job)
    return layered(read_settings(source) if source else {}, arguments)


def config_of(settings: Settings) -> Config:
    """Put the settings of a job that starts with no model over the defaults."""
    config = Config(**settings)
    refuse_ineffective(settings, {'system': config.system})
    return config


def overridden(config: Config, settings: Settings) -> Config:
    """Put settings over the parameters of a solve."""
    return Config(**layered(asdict(config), settings))


def load_config(source: str | None = None, **overrides: object) -> Config:
    """Put a scenario or parameter file over the defaults, and overrides over that."""
    from_file = read_settings(source) if source else {}
    return Config(**layered(from_file, check_settings(overrides, 'Arguments')))
