"""The controller's end: an offer's basis, then the tiles round the robot, and then the rest."""

import math
from collections import deque
from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from typing import Protocol

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.link.download import Download
from koopman_reach_safe.link.packets import Chunk, Notice, digest_of, from_the_learner
from koopman_reach_safe.link.parts import FIRST_TILE, policy_without_tiles
from koopman_reach_safe.link.tile_cache import TileCache
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.policy.policy import Policy

# In s. A learner that has said nothing for this long is out of reach.
_SILENCE = 3.0
# In s. Far tiles are renewed once a policy has lasted this long, with this pause between requests.
_CALM, _PAUSE = 1.0, 0.1
# Tiles that may wait to be unpacked before more are asked for.
_BACKLOG = 3


class Follower(Protocol):
    """What a receiver asks of the controller."""

    def allows(self, goal_id: str) -> bool:
        """Tell whether a policy for a goal is wanted."""

    def load(self, job: Callable[[], Policy], done: Callable[[Policy | None], None]) -> None:
        """Run a slow job, and call back with its policy, or with None if that is refused."""

    def position_in(self, policy: Policy) -> Vector | None:
        """Return where the robot is, if that is known."""

    def take_up(self, policy: Policy) -> None:
        """Follow a policy."""

    def refuse(self, error: ReachSafeError) -> None:
        """Note that a policy is of no use."""


class _Stage(Enum):
    BASIS = auto()
    LOADING = auto()
    NEAR = auto()
    FOLLOWED = auto()


class Receiver:
    """Times are in s, on any steady clock. No call takes longer than to unpack a tile.

    Attributes:
        is_busy: Whether `advance` should be called again within milliseconds.
        edition: It counts the tiles that have come.
    """

    def __init__(self, follower: Follower) -> None:
        self._follower, self.is_busy, self.edition = follower, False, 0
        self._begun: dict[int, int] = {}
        self._download: Download | None = None
        self._stage, self._heard_at, self._far_due = _Stage.BASIS, math.inf, 0.0
        self._basis, self._basis_digests = [b''] * FIRST_TILE, dict[int, int]()
        self._packed: deque[tuple[int, bytes]] = deque()
        self._offered: tuple[Policy, TileCache] | None = None
        self._followed: TileCache | None = None

    def is_cut_off(self, now: float) -> bool:
        """Tell whether a learner was heard, and is no more."""
        return now - self._heard_at > _SILENCE

    def has_gaps(self, policy: Policy, position: Vector) -> bool:
        """Tell whether tiles of a policy near a position have yet to come."""
        return bool(self._followed and self._followed.has_gaps(policy, position))

    def hear(self, message: bytes, now: float) -> None:
        """Take in what a learner has sent."""
        packet, download = from_the_learner(message), self._download
        self._heard_at = now if packet else self._heard_at
        if isinstance(packet, Notice):
            self._note(packet)
        elif isinstance(packet, Chunk) and download:
            is_tile = packet.part >= FIRST_TILE
            if is_tile and self._offered:
                if data := download.take(packet, self._offered[1].held, now):
                    self._packed.append((packet.part, data))
            elif not is_tile and (data := download.take(packet, self._basis_digests, now)):
                self._basis[packet.part], self._basis_digests[packet.part] = data, digest_of(data)

    def _note(self, notice: Notice) -> None:
        download = self._download
        if download and download.learner == notice.learner:
            if download.offer not in notice.offers:
                self._begin(None)
            elif self._stage is not _Stage.FOLLOWED:
                return  # or with a policy every moment, none might ever be followed
        is_new = notice.offers and notice.offers[-1] != self._begun.get(notice.learner)
        if is_new and self._follower.allows(notice.goal_id):
            self._begun[notice.learner] = notice.offers[-1]
            self._begin(Download(notice.learner, notice.offers[-1]))

    def _begin(self, download: Download | None) -> None:
        self._download, self._stage, self._offered = download, _Stage.BASIS, None
        self._packed.clear()

    def _loaded(self, download: Download, policy: Policy | None) -> None:
        if download is self._download and not policy:
            self._begin(None)
        elif download is self._download and policy:
            followed = self._followed
            tile_cache = followed if followed and followed.serves(policy) else TileCache(policy)
            self._offered, self._stage = (tile_cache.behind(policy), tile_cache), _Stage.NEAR

    def advance(self, now: float) -> bytes | None:
        """Do a little of what is due, and return a request to send."""
        download, self.is_busy = self._download, False
        if not download:
            return None
        try:
            if self._offered:
                wanted, held = (
                    self._advance_tiles(download, *self._offered, now),
                    self._offered[1].held,
                )
            else:
                wanted, held = self._advance_basis(download), self._basis_digests
        except ReachSafeError as error:
            self._begin(None)
            self._follower.refuse(error)
            return None
        if self._stage is _Stage.LOADING:
            return download.reminder()
        asks = bool(wanted) and not self.is_cut_off(now)
        self.is_busy |= asks or bool(self._packed) or download.is_expecting(now)
        has_room = len(self._packed) < _BACKLOG
        return download.request(wanted, held, now) if asks and has_room else None

    def _advance_basis(self, download: Download) -> list[int]:
        wanted = [part for part in range(FIRST_TILE) if part not in download.done]
        if not wanted and self._stage is _Stage.BASIS:
            self._stage = _Stage.LOADING
            job = partial(policy_without_tiles, list(self._basis))
            self._follower.load(job, partial(self._loaded, download))
        return wanted

    def _advance_tiles(
        self, download: Download, policy: Policy, tile_cache: TileCache, now: float
    ) -> list[int]:
        """Unpack a tile, or have the policy followed. Return the parts to ask for."""
        was_packed = bool(self._packed)
        if was_packed:
            tile_cache.stage(*self._packed.popleft())
            self.edition += 1
        elif self._stage is _Stage.FOLLOWED and len(download.done) == FIRST_TILE + tile_cache.count:
            return []
        near, far = (
            [part for part in parts if part not in download.done]
            for parts in tile_cache.by_distance(self._follower.position_in(policy))
        )
        if self._stage is _Stage.NEAR:
            self.is_busy = not near
            if not (near or was_packed):
                tile_cache.commit()
                self._stage, self._followed, self._far_due = (
                    _Stage.FOLLOWED,
                    tile_cache,
                    now + _CALM,
                )
                self._follower.take_up(policy)
            return near
        tile_cache.commit()
        lacking = near or [part for part in far if part not in tile_cache.held]
        if lacking or now < self._far_due:
            return lacking
        self._far_due = now + _PAUSE
        return far
