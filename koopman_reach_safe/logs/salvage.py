"""The whole messages of a file that `rosbags` cannot open, mostly because a kill cut it off.

Such a file has no index, so its records are walked from the start until one is not whole.
"""

import bz2
import io
import shutil
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, BinaryIO

import lz4.frame

from koopman_reach_safe.files.compression import zstd
from koopman_reach_safe.logs.topics import Topic

# A topic, the recorder's time in ns, and the serialised message.
Record = tuple[Topic, int, bytes]

_DECOMPRESSORS: dict[bytes, Any] = {
    b'zstd': zstd().ZstdDecompressor,
    b'lz4': lz4.frame.LZ4FrameDecompressor,
    b'bz2': bz2.BZ2Decompressor,
}
_MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK, _MCAP_DATA_END = 3, 4, 5, 6, 15
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b'\x02', b'\x05', b'\x07'
_LARGEST_RECORD = 2**28


def _unpacked(compression: bytes, data: bytes) -> BinaryIO:
    """Decompress as much of a chunk as there is."""
    if compression in _DECOMPRESSORS:
        data = _DECOMPRESSORS[compression]().decompress(data)
    return io.BytesIO(data)


def _number(stream: BinaryIO, size: int) -> int:
    data = stream.read(size)
    if len(data) < size:
        raise EOFError
    return int.from_bytes(data, 'little')


def _sized(stream: BinaryIO, size_of_length: int = 4) -> bytes:
    length = _number(stream, size_of_length)
    data = stream.read(min(length, _LARGEST_RECORD))
    if len(data) < length:
        raise EOFError
    return data


def _mcap_records(stream: BinaryIO, inside_chunk: bool = False) -> Iterator[tuple[int, BinaryIO]]:
    while (opcode := stream.read(1)) and opcode[0] != _MCAP_DATA_END:
        if opcode[0] == _MCAP_CHUNK:
            body = io.BytesIO(stream.read(min(_number(stream, 8), _LARGEST_RECORD)))
            body.seek(28)  # times, size and checksum
            compression = _sized(body)
            yield from _mcap_records(_unpacked(compression, body.read()[8:]), inside_chunk=True)
        else:
            yield opcode[0], io.BytesIO(_sized(stream, 8))
    if not opcode and not inside_chunk:
        raise EOFError


def walk_mcap(path: Path, scratch: Path) -> Iterator[Record]:
    """Yield the messages of an MCAP file, and raise EOFError where it is cut off."""
    schemas: dict[int, tuple[str, str]] = {}
    channels: dict[int, Topic] = {}
    with path.open('rb') as stream:
        stream.seek(8)
        for opcode, body in _mcap_records(stream):
            if opcode == _MCAP_SCHEMA:
                number, name, _ = _number(body, 2), _sized(body), _sized(body)
                schemas[number] = name.decode(), _sized(body).decode(errors='replace')
            elif opcode == _MCAP_CHANNEL:
                number, schema = _number(body, 2), schemas.get(_number(body, 2), ('unknown', ''))
                channels[number] = Topic(_sized(body).decode(), schema[0], schema[1])
            elif opcode == _MCAP_MESSAGE:
                number, _, logged, _ = struct.unpack('<HIQQ', body.read(22))
                yield channels[number], logged, body.read()


def _ros1_fields(data: bytes) -> dict[bytes, bytes]:
    stream, fields = io.BytesIO(data), {}
    while stream.tell() < len(data):
        name, _, value = _sized(stream).partition(b'=')
        fields[name] = value
    return fields


def _ros1_records(stream: BinaryIO) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    while stream.read(1):
        stream.seek(-1, io.SEEK_CUR)
        header = _ros1_fields(_sized(stream))
        if header[b'op'] == _ROS1_CHUNK:
            # The length of the chunk that was being written is still 0.
            data = stream.read(min(_number(stream, 4) or _LARGEST_RECORD, _LARGEST_RECORD))
            yield from _ros1_records(_unpacked(header[b'compression'], data))
        else:
            yield header, _sized(stream)


def walk_ros1(path: Path, scratch: Path) -> Iterator[Record]:
    """Yield the messages of a ROS 1 bag that has lost its index, and then raise EOFError."""
    topics = {}
    with path.open('rb') as stream:
        stream.readline()
        for header, data in _ros1_records(stream):
            if header[b'op'] == _ROS1_CONNECTION:
                fields = _ros1_fields(data)
                topics[header[b'conn']] = Topic(
                    header[b'topic'].decode(),
                    fields[b'type'].decode().replace('/', '/msg/'),
                    fields[b'message_definition'].decode(errors='replace'),
                    ros1=True,
                )
            elif header[b'op'] == _ROS1_MESSAGE:
                seconds, nanoseconds = struct.unpack('<II', header[b'time'])
                yield topics[header[b'conn']], seconds * 10**9 + nanoseconds, data
    raise EOFError


def journals(path: Path) -> list[Path]:
    """Return the write-ahead log or rollback journal that a killed recorder left beside a file."""
    beside = (path.with_name(path.name + suffix) for suffix in ('-wal', '-journal'))
    return [file for file in beside if file.is_file() and file.stat().st_size]


def walk_sqlite(path: Path, scratch: Path) -> Iterator[Record]:
    """Yield the messages of an sqlite3 file and its journal, and raise where they are cut off."""
    unfinished, options = journals(path), '?immutable=1'
    if unfinished:  # SQLite replays a journal by writing, so it gets a copy
        for file in (path, *unfinished):
            shutil.copyfile(file, scratch / file.name)
        path, options = scratch / path.name, ''
    with closing(sqlite3.connect(path.absolute().as_uri() + options, uri=True)) as database:
        # This makes SQLite open a file that is shorter than its header says.
        database.execute('PRAGMA writable_schema = ON')
        rows = database.execute('SELECT id, name, type FROM topics')
        topics = {number: Topic(name, kind) for number, name, kind in rows}
        for number, logged, data in database.execute(
            'SELECT topic_id, timestamp, data FROM messages'
        ):
            if number in topics and isinstance(data, bytes):
                yield topics[number], logged, data
    if unfinished:
        raise EOFError
