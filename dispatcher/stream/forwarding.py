"""Forwarding: an event that was read by another partition than its pool's goes there through a topic of our own.

It is written in the transaction that commits its input's offset, so it arrives exactly once.
"""

import copy

from aiokafka import ConsumerRecord, TopicPartition

from dispatcher.events.inputs import DriverEvent, DriverStatus, InputEvent
from dispatcher.stream.kafka.topics import Partitioning
from dispatcher.stream.kafka.transaction import Headers

# As topic:partition:offset.
_ORIGIN = "dispatcher-forwarded-from"
# The first record's timestamp. As the copy's own, an old one would let retention delete the copy unread.
_ARRIVAL = "dispatcher-arrival-ms"


def is_of_driver(event: InputEvent) -> bool:
    """Whether it belongs with the locations, and not with the orders."""
    return isinstance(event, DriverEvent | DriverStatus)


def destination(partitioning: Partitioning, event: InputEvent, pool: str) -> TopicPartition:
    topics = partitioning.topics
    if partitioning.has_forwarded_topic:
        return partitioning.home(topics.forwarded, pool)
    return partitioning.home(topics.locations if is_of_driver(event) else topics.orders, pool)


def headers_for(partitioning: Partitioning, record: ConsumerRecord, now_ms: int) -> Headers:
    if not partitioning.has_forwarded_topic:
        return [(_ORIGIN, b"%d:%d" % (record.partition, record.offset))]
    if record.topic == partitioning.topics.forwarded:
        return list(record.headers)
    origin = f"{record.topic}:{record.partition}:{record.offset}"
    return [(_ORIGIN, origin.encode()), (_ARRIVAL, b"%d" % arrival_ms(record, now_ms))]


def arrival_ms(record: ConsumerRecord, now_ms: int) -> int:
    """The record's timestamp, and `now_ms` where it has none or a later one."""
    stamp: int = record.timestamp or 0
    return stamp if 0 < stamp < now_ms else now_ms


def restore_arrivals(records: list[ConsumerRecord]) -> None:
    """Gives forwarded records the timestamps of their originals."""
    for record in records:
        if (stamp := dict(record.headers).get(_ARRIVAL)) and stamp.isdigit():
            record.timestamp = int(stamp)


def at_origin(record: ConsumerRecord) -> ConsumerRecord:
    """A forwarded record under the topic, partition and offset of its original."""
    try:
        topic, partition, offset = (dict(record.headers).get(_ORIGIN) or b"").decode().split(":")
        original = copy.copy(record)
        original.topic, original.partition, original.offset = topic, int(partition), int(offset)
        return original
    except ValueError:
        return record
