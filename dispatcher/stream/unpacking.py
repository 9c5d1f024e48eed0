"""Kafka's record batches, unpacked and joined as `Records`."""

import struct
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from aiokafka import TopicPartition, codec
from aiokafka.errors import CorruptRecordException, UnsupportedCodecError
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from dispatcher.stream.records import Records
from dispatcher.stream.wire import ROWS, find_records

# Every format begins with an offset, the length of the rest, four other bytes and the format's number.
_START = struct.Struct(">8xi4xb")
_LENGTH_COUNTS_FROM = 12
# Format 2: base offset, attributes, base timestamp, greatest timestamp and count.
_HEADER = struct.Struct(">q13xh4xqq14xi")
_CODEC_BITS, _BROKER_TIME_BIT = 0x07, 0x08
_CODECS: Mapping[int, Callable[[memoryview], bytes | memoryview]] = {
    0: lambda packed: packed,
    1: codec.gzip_decode,
    2: codec.snappy_decode,
    3: codec.lz4_decode,
    4: codec.zstd_decode,
}


class Unpacked(NamedTuple):
    base_offset: int
    base_timestamp_ms: int
    record_count: int
    text: bytes | memoryview


def batch_length(raw: memoryview) -> int:
    """Of the first batch in these bytes."""
    return _LENGTH_COUNTS_FROM + int(_START.unpack_from(raw)[0])


def unpack(raw: memoryview, batch: Any) -> Unpacked:
    """`batch` is aiokafka's view of the same bytes."""
    if _START.unpack_from(raw)[1] < 2:
        raw = _in_format_2(batch)
    base_offset, attributes, first_ms, last_ms, count = _HEADER.unpack_from(raw)
    decompress = _CODECS.get(attributes & _CODEC_BITS)
    if decompress is None:
        raise UnsupportedCodecError(f"a batch is compressed with the unknown codec {attributes & _CODEC_BITS}")
    # Where the broker set the time, it did so for the whole batch, and the sender's deltas are a small error.
    timestamp_ms = last_ms if attributes & _BROKER_TIME_BIT else first_ms
    return Unpacked(base_offset, timestamp_ms, count, decompress(raw[_HEADER.size :]))


def join(source: TopicPartition, batches: Sequence[Unpacked]) -> Records:
    text = b"".join([batch.text for batch in batches])
    sizes = np.array([(*batch[:3], len(batch.text)) for batch in batches], np.int64).reshape(-1, 4)
    if all(0 <= batch.record_count <= len(batch.text) for batch in batches):
        table = np.empty((ROWS, sizes[:, 2].sum()), np.int64)
        if find_records(np.frombuffer(text, np.uint8), sizes, table):
            return Records(source, text, table)
    raise CorruptRecordException(f"a batch of {source} does not hold the records that it announces")


def _in_format_2(batch: Any) -> memoryview:
    """For records from before Kafka 0.11. The base offset is 0, so a delta is the offset itself."""
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 1 << 30)
    for record in batch:
        builder.append(record.offset, record.timestamp or 0, record.key, record.value, [])
    return memoryview(builder.build())
