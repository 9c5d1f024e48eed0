"""A stream task, as in Kafka Streams: a restored partition with its consumer and its transactional producer."""

import asyncio
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import structlog
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaError

from dispatcher.stream.backlog import Backlog
from dispatcher.stream.context import Context
from dispatcher.stream.forwarding import restore_arrivals
from dispatcher.stream.history import first_offset
from dispatcher.stream.kafka import transaction
from dispatcher.stream.kafka.patches import FetchedRecord
from dispatcher.stream.kafka.queries import group_offsets, offset_at, offset_ranges, topic_id
from dispatcher.stream.kafka.topics import verify_topics
from dispatcher.stream.partition import Partition
from dispatcher.stream.routes_topic import read_routes
from dispatcher.stream.state.checkpoint import LastRead, source_key
from dispatcher.stream.truncation import find_resumption

POLL_S = 0.2
# So few are read without waiting for a turn.
LIGHT_RECORDS = 200
# A new leader epoch prompts a look at once. This finds the losses that no later record gives away.
_LOOK_FOR_TRUNCATION_S = 15.0

log = structlog.get_logger()


@dataclass
class StreamTask:
    context: Context
    partition: Partition
    consumer: AIOKafkaConsumer
    producer: AIOKafkaProducer
    # Of the producer's transactions.
    timeout_s: float
    # Whether to carry on. Asking is also the sign of life that /healthz looks for.
    should_continue: Callable[[], bool]
    is_waiting_for_schemas: bool = False
    _topic_ids: dict[str, str] = field(default_factory=dict)
    _looked_at: float = field(default_factory=time.monotonic)
    _changelog_end: int = 0
    backlog: Backlog = field(init=False)

    def __post_init__(self) -> None:
        checkpoint, pace = self.partition.checkpoint, self.partition.pace
        is_timed = self.context.cluster.settings.clock == "wall" and checkpoint.closed is not None
        since = min((checkpoint.closed or 0) - checkpoint.input_delay_s, time.time()) if is_timed else 0
        self.backlog = Backlog(self.consumer, self.partition.sources, since)
        pace.read_until = pace.read_until or self.backlog.by_topic()

    async def seek_to_checkpoint(self) -> None:
        cluster, sources = self.context.cluster, self.partition.sources
        ranges = await offset_ranges(cluster, sources)
        self.consumer.assign(sources)
        # Until it has a position, the consumer would ask for one and fail.
        for source in sources:
            self.consumer.seek(source, ranges[source].start)
        self.consumer.pause(*sources)
        for topic in {source.topic for source in sources}:
            self._topic_ids[topic] = await topic_id(cluster, self.consumer, topic)
        wanted = self.partition.offsets or await self._group_offsets()
        wanted |= await self._first_offsets({source: ranges[source] for source in sources if source not in wanted})
        for source in sources:
            self.consumer.seek(source, await self._resume_at(source, wanted[source], ranges[source]))
        self.consumer.resume(*sources)
        self.partition.advance_offsets(await self.positions())

    async def mend_routes(self) -> None:
        """After a restore: the next commit makes the topic of routes equal to the state."""
        context, partition = self.context, self.partition
        if not (topic := context.partitioning.topics.routes):
            return
        self._topic_ids[topic] = await topic_id(context.cluster, self.consumer, topic)
        if not partition.has_routes_on(self._topic_ids[topic]):
            published = await read_routes(context.cluster, context.partitioning, partition.number, self.should_continue)
            await context.time_slicer.run(partial(partition.mend_routes, published), partition.expected_close_s)

    async def _raise_if_routes_are_lost(self) -> None:
        """Only changes are written, so a topic that was made again would stay incomplete. The restore fills it."""
        topic = self.context.partitioning.topics.routes
        if topic and await topic_id(self.context.cluster, self.consumer, topic) != self._topic_ids[topic]:
            raise KafkaError(f"{topic} was deleted and made again, and has lost its routes")

    async def fetch(
        self, sources: Sequence[TopicPartition], most: int, wait_s: float = POLL_S
    ) -> dict[TopicPartition, list[ConsumerRecord]]:
        # A consumer with a backlog never waits, and would starve the heartbeats and the other partitions.
        await asyncio.sleep(0)
        wait_s = max(0.0, min(wait_s, POLL_S, self.partition.commit_due_at - time.monotonic()))
        before = await self.positions()
        if time.monotonic() - self._looked_at > _LOOK_FOR_TRUNCATION_S:
            for source, offset in before.items():
                await self._rewind_if_reused(source, offset)
            await self._raise_if_routes_are_lost()
            self._looked_at = time.monotonic()
            return {}
        fetched = await self.consumer.getmany(*sources, timeout_ms=wait_s * 1000, max_records=most)
        if fetched and not await self._wait_for_schemas(fetched):
            for source in fetched:
                self.consumer.seek(source, before[source])
            return {}
        fetched = {
            source: records for source, records in fetched.items() if await self._follows_on(records, before[source])
        }
        restore_arrivals(fetched.get(self.partition.forwarded, []))
        for source, records in fetched.items():
            self.backlog.note_records(source, records)
        return fetched

    async def positions(self) -> dict[TopicPartition, int]:
        return {source: await self.consumer.position(source) for source in self.partition.sources}

    def advance(self, offsets: dict[TopicPartition, int]) -> None:
        """Every record before these offsets has been dealt with."""
        self.partition.advance_offsets(offsets)
        self.backlog.note_positions(offsets)
        self.partition.pace.read_until = self.backlog.by_topic()

    def heard_at(self, source: TopicPartition) -> float:
        """When the broker last answered a fetch, with records or without."""
        return float(self.consumer.last_poll_timestamp(source) or 0) / 1000

    def is_at_end(self, source: TopicPartition) -> bool:
        """Whether all is dealt with that was committed when the broker last answered."""
        offset = self.partition.checkpoint.positions[source_key(source)]
        return bool(offset >= (self.consumer.last_stable_offset(source) or 0))

    @property
    def is_commit_due(self) -> bool:
        return time.monotonic() >= self.partition.commit_due_at

    async def commit(self) -> None:
        await self._commit_outbox()
        # In a transaction of its own, so that no assignment waits for it.
        if self.partition.needs_snapshot:
            await self.context.time_slicer.run(self.partition.take_snapshot, self.partition.expected_close_s)
            await self._commit_outbox()

    async def _commit_outbox(self) -> None:
        partition, reporter, cluster = self.partition, self.context.reporter, self.context.cluster
        stats = partition.prepare_commit()
        events, size, began_at = stats.events.total(), partition.outbox.size(), time.monotonic()
        try:
            ends = await transaction.commit(cluster, self.producer, partition.outbox, partition.offsets, self.timeout_s)
        except Exception:
            reporter.metrics.count_transaction("failed")
            # A timeout has many faces: the deadline, a request's own, or the broker's abort.
            if time.monotonic() - began_at > 0.9 * cluster.settings.broker_timeout_s and not cluster.brokers.silent:
                partition.pace.note_timeout(events, size, is_divisible=bool(events and not stats.closes))
            raise
        partition.pace.note_commit(events, time.monotonic() - began_at)
        reporter.committed(partition.number, stats)
        last_end, self._changelog_end = self._changelog_end, ends[partition.changelog]
        if self._changelog_end <= last_end:
            await self._rewrite_changelog()

    async def _rewrite_changelog(self) -> None:
        """It was cut short, or deleted and made again. Memory still has the zones' state."""
        partition = self.partition
        log.error("changelog_truncated", topic=partition.changelog.topic, partition=partition.number)
        await verify_topics(self.context.cluster, partition.partitioning)
        partition.save_all_zones()
        await self._commit_outbox()

    async def _resume_at(self, source: TopicPartition, offset: int, kept: range) -> int:
        cluster, checkpoint, metrics = self.context.cluster, self.partition.checkpoint, self.context.reporter.metrics
        place = {"topic": source.topic, "partition": source.partition, "offset": offset}
        is_truncated, last = False, checkpoint.last_read.get(source_key(source))
        if last:
            offset, is_truncated = await find_resumption(cluster, self.consumer, source, offset, last)
        if offset > kept.stop and not is_truncated:
            # With no epoch to go by, whatever is newer than the last record or run is taken for unread.
            read_to_ms = last.timestamp_ms + 1 if last else int(1000 * self._last_served_at())
            offset, is_truncated = await offset_at(cluster, self.consumer, source, read_to_ms), True
        if is_truncated:
            log.error("input_truncated", **place, resuming_at=offset)
            metrics.count_input_gap("truncated")
            checkpoint.last_read.pop(source_key(source), None)
        elif 0 < offset < kept.start:
            log.error("input_gone", **place, first=kept.start)
            metrics.count_input_gap("gone")
        return max(offset, kept.start)

    def _last_served_at(self) -> float:
        """As near as the checkpoint tells it. On the event clock, a close says nothing of the real time."""
        checkpoint, now = self.partition.checkpoint, time.time()
        if self.context.cluster.settings.clock == "wall" and checkpoint.closed and checkpoint.closed <= now:
            return checkpoint.closed
        return min(checkpoint.snapshot_at or now, now)

    async def _follows_on(self, records: list[FetchedRecord], offset: int) -> bool:
        """Whether records fetched from `offset` continue what was read. If not, they will be fetched again."""
        first, newest, last_read = records[0], records[-1], self.partition.checkpoint.last_read
        source = TopicPartition(first.topic, first.partition)
        last = last_read.get(source_key(source))
        is_new_epoch = last is not None and first.leader_epoch != last.leader_epoch
        if is_new_epoch and await self._rewind_if_reused(source, offset):
            return False
        last_read[source_key(source)] = LastRead(
            self._topic_ids[first.topic], newest.leader_epoch, newest.offset, newest.timestamp or 0
        )
        return True

    async def _rewind_if_reused(self, source: TopicPartition, offset: int) -> bool:
        if not (last := self.partition.checkpoint.last_read.get(source_key(source))):
            return False
        resumption = await find_resumption(self.context.cluster, self.consumer, source, offset, last)
        if resumption.is_truncated:
            # The restore that follows reports it, and goes on from the right place.
            raise KafkaError(f"{source.topic}-{source.partition} has lost records before offset {offset}")
        if resumption.offset < offset:
            self.consumer.seek(source, resumption.offset)
        return resumption.offset < offset

    async def _wait_for_schemas(self, fetched: dict[TopicPartition, list[ConsumerRecord]]) -> bool:
        """False if the task is stopped first. It closes no window meanwhile, as its drivers would seem silent."""
        records = (record for records in fetched.values() for record in records)
        fetching = asyncio.create_task(self.context.feeds.fetch_schemas(records))
        try:
            while not (await asyncio.wait([fetching], timeout=POLL_S))[0]:
                self.is_waiting_for_schemas = True
                if not self.should_continue():
                    return False
            fetching.result()
            return True
        finally:
            self.is_waiting_for_schemas = False
            fetching.cancel()

    async def _first_offsets(self, ranges: dict[TopicPartition, range]) -> dict[TopicPartition, int]:
        """For sources that were never read. Commands, and a known topic's new partition, are read whole."""
        cluster, partition = self.context.cluster, self.partition
        offsets = {source: kept.start for source, kept in ranges.items()}
        for source, kept in ranges.items():
            if kept and source.topic in partition.new_inputs:
                offsets[source] = await first_offset(cluster, self.consumer, source, kept)
        if skipped := sum(offsets[source] - kept.start for source, kept in ranges.items()):
            start_from = cluster.settings.start_from
            log.warning("records_skipped", partition=partition.number, records=skipped, start_from=start_from)
        return offsets

    async def _group_offsets(self) -> dict[TopicPartition, int]:
        """For a changelog that was emptied: to start over would give every old order out again."""
        async with self.context.cluster.admin() as admin:
            committed = await group_offsets(self.context.cluster, admin)
        offsets = {source: committed[source] for source in self.partition.sources if source in committed}
        if any(offsets.values()):
            log.warning("state_missing", partition=self.partition.number, resuming_at=list(offsets.values()))
        return offsets
