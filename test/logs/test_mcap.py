"""Valid MCAP files that lack optional records, as the format's own library writes them."""

import numpy as np
import pytest
from support.bags import Recording, write_bag

from koopman_reach_safe.logs.bags import read_bags
from koopman_reach_safe.parameters.config import Config

pytestmark = pytest.mark.needs('mcap')


def rewritten(source, path, indexes='ALL', **options):
    from mcap.reader import make_reader
    from mcap.writer import IndexType, Writer

    with source.open('rb') as old, path.open('wb') as new:
        writer, channels = Writer(new, 20_000, index_types=IndexType[indexes], **options), {}
        writer.start('ros2')
        for schema, channel, message in make_reader(old).iter_messages():
            if channel.id not in channels:
                number = writer.register_schema(schema.name, schema.encoding, schema.data)
                channels[channel.id] = writer.register_channel(channel.topic, 'cdr', number)
            writer.add_message(channels[channel.id], message.log_time, message.data, 0)
        writer.finish()
    return path


@pytest.mark.parametrize(
    'options',
    [
        {'indexes': 'CHUNK'},
        {'indexes': 'NONE'},
        {'indexes': 'CHUNK', 'use_statistics': False},
        {'repeat_schemas': False},
        {'repeat_channels': False},
        {'repeat_schemas': False, 'repeat_channels': False, 'use_statistics': False},
        {'use_chunking': False},
        {'use_summary_offsets': False},
    ],
    ids=str,
)
def test_each_gives_the_same_log(tmp_path, options):
    bag = write_bag(tmp_path, Recording(duration=20))
    lean = rewritten(next(bag.glob('*.mcap')), tmp_path / 'lean.mcap', **options)
    log, reference = (read_bags([path], Config()) for path in (lean, bag))
    np.testing.assert_array_equal(log.states, reference.states)
    np.testing.assert_array_equal(log.commands, reference.commands)
    assert log.notes[1:] == reference.notes[1:]
