"""Events that the event clock has read ahead of their window. The changelog keeps them, as their offsets are past."""

from collections.abc import Iterator

import msgspec

from dispatcher.clock.event_clock import EventClock
from dispatcher.events.decoding import decode
from dispatcher.events.inputs import Event, InputEvent
from dispatcher.stream.checkpoint import FeedState, HeldEvent, held_key
from dispatcher.stream.partition import Partition, bytes_to_keep
from dispatcher.stream.records import Record

Entry = tuple[InputEvent, Record]


class HeldEvents:
    """Keeps the changelog in step with a clock."""

    def __init__(self, partition: Partition, clock: EventClock[Record], saved: list[HeldEvent]) -> None:
        """Puts the clock back as it was at the last commit."""
        self._partition, self._clock = partition, clock
        self._saved = {(held.input, held.offset): held.window_end for held in saved}
        for feed, state in zip(clock.feeds, partition.checkpoint.feeds, strict=False):
            feed.clock, feed.passed = max(feed.clock, state.clock), max(feed.passed, state.passed)
            feed.final_windows, feed.is_marked = set(state.final_windows), state.is_marked
        for held in saved:
            feed = clock.feeds[held.input]
            place = feed.doubted if held.window_end is None else feed.windows[held.window_end]
            place.append(entry_of(held, partition))

    def save(self) -> None:
        partition, still_held = self._partition, {}
        for index, window_end, (event, record) in self._entries():
            place = index, record.offset
            still_held[place] = window_end
            if place not in self._saved or self._saved[place] != window_end:
                held = HeldEvent(*place, window_end, bytes_to_keep(event, record))
                partition.outbox.add(partition.changelog, held.key, msgspec.json.encode(held))
        partition.outbox.extend(
            partition.changelog, ((held_key(*gone), None) for gone in self._saved.keys() - still_held)
        )
        self._saved = still_held
        partition.checkpoint.feeds = [
            FeedState(feed.clock, feed.passed, set(feed.final_windows), feed.is_marked) for feed in self._clock.feeds
        ]

    def _entries(self) -> Iterator[tuple[int, int | None, Entry]]:
        for index, feed in enumerate(self._clock.feeds):
            yield from ((index, None, entry) for entry in feed.doubted)
            yield from ((index, end, entry) for end, entries in feed.windows.items() for entry in entries)


def event_of(held: HeldEvent) -> InputEvent:
    event = decode(held.value)
    assert isinstance(event, Event)
    return event


def entry_of(held: HeldEvent, partition: Partition) -> Entry:
    return event_of(held), Record(partition.inputs[held.input], held.offset, None, held.value)
