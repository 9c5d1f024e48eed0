"""Moving the state, in one transaction, to the pools that the settings ask for, and to more partitions."""

import asyncio
from contextlib import AsyncExitStack
from typing import NamedTuple

import msgspec
from aiokafka import TopicPartition
from aiokafka.admin import NewPartitions

from dispatcher.errors import UsageError
from dispatcher.machine import Dispatcher
from dispatcher.settings import Config, Sources
from dispatcher.stream import forwarding
from dispatcher.stream.kafka import transaction
from dispatcher.stream.kafka.client import Cluster, connect
from dispatcher.stream.kafka.queries import group_members
from dispatcher.stream.kafka.topics import Partitioning, Topics, create_topics, group_of, partition_counts
from dispatcher.stream.kafka.transaction import Outbox
from dispatcher.stream.routes_topic import mend_routes, read_routes
from dispatcher.stream.state import journal
from dispatcher.stream.state.buffer import event_of
from dispatcher.stream.state.checkpoint import CHECKPOINT_KEY, Checkpoint, Layout, source_of
from dispatcher.stream.state.in_transit import orders_in_transit
from dispatcher.stream.state.layout import Arrangement, OrderInTransit, in_force, joined, rearranged
from dispatcher.stream.state.parts import in_parts
from dispatcher.stream.state.restore import SavedState, read_state
from dispatcher.zone.changelog import header_record, pool_of_key, read_record
from dispatcher.zone.emptied import FORGOTTEN
from dispatcher.zone.service_records import COMMANDS
from dispatcher.zone.state import PoolHeader


class Moved(NamedTuple):
    partitions: int
    # How many pools, as they were before, moved to another partition or pool.
    pools: int


async def repartition(config: Config, partitions: int | None, *, grow_inputs: bool = False) -> Moved:
    """With no `partitions`, their number stays. It is safe to run again after a failure."""
    async with connect(config.service, config.input_topics()) as cluster, AsyncExitStack() as stack:
        partitioning = await _add_partitions(cluster, partitions, grow_inputs)
        # Starting these fences whatever may be left of the service.
        producers = [
            cluster.producer(partitioning.transactional_id(number)) for number in range(partitioning.partitions)
        ]
        writer, *_ = [await stack.enter_async_context(producer) for producer in producers]
        states = [
            await read_state(cluster, source) for source in partitioning.every_partition(partitioning.topics.state)
        ]
        for number, state in enumerate(states):
            if state.checkpoint:
                state.checkpoint.upgrade(Topics.named_in(config.service).inputs, number)
        outbox = Outbox()
        # Settings that say nothing of pools do not ask for a split, where they ask for partitions.
        keeps_pools = partitions is not None and Arrangement(config, Layout()).first() == Layout()
        pooled, layout, records = _regrouped(config, states, await orders_in_transit(cluster, states), keeps_pools)
        moved = _move_pools(partitioning, states, records, outbox)
        _move_buffered(partitioning, states, pooled, outbox)
        _share_version_floor(partitioning, [records, *(state.zone_records for state in states)], outbox)
        _rewrite_checkpoints(partitioning, states, layout, outbox)
        if partitioning.topics.routes:
            published = await read_routes(cluster, partitioning, None)
            mend_routes(partitioning, published, _restored(pooled, records), outbox)
        await transaction.commit(cluster, writer, outbox, {})
    return Moved(partitioning.partitions, len(moved))


async def _add_partitions(cluster: Cluster, partitions: int | None, grow_inputs: bool) -> Partitioning:
    topics = Topics.of(cluster)
    if grow_inputs and cluster.settings.shadow:
        raise UsageError("a shadow never changes the inputs: leave out --inputs")
    async with cluster.admin() as admin, cluster.deadline():
        if not await partition_counts(admin, topics):
            raise UsageError(f"there is no topic {topics.orders}: check topic_prefix")
        if await group_members(cluster, admin):
            raise UsageError(f"the group {group_of(cluster.settings)} has members: stop every instance first")
        counts = (await create_topics(cluster)).counts
        partitions = counts[topics.state] if partitions is None else partitions
        if topics.forwarded not in counts and not grow_inputs and partitions > counts[topics.orders]:
            raise UsageError(
                f"without the topic {topics.forwarded}, the inputs need as many partitions as the state:"
                " create that topic, or add --inputs"
            )
        own = [name for name in topics.aligned if name in counts]
        if (most := max(counts[name] for name in own)) > partitions:
            raise UsageError(f"Kafka cannot remove partitions, and a topic has {most}: give {most} or more")
        if short := [
            name for name in (*own, *(topics.inputs_and_commands if grow_inputs else ())) if counts[name] < partitions
        ]:
            await admin.create_partitions({name: NewPartitions(partitions) for name in short})
        while any(counts[name] < partitions for name in short):
            await asyncio.sleep(0.05)
            counts = await partition_counts(admin, topics)
    return Partitioning(topics, counts)


