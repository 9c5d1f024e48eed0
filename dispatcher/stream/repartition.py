"""Giving the topics more partitions, and moving each zone's state to its new place in one transaction."""

import asyncio
from contextlib import AsyncExitStack

import msgspec
from aiokafka.admin import NewPartitions

from dispatcher.errors import UsageError
from dispatcher.settings.service import ServiceSettings
from dispatcher.stream import transaction
from dispatcher.stream.changelog import SavedState, read_state
from dispatcher.stream.checkpoint import CHECKPOINT_KEY, Checkpoint
from dispatcher.stream.cluster import Cluster, visiting
from dispatcher.stream.held import event_of
from dispatcher.stream.membership import group_members
from dispatcher.stream.outbox import Outbox
from dispatcher.stream.topics import Layout, Topics, create_topics, group_of, partition_counts


async def repartition(settings: ServiceSettings, partitions: int) -> int:
    """Returns how many zones moved. It is safe to run again after a failure."""
    async with visiting(settings) as cluster, AsyncExitStack() as stack:
        layout = await _add_partitions(cluster, partitions)
        # Starting these fences whatever may be left of the service.
        producers = [cluster.producer(layout.transactional_id(number)) for number in range(partitions)]
        writer, *_ = [await stack.enter_async_context(producer) for producer in producers]
        states = [await read_state(cluster, source) for source in layout.every_partition(layout.topics.state)]
        outbox = Outbox()
        moved = _move_zones(layout, states, outbox)
        _rewrite_checkpoints(layout, states, outbox)
        await transaction.commit(cluster, writer, outbox, {})
    return len(moved)


async def _add_partitions(cluster: Cluster, partitions: int) -> Layout:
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
    return Layout(topics, counts)


def _move_zones(layout: Layout, states: list[SavedState], outbox: Outbox) -> set[str]:
    """Input that is still unread stays where it is: the service forwards it."""
    moved = set()
    for source, state in zip(layout.every_partition(layout.topics.state), states, strict=True):
        for key, value in state.zone_records.items():
            _, zone, _ = msgspec.json.decode(key)
            if (home := layout.home(source.topic, zone)) != source:
                outbox.add(source, key, None)
                outbox.add(home, key, value)
                moved.add(zone)
        for held in state.held:
            zone = event_of(held).zone
            if layout.home(source.topic, zone) != source:
                outbox.add(source, held.key, None)
                outbox.add(layout.home(layout.topics.inputs[held.input], zone), zone.encode(), held.value)
    return moved


def _rewrite_checkpoints(layout: Layout, states: list[SavedState], outbox: Outbox) -> None:
    """All start from the latest close of any, so that a zone that moves cannot meet a window twice."""
    closes = [state.checkpoint.closed for state in states if state.checkpoint]
    closed = max((end for end in closes if end is not None), default=None)
    for target, state in zip(layout.every_partition(layout.topics.state), states, strict=True):
        checkpoint = state.checkpoint or Checkpoint(partitions=layout.partitions)
        checkpoint.partitions, checkpoint.closed = layout.partitions, closed
        outbox.add(target, CHECKPOINT_KEY, msgspec.json.encode(checkpoint))
