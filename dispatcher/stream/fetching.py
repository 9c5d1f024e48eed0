"""The committed records of one fetch. It takes the place of aiokafka's reader, and moves that one's position."""

from typing import Any

from aiokafka.consumer.fetcher import READ_COMMITTED
from aiokafka.errors import CorruptRecordException
from aiokafka.record.memory_records import MemoryRecords

from dispatcher.stream.records import Records
from dispatcher.stream.unpacking import Unpacked, batch_length, join, unpack

# With the number of records, this bounds what is unpacked at a time, however well it was compressed.
_ENOUGH_BYTES = 4 << 20


class FetchedBatches:
    """aiokafka's `MemoryRecords`, which also keeps the bytes."""

    def __init__(self, raw: bytes) -> None:
        batches = MemoryRecords(raw)
        self.has_next, self.next_batch, self.size_in_bytes = batches.has_next, batches.next_batch, batches.size_in_bytes
        self._rest = memoryview(raw or b"")

    def next_with_bytes(self) -> tuple[Any, memoryview]:
        batch, length = self.next_batch(), batch_length(self._rest)
        raw, self._rest = self._rest[:length], self._rest[length:]
        return batch, raw


class FetchReader:
    """Each call gets the same `PartitionRecords` of aiokafka's."""

    def __init__(self, fetched: Any) -> None:
        self._batches: FetchedBatches = fetched._records
        self._unpacked_to: int = fetched.next_fetch_offset
        self._pending: Records | None = None

    @property
    def has_more(self) -> bool:
        return bool(self._pending or self._batches.has_next())

    def take(self, fetched: Any, most: int) -> Records | None:
        """None when no record is left. The position moves behind those taken, and past markers and aborted records."""
        while not self._pending and self._batches.has_next():
            # A fetch begins with the whole batch that holds its first offset.
            self._pending = self._unpack(fetched, most).from_offset(fetched.next_fetch_offset)
        taken = None
        if self._pending:
            taken, self._pending = self._pending.part(0, most), self._pending.part(most)
        fetched.next_fetch_offset = int(self._pending.offsets[0]) if self._pending else self._unpacked_to
        return taken

    def _unpack(self, fetched: Any, enough_records: int) -> Records:
        kept: list[Unpacked] = []
        records = size = 0
        while self._batches.has_next() and records < enough_records and size < _ENOUGH_BYTES:
            batch, raw = self._batches.next_with_bytes()
            if not batch.validate_crc():
                raise CorruptRecordException(f"a batch of {fetched._tp} fails its checksum")
            if not _is_aborted(fetched, batch) and not batch.is_control_batch:
                kept.append(unpack(raw, batch))
                records, size = records + kept[-1].record_count, size + len(kept[-1].text)
            self._unpacked_to = max(self._unpacked_to, batch.next_offset)
        return join(fetched._tp, kept)


def _is_aborted(fetched: Any, batch: Any) -> bool:
    """Call it on every batch in turn: it follows which producers are inside an aborted transaction."""
    if fetched._isolation_level != READ_COMMITTED or not batch.is_transactional:
        return False
    fetched._consume_aborted_up_to(batch.base_offset)
    if batch.is_control_batch and fetched._contains_abort_marker(batch):
        fetched._aborted_producers.discard(batch.producer_id)
    return batch.producer_id in fetched._aborted_producers
