"""aiokafka's own reader, as patched, on batches that it wrote itself."""

import asyncio
import subprocess
import sys
from types import SimpleNamespace

import pytest
from aiokafka import TopicPartition
from aiokafka.consumer import fetcher
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.legacy_records import LegacyRecordBatchBuilder

from dispatcher.stream.kafka import patches
from dispatcher.stream.kafka.compression import MOST_BATCH_BYTES
from tests.support.programs import ROOT

ZSTD = 4
READ_UNDER_A_MEMORY_CAP = """
import resource, sys
from tests.stream.test_patches import fetched

in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + (128 << 20),) * 2)
print([bool(record.batch_problem) for record in fetched(sys.stdin.buffer.read())])
"""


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


@pytest.mark.parametrize("codec", [1, 2, 3, ZSTD])
def test_a_batch_is_read_up_to_the_cap_and_past_it_stands_as_one_record(codec):
    fits, too_large = bytes(MOST_BATCH_BYTES - 100), [b"b", bytes(MOST_BATCH_BYTES)]

    assert [record.value == fits for record in fetched(batch(0, [fits], codec))] == [True]
    stand_in, following = fetched(batch(0, too_large, codec) + batch(2, [b"c" * 500], codec))
    assert "offsets 0 to 1" in stand_in.batch_problem
    assert (following.offset, following.value, following.batch_problem) == (2, b"c" * 500, None)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_small_batch_that_holds_400_mb_is_passed_under_a_memory_cap():
    raw = batch(0, [bytes(1 << 20)] * 400, ZSTD) + batch(400, [b"next"])

    result = subprocess.run([sys.executable, "-c", READ_UNDER_A_MEMORY_CAP], input=raw, capture_output=True, cwd=ROOT)

    assert len(raw) < 50_000
    assert result.stdout.strip() == b"[True, False]", result.stderr


@pytest.mark.parametrize("magic", [0, 1])
def test_records_in_the_old_formats_are_read(magic):
    builder = LegacyRecordBatchBuilder(magic, 0, 1024)
    builder.append(0, 5, b"key", b"first")
    builder.append(1, 5, None, b"second")

    assert [record.value for record in fetched(bytes(builder.build()))] == [b"first", b"second"]


async def test_cutting_a_client_in_the_middle_of_its_close_does_not_cancel_the_caller(monkeypatch):
    monkeypatch.setattr(patches, "_POLITE_STOP_S", 0.01)
    socket_closed = asyncio.get_running_loop().create_future()

    async def close():
        await asyncio.gather(socket_closed)

    await patches.stop_client(SimpleNamespace(stop=close, _client=SimpleNamespace(close=close)))
    assert socket_closed.cancelled()
