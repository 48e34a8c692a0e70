"""Errors meant for users, and pieces of their messages."""

from collections.abc import Iterable
from difflib import get_close_matches


class ReachSafeError(Exception):
    """Bad input. The message says what was found, where, and what to do."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the known word nearest to a misspelt one, or ''."""
    nearest = get_close_matches(word, list(known), n=1)
    return f" Did you mean '{nearest[0]}'?" if nearest else ''


def coordinates(values: Iterable[float]) -> str:
    """List numbers to three decimals and with no exponent, which would cut UTM coordinates."""
    return ', '.join(f'{round(value, 3) + 0.0:.15g}' for value in values)
