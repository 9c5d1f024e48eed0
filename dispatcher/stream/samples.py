"""What the newest records of an input become, for `check`."""

from aiokafka import ConsumerRecord, TopicPartition

from dispatcher.errors import BadRecord
from dispatcher.events.encoding import encode
from dispatcher.feeds import Feeds
from dispatcher.stream.kafka.client import Cluster
from dispatcher.stream.kafka.queries import offset_ranges

_RECORDS_SHOWN, _EVENTS_SHOWN = 3, 5
# Transaction markers take offsets too.
_TAIL_OFFSETS = 20


async def sample_lines(cluster: Cluster, feeds: Feeds, partitions: list[TopicPartition]) -> list[str]:
    """Of one topic. It raises `RegistryDown` where the service would wait."""
    records = await _newest_records(cluster, partitions)
    await feeds.fetch_schemas(records, wait=False)
    lines = [f"{partitions[0].topic}: {'its newest records become' if records else 'no records'}"]
    for record in records:
        outcomes = [
            f"a dead letter, {content.cause}: {content.detail!r}"
            if isinstance(content, BadRecord)
            else encode(content).decode()
            for content in feeds.read(record)
        ] or ["nothing: it is filtered out"]
        if len(outcomes) > _EVENTS_SHOWN + 1:
            # A dead letter comes last.
            outcomes[_EVENTS_SHOWN:-1] = [f"{len(outcomes) - _EVENTS_SHOWN - 1} more"]
        lines += [f"  partition {record.partition}, offset {record.offset}: {outcome}" for outcome in outcomes]
    return lines


async def _newest_records(cluster: Cluster, partitions: list[TopicPartition]) -> list[ConsumerRecord]:
    ranges = await offset_ranges(cluster, partitions, committed_only=True)
    tails = {source: kept[-_TAIL_OFFSETS:] for source, kept in ranges.items() if kept}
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
    return sorted(records, key=lambda record: (record.timestamp or 0, record.offset))[-_RECORDS_SHOWN:]
