"""Events that the event clock has read ahead of their window. The changelog keeps them, as their offsets are past."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby

import msgspec
import numpy as np

from dispatcher.clock.event_clock import EventClock
from dispatcher.events.batch import Batch
from dispatcher.events.decoding import decode
from dispatcher.events.inputs import Event, InputEvent
from dispatcher.stream.checkpoint import FeedState, HeldEvent, held_key
from dispatcher.stream.partition import Partition, bytes_to_keep
from dispatcher.stream.records import Record


class HeldEvents:
    """Keeps the changelog in step with a clock."""

    def __init__(self, partition: Partition, clock: EventClock, saved: list[HeldEvent]) -> None:
        """Puts the clock back as it was at the last commit."""
        self._partition, self._clock = partition, clock
        self._saved = {(held.input, held.offset): held.window_end for held in saved}
        for feed, state in zip(clock.feeds, partition.checkpoint.feeds, strict=False):
            feed.clock, feed.passed = max(feed.clock, state.clock), max(feed.passed, state.passed)
            feed.final_windows, feed.is_marked = set(state.final_windows), state.is_marked
            feed.stated_arrival = state.stated_arrival
        for (index, window_end), run in groupby(saved, lambda held: (held.input, held.window_end)):
            feed, batch = clock.feeds[index], batch_of(list(run), partition)
            if window_end is None:
                feed.doubted = Batch.joined([feed.doubted, batch])
            else:
                feed.windows[window_end].append(batch)

    def save(self) -> None:
        partition, still_held = self._partition, {}
        for index, window_end, batch in self._batches():
            records = map(batch.origin, range(len(batch)))
            for event, record, arrival in zip(batch.events(), records, batch.arrivals.tolist(), strict=True):
                place = index, record.offset
                still_held[place] = window_end
                if place not in self._saved or self._saved[place] != window_end:
                    kept = bytes_to_keep(event, record)
                    held = HeldEvent(*place, window_end, kept, None if math.isnan(arrival) else arrival)
                    partition.outbox.add(partition.changelog, held.key, msgspec.json.encode(held))
        partition.outbox.extend(
            partition.changelog, ((held_key(*gone), None) for gone in self._saved.keys() - still_held)
        )
        self._saved = still_held
        partition.checkpoint.feeds = [
            FeedState(feed.clock, feed.passed, set(feed.final_windows), feed.is_marked, feed.stated_arrival)
            for feed in self._clock.feeds
        ]

    def _batches(self) -> Iterator[tuple[int, int | None, Batch]]:
        for index, feed in enumerate(self._clock.feeds):
            yield index, None, feed.doubted
            yield from ((index, end, batch) for end, batches in feed.windows.items() for batch in batches)


def event_of(held: HeldEvent) -> InputEvent:
    event = decode(held.value)
    assert isinstance(event, Event)
    return event


def batch_of(held: Sequence[HeldEvent], partition: Partition) -> Batch:
    records = [Record(partition.inputs[each.input], each.offset, None, each.value) for each in held]
    arrivals = np.array([each.arrival for each in held], float)
    return Batch.of([event_of(each) for each in held], records).arrived(arrivals)
