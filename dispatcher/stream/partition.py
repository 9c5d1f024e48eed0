"""One partition number in memory: its zones, and all that its next transaction will write. It does no I/O."""

import hashlib
import math
import time
from collections.abc import Iterator
from itertools import groupby, repeat
from operator import attrgetter

import msgspec
from aiokafka import TopicPartition

from dispatcher.clock.feed import far_ahead
from dispatcher.errors import BadRecord, Cause
from dispatcher.events.batch import Batch
from dispatcher.events.batch_decoding import BatchDecoder
from dispatcher.events.control import ControlRecord, LogHeader, Mark, WindowClose
from dispatcher.events.decoding import tombstone
from dispatcher.events.encoding import encode, type_name
from dispatcher.events.inputs import Event, InputEvent
from dispatcher.stream import journal
from dispatcher.stream.changelog import SavedState
from dispatcher.stream.checkpoint import CHECKPOINT_KEY, Checkpoint, check_partition_count
from dispatcher.stream.context import Context
from dispatcher.stream.dead_letters import dead_letter
from dispatcher.stream.outbox import Outbox
from dispatcher.stream.records import Record, Records
from dispatcher.stream.reporting import Close, Work
from dispatcher.stream.topics import partition_of

FORWARDED_HEADER = "dispatcher-forwarded-from"
# Someone waits for these records, but a short pause lets many share a transaction.
SOON_S = 0.1

_MOST_UNCOMMITTED_EVENTS = 250_000
_LONGEST_VERBATIM_BYTES = 64 << 10

Steering = Mark | LogHeader


