"""The board's copy of the committed state, and the recent output events. It does no I/O."""

import itertools
from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass, field

import msgspec
import structlog
from cachetools import LRUCache

from dispatcher.errors import DispatcherError
from dispatcher.stream.kafka.topics import partition_of
from dispatcher.zone.changelog import Record, read_record
from dispatcher.zone.fleet import Report
from dispatcher.zone.state import DriverState, OrderState, PoolHeader, Subject

_MOST_STORY_EVENTS = 300_000
_MOST_EVENTS_A_STORY = 40
_MOST_RECENT_ALERTS = 2000
_RECORD_KINDS = ("zone", "order", "driver", "fixes")
_STORY_TYPES = {"assignment", "unassigned", "eta", "stop_done", "alert", "override_refused"}

log = structlog.get_logger()


class StoryEvent(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """An output event without its route, which is most of its size."""

    type: str
    zone: str
    window_end: int
    order_id: str | None = None
    driver_id: str | None = None
    kind: str | None = None
    detail: str | None = None
    cause: str | None = None
    reason: str | None = None
    final: bool = False
    attempt: int | None = None
    dropoff_at: int | None = None


_decode_key = msgspec.json.Decoder(tuple[str, str, str]).decode
_decode_event = msgspec.json.Decoder(StoryEvent).decode
# Shared by all stores, so that a store which replaces another repeats none of its revisions.
_revisions = itertools.count(1)


@dataclass(eq=False)
class ZoneCopy:
    name: str
    partition: int
    orders: dict[str, OrderState] = field(default_factory=dict)
    drivers: dict[str, DriverState] = field(default_factory=dict)
    header: PoolHeader = field(default_factory=PoolHeader)
    # The tracked drivers' rows of the fleet table.
    phones: dict[str, tuple[float, ...]] = field(default_factory=dict)
    # Records that wait for the close, by the place of their first. Version 2 kept them with each driver.
    _fixes: dict[int, list[Report]] = field(default_factory=dict)
    _old_fixes: dict[str, list[Report]] = field(default_factory=dict)
    _unread: dict[str, list[Report]] | None = None

    def put(self, record: Record) -> None:
        key, state = record.key, record.state
        if isinstance(state, OrderState):
            self.orders[key] = state
        elif isinstance(state, DriverState):
            self.drivers[key] = state
            self._forget_phone(key)
            if record.phone:
                self.phones[key] = record.phone
            if record.reports:
                self._old_fixes[key] = list(record.reports)
        elif isinstance(state, PoolHeader):
            self.header = state
        elif isinstance(state, list):
            self._fixes[int(key)], self._unread = state, None

    def remove(self, kind: str, key: str) -> None:
        if kind == "order":
            self.orders.pop(key, None)
        elif kind == "driver":
            self.drivers.pop(key, None)
            self._forget_phone(key)
        elif kind == "zone":
            self.header = PoolHeader()
        else:
            self._fixes.pop(int(key), None)
            self._unread = None

    def _forget_phone(self, driver_id: str) -> None:
        self.phones.pop(driver_id, None)
        self._old_fixes.pop(driver_id, None)

    def unread(self, driver_id: str) -> list[Report]:
        """The driver's records since the last close, in the sequence in which they came."""
        if self._unread is None:
            self._unread = defaultdict(list)
            for first in sorted(self._fixes):
                for report in self._fixes[first]:
                    self._unread[report[0].driver_id].append(report)
        return self._old_fixes.get(driver_id, []) + self._unread.get(driver_id, [])


@dataclass
class Commit:
    """A changelog partition's latest transaction: the last window that it had closed, and when it was written."""

    closed: int = 0
    written_at: float = 0.0
    revision: int = 0


class Store:
    """It forgets orders and drivers when the dispatcher does, and events when there are too many."""

    def __init__(self, partitions: int = 1) -> None:
        self.zones: dict[str, ZoneCopy] = {}
        self.commits = [Commit() for _ in range(partitions)]
        self.alerts: deque[StoryEvent] = deque(maxlen=_MOST_RECENT_ALERTS)
        self.unreadable = 0
        self._stories: LRUCache[tuple[Subject, str, str], tuple[StoryEvent, ...]] = LRUCache(_MOST_STORY_EVENTS, len)

    def apply(self, partition: int, records: Mapping[bytes, bytes | None], closed: int, written_at: float) -> None:
        """Takes whole transactions of one changelog partition."""
        for key, value in records.items():
            try:
                self._apply_record(partition, key, value)
            except (DispatcherError, ValueError) as error:
                self.note_unreadable(error)
        # Only now, since a zone's header may come before its first order or driver.
        for name in [name for name, zone in self.zones.items() if not (zone.orders or zone.drivers)]:
            del self.zones[name]
        self.commits[partition] = Commit(closed, written_at, next(_revisions))

    def _apply_record(self, partition: int, key: bytes, value: bytes | None) -> None:
        kind, name, subject_id = _decode_key(key)
        # A repartition leaves a zone's old records, and their tombstones, in its old partition.
        if kind not in _RECORD_KINDS or self._home(name) != partition:
            return
        zone = self.zones.get(name) or self.zones.setdefault(name, ZoneCopy(name, partition))
        if value is None:
            zone.remove(kind, subject_id)
        else:
            zone.put(read_record(key, value))

    def hear(self, raw: bytes) -> None:
        """Takes one record of the output topic."""
        try:
            event = _decode_event(raw)
        except ValueError as error:
            self.note_unreadable(error)
            return
        if event.type not in _STORY_TYPES:
            return
        if event.order_id is not None:
            self._add_to_story(("order", event.zone, event.order_id), event)
        if event.driver_id is not None and event.type != "eta":
            self._add_to_story(("driver", event.zone, event.driver_id), event)
        if event.type == "alert" or event.final:
            self.alerts.append(event)
        self.commits[self._home(event.zone)].revision = next(_revisions)

    def _add_to_story(self, key: tuple[Subject, str, str], event: StoryEvent) -> None:
        story = self._stories.get(key, ())
        if story and story[-1].type == event.type == "eta":
            story = story[:-1]
        self._stories[key] = (*story, event)[-_MOST_EVENTS_A_STORY:]

    def story(self, subject: Subject, zone: str, subject_id: str) -> tuple[StoryEvent, ...]:
        return self._stories.get((subject, zone, subject_id), ())

    def now(self, zone: ZoneCopy) -> int:
        """The zone's last close. The board counts from it, so that it also suits the event clock."""
        return self.commits[zone.partition].closed

    def note_unreadable(self, error: Exception) -> None:
        self.unreadable += 1
        if self.unreadable.bit_count() == 1:
            log.warning("unreadable_record", error=str(error), so_far=self.unreadable)

    def _home(self, zone: str) -> int:
        return partition_of(zone, len(self.commits))
