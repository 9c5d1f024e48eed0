"""Giving the service's topics more partitions, and moving each zone's state to its new place in one transaction."""

import asyncio
from contextlib import AsyncExitStack

import msgspec
from aiokafka.admin import NewPartitions

from dispatcher.errors import UsageError
from dispatcher.settings import Config
from dispatcher.stream import forwarding
from dispatcher.stream.kafka import transaction
from dispatcher.stream.kafka.client import Cluster, connect
from dispatcher.stream.kafka.queries import group_members
from dispatcher.stream.kafka.topics import Partitioning, Topics, create_topics, group_of, partition_counts
from dispatcher.stream.kafka.transaction import Outbox
from dispatcher.stream.state.buffer import event_of
from dispatcher.stream.state.checkpoint import CHECKPOINT_KEY, Checkpoint, source_of
from dispatcher.stream.state.parts import in_parts
from dispatcher.stream.state.restore import SavedState, read_state
from dispatcher.zone.changelog import header_record, read_record
from dispatcher.zone.emptied import FORGOTTEN
from dispatcher.zone.state import PoolHeader


async def repartition(config: Config, partitions: int, *, grow_inputs: bool = False) -> int:
    """Returns how many zones moved. It is safe to run again after a failure."""
    async with connect(config.service, config.input_topics()) as cluster, AsyncExitStack() as stack:
        partitioning = await _add_partitions(cluster, partitions, grow_inputs)
        # Starting these fences whatever may be left of the service.
        producers = [cluster.producer(partitioning.transactional_id(number)) for number in range(partitions)]
        writer, *_ = [await stack.enter_async_context(producer) for producer in producers]
        states = [
            await read_state(cluster, source) for source in partitioning.every_partition(partitioning.topics.state)
        ]
        for number, state in enumerate(states):
            if state.checkpoint:
                state.checkpoint.upgrade(Topics.named_in(config.service).inputs, number)
        outbox = Outbox()
        moved = _move_zones(partitioning, states, outbox)
        _share_version_floor(partitioning, states, outbox)
        _rewrite_checkpoints(partitioning, states, outbox)
        await transaction.commit(cluster, writer, outbox, {})
    return len(moved)


async def _add_partitions(cluster: Cluster, partitions: int, grow_inputs: bool) -> Partitioning:
    topics = Topics.of(cluster)
    if grow_inputs and cluster.settings.shadow:
        raise UsageError("a shadow never changes the inputs: leave out --inputs")
    async with cluster.admin() as admin, cluster.deadline():
        if not await partition_counts(admin, topics):
            raise UsageError(f"there is no topic {topics.orders}: check topic_prefix")
        if await group_members(cluster, admin):
            raise UsageError(f"the group {group_of(cluster.settings)} has members: stop every instance first")
        counts = (await create_topics(cluster)).counts
        if topics.forwarded not in counts and not grow_inputs:
            raise UsageError(
                f"without the topic {topics.forwarded}, the inputs need as many partitions as the state:"
                " create that topic, or add --inputs"
            )
        own = [name for name in topics.aligned if name in counts]
        if (most := max(counts[name] for name in own)) > partitions:
            raise UsageError(f"Kafka cannot remove partitions, and a topic has {most}: give {most} or more")
        if short := [name for name in (*own, *(topics.inputs if grow_inputs else ())) if counts[name] < partitions]:
            await admin.create_partitions({name: NewPartitions(partitions) for name in short})
        while any(counts[name] < partitions for name in short):
            await asyncio.sleep(0.05)
            counts = await partition_counts(admin, topics)
    return Partitioning(topics, counts)


def _move_zones(partitioning: Partitioning, states: list[SavedState], outbox: Outbox) -> set[str]:
    """Input that is still unread stays where it is: the service forwards it."""
    moved = set()
    for source, state in zip(partitioning.every_partition(partitioning.topics.state), states, strict=True):
        for key, value in state.zone_records.items():
            _, zone, _ = msgspec.json.decode(key)
            if zone != FORGOTTEN and (home := partitioning.home(source.topic, zone)) != source:
                outbox.extend(source, in_parts([(key, None)], state.part_counts))
                outbox.extend(home, in_parts([(key, value)], {}))
                moved.add(zone)
        for buffered in state.buffered:
            event = event_of(buffered)
            if partitioning.home(source.topic, event.zone) != source:
                outbox.add(source, buffered.key, None)
                outbox.add(forwarding.destination(partitioning, event), event.zone.encode(), buffered.value)
    return moved


def _share_version_floor(partitioning: Partitioning, states: list[SavedState], outbox: Outbox) -> None:
    """A forgotten zone may come back on any partition."""
    key, _ = header_record(FORGOTTEN, PoolHeader())
    headers = [read_record(key, state.zone_records[key]).state for state in states if key in state.zone_records]
    if floor := max((each.version_floor for each in headers if isinstance(each, PoolHeader)), default=0):
        for target in partitioning.every_partition(partitioning.topics.state):
            outbox.add(target, *header_record(FORGOTTEN, PoolHeader(version_floor=floor)))


def _rewrite_checkpoints(partitioning: Partitioning, states: list[SavedState], outbox: Outbox) -> None:
    """All start from the latest close of any, so that a zone that moves cannot meet a window twice."""
    saved = [state.checkpoint for state in states if state.checkpoint]
    closed = max((each.closed for each in saved if each.closed is not None), default=None)
    positions = {key: offset for each in saved for key, offset in each.positions.items()}
    last_read = {key: last for each in saved for key, last in each.last_read.items()}
    history_until = max((each.history_until for each in saved), default=0.0)
    has_history, count = any(each.has_history for each in saved), partitioning.partitions
    for target, state in zip(partitioning.every_partition(partitioning.topics.state), states, strict=True):
        checkpoint = state.checkpoint or Checkpoint(partitions=count)
        checkpoint.partitions, checkpoint.closed = count, closed
        checkpoint.history_until, checkpoint.has_history = history_until, has_history
        # An input's partitions are shared out anew, and each takes its position along.
        keys = [key for key in positions if source_of(key).partition % count == target.partition]
        checkpoint.positions = {key: positions[key] for key in keys}
        checkpoint.last_read = {key: last_read[key] for key in keys if key in last_read}
        del checkpoint.feeds[2:]
        outbox.add(target, CHECKPOINT_KEY, msgspec.json.encode(checkpoint))
