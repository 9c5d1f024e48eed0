"""One-off questions to the brokers: a partition's offsets and records, and the group's members and offsets."""

import struct
from collections.abc import AsyncGenerator
from functools import partial

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import IncompatibleBrokerVersion, KafkaError, for_code
from aiokafka.protocol.commit import OffsetFetchRequest

from dispatcher.stream.kafka import patches
from dispatcher.stream.kafka.client import Cluster
from dispatcher.stream.kafka.protocol import MetadataWithIds, OffsetForLeaderEpoch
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


async def offset_at(cluster: Cluster, consumer: AIOKafkaConsumer, source: TopicPartition, timestamp_ms: int) -> int:
    """Of the first record from that time on, or else the end."""
    async with cluster.deadline():
        end = (await consumer.end_offsets([source]))[source]
        found = (await consumer.offsets_for_times({source: max(0, timestamp_ms)}))[source]
    return int(found.offset if found else end)


async def epoch_end(cluster: Cluster, consumer: AIOKafkaConsumer, source: TopicPartition, epoch: int) -> int | None:
    """The offset after the last record of that leader epoch, if the broker knows it."""

    async def ask_leader() -> int | None:
        request = OffsetForLeaderEpoch(-1, [(source.topic, [(source.partition, -1, epoch)])])
        try:
            [(_, [(code, _, _, end)])] = (
                await patches.send(consumer, request, patches.leader_of(consumer, source))
            ).topics
            _raise_for(code, source.topic)
        except IncompatibleBrokerVersion:
            return None
        except KafkaError:
            await patches.refresh_metadata(consumer)
            raise
        return end if end >= 0 else None

    return await cluster.ask(ask_leader) if epoch >= 0 else None


async def topic_id(cluster: Cluster, consumer: AIOKafkaConsumer, name: str) -> str:
    """Empty on brokers that give topics no id."""

    async def describe() -> str:
        try:
            answer = await patches.send(consumer, MetadataWithIds([(0, 0, name, {})], False, False, False, {}))
        except IncompatibleBrokerVersion:
            return ""
        [(code, _, high, low, *_)] = answer.topics
        _raise_for(code, name)
        return struct.pack(">qq", high, low).hex() if high or low else ""

    return await cluster.ask(describe)


async def group_members(cluster: Cluster, admin: AIOKafkaAdminClient, group: str | None = None) -> dict[str, bytes]:
    """Each member's encoded assignment, by client id. It is empty during a rebalance."""

    async def describe(name: str) -> dict[str, bytes]:
        [answer] = await admin.describe_consumer_groups([name])
        [found] = answer.to_object()["groups"]
        _raise_for(found["error_code"], name)
        return {member["client_id"]: member["member_assignment"] for member in found["members"]}

    return await cluster.ask(partial(describe, group or group_of(cluster.settings)))


async def group_commits(cluster: Cluster, admin: AIOKafkaAdminClient) -> dict[TopicPartition, tuple[int, str]]:
    """The offsets that the group has committed, each with its note. They may lag a transaction that is just ending."""

    async def fetch(group: str) -> dict[TopicPartition, tuple[int, str]]:
        # aiokafka's own method takes the answer of a coordinator that has just moved for a group with no offsets.
        answer = await patches.send(admin, OffsetFetchRequest(group, None), node=await admin.find_coordinator(group))
        _raise_for(answer.error_code, group)
        return {
            TopicPartition(topic, number): (offset, note or "")
            for topic, partitions in answer.topics
            for number, offset, note, _ in partitions
            if offset >= 0
        }

    return await cluster.ask(partial(fetch, group_of(cluster.settings)))


async def group_offsets(cluster: Cluster, admin: AIOKafkaAdminClient) -> dict[TopicPartition, int]:
    return {source: offset for source, (offset, _) in (await group_commits(cluster, admin)).items()}


def _raise_for(code: int, subject: str) -> None:
    if code:
        raise for_code(code)(subject)
