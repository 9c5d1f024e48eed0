"""Events that have been given their zone, and that no pool has taken yet."""

from collections.abc import Sequence
from contextlib import aclosing

from dispatcher.events.codec import Reader
from dispatcher.stream.kafka.client import Cluster
from dispatcher.stream.kafka.queries import offset_ranges, read_range
from dispatcher.stream.kafka.topics import Topics
from dispatcher.stream.state.buffer import event_of
from dispatcher.stream.state.checkpoint import source_of
from dispatcher.stream.state.layout import OrderInTransit
from dispatcher.stream.state.restore import SavedState


async def orders_in_transit(cluster: Cluster, states: Sequence[SavedState]) -> list[OrderInTransit]:
    """Those that wait for the event clock, and those that were forwarded and are unread."""
    events: list[object] = [event_of(each) for state in states for each in state.buffered]
    positions = {
        source: offset
        for state in states
        for key, offset in (state.checkpoint.positions if state.checkpoint else {}).items()
        if (source := source_of(key)).topic == Topics.of(cluster).forwarded
    }
    ranges = await offset_ranges(cluster, list(positions), committed_only=True) if positions else {}
    reader = Reader()
    for source, kept in ranges.items():
        async with aclosing(
            read_range(cluster, source, range(max(kept.start, positions[source]), kept.stop))
        ) as unread:
            async for records in unread:
                events += [event for record in records for event in reader.read_one(record.value)]
    return [event for event in events if isinstance(event, OrderInTransit) and event.order_id]
