"""Reading a partition from one offset to another."""

from collections.abc import AsyncGenerator, Iterable

from aiokafka import AIOKafkaConsumer, TopicPartition

from dispatcher.stream.cluster import Cluster
from dispatcher.stream.records import Record

# Enough for a few windows of a backlog, which then close while the partition's state is in the processor's cache.
BATCH_RECORDS = 20_000


async def offset_ranges(
    cluster: Cluster, partitions: list[TopicPartition], *, committed_only: bool = False
) -> dict[TopicPartition, range]:
    """Unless `committed_only`, a range takes in open transactions, so that reading it waits for their outcome."""
    isolation = "read_committed" if committed_only else "read_uncommitted"
    async with cluster.consumer(isolation_level=isolation) as consumer, cluster.deadline():
        starts, ends = await consumer.beginning_offsets(partitions), await consumer.end_offsets(partitions)
    return {partition: range(starts[partition], ends[partition]) for partition in partitions}


async def read_range(cluster: Cluster, partition: TopicPartition, offsets: range) -> AsyncGenerator[list[Record], None]:
    """The committed records, batch by batch. Use `contextlib.aclosing`, unless nothing can end the loop early."""
    if not offsets:
        return
    async with cluster.reader(fetch_max_wait_ms=100) as consumer:
        consumer.assign([partition])
        consumer.seek(partition, offsets.start)
        # An empty poll is not the end, and the last offset is usually a marker that no poll returns.
        position = offsets.start
        while position < offsets.stop:
            async with cluster.deadline():
                records, position = await _read_on(consumer, partition, position)
            yield [record for record in records if record.offset < offsets.stop]


async def _read_on(
    consumer: AIOKafkaConsumer, partition: TopicPartition, position: int
) -> tuple[Iterable[Record], int]:
    while True:
        fetched = await consumer.getmany(timeout_ms=20, max_records=BATCH_RECORDS)
        if (reached := await consumer.position(partition)) > position:
            return fetched.get(partition, []), reached
