"""What is known of a parameter, and the group under which users find it."""

from __future__ import annotations

from dataclasses import Field, dataclass, field
from typing import Any


@dataclass(frozen=True)
class Parameter:
    """What is known of a parameter. For a list, the limits apply to each item.

    It has an effect only for the system that it `serves`, and beside the one that it `needs`.
    Set over a config file, it `replaces` another that says the same thing in other terms.
    A list with `columns` is flat, and may be given as rows.
    """

    group: str
    default: Any
    description: str
    item: type
    choices: tuple[str, ...] = ()
    least: float | None = None
    above: float | None = None
    most: float | None = None
    is_path: bool = False
    may_be_topic: bool = False
    is_polygon: bool = False
    columns: tuple[str, ...] = ()
    serves: str = ''
    needs: str = ''
    replaces: str = ''

    @property
    def is_list(self) -> bool:
        """Whether the value is a list of items rather than one."""
        return isinstance(self.default, tuple)

    @property
    def constraint(self) -> str:
        """The values that are allowed, in words, or '' for any."""
        limits = {'at least': self.least, 'above': self.above, 'at most': self.most}
        bounds = [f'{words} {limit:g}' for words, limit in limits.items() if limit is not None]
        return ', '.join([*filter(None, self.choices), *bounds])


class Group:
    """Declares parameters as the fields of dataclasses, and keeps them in that order."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._members: list[tuple[Field[Any], Parameter]] = []

    def __call__(self, default: Any, description: str, item: Any = None, **limits: Any) -> Any:
        """Return the field of a new parameter."""
        declared = Parameter(self._name, default, description, item or type(default), **limits)
        member = field(default=default)
        self._members.append((member, declared))
        return member

    def by_name(self) -> dict[str, Parameter]:
        """Return the parameters, once their dataclasses have named them."""
        return {member.name: declared for member, declared in self._members}
