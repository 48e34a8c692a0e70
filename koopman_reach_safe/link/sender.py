"""The learner's end: it offers each policy, and answers requests for its parts."""

import math
import secrets
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from koopman_reach_safe.link.packets import CHUNK, WINDOW, Chunk, Notice, Request
from koopman_reach_safe.link.parts import Parts
from koopman_reach_safe.policy.policy import Policy

# In s. The time between notices, unless a new offer has yet to be asked for.
HEARTBEAT = 0.25
# In s. An offer is news for this long. One that is replaced is kept this long after its last use,
# or a controller behind a slow link might never get to the end of any.
_NEWS = _KEPT = 1.0


class Sender:
    """Times are in s, on any steady clock."""

    def __init__(self) -> None:
        self._id, self._number = secrets.randbits(32), 0
        self._newest: tuple[Policy, str] | None = None
        self._offers: dict[int, Parts] = {}
        self._used_at: dict[int, float] = {}
        self._noticed_at = self._is_news_until = -math.inf

    def offer(self, policy: Policy, goal_id: str, now: float) -> None:
        """Offer a policy as the answer to a goal, unless that is the newest offer."""
        if self._newest == (policy, goal_id):
            return
        if self._newest and self._newest[1] != goal_id:
            self.withdraw()
        self._used_at[self._number] = now
        self._newest, self._number = (policy, goal_id), self._number + 1
        self._offers[self._number] = Parts(replace(policy, goal_id=goal_id))
        self._is_news_until = now + _NEWS

    def withdraw(self) -> None:
        """Offer nothing."""
        self._newest, self._offers = None, {}

    def notice(self, now: float) -> bytes | None:
        """Return a notice, if one is due."""
        self._used_at = {n: at for n, at in self._used_at.items() if now - at < _KEPT}
        kept = {*self._used_at, self._number}
        self._offers = {n: parts for n, parts in self._offers.items() if n in kept}
        if now >= self._is_news_until and now - self._noticed_at < HEARTBEAT:
            return None
        self._noticed_at, goal_id = now, self._newest[1] if self._newest else ''
        return Notice(self._id, tuple(self._offers), goal_id).to_bytes()

    def answer(self, message: bytes, now: float) -> list[bytes]:
        """Return the chunks that a request asks for, as far as the window allows."""
        request = Request.from_bytes(message)
        if not (request and request.learner == self._id and request.offer in self._offers):
            return []
        self._used_at[request.offer] = now
        if request.offer == self._number:
            self._is_news_until = now
        chunks = list(islice(self._chunks(request), WINDOW))
        return [chunk._replace(is_last=chunk is chunks[-1]).to_bytes() for chunk in chunks]

    def _chunks(self, request: Request) -> Iterator[Chunk]:
        parts = self._offers[request.offer]
        for wish in (wish for wish in request.wishes if wish.part < parts.count):
            digest, data = parts.get(wish.part)
            total = math.ceil(len(data) / CHUNK)
            head = Chunk(*request[:3], False, wish.part, digest, total, 0, b'')
            if digest == wish.held:
                yield head
                continue
            for number in range(wish.first, min(wish.beyond, total)):
                yield head._replace(
                    number=number, content=data[number * CHUNK : (number + 1) * CHUNK]
                )
