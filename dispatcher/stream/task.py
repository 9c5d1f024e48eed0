"""A stream task, as in Kafka Streams: a restored partition with its consumer and its transactional producer."""

import asyncio
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import structlog
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord, TopicPartition

from dispatcher.stream.context import Context
from dispatcher.stream.kafka import transaction
from dispatcher.stream.kafka.queries import BATCH_RECORDS, offset_ranges
from dispatcher.stream.kafka.topics import group_of
from dispatcher.stream.partition import Partition

POLL_S = 0.2

log = structlog.get_logger()


@dataclass
class StreamTask:
    context: Context
    partition: Partition
    consumer: AIOKafkaConsumer
    producer: AIOKafkaProducer
    # Whether to carry on. Asking is also the sign of life that /healthz looks for.
    should_continue: Callable[[], bool]

    async def seek_to_checkpoint(self) -> None:
        inputs = self.partition.inputs
        ranges = await offset_ranges(self.context.cluster, inputs)
        wanted = self.partition.checkpoint.offsets or await self._group_offsets()
        self.consumer.assign(inputs)
        for source, offset in zip(inputs, wanted, strict=True):
            kept = ranges[source]
            if offset and not kept.start <= offset <= kept.stop:
                log.error("input_gone", topic=source.topic, partition=source.partition, offset=offset, first=kept.start)
            self.consumer.seek(source, offset if kept.start <= offset <= kept.stop else kept.start)
        self.partition.advance_offsets(await self.positions())

    async def fetch(
        self, sources: Sequence[TopicPartition], wait_s: float = POLL_S
    ) -> dict[TopicPartition, list[ConsumerRecord]]:
        # A consumer with a backlog never waits, and would starve the heartbeats and the other partitions.
        await asyncio.sleep(0)
        wait_s = max(0.0, min(wait_s, POLL_S, self.partition.commit_due_at - time.monotonic()))
        fetched: dict[TopicPartition, list[ConsumerRecord]]
        fetched = await self.consumer.getmany(*sources, timeout_ms=wait_s * 1000, max_records=BATCH_RECORDS)
        return fetched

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
            await transaction.commit(self.context.cluster, self.producer, partition.outbox, offsets)
        except Exception:
            reporter.metrics.count_transaction("failed")
            raise
        reporter.committed(partition.number, stats)

    async def _group_offsets(self) -> list[int]:
        """For a changelog that was emptied: to start over would give every old order out again."""
        cluster, inputs = self.context.cluster, self.partition.inputs
        async with cluster.consumer(group_id=group_of(cluster.settings)) as outsider, cluster.deadline():
            offsets = [await outsider.committed(source) or 0 for source in inputs]
        if any(offsets):
            log.warning("state_missing", partition=self.partition.number, resuming_at=offsets)
        return offsets
