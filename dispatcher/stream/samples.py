"""What the newest records of an input become, for `check`."""

import warnings
from collections import defaultdict

from aiokafka import ConsumerRecord, TopicPartition

from dispatcher.errors import BadRecord
from dispatcher.events.control import ControlRecord
from dispatcher.events.crossings import Crossings
from dispatcher.events.encoding import encode, type_name
from dispatcher.events.inputs import InputEvent, OrderCreated
from dispatcher.feeds import Feeds
from dispatcher.settings import Config
from dispatcher.stream.dead_letters import detail_without_values
from dispatcher.stream.kafka.client import Cluster
from dispatcher.stream.kafka.queries import offset_ranges
from dispatcher.zone.regrouping import describe_shared_ids

_RECORDS_SHOWN, _EVENTS_SHOWN = 3, 5
# Transaction markers take offsets too.
_TAIL_OFFSETS = 20
_RECORDS_SEARCHED = 20_000


async def sample_lines(cluster: Cluster, feeds: Feeds, partitions: list[TopicPartition]) -> list[str]:
    """Of one topic. It raises `RegistryDown` where the service would wait."""
    records = (await _newest_records(cluster, partitions, _TAIL_OFFSETS))[-_RECORDS_SHOWN:]
    await feeds.fetch_schemas(records, wait=False)
    lines = [f"{partitions[0].topic}: {'its newest records become' if records else 'no records'}"]
    for record in records:
        outcomes = [_outcome(content, cluster.settings.dead_letter_values) for content in feeds.read(record)]
        outcomes = outcomes or ["nothing: it is filtered out"]
        if len(outcomes) > _EVENTS_SHOWN + 1:
            # A dead letter comes last.
            outcomes[_EVENTS_SHOWN:-1] = [f"{len(outcomes) - _EVENTS_SHOWN - 1} more"]
        lines += [f"  partition {record.partition}, offset {record.offset}: {outcome}" for outcome in outcomes]
    return lines


def _outcome(content: BadRecord | ControlRecord | InputEvent, with_values: bool) -> str:
    if isinstance(content, BadRecord):
        return f"a dead letter, {content.cause}: {content.detail if with_values else detail_without_values(content)!r}"
    return encode(content).decode() if with_values else type_name(content)


async def sample_pools(cluster: Cluster, config: Config, partitions: list[TopicPartition]) -> list[str]:
    """Warnings from many of one topic's newest records: of drivers in two pools, and of order ids in two zones."""
    records = await _newest_records(cluster, partitions, _RECORDS_SEARCHED // len(partitions) + _TAIL_OFFSETS)
    crossings, firsts = list[str](), dict[tuple[str, str], OrderCreated]()
    shared: defaultdict[str, dict[str, str]] = defaultdict(dict)
    with warnings.catch_warnings(action="ignore"):
        feeds = Feeds(config)
        await feeds.fetch_schemas(records, wait=False)
        events = feeds.decode(records).batch.events()
    Crossings(config.pool_of, crossings.append).note(events)
    for order in (event for event in events if isinstance(event, OrderCreated)):
        first = firsts.setdefault((pool := config.pool_of(order.zone), order.order_id), order)
        # A row's pickup may have moved across a border.
        if first.zone != order.zone and not (order.snapshot and first.dropoff == order.dropoff):
            shared[pool][order.order_id] = f"{order.order_id!r} in {first.zone!r} and {order.zone!r}"
    return crossings + [describe_shared_ids(pool, list(ids.values())) for pool, ids in sorted(shared.items())]


async def _newest_records(cluster: Cluster, partitions: list[TopicPartition], most: int) -> list[ConsumerRecord]:
    ranges = await offset_ranges(cluster, partitions, committed_only=True)
    tails = {source: kept[-most:] for source, kept in ranges.items() if kept}
    if not tails:
        return []
    records: list[ConsumerRecord] = []
    async with cluster.consumer(fetch_max_wait_ms=100) as consumer, cluster.deadline():
        consumer.assign(list(tails))
        for source, tail in tails.items():
            consumer.seek(source, tail.start)
        while unread := [source for source, tail in tails.items() if await consumer.position(source) < tail.stop]:
            for fetched in (await consumer.getmany(*unread, timeout_ms=100)).values():
                records += fetched
    return sorted(records, key=lambda record: (record.timestamp or 0, record.offset))
