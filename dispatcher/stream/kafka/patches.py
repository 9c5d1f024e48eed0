"""All that touches aiokafka's private parts, each with the behaviour that it works around. Hence the pinned version."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.consumer import fetcher
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.memory_records import MemoryRecords

_MOST_BYTES_A_FETCH = 16 << 20
_POLITE_STOP_S = 1.0


def install() -> None:
    fetcher.PartitionRecords._contains_abort_marker = _contains_abort_marker
    fetcher.MemoryRecords = _FetchedBatches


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
    passes `_MOST_BYTES_A_FETCH`, and the consumer fetches the rest again.
    """

    def __init__(self, raw: bytes) -> None:
        self._batches, self._rest = MemoryRecords(raw), memoryview(raw or b"")
        self.size_in_bytes = self._batches.size_in_bytes
        self._decompressed_bytes = 0

    def has_next(self) -> bool:
        return self._decompressed_bytes < _MOST_BYTES_A_FETCH and bool(self._batches.has_next())

    def next_batch(self) -> "_FetchedBatch":
        # A batch begins with an offset of eight bytes, and the length of the rest in four.
        length = 12 + int.from_bytes(self._rest[8:12])
        raw, self._rest = self._rest[:length], self._rest[length:]
        return _FetchedBatch(self._batches.next_batch(), raw, self)

    def read(self, batch: Any, raw: memoryview) -> list[Any]:
        try:
            records = list(batch)
        except UnicodeDecodeError:
            batch = _DefaultRecordBatchPy(raw)
            batch._maybe_uncompress()
            batch._buffer = _LenientBytes(batch._buffer)
            records = list(batch)
        self._decompressed_bytes += sum([len(record.value or b"") + len(record.key or b"") for record in records])
        return records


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
    with suppress(Exception):
        await asyncio.wait_for((client.client if is_producer else client._client).close(), 0.2)
