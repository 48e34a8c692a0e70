"""Model and policy files: NumPy archives with a JSON header and a format version, no pickle."""

import io
import json
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.errors.limits import MAX_ARCHIVE_BYTES
from koopman_reach_safe.files.writing import check_writable, write_atomically
from koopman_reach_safe.numerics.arrays import Arrays

FORMAT_VERSION = 3

Header = dict[str, Any]
_Content = TypeVar('_Content')
_MADE_BY = {'model': 'fit', 'policy': 'solve', 'problem': 'solve'}
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    MemoryError,
    NotImplementedError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def pack(kind: str, header: Header, arrays: Arrays) -> bytes:
    """Return the bytes of a file. It is not compressed, because a new policy is in a hurry."""
    text = json.dumps({'kind': kind, 'format_version': FORMAT_VERSION, **header})
    members: dict[str, Any] = {'header': np.frombuffer(text.encode(), np.uint8), **arrays}
    stream = io.BytesIO()
    np.savez(stream, **members)
    return stream.getvalue()


def _read_member(archive: zipfile.ZipFile, name: str) -> Any:
    with archive.open(name) as member:
        return np.lib.format.read_array(member, allow_pickle=False)


def _read_header(archive: zipfile.ZipFile) -> Header:
    return dict(json.loads(_read_member(archive, 'header.npy').tobytes()))


@contextmanager
def refusing_damage(name: str, kind: str) -> Iterator[None]:
    """Turn what goes wrong in reading some file or message into advice."""
    remedy = f"'koopman-reach-safe {_MADE_BY[kind]}'"
    try:
        yield
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise ReachSafeError(
            f'Cannot read the {kind} file {name}: {error.strerror}. '
            f'Check the path, or make the file with {remedy}.'
        ) from None
    except _DAMAGE as error:
        raise ReachSafeError(
            f'{name} is truncated, damaged or not a {kind} file ({error}). '
            f'Copy it again, or make it again with {remedy}.'
        ) from None


def unpack(
    source: str | Path | bytes, kind: str, build: Callable[[Header, Arrays], _Content]
) -> _Content:
    """Read a file, or its bytes, and build its content. `build` raises ValueError on nonsense."""
    stream = io.BytesIO(source) if isinstance(source, bytes) else Path(source).expanduser()
    name = f'The {kind} message' if isinstance(source, bytes) else str(source)
    remedy = f"'koopman-reach-safe {_MADE_BY[kind]}'"
    with refusing_damage(name, kind), zipfile.ZipFile(stream) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > MAX_ARCHIVE_BYTES:
            raise ReachSafeError(
                f'{name} holds {size:,} bytes, and the limit is {MAX_ARCHIVE_BYTES:,}. '
                f"Make it again with {remedy} and a coarser 'resolution'."
            )
        header = _read_header(archive)
        if header['kind'] != kind:
            raise ReachSafeError(
                f'{name} is a {header["kind"]} file, not a {kind} file. {remedy} makes one.'
            )
        if header['format_version'] > FORMAT_VERSION:
            raise ReachSafeError(
                f'{name} has format version {header["format_version"]}, and this release '
                f'reads up to {FORMAT_VERSION}. Upgrade koopman_reach_safe.'
            )
        names = [member for member in archive.namelist() if member != 'header.npy']
        return build(header, {member[:-4]: _read_member(archive, member) for member in names})


def check_destination(path: str | Path, kind: str) -> None:
    """Refuse a path that cannot be written, or whose file is not an older one of this kind."""
    path = Path(path).expanduser()
    check_writable(path)
    if not path.exists() or not path.stat().st_size:
        return
    try:
        with zipfile.ZipFile(path) as archive:
            replaceable = _read_header(archive)['kind'] == kind
    except zipfile.BadZipFile:
        replaceable = path.suffix == '.npz'  # truncated, so nothing is lost
    except _DAMAGE:
        replaceable = False
    if not replaceable:
        raise ReachSafeError(f'{path} exists and is not a {kind} file. Choose another output path.')


def save(path: str | Path, kind: str, data: bytes) -> None:
    """Write packed bytes, so that the file is always either the old one or the new one."""
    check_destination(path, kind)
    write_atomically(Path(path).expanduser(), data)


def within(prefix: str, arrays: Arrays) -> Arrays:
    """Return the arrays whose names start with a prefix, without it."""
    return {name[len(prefix) :]: item for name, item in arrays.items() if name.startswith(prefix)}
