"""Keeping `routes_topic` equal to the state.

Each transaction writes the routes that changed. Where the state may have changed by other means, as while the topic was
off, the topic is read and what differs is written. A key never moves to another partition, since a reader could not
tell whether its tombstone or its value was the newer.
"""

import math
from collections.abc import Callable, Iterable, Mapping

from aiokafka import TopicPartition

from dispatcher.machine import Dispatcher
from dispatcher.stream.kafka.client import Cluster
from dispatcher.stream.kafka.topics import Partitioning, partition_of
from dispatcher.stream.kafka.transaction import Outbox
from dispatcher.stream.state.restore import read_latest
from dispatcher.zone.changelog import Change
from dispatcher.zone.routes import pool_of_route, route_records

Published = dict[TopicPartition, dict[bytes, bytes]]


def add_routes(partitioning: Partitioning, changes: Iterable[Change], outbox: Outbox) -> None:
    for key, value in changes:
        outbox.add(partitioning.home(partitioning.topics.routes, pool_of_route(key) or ""), key, value)


def touch_routes(partitioning: Partitioning, number: int, outbox: Outbox) -> None:
    """Kafka compacts only closed segments, and closes one only at a write. A quiet pool's last routes would stay."""
    if topic := partitioning.topics.routes:
        for partition in partitioning.every_partition(topic)[number :: partitioning.partitions]:
            outbox.touch(partition)


async def read_routes(
    cluster: Cluster, partitioning: Partitioning, number: int | None, on_progress: Callable[[], object] = lambda: None
) -> Published:
    """Those of the pools of the state's partition `number`, or of all. Fence their last writer first."""
    topic, published = partitioning.topics.routes, Published()
    # Both topics place a pool by one hash, so its two partitions are equal modulo this.
    step = math.gcd(partitioning.counts[topic], partitioning.partitions)
    for source in partitioning.every_partition(topic):
        if number is None or source.partition % step == number % step:
            latest, _ = await read_latest(cluster, source, on_progress)
            published[source] = {
                key: value
                for key, value in latest.items()
                if (pool := pool_of_route(key)) and number in (None, partition_of(pool, partitioning.partitions))
            }
    return published


def mend_routes(partitioning: Partitioning, published: Published, dispatcher: Dispatcher, outbox: Outbox) -> None:
    """Writes what differs. The routes of a pool whose state does not open stay as they are."""
    wanted: Mapping[bytes, bytes] = dict(route_records(dispatcher.routes()))
    kept, set_aside = dict[bytes, bytes](), set(dispatcher.sealed_zones)
    for source, records in published.items():
        for key, value in records.items():
            pool = pool_of_route(key) or ""
            if key in wanted and partitioning.home(source.topic, pool) == source:
                kept[key] = value
            elif pool not in set_aside:
                outbox.add(source, key, None)
    add_routes(partitioning, ((key, value) for key, value in wanted.items() if kept.get(key) != value), outbox)
