"""Events that the event clock has read ahead of their window. The changelog keeps them, as their offsets are past."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from itertools import groupby

import msgspec
import numpy as np
from aiokafka import ConsumerRecord, TopicPartition

from dispatcher.clock.watermark import EventClock
from dispatcher.events.batch import Batch
from dispatcher.events.codec import decode
from dispatcher.events.encoding import encode
from dispatcher.events.inputs import Event, InputEvent
from dispatcher.stream.state.checkpoint import BufferedEvent, Checkpoint, FeedState
from dispatcher.zone.service_records import COMMANDS, buffered_key


class EventBuffer:
    """Keeps the changelog in step with a clock."""

    def __init__(
        self, clock: EventClock, checkpoint: Checkpoint, inputs: list[TopicPartition], saved: list[BufferedEvent]
    ) -> None:
        """Puts the clock back as it was at the last commit. A watermark beyond the `inputs` is that of commands."""
        self._feeds, self._checkpoint = clock.watermarks[: len(inputs)], checkpoint
        self._watermarks = dict(zip([*range(len(inputs)), COMMANDS], clock.watermarks, strict=False))
        self._saved = {(each.input, each.offset, each.digest): each.window_end for each in saved}
        for feed, state in zip(self._feeds, checkpoint.feeds, strict=False):
            feed.clock, feed.passed = max(feed.clock, state.clock), max(feed.passed, state.passed)
            feed.final_windows, feed.is_marked = set(state.final_windows), state.is_marked
            feed.stated_arrival = state.stated_arrival
        for (index, window_end), run in groupby(saved, lambda buffered: (buffered.input, buffered.window_end)):
            # After a change of the inputs or their partitions, there may be fewer.
            feed = self._watermarks[index if index == COMMANDS else index % len(inputs)]
            batch = batch_of(list(run), inputs)
            # `repartition` moves every clock on to the latest close, and so may pass an event's window.
            if window_end is None or window_end <= clock.closed:
                feed.doubted = Batch.joined([feed.doubted, batch])
            else:
                feed.windows[window_end].append(batch)

    def drain_changes(self) -> list[tuple[bytes, bytes | None]]:
        """The changelog records since the last call. It also notes in the checkpoint where the clock stands."""
        changes: list[tuple[bytes, bytes | None]] = []
        waiting = {}
        for index, window_end, batch in self._batches():
            records = map(batch.origin, range(len(batch)))
            for event, record, arrival in zip(batch.events(), records, batch.arrivals.tolist(), strict=True):
                kept = encode(event)
                digest = hashlib.blake2s(kept, digest_size=8).hexdigest()
                place = index, record.offset, digest
                waiting[place] = window_end
                if place not in self._saved or self._saved[place] != window_end:
                    arrived_at = None if math.isnan(arrival) else arrival
                    source = record.topic, record.partition
                    buffered = BufferedEvent(index, record.offset, window_end, kept, arrived_at, digest, source)
                    changes.append((buffered.key, msgspec.json.encode(buffered)))
        changes += [(buffered_key(*gone), None) for gone in self._saved.keys() - waiting]
        self._saved = waiting
        self._checkpoint.feeds = [
            FeedState(feed.clock, feed.passed, set(feed.final_windows), feed.is_marked, feed.stated_arrival)
            for feed in self._feeds
        ]
        return changes

    def _batches(self) -> Iterator[tuple[int, int | None, Batch]]:
        for index, feed in self._watermarks.items():
            yield index, None, feed.doubted
            yield from ((index, end, batch) for end, batches in feed.windows.items() for batch in batches)


def event_of(buffered: BufferedEvent) -> InputEvent:
    event = decode(buffered.value)
    assert isinstance(event, Event)
    return event


def batch_of(buffered: Sequence[BufferedEvent], inputs: list[TopicPartition]) -> Batch:
    records = [bare_record(each.source or inputs[each.input], each.offset, None, each.value) for each in buffered]
    arrivals = np.array([each.arrival for each in buffered], float)
    return Batch.of([event_of(each) for each in buffered], records).arrived(arrivals)


def bare_record(source: tuple[str, int], offset: int, key: bytes | None, value: bytes) -> ConsumerRecord:
    """As much of a consumed record as a dead letter needs."""
    return ConsumerRecord(*source, offset, 0, 0, key, value, None, len(key or b""), len(value), ())
