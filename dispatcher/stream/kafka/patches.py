"""With `connection`, all that touches aiokafka's private parts, and why. Hence the pinned version."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.consumer import fetcher
from aiokafka.errors import BrokerResponseError, KafkaError, LeaderNotAvailableError, kafka_errors
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.default_records import DefaultRecordBatch, _DefaultRecordBatchPy
from aiokafka.record.memory_records import MemoryRecords
from msgspec import Struct

from dispatcher.stream.kafka.compression import MOST_BATCH_BYTES, MOST_BATCH_RECORDS, decompress

_MOST_BYTES_A_FETCH = 16 << 20
_POLITE_STOP_S = 1.0
# Places in the header of a batch of format 2.
_LENGTH, _LEADER_EPOCH, _RECORD_COUNT = slice(8, 12), slice(12, 16), slice(57, 61)
_FORMAT, _CODEC_BYTE, _CODEC_BITS, _HEADER_BYTES = 16, 22, 0b111, 61


class FetchedRecord(Struct, gc=False):
    """The fields of a `ConsumerRecord`, which takes several times as long to make and to free, and two more."""

    topic: str
    partition: int
    offset: int
    timestamp: int | None
    timestamp_type: int | None
    key: bytes | None
    value: bytes | None
    checksum: int | None
    serialized_key_size: int
    serialized_value_size: int
    headers: tuple[tuple[str, bytes], ...]
    # Of the leader that wrote it; -1 in the old formats.
    leader_epoch: int = -1
    # Set if the record stands for a whole batch that was not unpacked. Its value is then the batch as it came.
    batch_problem: str | None = None


class _PackedBatch(NamedTuple):
    offset: int
    timestamp: int
    value: bytes
    timestamp_type: int = 0
    key: None = None
    checksum: None = None
    headers: tuple[()] = ()


class InvalidRecordError(BrokerResponseError):  # type: ignore[misc]
    """aiokafka gives it as UnknownError, like much that a retry does mend."""

    errno, message = 87, "INVALID_RECORD"


def install() -> None:
    kafka_errors[InvalidRecordError.errno] = InvalidRecordError
    fetcher.PartitionRecords._contains_abort_marker = _contains_abort_marker
    fetcher.PartitionRecords._consumer_record = _fetched_record
    fetcher.MemoryRecords = _FetchedBatches


async def send(client: AIOKafkaAdminClient | AIOKafkaConsumer, request: object, node: int | None = None) -> Any:
    """A request that aiokafka has no method for, to that broker or to any."""
    return await client._client.send(client._client.get_random_node() if node is None else node, request)


def leader_of(consumer: AIOKafkaConsumer, source: TopicPartition) -> int:
    node = consumer._client.cluster.leader_for_partition(source)
    if node is None or node < 0:
        raise LeaderNotAvailableError(f"{source.topic}-{source.partition}")
    return int(node)


def may_have_leader(consumer: AIOKafkaConsumer, source: TopicPartition) -> bool:
    return bool(consumer._client.cluster.leader_for_partition(source) != -1)


async def refresh_metadata(client: AIOKafkaAdminClient | AIOKafkaConsumer) -> None:
    with suppress(KafkaError):
        await client._client.force_metadata_update()


def _fetched_record(reader: Any, source: TopicPartition, record: Any) -> FetchedRecord:
    """aiokafka drops the leader epoch, without which a reused offset looks like any other."""
    key, value, fetch = record.key, record.value, reader._records
    return FetchedRecord(
        source.topic,
        source.partition,
        record.offset,
        record.timestamp,
        record.timestamp_type,
        reader._key_deserializer(key) if reader._key_deserializer else key,
        reader._value_deserializer(value) if reader._value_deserializer else value,
        record.checksum,
        -1 if key is None else len(key),
        -1 if value is None else len(value),
        tuple(record.headers),
        fetch.leader_epoch,
        fetch.batch_problem,
    )


def _contains_abort_marker(_: object, batch: Any) -> bool:
    """Emptied markers: compaction can leave a transaction marker's batch with no record.

    aiokafka raises "Control batch did not contain any records" at each try, so such a changelog would never restore.
    """
    return any(ControlRecord.parse(marker.key) == ABORT_MARKER for marker in batch)


class _FetchedBatches:
    """aiokafka's `MemoryRecords`, with two changes.

    Odd header names: aiokafka raises UnicodeDecodeError at a name that is not UTF-8, which any librdkafka producer can
    send, and never gets past that record. Such a batch is read again with the bad bytes replaced.

    Well compressed records: aiokafka limits only a fetch's compressed size. Here a fetch ends with the batch that
    passes `_MOST_BYTES_A_FETCH`, and the consumer fetches the rest again. A batch that alone is over the limits of
    `compression` comes out as one record, which says so.
    """

    def __init__(self, raw: bytes) -> None:
        self._batches, self._rest = MemoryRecords(raw), memoryview(raw or b"")
        self.size_in_bytes = self._batches.size_in_bytes
        self._decompressed_bytes = 0
        # Both are about the batch that is being read.
        self.leader_epoch = -1
        self.batch_problem: str | None = None

    def has_next(self) -> bool:
        return self._decompressed_bytes < _MOST_BYTES_A_FETCH and bool(self._batches.has_next())

    def next_batch(self) -> "_FetchedBatch":
        # A batch begins with an offset of eight bytes, and the length of the rest in four.
        length = 12 + int.from_bytes(self._rest[_LENGTH])
        raw, self._rest = self._rest[:length], self._rest[length:]
        return _FetchedBatch(self._batches.next_batch(), raw, self)

    def read(self, batch: Any, raw: memoryview) -> list[Any]:
        self.leader_epoch, self.batch_problem = -1, None
        if raw[_FORMAT] >= 2:
            self.leader_epoch = int.from_bytes(raw[_LEADER_EPOCH], signed=True)
            if raw[_CODEC_BYTE] & _CODEC_BITS:
                if (plain := _unpacked(raw)) is None:
                    return [self._stand_in(_DefaultRecordBatchPy(raw), raw)]
                batch, raw = DefaultRecordBatch(plain), memoryview(plain)
        try:
            records = list(batch)
        except UnicodeDecodeError:
            batch = _DefaultRecordBatchPy(raw)
            batch._buffer = _LenientBytes(batch._buffer)
            records = list(batch)
        self._decompressed_bytes += len(raw)
        return records

    def _stand_in(self, batch: Any, raw: memoryview) -> _PackedBatch:
        last = batch.next_offset - 1
        self.batch_problem = (
            f"the batch at offsets {batch.base_offset} to {last} does not unpack within"
            f" {MOST_BATCH_BYTES >> 20} MiB and {MOST_BATCH_RECORDS} records"
        )
        return _PackedBatch(last, batch.max_timestamp, bytes(raw))


def _unpacked(raw: memoryview) -> bytes | None:
    """The same batch with no compression."""
    if int.from_bytes(raw[_RECORD_COUNT]) > MOST_BATCH_RECORDS:
        return None
    if (records := decompress(raw[_CODEC_BYTE] & _CODEC_BITS, raw[_HEADER_BYTES:])) is None:
        return None
    header = bytearray(raw[:_HEADER_BYTES])
    header[_LENGTH] = (_HEADER_BYTES - _LENGTH.stop + len(records)).to_bytes(4)
    header[_CODEC_BYTE] &= ~_CODEC_BITS
    return bytes(header) + records


class _FetchedBatch:
    def __init__(self, batch: Any, raw: memoryview, fetch: _FetchedBatches) -> None:
        self._batch, self._raw, self._fetch = batch, raw, fetch

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fetch.read(self._batch, self._raw))


class _LenientBytes(bytearray):
    """Its slices decode whatever they hold."""

    def __getitem__(self, index: Any) -> Any:
        item = super().__getitem__(index)
        return _LenientBytes(item) if isinstance(index, slice) else item

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


async def stop_client(client: Any) -> None:
    """`stop()` waits for ever on a broker that is down. After a moment, the client's tasks and sockets are cut."""
    stopping = asyncio.create_task(client.close() if isinstance(client, AIOKafkaAdminClient) else client.stop())
    try:
        await asyncio.wait([stopping], timeout=_POLITE_STOP_S)
    finally:
        if not stopping.done() or stopping.cancelled() or stopping.exception():
            await _cut(client, stopping)


async def _cut(client: Any, stopping: asyncio.Task[None]) -> None:
    is_producer = isinstance(client, AIOKafkaProducer)
    owners = (getattr(client, name, None) for name in ("_sender", "_coordinator", "_fetcher"))
    values = [value for owner in owners if owner for value in vars(owner).values()]
    tasks = [stopping, *(value for value in values if isinstance(value, asyncio.Task))]
    # Some of these tasks answer their first cancellation by waiting on.
    for _ in range(3):
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=0.02)
    # Cutting `stopping` may have cancelled what this waits for, and that must not pass for our own cancellation.
    closing = (client.client if is_producer else client._client).close()
    await asyncio.gather(asyncio.wait_for(closing, 0.2), return_exceptions=True)
