"""aiokafka's own reader, as patched, on batches that it wrote itself."""

import pytest
from aiokafka import TopicPartition
from aiokafka.consumer import fetcher
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.legacy_records import LegacyRecordBatchBuilder

from dispatcher.stream.kafka import patches

ZSTD = 4


def batch(base_offset, values, codec=0, header="trace"):
    builder = DefaultRecordBatchBuilder(2, codec, False, -1, -1, -1, 1 << 30)
    for delta, value in enumerate(values):
        builder.append(delta, 5, b"key", value, [(header, b"1")])
    return base_offset.to_bytes(8) + bytes(builder.build()[8:])


def fetched(raw, offset=0):
    patches.install()
    source, batches = TopicPartition("orders", 0), fetcher.MemoryRecords(raw)
    return fetcher.PartitionRecords(source, batches, [], offset, None, None, False, fetcher.READ_COMMITTED)


def test_a_header_name_that_is_not_utf_8_costs_no_record_and_repeats_none():
    odd = batch(1, [b"b", None, b"\xff"], header="cafe").replace(b"cafe", b"caf\xe9")

    records = list(fetched(batch(0, [b"a"]) + odd + batch(4, [b"c"])))

    assert [(record.offset, record.value) for record in records] == list(enumerate([b"a", b"b", None, b"\xff", b"c"]))
    assert records[1].headers == (("caf\ufffd", b"1"),)


def test_a_well_compressed_fetch_is_read_in_parts():
    raw = b"".join(batch(offset, [bytes(1 << 20)], ZSTD) for offset in range(100))
    first = fetched(raw)

    assert len(list(first)) == first.next_fetch_offset == 16


@pytest.mark.parametrize("magic", [0, 1])
def test_records_in_the_old_formats_are_read(magic):
    builder = LegacyRecordBatchBuilder(magic, 0, 1024)
    builder.append(0, 5, b"key", b"first")
    builder.append(1, 5, None, b"second")

    assert [record.value for record in fetched(bytes(builder.build()))] == [b"first", b"second"]