class Partition:
    def __init__(self, context: Context, number: int, saved: SavedState) -> None:
        self.number = number
        self.layout = layout = context.layout
        self.checkpoint = saved.checkpoint or Checkpoint(partitions=layout.partitions)
        check_partition_count(self.checkpoint.partitions, layout.partitions)
        self.config = context.config_for(self.checkpoint.played_header)
        self.dispatcher = context.new_dispatcher(self.config)
        for key, value in saved.zone_records.items():
            self.dispatcher.restore(key, value)
        self.dispatcher.load_restored()

        self.inputs = [TopicPartition(topic, number) for topic in layout.topics.inputs]
        self.changelog = TopicPartition(layout.topics.state, number)
        self.outbox = Outbox()
        self.commit_due_at = math.inf
        self._journal = TopicPartition(layout.topics.journal, number)
        self._journal_header = journal.journal_header(self.config, layout.partitions)
        self._digest = hashlib.sha256(self._journal_header).hexdigest()[:16]
        self._decoder = BatchDecoder(lambda zone: partition_of(zone, layout.partitions) == number)
        self._work = Work()
        self._window_events = 0

    def sort_out(self, records: Records, now: float = math.inf) -> Iterator[Batch | tuple[Steering, Record]]:
        """Yields this partition's events, marks and headers, in sequence. The rest is forwarded or refused."""
        decoded = self._decoder.decode(records.text, records.value_begins, records.value_ends, records)
        for piece in decoded.in_sequence(lambda oddity: isinstance(oddity.content, Steering)):
            if isinstance(piece, Batch):
                yield self._without_far_ahead(piece, now)
            elif isinstance(piece.content, Steering):
                yield piece.content, piece.origin
            else:
                self._turn_away(piece.content, piece.origin, now)

    def apply(self, batch: Batch) -> None:
        refusals = self.dispatcher.apply_batch(batch)
        for row, problem in refusals.items():
            self.refuse(problem, batch.origin(row))
        applied = batch.without(list(refusals))
        self.outbox.extend(self._journal, journal.event_records(applied))
        self._window_events += len(applied)
        self._work.events += applied.count_types()
        if self._work.events.total() >= _MOST_UNCOMMITTED_EVENTS:
            self.commit_within(0)

    def refuse(self, problem: BadRecord, record: Record) -> None:
        topic = self.layout.topics.dead_letters
        to = TopicPartition(topic, self.number % self.layout.counts[topic])
        self.outbox.add(to, None, dead_letter(record, problem))
        self._work.refusals[problem.cause] += 1
        self.commit_within(SOON_S)

    def close(self, window_end: int, began_at: float, *, final: bool = False) -> None:
        """The slow part, for a thread: nothing else may touch the partition meanwhile."""
        outputs = self.dispatcher.close(window_end, final=final)
        for zone, events in groupby(outputs, attrgetter("zone")):
            home = self.layout.home(self.layout.topics.assignments, zone)
            self.outbox.extend(home, zip(repeat(zone.encode()), map(encode, events)))
        self.outbox.add(self._journal, journal.CLOSE, encode(WindowClose(ts=window_end, final=final)))
        self.checkpoint.closed = window_end
        self._work.ignored_fixes += self.dispatcher.drain_ignored_fixes()
        self._work.closes.append(Close(window_end, began_at, self._window_events, outputs, self.dispatcher.census()))
        self._window_events = 0

    def move_to(self, offsets: list[int]) -> None:
        """Every input record before these offsets has been dealt with."""
        if offsets != self.checkpoint.offsets:
            self.checkpoint.offsets = offsets
            self.commit_within(self.config.service.commit_interval_s)

    def commit_within(self, seconds: float) -> None:
        self.commit_due_at = min(self.commit_due_at, time.monotonic() + seconds)

    @property
    def needs_snapshot(self) -> bool:
        age_s = time.time() - self.checkpoint.snapshot_at
        return self.checkpoint.snapshot_digest != self._digest or age_s >= self.config.service.snapshot_interval_s

    def take_snapshot(self) -> None:
        self.outbox.extend(self._journal, journal.snapshot_records(self._journal_header, self.dispatcher.snapshot()))
        self.checkpoint.snapshot_at, self.checkpoint.snapshot_digest = time.time(), self._digest

    def seal(self) -> Work:
        """Completes the outbox with the changed state and the checkpoint, and starts on the next transaction."""
        self.outbox.extend(self.changelog, self.dispatcher.drain_changes())
        self.outbox.add(self.changelog, CHECKPOINT_KEY, msgspec.json.encode(self.checkpoint))
        self.commit_due_at = math.inf
        work, self._work = self._work, Work()
        return work

    def _without_far_ahead(self, batch: Batch, now: float) -> Batch:
        rows = (batch.ts > now + self.config.dispatch.max_ahead_s).nonzero()[0]
        for row, event in zip(rows.tolist(), batch[rows].events(), strict=True):
            self._turn_away(event, batch.origin(row), now)
        return batch.without(rows.tolist())

    def _turn_away(self, content: BadRecord | ControlRecord | InputEvent, record: Record, now: float) -> None:
        max_ahead_s = self.config.dispatch.max_ahead_s
        if isinstance(content, BadRecord):
            self.refuse(tombstone() if record.value is None else content, record)
        elif not isinstance(content, Event):
            self.refuse(BadRecord(Cause.UNKNOWN_TYPE, f"a {type_name(content)} record does not belong here"), record)
        elif content.ts > now + max_ahead_s:
            self.refuse(far_ahead(content, content.ts - now, max_ahead_s), record)
        else:
            self._forward(content, record)

    def _forward(self, event: InputEvent, record: Record) -> None:
        headers = [(FORWARDED_HEADER, b"%d:%d" % (record.source.partition, record.offset))]
        home = self.layout.home(record.source.topic, event.zone)
        self.outbox.add(home, event.zone.encode(), bytes_to_keep(event, record), headers)
        self._work.forwarded += 1
        self.commit_within(SOON_S)


def bytes_to_keep(event: InputEvent, record: Record) -> bytes:
    """The sender's own bytes, unless unknown fields make them so large that a broker might refuse our copy."""
    return record.value if record.value and len(record.value) <= _LONGEST_VERBATIM_BYTES else encode(event)
