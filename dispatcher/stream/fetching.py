"""A fetch's bytes as our own `Record`s. It takes the place of aiokafka's reader, which makes three calls a record."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from aiokafka.consumer.fetcher import READ_COMMITTED
from aiokafka.errors import CorruptRecordException

from dispatcher.stream.headerless import HeaderlessBatches
from dispatcher.stream.records import Record


def lean_records(fetched: Any) -> Iterator[Record]:
    """`fetched` is aiokafka's `PartitionRecords`."""
    return chain.from_iterable(_lists_of_records(fetched))


def take(fetched: Any, most: int | None) -> tuple[list[Record], bool]:
    """The next records, and whether more may follow. The position moves to just behind them."""
    records = list(islice(fetched._records_iterator, most))
    if is_full := len(records) == most:
        fetched.next_fetch_offset = records[-1].offset + 1
    return records, is_full


def _lists_of_records(fetched: Any) -> Iterator[list[Record]]:
    aborted = list(fetched._aborted_transactions)
    try:
        yield from _read(fetched, fetched._records)
    except UnicodeDecodeError:
        # One sender's odd header must not stop a partition for good: the fetch is read again, more slowly.
        fetched._aborted_transactions, fetched._aborted_producers = aborted, set()
        yield from _read(fetched, HeaderlessBatches(fetched._records.raw))


def _read(fetched: Any, batches: Any) -> Iterator[list[Record]]:
    source = fetched._tp
    while batches.has_next():
        batch = batches.next_batch()
        if not batch.validate_crc():
            raise CorruptRecordException(f"a batch of {source} fails its checksum")
        if not _is_aborted(fetched, batch) and not batch.is_control_batch:
            records = [Record(source, each.offset, each.key, each.value, each.timestamp) for each in batch]
            # A fetch begins with the whole batch that holds its first offset.
            if records and records[0].offset < fetched.next_fetch_offset:
                records = [record for record in records if record.offset >= fetched.next_fetch_offset]
            yield records
        fetched.next_fetch_offset = max(fetched.next_fetch_offset, batch.next_offset)


def _is_aborted(fetched: Any, batch: Any) -> bool:
    """Call it on every batch in turn: it follows which producers are inside an aborted transaction."""
    if fetched._isolation_level != READ_COMMITTED or not batch.is_transactional:
        return False
    fetched._consume_aborted_up_to(batch.base_offset)
    if batch.is_control_batch and fetched._contains_abort_marker(batch):
        fetched._aborted_producers.discard(batch.producer_id)
    return batch.producer_id in fetched._aborted_producers
