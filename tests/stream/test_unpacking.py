"""Our reading of Kafka's batches, against aiokafka's writing of them."""

import json
from random import Random

import pytest
from aiokafka import TopicPartition
from aiokafka.errors import CorruptRecordException
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.legacy_records import LegacyRecordBatchBuilder

from dispatcher.events.batch import Batch
from dispatcher.events.batch_decoding import BatchDecoder
from dispatcher.events.decoding import decode
from dispatcher.stream.fetching import FetchedBatches
from dispatcher.stream.records import Record
from dispatcher.stream.transcribing import as_lines
from dispatcher.stream.unpacking import join, unpack
from tests.support.event_scenes import location, order

SOURCE = TopicPartition("orders", 3)


def written(records, codec=0):
    base = records[0].offset
    builder = DefaultRecordBatchBuilder(2, codec, False, -1, -1, -1, 1 << 24)
    for record in records:
        builder.append(record.offset - base, record.timestamp_ms, record.key, record.value, [("trace", b"1")])
    return base.to_bytes(8, "big") + bytes(builder.build()[8:])


def unpacked(raw):
    batches = FetchedBatches(raw)
    while batches.has_next():
        batch, own_bytes = batches.next_with_bytes()
        yield unpack(own_bytes, batch)


def read(raw):
    return join(SOURCE, list(unpacked(raw)))


def random_records(dice, first_offset):
    """With gaps between the offsets, as compaction leaves them."""
    offsets = sorted(dice.sample(range(first_offset, first_offset + 500), 50))
    some_bytes = [None, b"", b"k", b"v" * 200, dice.randbytes(20_000)]
    return [Record(SOURCE, offset, *dice.choices(some_bytes, k=2), dice.randrange(2**42)) for offset in offsets]


def test_batches_of_every_codec_give_their_records_and_a_cut_off_one_is_left_for_the_next_fetch():
    batches = [random_records(Random(codec), 2**40 + 500 * codec) for codec in range(5)]
    raw = b"".join(written(batch, codec) for codec, batch in enumerate(batches))
    records = read(raw + raw[:100])
    assert list(records) == [record for batch in batches for record in batch]
    assert records.from_offset(batches[2][7].offset)[0] == batches[2][7]


@pytest.mark.parametrize("magic", [0, 1])
def test_records_in_the_old_formats_are_read(magic):
    builder = LegacyRecordBatchBuilder(magic, 0, 1024)
    builder.append(2**33, 5, b"key", b"first")
    builder.append(2**33 + 1, 5, None, b"second")
    found = [(record.offset, record.key, record.value) for record in read(bytes(builder.build()))]
    assert found == [(2**33, b"key", b"first"), (2**33 + 1, None, b"second")]


def test_damaged_records_are_refused_or_stay_inside_their_batch():
    dice, refused = Random(1), 0
    [whole] = unpacked(written([Record(SOURCE, offset, b"key", b"value") for offset in range(5)]))
    for _ in range(3000):
        text, at = bytearray(whole.text), dice.randrange(len(whole.text))
        text[at : at + dice.randrange(3)] = dice.choice([b"", dice.randbytes(1), b"\xff" * 9 + b"\x01", b"\xfe" * 11])
        try:
            records = join(SOURCE, [whole._replace(text=text, record_count=dice.choice([-1, 4, 5, 5, 5, 6, 2**31]))])
        except CorruptRecordException:
            refused += 1
        else:
            assert (records.value_begins <= records.value_ends).all() and records.value_ends.max() <= len(text)
    assert 1500 < refused < 2900


def test_the_journal_gets_each_event_of_a_merged_batch_in_sequence():
    dice, decoder, batches = Random(1), BatchDecoder(), []
    for _ in range(3):
        events = [dice.choice([location, location, order])(dice.randrange(60), f"n{n}") for n in range(40)]
        values = [json.dumps(event, indent=dice.choice([None, None, 1])).encode() for event in events]
        records = read(written([Record(SOURCE, offset, None, value) for offset, value in enumerate(values)]))
        batches.append(decoder.decode(records.text, records.value_begins, records.value_ends, records).batch)
    merged = Batch.joined(batches).by_time()
    assert 30 < len(merged.column_rows()) < 90
    assert list(map(decode, as_lines(merged).splitlines())) == merged.events()
