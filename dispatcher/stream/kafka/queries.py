"""One-off questions to the brokers: a partition's offsets and records, and the group's members and offsets."""

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import suppress
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import GroupCoordinatorNotAvailableError, for_code

from dispatcher.stream.kafka.client import Cluster
from dispatcher.stream.kafka.topics import group_of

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


async def read_range(
    cluster: Cluster, partition: TopicPartition, offsets: range
) -> AsyncGenerator[list[ConsumerRecord], None]:
    """The committed records, batch by batch. Use `contextlib.aclosing`, unless nothing can end the loop early."""
    if not offsets:
        return
    async with cluster.consumer(fetch_max_wait_ms=100) as consumer:
        consumer.assign([partition])
        consumer.seek(partition, offsets.start)
        # An empty poll is not the end, and the last offset is usually a marker that no poll returns.
        position = offsets.start
        while position < offsets.stop:
            async with cluster.deadline():
                records, position = await _poll_past(consumer, partition, position)
            yield [record for record in records if record.offset < offsets.stop]


async def _poll_past(
    consumer: AIOKafkaConsumer, partition: TopicPartition, position: int
) -> tuple[list[ConsumerRecord], int]:
    while True:
        fetched = await consumer.getmany(timeout_ms=20, max_records=BATCH_RECORDS)
        if (reached := await consumer.position(partition)) > position:
            return fetched.get(partition, []), reached


async def group_members(cluster: Cluster, admin: AIOKafkaAdminClient) -> dict[str, bytes]:
    """Each member's encoded assignment, by client id. It is empty during a rebalance."""
    [answer] = await _ask_coordinator(cluster, lambda group: admin.describe_consumer_groups([group]))
    [group] = answer.to_object()["groups"]
    if group["error_code"]:
        raise for_code(group["error_code"])(group["group"])
    return {member["client_id"]: member["member_assignment"] for member in group["members"]}


async def group_offsets(cluster: Cluster, admin: AIOKafkaAdminClient) -> dict[TopicPartition, int]:
    """The offsets that the group has committed. They may lag behind a transaction that is just ending."""
    committed = await _ask_coordinator(cluster, admin.list_consumer_group_offsets)
    return {partition: entry.offset for partition, entry in committed.items()}


async def _ask_coordinator(cluster: Cluster, ask: Callable[[str], Awaitable[Any]]) -> Any:
    async with cluster.deadline():
        while True:
            # A new cluster has no coordinator until a moment after someone has asked for one.
            with suppress(GroupCoordinatorNotAvailableError):
                return await ask(group_of(cluster.settings))
            await asyncio.sleep(0.1)
