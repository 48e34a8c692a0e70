"""Errors meant for users."""

from __future__ import annotations

from collections.abc import Iterable
from difflib import get_close_matches


class ReachSafeError(Exception):
    """Bad input. The message says what was found, where, and what to do."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the known word nearest to a misspelt one, or ''."""
    nearest = get_close_matches(word, list(known), n=1)
    return f" Did you mean '{nearest[0]}'?" if nearest else ''
