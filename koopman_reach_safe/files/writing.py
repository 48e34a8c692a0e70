"""Writing files without ever leaving half of one."""

import os
import uuid
from pathlib import Path

from koopman_reach_safe.errors.base import ReachSafeError


def check_writable(path: Path) -> None:
    """Refuse an output path before any work is spent on it."""
    if path.exists() and not path.is_file():
        raise ReachSafeError(f'{path} is not a regular file. Give the name of a file to write.')
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise ReachSafeError(
            f'Cannot write {path}: {folder} is no writable folder. Choose another.'
        )


def partial_path(path: Path) -> Path:
    """Return a fresh name beside a path, for its content until that is whole."""
    return path.with_name(f'.{path.name}.{uuid.uuid4().hex[:8]}.partial')


def write_atomically(path: Path, data: bytes) -> None:
    """Write beside the destination, flush to the disk, and rename."""
    check_writable(path)
    partial = partial_path(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open('xb') as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    except OSError as error:
        raise ReachSafeError(
            f'Cannot write {path}: {error.strerror}. Choose another path.'
        ) from None
    finally:
        if os.path.lexists(partial):
            partial.unlink()
