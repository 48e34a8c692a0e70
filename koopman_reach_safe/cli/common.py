"""What the commands share."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from koopman_reach_safe.parameters.loading import (
    Settings,
    check_settings,
    parse_assignments,
    settings_for,
)


@dataclass(frozen=True)
class Result:
    """What a command found: lines for people, and figures for `--json`."""

    lines: Sequence[str]
    figures: dict[str, Any]
    succeeded: bool = True


def settings_of(options: Namespace, *flags: str) -> Settings:
    """Combine the config file, `-p`, and the flags that stand for parameters, in that order."""
    given = {name: getattr(options, name) for name in flags if getattr(options, name)}
    arguments = parse_assignments(options.assignments) | check_settings(given, 'Arguments')
    return settings_for(options.command, options.config, arguments)
