"""Zstandard, from wherever this Python has it."""

import sys
from collections.abc import Iterable
from functools import cache
from importlib import import_module
from typing import Any

from koopman_reach_safe.errors.base import ReachSafeError


@cache
def zstd() -> Any:
    """Return the module. It is imported late, so that ROS's own Python can read most policies."""
    try:
        return import_module(
            'compression.zstd' if sys.version_info >= (3, 14) else 'backports.zstd'
        )
    except ImportError:
        raise ReachSafeError(
            f'This needs Zstandard, which {sys.executable} lacks. '
            "Activate the workspace's .venv, or run: pip install backports.zstd"
        ) from None


def compressed(pieces: Iterable[Any]) -> bytes:
    """Compress buffers one after another, each with a code of its own."""
    coder = zstd().ZstdCompressor(1)
    return b''.join(
        [*(coder.compress(piece, coder.FLUSH_BLOCK) for piece in pieces), coder.flush()]
    )


def expanded(data: bytes, most: int) -> bytes:
    """Undo `compressed`. Raise ValueError if that fails, or gives more than so many bytes."""
    decoder = zstd().ZstdDecompressor()
    try:
        content: bytes = decoder.decompress(data, most + 1)
    except zstd().ZstdError as error:
        raise ValueError(error) from None
    if not decoder.eof or len(content) > most:
        raise ValueError('a compressed part has the wrong length')
    return content
