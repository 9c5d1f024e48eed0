"""Writing to Kafka: an outbox of records, and the one function that commits it."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from aiokafka import AIOKafkaProducer, TopicPartition, errors
from aiokafka.errors import KafkaError

from dispatcher.errors import DispatcherError
from dispatcher.stream.kafka.client import Cluster
from dispatcher.stream.kafka.patches import InvalidRecordError
from dispatcher.stream.kafka.topics import Topics, group_of

# Beside each of the group's offsets stands this, with the changelog's name.
CHANGELOG_NOTE = "changelog="

# The brokers would refuse the same records after a restore.
_REMEDIES = {
    errors.MessageSizeTooLargeError: "raise its max.message.bytes",
    errors.RecordListTooLargeError: "raise its segment.bytes",
    errors.TopicAuthorizationFailedError: "grant the right Write on it",
    errors.InvalidTimestampError: "set this machine's clock, or relax the topic's limits on timestamps",
    InvalidRecordError: "set its cleanup.policy to delete, and turn off any validation of its records",
}

Headers = Sequence[tuple[str, bytes]]
_Outgoing = tuple[bytes | None, bytes | None, list[tuple[str, bytes]]]
_NO_HEADERS: list[tuple[str, bytes]] = []


class Outbox:
    def __init__(self) -> None:
        self._records: defaultdict[TopicPartition, list[_Outgoing]] = defaultdict(list)
        self._touched: set[TopicPartition] = set()

    def add(self, to: TopicPartition, key: bytes | None, value: bytes | None, headers: Headers = ()) -> None:
        self._records[to].append((key, value, list(headers)))

    def extend(self, to: TopicPartition, pairs: Iterable[tuple[bytes, bytes | None]]) -> None:
        self._records[to].extend([(key, value, _NO_HEADERS) for key, value in pairs])

    def touch(self, to: TopicPartition) -> None:
        """The transaction's marker is written there even if no record is. No reader sees one."""
        self._touched.add(to)

    def size(self) -> int:
        return sum(len(value) for records in self._records.values() for _, value, _ in records if value)

    async def send(self, producer: AIOKafkaProducer) -> dict[TopicPartition, int]:
        """Empties the outbox. Once the brokers have every record, it returns the offset after each partition's last."""
        records, self._records = self._records, defaultdict(list)
        filled = [to for to in records if records[to]]
        touched, self._touched = self._touched.difference(filled), set()
        for to in touched:
            # An empty batch is never sent, but it adds its partition to the transaction.
            await (await producer.send_batch(producer.create_batch(), to.topic, partition=to.partition))
        ends = await asyncio.gather(*(_send_or_explain(producer, to, records[to]) for to in filled))
        return dict(zip(filled, ends, strict=True))


async def commit(
    cluster: Cluster,
    producer: AIOKafkaProducer,
    outbox: Outbox,
    offsets: Mapping[TopicPartition, int],
    timeout_s: float | None = None,
) -> dict[TopicPartition, int]:
    """Writes all of the outbox and the offsets, or nothing. Returns the offset after each partition's last record.

    After an error it is unknown which of the two happened. So the caller drops this producer and its own memory:
    the next producer's start settles the transaction, and the changelog then says what holds.
    """
    try:
        async with cluster.transaction_deadline(timeout_s):
            # 1. Begin only now, with everything computed: a transaction that stays open times out.
            await producer.begin_transaction()
            # 2. Send the records, and beside them the offsets, which the group keeps for lag monitors.
            sends = [outbox.send(producer)]
            if offsets:
                note = CHANGELOG_NOTE + Topics.named_in(cluster.settings).state
                noted = {source: (offset, note) for source, offset in offsets.items()}
                sends.append(producer.send_offsets_to_transaction(noted, group_of(cluster.settings)))
            # 3. Wait for every acknowledgement: aiokafka would commit in spite of a send that failed.
            ends, *_ = await asyncio.gather(*sends)
            # 4. Commit. If another instance has taken the partition, the broker refuses.
            await producer.commit_transaction()
            return ends
    except AssertionError as error:
        # This is how aiokafka says that the producer had already failed.
        raise KafkaError(str(error)) from error


async def _send_or_explain(producer: AIOKafkaProducer, to: TopicPartition, records: list[_Outgoing]) -> int:
    try:
        return await _send_in_batches(producer, to, records)
    except KafkaError as error:
        # A topic that may not be written fails the sends to all others too, with an error that names it.
        if type(error) not in _REMEDIES or (error.args and to.topic not in str(error)):
            raise
        largest = max(len(value or b"") for _, value, _ in records)
        raise DispatcherError(
            f"the topic {to.topic} refuses the service's records, of up to {largest} bytes"
            f" ({type(error).__name__}): {_REMEDIES[type(error)]}"
        ) from None


async def _send_in_batches(producer: AIOKafkaProducer, to: TopicPartition, records: list[_Outgoing]) -> int:
    """A batch has one future where `send` has one a record, which makes this several times cheaper."""

    async def hand_over(batch: Any) -> None:
        acknowledgements.append(await producer.send_batch(batch, to.topic, partition=to.partition))

    acknowledgements: list[asyncio.Future[Any]] = []
    batch, now_ms = producer.create_batch(), int(time.time() * 1000)
    for key, value, headers in records:
        while batch.append(timestamp=now_ms, key=key, value=value, headers=headers) is None:
            await hand_over(batch)
            batch = producer.create_batch()
    await hand_over(batch)
    *_, last = await asyncio.gather(*acknowledgements)
    return int(last.offset + batch.record_count())
