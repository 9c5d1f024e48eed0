"""Feeds the board from Kafka. It reads committed records, in no group, and writes nothing."""

import asyncio
import time
from dataclasses import dataclass, field

import structlog
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import TopicAuthorizationFailedError

from dispatcher.board.board import Board
from dispatcher.board.store import Store
from dispatcher.errors import DispatcherError, UsageError
from dispatcher.stream.kafka.client import BROKER_FAILURES, Cluster, describe
from dispatcher.stream.kafka.topics import Topics
from dispatcher.stream.state.checkpoint import CHECKPOINT_KEY, read_checkpoint

_PROBE_S = 2.0
_RECONNECT_S = 2.0
# Stories begin this long before the board's start.
_LOOK_BACK_S = 2 * 3600
# Few enough that the page is answered in between.
_BATCH_RECORDS = 5000

log = structlog.get_logger()


@dataclass
class _Changes:
    """One changelog partition's records on their way to the store. Only a key's last value is ever decoded."""

    partial: dict[bytes, bytes | None] = field(default_factory=dict)
    whole: dict[bytes, bytes | None] = field(default_factory=dict)
    checkpoint: ConsumerRecord | None = None

    def add(self, record: ConsumerRecord) -> None:
        # A fetch may end inside a transaction, whose last record is the checkpoint.
        if record.key == CHECKPOINT_KEY and record.value:
            self.whole |= self.partial
            self.partial, self.checkpoint = {}, record
        else:
            self.partial[record.key or b""] = record.value

    def flush(self, store: Store) -> None:
        if record := self.checkpoint:
            checkpoint = read_checkpoint(record.value)
            store.apply(
                record.partition, self.whole, checkpoint.closed or 0, record.timestamp / 1000, checkpoint.layout
            )
            self.whole, self.checkpoint = {}, None


async def follow(board: Board, cluster: Cluster) -> None:
    """Runs until cancelled. Only a refused login or certificate at the start ends it."""
    while True:
        try:
            async with cluster.deadline():
                await cluster.check_access()
            async with cluster.admin() as admin:
                await _Reading(board, cluster, admin).run()
        except (DispatcherError, *BROKER_FAILURES) as error:
            if isinstance(error, UsageError) and board.current_at is None:
                raise
            obstacle = _obstacle(error, cluster)
            if obstacle != board.obstacle:
                log.warning("board_stale", error=cluster.explain(error))
            board.obstacle = obstacle
            await asyncio.sleep(_RECONNECT_S)


def _obstacle(error: Exception, cluster: Cluster) -> str:
    if isinstance(error, DispatcherError):
        return str(error)[:1].upper() + str(error)[1:]
    if isinstance(error, TopicAuthorizationFailedError):
        return f"The board has no right to read a topic: {describe(error)}"
    return "The board cannot log in to Kafka" if cluster.logins.refusal else "Kafka does not answer"


class _Reading:
    """One connection. It reads the changelog from its start, since tombstones may have expired during an outage."""

    def __init__(self, board: Board, cluster: Cluster, admin: AIOKafkaAdminClient) -> None:
        self._board, self._cluster, self._admin = board, cluster, admin
        self._topics = Topics.named_in(cluster.settings)

    async def run(self) -> None:
        partitions = await self._partitions()
        changes = {source: _Changes() for source in partitions if source.topic == self._topics.state}
        store = Store(len(changes))
        self._board.obstacle = "The board is reading the dispatcher's state"
        async with self._cluster.consumer(fetch_max_wait_ms=200) as consumer:
            consumer.assign(partitions)
            # Asking about a topic by name creates it again after a deletion, if the broker allows that.
            consumer._client.set_topics([])
            await self._skip_old_events(consumer, [source for source in partitions if source not in changes])
            while True:
                asked_at, ends = time.monotonic(), await self._ends(consumer, partitions)
                async with self._cluster.deadline() as deadline:
                    while not all([await consumer.position(source) >= end for source, end in ends.items()]):
                        if await self._fetch(consumer, changes, store):
                            deadline.reschedule(time.monotonic() + self._cluster.settings.broker_timeout_s)
                if self._board.store is not store:
                    for each in changes.values():
                        each.flush(store)
                    self._board.store = store
                    log.info("board_current", pools=len(store.pools))
                self._board.mark_current(asked_at)
                while time.monotonic() < asked_at + _PROBE_S:
                    await self._fetch(consumer, changes, store)

    async def _partitions(self) -> list[TopicPartition]:
        async with self._cluster.deadline():
            # All topics, for the same reason: a question by name may create one.
            described = {topic["topic"]: topic["partitions"] for topic in await self._admin.describe_topics()}
        wanted = [self._topics.state, self._topics.assignments]
        if missing := [topic for topic in wanted if not described.get(topic)]:
            raise DispatcherError(
                f"the topic {missing[0]} is missing, or may not be read: start the dispatcher, or check topic_prefix"
            )
        if self._board.config.board.board_actions:
            # The board is of use without it, and to write to a missing topic might create it.
            commands = self._topics.commands
            wanted += [commands] if described.get(commands) else []
            problem = f"The topic {commands} is missing, or may not be read: give the service that commands_topic"
            self._board.commands_obstacle = None if commands in wanted else problem
        return [TopicPartition(topic, number) for topic in wanted for number in range(len(described[topic]))]

    async def _skip_old_events(self, consumer: AIOKafkaConsumer, outputs: list[TopicPartition]) -> None:
        async with self._cluster.deadline():
            ends = await consumer.end_offsets(outputs)
            found = await consumer.offsets_for_times(dict.fromkeys(outputs, int((time.time() - _LOOK_BACK_S) * 1000)))
        for source in outputs:
            consumer.seek(source, found[source].offset if found[source] else ends[source])

    async def _ends(self, consumer: AIOKafkaConsumer, partitions: list[TopicPartition]) -> dict[TopicPartition, int]:
        """A fetch never tells of an outage, so this is also the sign that the brokers are there."""
        if await self._partitions() != partitions:
            raise DispatcherError("the topics have new partitions")
        async with self._cluster.deadline():
            positions = {source: await consumer.position(source) for source in partitions}
            ends: dict[TopicPartition, int] = await consumer.end_offsets(partitions)
        if any(ends[source] < positions[source] for source in partitions):
            raise DispatcherError("the topics were replaced")
        return ends

    async def _fetch(self, consumer: AIOKafkaConsumer, changes: dict[TopicPartition, _Changes], store: Store) -> bool:
        """Whether anything came."""
        fetched = await consumer.getmany(timeout_ms=200, max_records=_BATCH_RECORDS)
        for source, records in fetched.items():
            for record in records:
                if source in changes:
                    changes[source].add(record)
                elif source.topic == self._topics.commands:
                    self._board.ledger.hear(record.value or b"")
                else:
                    store.hear(record.value or b"")
            if source in changes and self._board.store is store:
                changes[source].flush(store)
        await asyncio.sleep(0)
        return bool(fetched)
