"""One partition number in memory: its pools, and all that its next transaction will write. It does no I/O."""

import hashlib
import math
import time
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import groupby, repeat

import msgspec
from aiokafka import ConsumerRecord, TopicPartition

from dispatcher.clock.watermark import far_ahead
from dispatcher.errors import BadRecord, Cause, UsageError
from dispatcher.events.batch import Batch
from dispatcher.events.codec import Excluded
from dispatcher.events.control import ControlRecord, LogHeader, Mark, WindowClose
from dispatcher.events.encoding import encode, type_name
from dispatcher.events.inputs import Event, InputEvent, OrderCreated
from dispatcher.feeds.registry_api import RegistryDown
from dispatcher.machine import Dispatcher, Fault
from dispatcher.settings import Config
from dispatcher.stream import forwarding
from dispatcher.stream.context import Context
from dispatcher.stream.dead_letters import dead_letter
from dispatcher.stream.faults import FaultLog
from dispatcher.stream.history import with_room_for_history
from dispatcher.stream.kafka.topics import Topics, check_partition_count, partition_of
from dispatcher.stream.kafka.transaction import Outbox
from dispatcher.stream.ownership import changelog_conflict, owner_of
from dispatcher.stream.reporting import ClosedWindow, TransactionStats
from dispatcher.stream.routes_topic import Published, add_routes, mend_routes, touch_routes
from dispatcher.stream.state import journal
from dispatcher.stream.state.checkpoint import CHECKPOINT_KEY, Checkpoint, source_key
from dispatcher.stream.state.layout import LayoutChanged
from dispatcher.stream.state.parts import in_parts
from dispatcher.stream.state.restore import SavedState

# Someone waits for these records, but a short pause lets many share a transaction.
SOON_S = 0.1


def work_s(count: int) -> float:
    """A rough guess at a close or a restore with so many events or records."""
    return 20e-6 * count


