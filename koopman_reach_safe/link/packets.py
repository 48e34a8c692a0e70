"""What a learner and a controller say to each other. Each message fits one network packet.

A policy on offer has numbered parts, which are cut into chunks. Nothing is ever acknowledged: the
controller asks again for what it lacks. A release that changes these must rename their topics.
"""

from __future__ import annotations

import hashlib
import struct
from typing import NamedTuple

# In bytes. With the headers of this, DDS and a VPN, a chunk is never fragmented.
CHUNK = 1152
# The most that one request is answered with, which bounds the queue on a slow link.
WINDOW = 48
# The most parts in one request, each of which the learner may have to pack.
MOST_WISHES = 12

_NOTICE, _CHUNK = b'N', b'C'
_NOTICE_HEAD, _CHUNK_HEAD = struct.Struct('<cIH'), struct.Struct('<cIId?IQII')
_REQUEST_HEAD, _WISH = struct.Struct('<IId'), struct.Struct('<IQII')


def digest_of(data: bytes) -> int:
    """Return the name of some content."""
    return int.from_bytes(hashlib.blake2b(data, digest_size=8).digest(), 'little')


class Notice(NamedTuple):
    """A learner's heartbeat: its random id, its offers' numbers from the oldest, and their goal."""

    learner: int
    offers: tuple[int, ...]
    goal_id: str

    def to_bytes(self) -> bytes:
        """Return it as a message."""
        head = _NOTICE_HEAD.pack(_NOTICE, self.learner, len(self.offers))
        return head + struct.pack(f'<{len(self.offers)}I', *self.offers) + self.goal_id.encode()


class Chunk(NamedTuple):
    """A piece of a part. It has no content if the controller holds that part already.

    Attributes:
        learner: As in `Notice`.
        offer: Its number.
        asked_at: That of the request.
        is_last: Whether it ends the answer.
        part: Its number.
        digest: Of the whole part.
        total: The part's chunks.
        number: This one's among them.
        content: At most `CHUNK` bytes.
    """

    learner: int
    offer: int
    asked_at: float
    is_last: bool
    part: int
    digest: int
    total: int
    number: int
    content: bytes

    def to_bytes(self) -> bytes:
        """Return it as a message."""
        return _CHUNK_HEAD.pack(_CHUNK, *self[:-1]) + self.content


class Wish(NamedTuple):
    """The chunks of a part from `first` to before `beyond`, unless its digest is the `held` one."""

    part: int
    held: int
    first: int
    beyond: int


class Request(NamedTuple):
    """Wishes of one offer, the most urgent first, and the time on the controller's clock."""

    learner: int
    offer: int
    asked_at: float
    wishes: list[Wish]

    def to_bytes(self) -> bytes:
        """Return it as a message."""
        return _REQUEST_HEAD.pack(*self[:3]) + b''.join(_WISH.pack(*wish) for wish in self.wishes)

    @classmethod
    def from_bytes(cls, data: bytes) -> Request | None:
        """Undo `to_bytes`, or return None for anything else."""
        try:
            wishes = [Wish(*wish) for wish in _WISH.iter_unpack(data[_REQUEST_HEAD.size :])]
            learner, offer, asked_at = _REQUEST_HEAD.unpack_from(data)
        except struct.error:
            return None
        return cls(learner, offer, asked_at, wishes[:MOST_WISHES])


def from_the_learner(data: bytes) -> Notice | Chunk | None:
    """Read a message, or return None if it is neither."""
    try:
        if data[:1] == _CHUNK:
            return Chunk._make((*_CHUNK_HEAD.unpack_from(data)[1:], data[_CHUNK_HEAD.size :]))
        kind, learner, count = _NOTICE_HEAD.unpack_from(data)
        offers = struct.unpack_from(f'<{count}I', data, _NOTICE_HEAD.size)
        goal_id = data[_NOTICE_HEAD.size + 4 * count :].decode()
    except (struct.error, UnicodeDecodeError):
        return None
    return Notice(learner, offers, goal_id) if kind == _NOTICE else None
