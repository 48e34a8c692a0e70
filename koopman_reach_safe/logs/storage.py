"""The files of a bag, in any of their forms, read into tables of numbers.

`metadata.yaml` is never opened: it is often missing or wrong, and the files describe themselves.
"""

from __future__ import annotations

from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rosbags.rosbag1 import Reader as Ros1Reader
from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.files.compression import zstd
from koopman_reach_safe.logs import salvage
from koopman_reach_safe.logs.decoding import ZSTD_MAGIC, Decoder, Wanted, decoder_for
from koopman_reach_safe.logs.topics import Topic
from koopman_reach_safe.progress_bar import progress_bar

_SUFFIXES = ('.mcap', '.db3', '.bag', '.zstd', '.active')
_NO_SCHEMA = '__schemaless__'
_FORMATS: dict[bytes, Any] = {
    b'\x89MCAP': (McapReader, salvage.walk_mcap),
    b'SQLite format 3': (Sqlite3Reader, salvage.walk_sqlite),
    b'#ROSBAG V2.0': (Ros1Reader, salvage.walk_ros1),
}


@dataclass
class Contents:
    """What was read from a bag.

    Attributes:
        counts: Messages on each topic.
        tables: For each wanted topic, rows of recorder's time, stamp and fields, end to end.
        undecodable: Messages on each wanted topic that were not what their type says.
        notes: What the user should know of the files.
    """

    counts: Counter[Topic] = field(default_factory=Counter)
    tables: dict[Topic, array[float]] = field(
        default_factory=lambda: defaultdict(lambda: array('d'))
    )
    undecodable: Counter[Topic] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

    def add(self, other: Contents) -> None:
        """Append what another file of the bag holds."""
        self.counts.update(other.counts)
        self.undecodable.update(other.undecodable)
        self.notes += other.notes
        for topic, table in other.tables.items():
            self.tables[topic].extend(table)


def _files_of(bag: Path) -> list[Path]:
    if bag.name == 'metadata.yaml':
        bag = bag.parent
    if not bag.is_dir():
        return [bag]
    files = sorted(file for file in bag.iterdir() if file.suffix in _SUFFIXES and file.is_file())
    if not files:
        raise ReachSafeError(
            f"{bag} holds no .mcap, .db3 or .bag file. Give the folder that 'ros2 bag record' made."
        )
    # Playing a compressed bag leaves its decompressed twin beside it.
    return [file for file in files if file.suffix != '.zstd' or file.with_suffix('') not in files]


def _indexed(reader: Any, wanted: Wanted, counts: Counter[Topic]) -> Iterator[salvage.Record]:
    """Yield the wanted messages by the file's index. Raise LookupError if that leaves some out."""
    reader.open()
    with closing(reader):
        ros1, topics = isinstance(reader, Ros1Reader), {}
        for link in reader.connections:
            topics[link.id] = Topic(link.topic, link.msgtype, link.msgdef.data, ros1)
            counts[topics[link.id]] += link.msgcount
        # Each part of an MCAP file's summary is optional, and `rosbags` relies on them all.
        uncounted = isinstance(reader, McapReader) and not counts.total()
        if uncounted or any(topic.type == _NO_SCHEMA for topic in counts):
            raise LookupError
        links = [link for link in reader.connections if link.msgtype in wanted.fields]
        missing = sum(link.msgcount for link in links)
        for link, logged, data in reader.messages(links) if links else ():
            missing -= 1
            yield topics[link.id], logged, data
        if missing:
            raise LookupError


def _counted(records: Iterator[salvage.Record], counts: Counter[Topic]) -> Iterator[salvage.Record]:
    for record in records:
        counts[record[0]] += 1
        yield record


def _decode(records: Iterator[salvage.Record], wanted: Wanted, contents: Contents) -> bool:
    """Fill the tables, and tell whether the records came to their proper end."""
    decoders: dict[Topic, Decoder] = {}
    with progress_bar('Reading', None, 'messages') as bar:
        while True:
            # Damaged bytes make the readers and decoders raise errors of every kind.
            try:
                topic, logged, data = next(records)
            except StopIteration:
                return True
            except Exception:  # noqa: BLE001
                return False
            if topic.type not in wanted.fields:
                continue
            if topic not in decoders:
                decoders[topic] = decoder_for(topic, wanted)
            try:
                for source, row in decoders[topic](data):
                    contents.tables[source].extend([1e-9 * logged, *row])
            except ReachSafeError:
                raise
            except Exception:  # noqa: BLE001
                contents.undecodable[topic] += 1
            bar.update()


def _read_file(path: Path, wanted: Wanted, scratch: Path) -> Contents | None:
    """Read one file. Return None if it is no bag."""
    with path.open('rb') as stream:
        start = stream.read(16)
    if start.startswith(ZSTD_MAGIC):
        plain = scratch / f'{path.stem}.plain'
        cut_off = suppress(EOFError, zstd().ZstdError)  # what came so far is salvaged
        with zstd().open(path) as source, plain.open('wb') as sink, cut_off:
            while data := source.read1(2**20):
                sink.write(data)
        return _read_file(plain, wanted, scratch)
    for magic, (reader, walk) in _FORMATS.items():
        if not start.startswith(magic):
            continue
        contents = Contents()
        if not salvage.journals(path):
            if _decode(_indexed(reader(path), wanted, contents.counts), wanted, contents):
                return contents
            contents = Contents()
        if not _decode(_counted(walk(path, scratch), contents.counts), wanted, contents):
            contents.notes.append(
                f'{path.name.removesuffix(".plain")} is cut off or damaged. '
                f'Used the {contents.counts.total():,} messages that are whole.'
            )
        return contents
    return None


def read_contents(bag: Path, wanted: Wanted) -> Contents:
    """Read the fields of the wanted types from a bag's folder, or from a single file."""
    contents, readable = Contents(), False
    try:
        for path in _files_of(bag):
            with TemporaryDirectory() as scratch:
                found = _read_file(path, wanted, Path(scratch))
            readable |= found is not None
            contents.add(found or Contents(notes=[f'Skipped {path.name}: empty, or not a bag.']))
    except OSError as error:
        raise ReachSafeError(
            f'Cannot read the bag {bag}: {error.strerror}. Check the path and its permissions. '
            'A compressed or unfinished bag also needs room in the temporary folder (TMPDIR).'
        ) from None
    if not readable:
        raise ReachSafeError(
            f'{bag} is empty, or is not an MCAP, sqlite3 or ROS 1 bag. '
            "Give the folder that 'ros2 bag record' made."
        )
    return contents
