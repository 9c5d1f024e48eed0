"""Giving the topics more partitions, and moving each zone's state to its new place in one transaction."""

import asyncio
from contextlib import AsyncExitStack

import msgspec
from aiokafka.admin import NewPartitions

from dispatcher.errors import UsageError
from dispatcher.settings.service import ServiceSettings
from dispatcher.stream.kafka import transaction
from dispatcher.stream.kafka.client import Cluster, connect
from dispatcher.stream.kafka.queries import group_members
from dispatcher.stream.kafka.topics import Partitioning, Topics, create_topics, group_of, partition_counts
from dispatcher.stream.kafka.transaction import Outbox
from dispatcher.stream.state.buffer import event_of
from dispatcher.stream.state.checkpoint import CHECKPOINT_KEY, Checkpoint
from dispatcher.stream.state.parts import in_parts
from dispatcher.stream.state.restore import SavedState, read_state


async def repartition(settings: ServiceSettings, partitions: int) -> int:
    """Returns how many zones moved. It is safe to run again after a failure."""
    async with connect(settings) as cluster, AsyncExitStack() as stack:
        partitioning = await _add_partitions(cluster, partitions)
        # Starting these fences whatever may be left of the service.
        producers = [cluster.producer(partitioning.transactional_id(number)) for number in range(partitions)]
        writer, *_ = [await stack.enter_async_context(producer) for producer in producers]
        states = [
            await read_state(cluster, source) for source in partitioning.every_partition(partitioning.topics.state)
        ]
        outbox = Outbox()
        moved = _move_zones(partitioning, states, outbox)
        _rewrite_checkpoints(partitioning, states, outbox)
        await transaction.commit(cluster, writer, outbox, {})
    return len(moved)


async def _add_partitions(cluster: Cluster, partitions: int) -> Partitioning:
    topics = Topics.named_in(cluster.settings)
    async with cluster.admin() as admin, cluster.deadline():
        if not await partition_counts(admin, topics):
            raise UsageError(f"there is no topic {topics.orders}: check topic_prefix")
        if await group_members(cluster, admin):
            raise UsageError(f"the group {group_of(cluster.settings)} has members: stop every instance first")
        counts = (await create_topics(cluster)).counts
        if (most := max(counts[name] for name in topics.aligned)) > partitions:
            raise UsageError(f"Kafka cannot remove partitions, and a topic has {most}: give {most} or more")
        if short := [name for name in topics.aligned if counts[name] < partitions]:
            await admin.create_partitions({name: NewPartitions(partitions) for name in short})
        while any(counts[name] < partitions for name in topics.aligned):
            await asyncio.sleep(0.05)
            counts = await partition_counts(admin, topics)
    return Partitioning(topics, counts)


def _move_zones(partitioning: Partitioning, states: list[SavedState], outbox: Outbox) -> set[str]:
    """Input that is still unread stays where it is: the service forwards it."""
    moved = set()
    for source, state in zip(partitioning.every_partition(partitioning.topics.state), states, strict=True):
        for key, value in state.zone_records.items():
            _, zone, _ = msgspec.json.decode(key)
            if (home := partitioning.home(source.topic, zone)) != source:
                outbox.extend(source, in_parts([(key, None)], state.part_counts))
                outbox.extend(home, in_parts([(key, value)], {}))
                moved.add(zone)
        for buffered in state.buffered:
            zone = event_of(buffered).zone
            if partitioning.home(source.topic, zone) != source:
                outbox.add(source, buffered.key, None)
                outbox.add(
                    partitioning.home(partitioning.topics.inputs[buffered.input], zone), zone.encode(), buffered.value
                )
    return moved


def _rewrite_checkpoints(partitioning: Partitioning, states: list[SavedState], outbox: Outbox) -> None:
    """All start from the latest close of any, so that a zone that moves cannot meet a window twice."""
    closes = [state.checkpoint.closed for state in states if state.checkpoint]
    closed = max((end for end in closes if end is not None), default=None)
    for target, state in zip(partitioning.every_partition(partitioning.topics.state), states, strict=True):
        checkpoint = state.checkpoint or Checkpoint(partitions=partitioning.partitions)
        checkpoint.partitions, checkpoint.closed = partitioning.partitions, closed
        outbox.add(target, CHECKPOINT_KEY, msgspec.json.encode(checkpoint))
