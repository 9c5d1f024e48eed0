"""With `headerless`, all that touches aiokafka's private parts. The project pins it to 0.14 for their sake."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.consumer import fetcher
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord

from dispatcher.stream.headerless import HeaderlessBatches, RereadableBatches
from dispatcher.stream.records import Record

# The options of a consumer that gives `Record`s. The deserializer is never called: it only marks the consumer.
_LEAN = object()
LEAN_RECORDS = {"value_deserializer": _LEAN}

_POLITE_STOP_S = 1.0
_full_record, _strict_unpack = PartitionRecords._consumer_record, PartitionRecords._unpack_records


def install() -> None:
    PartitionRecords._contains_abort_marker = _contains_abort_marker
    PartitionRecords._consumer_record = _consumer_record
    PartitionRecords._unpack_records = _unpack_records
    # The same records, without a Python call for each.
    PartitionRecords.__iter__ = lambda fetched: fetched._records_iterator
    fetcher.MemoryRecords = RereadableBatches


def _unpack_records(fetched: Any) -> Iterator[Any]:
    """One sender's odd header must not stop a partition for good: that fetch is read again, more slowly."""
    aborted = list(fetched._aborted_transactions)
    try:
        yield from _strict_unpack(fetched)
    except UnicodeDecodeError:
        if fetched._value_deserializer is not _LEAN:
            raise
        resume_at = fetched.next_fetch_offset
        fetched._records = HeaderlessBatches(fetched._records.raw)
        fetched._aborted_transactions, fetched._aborted_producers = aborted, set()
        yield from (record for record in _strict_unpack(fetched) if record.offset >= resume_at)


def _consumer_record(fetched: Any, source: Any, raw: Any) -> Any:
    if fetched._value_deserializer is _LEAN:
        return Record(source, raw.offset, raw.key, raw.value, raw.timestamp)
    return _full_record(fetched, source, raw)


def _contains_abort_marker(_: object, batch: Any) -> bool:
    """Compaction can leave a transaction marker's batch empty. aiokafka raises on that, and would never restore."""
    marker = next(batch, None)
    return marker is not None and bool(ControlRecord.parse(marker.key) == ABORT_MARKER)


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
