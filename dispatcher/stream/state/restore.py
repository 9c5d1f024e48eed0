"""Reading a partition's state back from the changelog."""

from collections.abc import Callable
from contextlib import aclosing
from dataclasses import dataclass, field

from aiokafka import TopicPartition

from dispatcher.stream.kafka.client import Cluster
from dispatcher.stream.kafka.queries import offset_ranges, read_range
from dispatcher.stream.state.checkpoint import CHECKPOINT_KEY, BufferedEvent, Checkpoint, read_checkpoint
from dispatcher.zone.service_records import join_parts, take_buffered

_FIRST_LOOK_BACK = 16


@dataclass
class SavedState:
    """The last value of every key in one changelog partition."""

    checkpoint: Checkpoint | None = None
    buffered: list[BufferedEvent] = field(default_factory=list)
    zone_records: dict[bytes, bytes] = field(default_factory=dict)
    records_read: int = 0
    part_counts: dict[bytes, int] = field(default_factory=dict)

    @classmethod
    def from_records(cls, latest: dict[bytes, bytes], records_read: int) -> "SavedState":
        part_counts = join_parts(latest)
        checkpoint = latest.pop(CHECKPOINT_KEY, None)
        buffered = take_buffered(latest)
        return cls(read_checkpoint(checkpoint) if checkpoint else None, buffered, latest, records_read, part_counts)


async def read_state(
    cluster: Cluster,
    partition: TopicPartition,
    on_progress: Callable[[], object] = lambda: None,
    *,
    committed_only: bool = False,
) -> SavedState:
    """Fence the partition's last writer first, or it may still add to what was read."""
    return SavedState.from_records(*await read_latest(cluster, partition, on_progress, committed_only=committed_only))


async def read_latest(
    cluster: Cluster, partition: TopicPartition, on_progress: Callable[[], object], *, committed_only: bool = False
) -> tuple[dict[bytes, bytes], int]:
    """What compaction would leave of a partition, and how many records it has now."""
    offsets = (await offset_ranges(cluster, [partition], committed_only=committed_only))[partition]
    latest: dict[bytes, bytes] = {}
    count = 0
    async with aclosing(read_range(cluster, partition, offsets)) as batches:
        async for records in batches:
            count += len(records)
            on_progress()
            for record in records:
                if record.value is None:
                    latest.pop(record.key or b"", None)
                else:
                    latest[record.key or b""] = record.value
    return latest, count


async def peek_checkpoint(cluster: Cluster, partition: TopicPartition) -> Checkpoint | None:
    """The latest checkpoint, from the partition's tail. It fences nobody."""
    offsets = (await offset_ranges(cluster, [partition], committed_only=True))[partition]
    span = _FIRST_LOOK_BACK
    while offsets:
        offsets, tail = offsets[:-span], offsets[-span:]
        batches = read_range(cluster, partition, tail)
        found = [record.value async for records in batches for record in records if record.key == CHECKPOINT_KEY]
        if found:
            return read_checkpoint(found[-1]) if found[-1] else None
        span *= 16
    return None
