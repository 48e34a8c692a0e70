"""A policy as numbered parts: first its basis, in pieces that change apart, and then its tiles."""

from collections.abc import Callable, Sequence
from functools import cache

from koopman_reach_safe.errors.limits import MAX_ARCHIVE_BYTES
from koopman_reach_safe.files import archive
from koopman_reach_safe.files.compression import compressed, expanded
from koopman_reach_safe.link.packets import digest_of
from koopman_reach_safe.numerics.arrays import Arrays
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.policy.tiles import Tiling

# The first words of the names of each part's arrays. The first part has the header, and the rest.
_APART = 'model', 'map', 'keepout', 'terrain'
FIRST_TILE = 1 + len(_APART)


def _part_of(name: str) -> int:
    word = name.partition('_')[0]
    return 1 + _APART.index(word) if word in _APART else 0


class Parts:
    """Packs each part of a policy when it is first asked for.

    Attributes:
        count: Of the parts.
        get: Returns a part's digest and content.
    """

    def __init__(self, policy: Policy) -> None:
        tiling, (header, arrays) = Tiling(policy.grid), policy.basis()

        @cache
        def get(part: int) -> tuple[int, bytes]:
            if part >= FIRST_TILE:
                data = tiling.packed(policy.tables, part - FIRST_TILE, policy.config.state_cost)
            else:
                own = {name: array for name, array in arrays.items() if _part_of(name) == part}
                data = compressed([archive.pack('policy', {} if part else header, own)])
            return digest_of(data), data

        self.count = FIRST_TILE + tiling.count
        self.get: Callable[[int], tuple[int, bytes]] = get


def policy_without_tiles(parts: Sequence[bytes]) -> Policy:
    """Return the policy of a basis, in which no node has a way yet."""

    def whole(header: archive.Header, arrays: Arrays) -> Policy:
        for part in parts[1:]:
            arrays |= archive.unpack(expanded(part, MAX_ARCHIVE_BYTES), 'policy', lambda _, x: x)
        return Policy.from_basis(header, arrays)

    with archive.refusing_damage('The policy message', 'policy'):
        return archive.unpack(expanded(parts[0], MAX_ARCHIVE_BYTES), 'policy', whole)
