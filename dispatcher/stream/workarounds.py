"""With `fetching`, all that touches aiokafka's private parts. It is pinned for their sake."""

import asyncio
import sys
from contextlib import suppress
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.consumer import fetcher
from aiokafka.consumer.fetcher import FetchResult, PartitionRecords
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord

from dispatcher.stream.fetching import FetchedBatches, FetchReader

# The options of a consumer that gives `Records`. The deserializer is never called: it only marks the consumer.
_LEAN = object()
LEAN_RECORDS = {"value_deserializer": _LEAN}

_POLITE_STOP_S = 1.0
_get_full_records = FetchResult.getall


def install() -> None:
    PartitionRecords._contains_abort_marker = _contains_abort_marker
    FetchResult.getall = _get_records
    fetcher.MemoryRecords = FetchedBatches


def _get_records(result: Any, max_records: int | None = None) -> Any:
    fetched = result._partition_records
    if fetched is None or fetched._value_deserializer is not _LEAN:
        return _get_full_records(result, max_records)
    if not result.check_assignment(result._topic_partition):
        return []
    if not isinstance(fetched._records_iterator, FetchReader):
        fetched._records_iterator = FetchReader(fetched)
    reader = fetched._records_iterator
    records = reader.take(fetched, max_records or sys.maxsize)
    result._update_position()
    if not reader.has_more:
        result._partition_records = None
    return records or []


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
