"""The board's copy of the committed state, and the recent output events. It does no I/O."""

import itertools
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

import msgspec
import structlog
from cachetools import LRUCache

from dispatcher.errors import DispatcherError
from dispatcher.stream.kafka.topics import partition_of
from dispatcher.zone.changelog import read_record
from dispatcher.zone.state import DriverState, OrderState, Subject

_MOST_STORY_EVENTS = 300_000
_MOST_EVENTS_A_STORY = 40
_MOST_RECENT_ALERTS = 2000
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
        self.commits[partition] = Commit(closed, written_at, next(_revisions))

    def _apply_record(self, partition: int, key: bytes, value: bytes | None) -> None:
        kind, name, subject_id = _decode_key(key)
        # A repartition leaves a zone's old records, and their tombstones, in its old partition.
        if kind not in ("order", "driver") or self._home(name) != partition:
            return
        state = None if value is None else read_record(key, value)[1]
        zone = self.zones.get(name) or self.zones.setdefault(name, ZoneCopy(name, partition))
        if isinstance(state, OrderState):
            zone.orders[subject_id] = state
        elif isinstance(state, DriverState):
            zone.drivers[subject_id] = state
        else:
            (zone.orders if kind == "order" else zone.drivers).pop(subject_id, None)
        if not (zone.orders or zone.drivers):
            del self.zones[name]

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
