"""A first start on topics that hold history: where reading begins, and waiting for what other partitions forward."""

import sys
import time
from collections.abc import Awaitable, Callable

import structlog
from aiokafka import AIOKafkaConsumer, TopicPartition
from msgspec.structs import replace

from dispatcher.settings import Config
from dispatcher.stream.context import Context
from dispatcher.stream.kafka.client import Cluster
from dispatcher.stream.kafka.queries import group_offsets, offset_at, offset_ranges

log = structlog.get_logger()


async def first_offset(cluster: Cluster, consumer: AIOKafkaConsumer, source: TopicPartition, kept: range) -> int:
    """Where `start_from` says to begin."""
    settings = cluster.settings
    if (start := settings.start_time()) is not None:
        return await offset_at(cluster, consumer, source, int(1000 * start))
    return kept.stop if settings.start_from == "latest" else kept.start


def with_room_for_history(config: Config) -> Config:
    """Until the first close every order of the history counts as waiting, and must not crowd out the open ones."""
    zones = {zone: replace(settings, max_waiting_orders=sys.maxsize) for zone, settings in config.zones.items()}
    return replace(config, dispatch=replace(config.dispatch, max_waiting_orders=sys.maxsize), zones=zones)


async def wait_for_forwarders(context: Context, number: int, read_on: Callable[[], Awaitable[bool]]) -> None:
    """Returns once the other partitions have dealt with all that their inputs hold now, or have stopped advancing.

    An order's delivery or cancellation, or a driver's newest position, may be among it. `read_on` does a little of
    this partition's own work, and says whether to carry on.
    """
    cluster, partitioning = context.cluster, context.partitioning
    inputs = partitioning.every_partition(*partitioning.topics.inputs_and_commands)
    others = [source for source in inputs if source.partition % partitioning.partitions != number]
    patience_s = min(cluster.settings.broker_timeout_s, cluster.settings.stuck_after_s)
    try:
        ranges = await offset_ranges(cluster, others, committed_only=True) if others else {}
    except TimeoutError:
        log.warning("backlog_incomplete", partition=number, unread="an input partition does not answer")
        return
    ends = {source: kept.stop for source, kept in ranges.items() if kept}
    least_unread, advanced_at = sys.maxsize, time.monotonic()
    async with cluster.admin() as admin:
        while ends and await read_on():
            committed = await group_offsets(cluster, admin)
            ends = {source: end for source, end in ends.items() if committed.get(source, 0) < end}
            if (unread := sum(end - committed.get(source, 0) for source, end in ends.items())) < least_unread:
                least_unread, advanced_at = unread, time.monotonic()
            elif time.monotonic() - advanced_at > patience_s:
                names = [f"{source.topic}-{source.partition}" for source in ends]
                log.warning("backlog_incomplete", partition=number, unread=", ".join(names))
                return
