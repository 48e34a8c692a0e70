"""Fetching the parts of one offer, whatever is lost on the way."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby, islice

from koopman_reach_safe.errors.limits import MAX_ARCHIVE_BYTES
from koopman_reach_safe.link.packets import (
    CHUNK,
    MOST_WISHES,
    Chunk,
    Request,
    Wish,
    digest_of,
)

# In s. An answer is given up after a silence of twice the time that the last one took to begin,
# within these bounds.
_LEAST_PATIENCE, _MOST_PATIENCE = 0.03, 1.0
_ALL = MAX_ARCHIVE_BYTES // CHUNK


class Download:
    """Keeps one request under way.

    Attributes:
        learner: Whose offer it is.
        offer: Its number.
        done: The parts that have come, or that are as they were held.
    """

    def __init__(self, learner: int, offer: int) -> None:
        self.learner, self.offer = learner, offer
        self.done: set[int] = set()
        self._begun: dict[int, list[bytes]] = {}
        self._asked_at = self._heard_at = -math.inf
        self._patience, self._is_answered = 2 * _LEAST_PATIENCE, True

    def _wishes(self, parts: Iterable[int], held: Mapping[int, int]) -> Iterator[Wish]:
        for part in parts:
            if part not in self._begun:
                yield Wish(part, held.get(part, 0), 0, _ALL)
                continue
            first = 0
            for has_come, run in groupby(self._begun[part], bool):
                beyond = first + len(list(run))
                if not has_come:
                    yield Wish(part, 0, first, beyond)
                first = beyond

    def is_expecting(self, now: float) -> bool:
        """Tell whether an answer is still to come."""
        silence = now - max(self._asked_at, self._heard_at)
        return not self._is_answered and silence < self._patience

    def reminder(self) -> bytes:
        """Return a request for nothing, which has the learner keep the offer."""
        return Request(self.learner, self.offer, 0.0, []).to_bytes()

    def request(self, parts: list[int], held: Mapping[int, int], now: float) -> bytes | None:
        """Ask for some parts, whose old digests are held, unless an answer is still to come."""
        if self.is_expecting(now):
            return None
        if self._heard_at < self._asked_at:
            self._patience = min(1.5 * self._patience, _MOST_PATIENCE)
        self._asked_at, self._is_answered = now, False
        wishes = list(islice(self._wishes(parts, held), MOST_WISHES))
        return Request(self.learner, self.offer, now, wishes).to_bytes()

    def take(self, chunk: Chunk, held: Mapping[int, int], now: float) -> bytes | None:
        """Take in a chunk. Return its part, if that is now whole and is not the one held."""
        if chunk[:2] != (self.learner, self.offer) or not chunk.number < chunk.total <= _ALL:
            return None
        if self._heard_at <= self._asked_at:
            self._patience = min(max(2 * (now - chunk.asked_at), _LEAST_PATIENCE), _MOST_PATIENCE)
        self._heard_at = now
        self._is_answered |= chunk.is_last and chunk.asked_at == self._asked_at
        if chunk.digest == held.get(chunk.part):
            self.done.add(chunk.part)
        if chunk.part in self.done:
            return None
        pieces = self._begun.setdefault(chunk.part, [b''] * chunk.total)
        pieces[chunk.number % len(pieces)] = chunk.content
        if not all(pieces):
            return None
        data = b''.join(self._begun.pop(chunk.part))
        if digest_of(data) != chunk.digest:
            return None
        self.done.add(chunk.part)
        return data
