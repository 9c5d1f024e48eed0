"""Noticing that an input has lost its tail, and finding where its new records begin.

After an unclean election or a power cut, a log is shorter and its offsets are used again. Each batch carries the epoch
of the leader that wrote it, and a broker can tell where an epoch ended. If that is before the last record that we read
in it, the records from there on are new (KIP-320). A topic that was deleted and made again has a new id.
"""

from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, TopicPartition

from dispatcher.stream.kafka.client import Cluster
from dispatcher.stream.kafka.queries import epoch_end, offset_at, topic_id
from dispatcher.stream.state.checkpoint import LastRead


class Resumption(NamedTuple):
    offset: int
    is_truncated: bool


async def find_resumption(
    cluster: Cluster, consumer: AIOKafkaConsumer, source: TopicPartition, offset: int, last: LastRead
) -> Resumption:
    """Where to go on, for a reader whose next offset is `offset`."""
    current_id = await topic_id(cluster, consumer, source.topic)
    if last.topic_id and current_id and current_id != last.topic_id:
        # By time and not from the start, since the new topic may have been filled with a copy of the old.
        return Resumption(await offset_at(cluster, consumer, source, last.timestamp_ms + 1), True)
    end = await epoch_end(cluster, consumer, source, last.leader_epoch)
    if end is None or end >= offset:
        return Resumption(offset, False)
    # Behind the last record we passed only markers and aborted records, so to read that stretch again repeats nothing.
    return Resumption(end, end <= last.offset)
