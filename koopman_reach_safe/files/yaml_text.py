"""YAML as people write it: with numbers in any usual spelling."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any

import yaml

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.errors.limits import MAX_YAML_BYTES

_DECIMAL_COMMA = re.compile(r'[-+]?\d+,\d+')


class _TextLoader(yaml.BaseLoader):
    """Leaves every scalar as text, for its reader to convert: YAML 1.1 misreads 1e-2 and 010."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(
                    None, None, f"'{key.value}' is set twice", key.start_mark
                )
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)

    def construct_sequence(self, node: yaml.SequenceNode, deep: bool = False) -> list[Any]:
        # [0,5, 1,0] parses as four numbers. Commas both with and without a space give it away.
        pairs = list(zip(node.value, node.value[1:], strict=False))
        tight = [(a, b) for a, b in pairs if b.start_mark.index - a.end_mark.index == 1]
        for first, second in tight if len(tight) < len(pairs) else ():
            text = f'{first.value},{second.value}'
            if _DECIMAL_COMMA.fullmatch(text):
                raise yaml.MarkedYAMLError(None, None, _comma_advice(text), first.start_mark)
        return super().construct_sequence(node, deep)


def _comma_advice(text: str) -> str:
    return f"'{text}' has a decimal comma: write {text.replace(',', '.')}"


def parse_yaml(text: str | bytes, where: str) -> Any:
    """Parse YAML into dicts, lists and strings."""
    try:
        return yaml.load(text, Loader=_TextLoader)  # noqa: S506 (it builds no objects)
    except yaml.reader.ReaderError as error:
        raise ReachSafeError(
            f'{where}, at character {error.position + 1}: this is not YAML text in UTF-8. '
            'Save the file as UTF-8.'
        ) from None
    except yaml.YAMLError as error:
        mark = getattr(error, 'problem_mark', None)
        place = f'{where}, line {mark.line + 1}' if mark else where
        problem = getattr(error, 'problem', None) or str(error).splitlines()[0]
        raise ReachSafeError(f'{place}: {problem}. Correct the YAML there.') from None


def read_yaml(path: Path) -> dict[str, Any]:
    """Read a YAML file that holds a mapping."""
    try:
        with path.open('rb') as stream:
            data = stream.read(MAX_YAML_BYTES + 1)
    except OSError as error:
        raise ReachSafeError(f'Cannot read {path}: {error.strerror}. Check the path.') from None
    if len(data) > MAX_YAML_BYTES:
        raise ReachSafeError(
            f'{path} is larger than the limit of {MAX_YAML_BYTES:,} bytes for a YAML file. '
            'Check that the path names the YAML file, not an image or a bag.'
        )
    content = parse_yaml(data, str(path))
    if not isinstance(content, dict):
        raise ReachSafeError(
            f"{path} holds no 'name: value' lines. Check that it is the right file."
        )
    return content


def to_number(value: object, what: str) -> float:
    """Convert a scalar to a finite float. `what` names it in the error."""
    if isinstance(value, str) and _DECIMAL_COMMA.fullmatch(value.strip()):
        raise ReachSafeError(f'{what}: {_comma_advice(value.strip())}.')
    try:
        number = math.nan if isinstance(value, bool) else float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise ReachSafeError(f'{what} must be a number, such as 0.5, but is {value!r}.')
    return number


def to_flag(value: object, what: str) -> bool:
    """Convert a scalar to a bool. `what` names it in the error."""
    word = str(value).strip().lower()
    if word not in {'true', 'yes', 'on', '1', '1.0', 'false', 'no', 'off', '0', '0.0'}:
        raise ReachSafeError(f'{what} must be true or false, but is {value!r}.')
    return word in {'true', 'yes', 'on', '1', '1.0'}
