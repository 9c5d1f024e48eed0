"""A stream task, as in Kafka Streams: a restored partition with its consumer and its transactional producer."""

import asyncio
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import structlog
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaError

from dispatcher.stream.context import Context
from dispatcher.stream.kafka import transaction
from dispatcher.stream.kafka.patches import FetchedRecord
from dispatcher.stream.kafka.queries import BATCH_RECORDS, group_offsets, offset_at, offset_ranges, topic_id
from dispatcher.stream.kafka.topics import verify_topics
from dispatcher.stream.partition import Partition
from dispatcher.stream.state.checkpoint import LastRead
from dispatcher.stream.truncation import find_resumption

POLL_S = 0.2
# A new leader epoch prompts a look at once. This finds the losses that no later record gives away.
_LOOK_FOR_TRUNCATION_S = 15.0

log = structlog.get_logger()


@dataclass
class StreamTask:
    context: Context
    partition: Partition
    consumer: AIOKafkaConsumer
    producer: AIOKafkaProducer
    # Whether to carry on. Asking is also the sign of life that /healthz looks for.
    should_continue: Callable[[], bool]
    _topic_ids: dict[str, str] = field(default_factory=dict)
    _looked_at: float = field(default_factory=time.monotonic)
    _changelog_end: int = 0

    async def seek_to_checkpoint(self) -> None:
        cluster, inputs = self.context.cluster, self.partition.inputs
        ranges = await offset_ranges(cluster, inputs)
        wanted = self.partition.checkpoint.offsets or await self._group_offsets()
        self.consumer.assign(inputs)
        # Until it has a position, the consumer would ask for one and fail.
        for source in inputs:
            self.consumer.seek(source, ranges[source].start)
        self.consumer.pause(*inputs)
        for source, offset in zip(inputs, wanted, strict=True):
            self._topic_ids[source.topic] = await topic_id(cluster, self.consumer, source.topic)
            self.consumer.seek(source, await self._resume_at(source, offset, ranges[source]))
        self.consumer.resume(*inputs)
        self.partition.advance_offsets(await self.positions())

    async def fetch(
        self, sources: Sequence[TopicPartition], wait_s: float = POLL_S
    ) -> dict[TopicPartition, list[ConsumerRecord]]:
        # A consumer with a backlog never waits, and would starve the heartbeats and the other partitions.
        await asyncio.sleep(0)
        wait_s = max(0.0, min(wait_s, POLL_S, self.partition.commit_due_at - time.monotonic()))
        before = dict(zip(self.partition.inputs, await self.positions(), strict=True))
        if time.monotonic() - self._looked_at > _LOOK_FOR_TRUNCATION_S:
            for source, offset in before.items():
                await self._rewind_if_reused(source, offset)
            self._looked_at = time.monotonic()
            return {}
        fetched = await self.consumer.getmany(*sources, timeout_ms=wait_s * 1000, max_records=BATCH_RECORDS)
        return {
            source: records for source, records in fetched.items() if await self._follows_on(records, before[source])
        }

    async def positions(self) -> list[int]:
        return [await self.consumer.position(source) for source in self.partition.inputs]

    def heard_at(self, source: TopicPartition) -> float:
        """When the broker last answered a fetch, with records or without."""
        return float(self.consumer.last_poll_timestamp(source) or 0) / 1000

    def is_at_end(self, source: TopicPartition) -> bool:
        """Whether all is dealt with that was committed when the broker last answered."""
        offsets = self.partition.checkpoint.offsets or [0, 0]
        return offsets[self.partition.inputs.index(source)] >= (self.consumer.last_stable_offset(source) or 0)

    @property
    def is_commit_due(self) -> bool:
        return time.monotonic() >= self.partition.commit_due_at

    async def commit(self) -> None:
        await self._commit_outbox()
        # In a transaction of its own, so that no assignment waits for it.
        if self.partition.needs_snapshot:
            await asyncio.to_thread(self.partition.take_snapshot)
            await self._commit_outbox()

    async def _commit_outbox(self) -> None:
        partition, reporter = self.partition, self.context.reporter
        stats = partition.prepare_commit()
        offsets = dict(zip(partition.inputs, partition.checkpoint.offsets or (), strict=False))
        try:
            ends = await transaction.commit(self.context.cluster, self.producer, partition.outbox, offsets)
        except Exception:
            reporter.metrics.count_transaction("failed")
            raise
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
        is_truncated, last = False, checkpoint.last_read.get(source.topic)
        if last:
            offset, is_truncated = await find_resumption(cluster, self.consumer, source, offset, last)
        if offset > kept.stop and not is_truncated:
            # With no epoch to go by, whatever is newer than the last record or run is taken for unread.
            read_to_ms = last.timestamp_ms + 1 if last else int(1000 * self._last_served_at())
            offset, is_truncated = await offset_at(cluster, self.consumer, source, read_to_ms), True
        if is_truncated:
            log.error("input_truncated", **place, resuming_at=offset)
            metrics.count_input_gap("truncated")
            checkpoint.last_read.pop(source.topic, None)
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
        last = last_read.get(first.topic)
        is_new_epoch = last is not None and first.leader_epoch != last.leader_epoch
        if is_new_epoch and await self._rewind_if_reused(TopicPartition(first.topic, first.partition), offset):
            return False
        last_read[first.topic] = LastRead(
            self._topic_ids[first.topic], newest.leader_epoch, newest.offset, newest.timestamp or 0
        )
        return True

    async def _rewind_if_reused(self, source: TopicPartition, offset: int) -> bool:
        if not (last := self.partition.checkpoint.last_read.get(source.topic)):
            return False
        resumption = await find_resumption(self.context.cluster, self.consumer, source, offset, last)
        if resumption.is_truncated:
            # The restore that follows reports it, and goes on from the right place.
            raise KafkaError(f"{source.topic}-{source.partition} has lost records before offset {offset}")
        if resumption.offset < offset:
            self.consumer.seek(source, resumption.offset)
        return resumption.offset < offset

    async def _group_offsets(self) -> list[int]:
        """For a changelog that was emptied: to start over would give every old order out again."""
        async with self.context.cluster.admin() as admin:
            committed = await group_offsets(self.context.cluster, admin)
        offsets = [committed.get(source, 0) for source in self.partition.inputs]
        if any(offsets):
            log.warning("state_missing", partition=self.partition.number, resuming_at=offsets)
        return offsets