class Partition:
    def __init__(self, context: Context, number: int, saved: SavedState) -> None:
        self.number = number
        self.partitioning = partitioning = context.partitioning
        self.checkpoint = saved.checkpoint or Checkpoint(partitions=partitioning.partitions)
        check_partition_count(self.checkpoint.partitions, partitioning.partitions)
        if conflict := changelog_conflict(context.cluster, self.checkpoint):
            raise UsageError(conflict)
        self._context, settings = context, context.cluster.settings
        self.pace, self._faults = context.pace(number), FaultLog(settings)
        self.checkpoint.upgrade(Topics.named_in(settings).inputs, number)
        # The topics that are read for the first time, to which `start_from` applies.
        self.new_inputs = _new_inputs(self.checkpoint, partitioning.topics)
        if self.new_inputs and settings.clock == "wall":
            self.checkpoint.history_until, self.checkpoint.has_history = time.time(), True
        if self.checkpoint.layout.pools.keys() - context.layout.pools.keys():
            raise LayoutChanged
        self.checkpoint.owner, self.checkpoint.layout = owner_of(context.cluster), context.layout
        self.config = context.config_for(self.checkpoint.played_header)

        self.sources = partitioning.sources(number)
        self.forwarded = TopicPartition(partitioning.topics.forwarded, number)
        self.changelog = TopicPartition(partitioning.topics.state, number)
        self.outbox = Outbox()
        self.commit_due_at = math.inf
        self._journal = TopicPartition(partitioning.topics.journal, number)
        self._journal_header = journal.journal_header(self.config, partitioning.partitions)
        self._digest = hashlib.sha256(self._journal_header).hexdigest()[:16]
        self._owns_zone = lru_cache(1 << 14)(
            lambda zone: partition_of(self.config.pool_of(zone), partitioning.partitions) == number
        )
        self._routes_stamp, self._routes_touched_at = "", -math.inf
        self._stats = TransactionStats()
        self._window_events = 0
        self._part_counts = saved.part_counts
        self._last_close_s = work_s(len(saved.zone_records))
        # Since the last commit. An event that turns out not to be storable is looked up here.
        self._applied: list[Batch] = []
        # As of the last close, so the log has told of them.
        self._failed_zones: list[str] = []
        config = with_room_for_history(self.config) if self.checkpoint.has_history else self.config
        self.dispatcher = self._restored(config, saved.zone_records.items())

    @property
    def offsets(self) -> dict[TopicPartition, int]:
        """The next to read from each source, as far as the checkpoint has it."""
        positions = self.checkpoint.positions
        return {source: positions[key] for source in self.sources if (key := source_key(source)) in positions}

    def decode(
        self, records: list[ConsumerRecord], now: float = math.inf
    ) -> Iterator[Batch | tuple[Mark | LogHeader, ConsumerRecord]]:
        """Yields this partition's events, marks and headers, in sequence. The rest is forwarded or refused."""
        feeds = self._context.feeds
        pieces = self._decoded(records)
        if records and records[0].topic == self.forwarded.topic:
            self._check_pools(records, pieces)
        self._stats.filtered += feeds.drain_filtered()
        self._context.reporter.metrics.count_near_misses(feeds.drain_near_misses())
        for piece in pieces:
            if isinstance(piece, Batch):
                yield self._without_forgotten(self._without_far_ahead(piece, now), now)
            elif (
                isinstance(piece.content, Mark | LogHeader) and piece.origin.topic != self.partitioning.topics.commands
            ):
                yield piece.content, piece.origin
            else:
                self._forward_or_refuse(piece.content, piece.origin, now)

    def _check_pools(self, forwarded: list[ConsumerRecord], pieces: list[Batch | Excluded]) -> None:
        """A forwarded record's key is its pool, as the sender knows it."""
        contents = (
            each for piece in pieces for each in (piece.events() if isinstance(piece, Batch) else [piece.content])
        )
        zones, keys = {each.zone for each in contents if isinstance(each, Event)}, {record.key for record in forwarded}
        unknown = zones - self._context.layout.pools.keys() - self._context.doubted_zones
        if doubted := {
            zone for zone in unknown if keys.isdisjoint((zone.encode(), self.config.pool_of(zone).encode()))
        }:
            self._context.doubted_zones.update(doubted)
            raise LayoutChanged

    def _decoded(self, records: list[ConsumerRecord]) -> list[Batch | Excluded]:
        """If that fails, it halves the records until it has found the ones to blame."""
        try:
            decoded = self._context.feeds.decode(records, self._owns_zone)
            return list(decoded.in_sequence(lambda excluded: isinstance(excluded.content, Mark | LogHeader)))
        except RegistryDown:
            raise
        except Exception as error:
            if len(records) > 1:
                return [*self._decoded(records[: len(records) // 2]), *self._decoded(records[len(records) // 2 :])]
            self._refuse_for(error, records[0])
            return []

    def apply(self, batch: Batch) -> None:
        batch, journaled = self._journaled(batch)
        self._applied.append(batch)
        if (is_history := batch.arrivals < self.checkpoint.history_until).any():
            self.checkpoint.has_history |= OrderCreated in batch[is_history].count_types()
        refusals = self.dispatcher.apply_batch(batch)
        for row, problem in refusals.items():
            self.refuse(problem, batch.origin(row))
        applied = batch.without(list(refusals))
        self.outbox.extend(self._journal, journal.event_records(applied) if refusals else journaled)
        self._window_events += len(applied)
        self._stats.events += applied.count_types()
        if self._stats.events.total() >= self.pace.most_events:
            self.commit_within(0)

    def _journaled(self, batch: Batch) -> tuple[Batch, list[tuple[bytes, bytes]]]:
        """The events that can be written, and their records. The others must not get into the state."""
        try:
            return batch, list(journal.event_records(batch))
        except Exception as error:
            if len(batch) == 1:
                self._refuse_for(error, batch.origin(0))
                return batch[:0], []
        (first, head), (second, tail) = map(self._journaled, (batch[: len(batch) // 2], batch[len(batch) // 2 :]))
        return Batch.joined([first, second]), head + tail

    def _refuse_for(self, error: Exception, record: ConsumerRecord) -> None:
        self._faults.record_failed(self.number, error)
        self.refuse(BadRecord.of_fault(error), record)

    def _on_fault(self, fault: Fault) -> None:
        if fault.event is None:
            if fault.step != "close" or fault.pool not in self._failed_zones:
                self._faults.zone_failed(self.number, fault, time.time())
            return
        if not isinstance(fault.error, BadRecord):
            self._faults.record_failed(self.number, fault.error)
        if fault.step == "saving":
            self.refuse(fault.refusal, self._origin_of(fault.event))

    def _origin_of(self, event: InputEvent) -> ConsumerRecord:
        for batch in self._applied:
            for row in (row for row, each in enumerate(batch.events()) if each is event):
                return batch.origin(row)
        # It was stored while its pool was sealed.
        return ConsumerRecord(*self.changelog, -1, 0, 0, event.zone.encode(), encode(event), None, -1, -1, ())

    def refuse(self, problem: BadRecord, record: ConsumerRecord) -> None:
        if detail := getattr(record, "batch_problem", None):
            problem = BadRecord(Cause.TOO_LARGE, detail)
        if record.topic == self.forwarded.topic:
            record = forwarding.at_origin(record)
        topic = self.partitioning.topics.dead_letters
        to = TopicPartition(topic, self.number % self.partitioning.counts[topic])
        with_values = self._context.cluster.settings.dead_letter_values
        self.outbox.add(to, None, dead_letter(record, problem, with_values=with_values))
        self._stats.refusals[problem.cause] += 1
        self.commit_within(SOON_S)

    @property
    def expected_close_s(self) -> float:
        """Of processor time."""
        return max(self._last_close_s, work_s(self._window_events))

    def close(self, window_end: int, began_at: float, *, final: bool = False, input_delay_s: int = 0) -> None:
        """The slow part, for a thread: nothing else may touch the partition meanwhile."""
        used_s = time.thread_time()
        if self.checkpoint.has_history:
            self._skip_history(window_end)
        outputs = self.dispatcher.close(window_end, final=final, input_delay_s=input_delay_s)
        for pool, events in groupby(outputs, lambda event: event.pool or event.zone):
            home = self.partitioning.home(self.partitioning.topics.assignments, pool)
            self.outbox.extend(home, zip(repeat(pool.encode()), map(encode, events)))
        close = WindowClose(ts=window_end, final=final, input_delay_s=input_delay_s)
        self.outbox.add(self._journal, journal.CLOSE, encode(close))
        self.checkpoint.closed, self.checkpoint.input_delay_s = window_end, input_delay_s
        self._failed_zones = self._stats.failed_zones = self.dispatcher.failed_zones
        self._stats.ignored_fixes += self.dispatcher.drain_ignored_fixes()
        self._stats.eta_errors_s += self.dispatcher.drain_eta_errors()
        self._stats.closes.append(
            ClosedWindow(window_end, began_at, self._window_events, outputs, self.dispatcher.census_by_zone())
        )
        self._window_events, self._last_close_s = 0, time.thread_time() - used_s
        if self.dispatcher.config is not self.config:
            self._save_changes()
            self.dispatcher = self._restored(self.config, self.dispatcher.snapshot())

    def advance_offsets(self, offsets: dict[TopicPartition, int]) -> None:
        """Every record before these offsets has been dealt with."""
        if offsets != self.offsets:
            self.checkpoint.positions |= {source_key(source): offset for source, offset in offsets.items()}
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

    def save_all_zones(self) -> None:
        self.outbox.extend(self.changelog, in_parts(self.dispatcher.snapshot(), self._part_counts))

    def has_routes_on(self, topic_id: str) -> bool:
        """Whether the topic of routes with this id is known to have exactly the restored ones. If not, mend it."""
        topic = self.partitioning.topics.routes
        self._routes_stamp = f"{topic}:{topic_id}:{self.partitioning.counts[topic]}:{self._digest}"
        return self.checkpoint.routes_stamp == self._routes_stamp

    def mend_routes(self, published: Published) -> None:
        mend_routes(self.partitioning, published, self.dispatcher, self.outbox)

    def prepare_commit(self) -> TransactionStats:
        """Completes the outbox with the changed state and the checkpoint, and starts on the next transaction."""
        self._save_changes()
        # Nothing is known of the routes of a pool whose state does not open.
        self.checkpoint.routes_stamp = "" if self._routes_stamp and self.dispatcher.sealed_zones else self._routes_stamp
        # Often enough that a segment, which is due at two thirds of that time, is closed within it.
        if time.monotonic() - self._routes_touched_at > self._context.cluster.settings.compaction_lag_s / 6:
            self._routes_touched_at = time.monotonic()
            touch_routes(self.partitioning, self.number, self.outbox)
        self.outbox.add(self.changelog, CHECKPOINT_KEY, msgspec.json.encode(self.checkpoint))
        self.commit_due_at, self._applied = math.inf, []
        stats, self._stats = self._stats, TransactionStats()
        return stats

    def _save_changes(self) -> None:
        self.outbox.extend(self.changelog, in_parts(self.dispatcher.drain_changes(), self._part_counts))
        if self.partitioning.topics.routes:
            add_routes(self.partitioning, self.dispatcher.drain_routes(), self.outbox)

    def _restored(self, config: Config, records: Iterable[tuple[bytes, bytes]]) -> Dispatcher:
        dispatcher = self._context.new_dispatcher(config, on_fault=self._on_fault)
        for key, value in records:
            dispatcher.restore(key, value)
        dispatcher.load_restored(may_seal=True)
        return dispatcher

    def _skip_history(self, window_end: int) -> None:
        self.checkpoint.has_history = False
        if skipped := self.dispatcher.skip_history(self.checkpoint.history_until, window_end):
            self._stats.skipped_orders += skipped
            # No event says so, and thus a recording can only begin here.
            self.outbox.add(self._journal, journal.HEADER, b"")
            self.take_snapshot()

    def _is_forgotten(self, event: InputEvent, now: float) -> bool:
        """Whether it is a driver's report from the history, so old that the driver would be forgotten by now."""
        if not (self.checkpoint.has_history and forwarding.is_of_driver(event)) or now == math.inf:
            return False
        return event.ts < now - self.config.for_zone(event.zone).forget_driver_s

    def _without_forgotten(self, batch: Batch, now: float) -> Batch:
        if not self.checkpoint.has_history:
            return batch
        soonest_s = min(settings.forget_driver_s for settings in (self.config.dispatch, *self.config.zones.values()))
        old = (batch.ts < now - soonest_s).nonzero()[0]
        candidates = zip(old.tolist(), batch[old].events(), strict=True)
        rows = [row for row, event in candidates if self._is_forgotten(event, now)]
        self._stats.skipped_reports += len(rows)
        return batch.without(rows)

    def _without_far_ahead(self, batch: Batch, now: float) -> Batch:
        rows = (batch.ts > now + self.config.dispatch.max_ahead_s).nonzero()[0]
        for row, event in zip(rows.tolist(), batch[rows].events(), strict=True):
            self._forward_or_refuse(event, batch.origin(row), now)
        return batch.without(rows.tolist())

    def _forward_or_refuse(
        self, content: BadRecord | ControlRecord | InputEvent, record: ConsumerRecord, now: float
    ) -> None:
        max_ahead_s = self.config.dispatch.max_ahead_s
        if isinstance(content, BadRecord):
            self.refuse(content, record)
        elif not isinstance(content, Event):
            self.refuse(BadRecord(Cause.UNKNOWN_TYPE, f"a {type_name(content)} record does not belong here"), record)
        elif content.ts > now + max_ahead_s:
            self.refuse(far_ahead(content, content.ts - now, max_ahead_s), record)
        elif self._is_forgotten(content, now):
            self._stats.skipped_reports += 1
        else:
            self._forward(content, record)

    def _forward(self, event: InputEvent, record: ConsumerRecord) -> None:
        """The event alone: its record may hold others, of other zones."""
        try:
            value = encode(event)
        except Exception as error:
            self._refuse_for(error, record)
            return
        headers = forwarding.headers_for(self.partitioning, record, int(time.time() * 1000))
        pool = self.config.pool_of(event.zone)
        self.outbox.add(forwarding.destination(self.partitioning, event, pool), pool.encode(), value, headers)
        self._stats.forwarded += 1
        self.commit_within(SOON_S)


def _new_inputs(checkpoint: Checkpoint, topics: Topics) -> set[str]:
    if checkpoint.owner:
        return set(topics.inputs) - set(checkpoint.owner.inputs)
    return set() if checkpoint.positions or checkpoint.closed is not None else set(topics.inputs)
