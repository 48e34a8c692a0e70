"""Zstandard, from wherever this Python has it."""

import sys
from collections.abc import Iterable
from typing import Any

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = ['compressed', 'expanded', 'zstd']


def compressed(pieces: Iterable[Any]) -> bytes:
    """Compress buffers one after another, each with a code of its own."""
    coder = zstd.ZstdCompressor(1)
    return b''.join(
        [*(coder.compress(piece, coder.FLUSH_BLOCK) for piece in pieces), coder.flush()]
    )


def expanded(data: bytes, most: int) -> bytes:
    """Undo `compressed`. Raise ValueError if that fails, or gives more than so many bytes."""
    decoder = zstd.ZstdDecompressor()
    try:
        content = decoder.decompress(data, most + 1)
    except zstd.ZstdError as error:
        raise ValueError(error) from None
    if not decoder.eof or len(content) > most:
        raise ValueError('a compressed part has the wrong length')
    return content