def _regrouped(
    config: Config, states: list[SavedState], in_transit: list[OrderInTransit], keeps_pools: bool
) -> tuple[Config, Layout, dict[bytes, bytes]]:
    """The settings and the layout from now on, and the records of all pools."""
    records = {
        key: value for state in states for key, value in state.zone_records.items() if pool_of_key(key) != FORGOTTEN
    }
    saved = [state.checkpoint for state in states if state.checkpoint]
    stored = joined([each.layout for each in saved])
    if header := next(
        (each.played_header for each in saved if each.played_header and each.played_header.names_pools), None
    ):
        return Sources().config(header.settings, header.zones), stored, records
    layout, records = (stored, records) if keeps_pools else rearranged(config, stored, records, in_transit)
    return in_force(config, layout), layout, records


def _restored(config: Config, records: dict[bytes, bytes]) -> Dispatcher:
    dispatcher = Dispatcher(config)
    for key, value in records.items():
        dispatcher.restore(key, value)
    dispatcher.load_restored(may_seal=True)
    return dispatcher


def _move_pools(
    partitioning: Partitioning, states: list[SavedState], records: dict[bytes, bytes], outbox: Outbox
) -> set[str]:
    moved, changelog = set(), partitioning.topics.state
    for source, state in zip(partitioning.every_partition(changelog), states, strict=True):
        for key in state.zone_records:
            pool = pool_of_key(key)
            if pool != FORGOTTEN and (key not in records or partitioning.home(changelog, pool) != source):
                outbox.extend(source, in_parts([(key, None)], state.part_counts))
                moved.add(pool)
    for key, value in records.items():
        state = states[(home := partitioning.home(changelog, pool_of_key(key))).partition]
        if state.zone_records.get(key) != value:
            outbox.extend(home, in_parts([(key, value)], state.part_counts))
    return moved


def _move_buffered(partitioning: Partitioning, states: list[SavedState], config: Config, outbox: Outbox) -> None:
    """Input that is still unread stays where it is: the service forwards it."""
    for source, state in zip(partitioning.every_partition(partitioning.topics.state), states, strict=True):
        for buffered in state.buffered:
            event = event_of(buffered)
            if (home := partitioning.home(source.topic, pool := config.pool_of(event.zone))) == source:
                continue
            outbox.add(source, buffered.key, None)
            if buffered.input == COMMANDS:
                # Among the forwarded events, it would move the clock.
                outbox.add(home, buffered.key, msgspec.json.encode(buffered))
            else:
                outbox.add(forwarding.destination(partitioning, event, pool), pool.encode(), buffered.value)


def _share_version_floor(partitioning: Partitioning, records: list[dict[bytes, bytes]], outbox: Outbox) -> None:
    """A forgotten pool may come back on any partition."""
    key, _ = header_record(FORGOTTEN, PoolHeader())
    headers = [read_record(key, each[key]).state for each in records if key in each]
    if floor := max((each.version_floor for each in headers if isinstance(each, PoolHeader)), default=0):
        for target in partitioning.every_partition(partitioning.topics.state):
            outbox.add(target, *header_record(FORGOTTEN, PoolHeader(version_floor=floor)))


def _rewrite_checkpoints(partitioning: Partitioning, states: list[SavedState], layout: Layout, outbox: Outbox) -> None:
    """All start from the latest close of any, so that a pool that moves cannot meet a window twice."""
    saved = [state.checkpoint for state in states if state.checkpoint]
    closed = max((each.closed for each in saved if each.closed is not None), default=None)
    positions = {key: offset for each in saved for key, offset in each.positions.items()}
    last_read = {key: last for each in saved for key, last in each.last_read.items()}
    history_until = max((each.history_until for each in saved), default=0.0)
    has_history, count = any(each.has_history for each in saved), partitioning.partitions
    for target, state in zip(partitioning.every_partition(partitioning.topics.state), states, strict=True):
        checkpoint = state.checkpoint or Checkpoint(partitions=count)
        if checkpoint.layout != layout:
            # No event says that the state has changed, so a recording can only begin here.
            checkpoint.snapshot_digest = ""
            outbox.add(TopicPartition(partitioning.topics.journal, target.partition), journal.HEADER, b"")
        checkpoint.partitions, checkpoint.closed, checkpoint.layout = count, closed, layout
        checkpoint.history_until, checkpoint.has_history = history_until, has_history
        # An input's partitions are shared out anew, and each takes its position along.
        keys = [key for key in positions if source_of(key).partition % count == target.partition]
        checkpoint.positions = {key: positions[key] for key in keys}
        checkpoint.last_read = {key: last_read[key] for key in keys if key in last_read}
        del checkpoint.feeds[2:]
        # These settings may not be the service's, so its next start compares the routes again.
        checkpoint.routes_stamp = ""
        outbox.add(target, CHECKPOINT_KEY, msgspec.json.encode(checkpoint))
