"""The board's copy of the committed state, and the recent output events. It does no I/O."""

import itertools
import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import msgspec
import structlog
from cachetools import LRUCache

from dispatcher.board.sightings import Sightings
from dispatcher.errors import DispatcherError
from dispatcher.planning.model import Stop
from dispatcher.stream.kafka.topics import partition_of
from dispatcher.stream.state.checkpoint import Layout
from dispatcher.stream.state.layout import joined
from dispatcher.zone.changelog import Record, read_record
from dispatcher.zone.fleet import Report
from dispatcher.zone.state import DriverState, Kitchen, OrderState, Pause, PoolHeader, SentAlert, Subject

_MOST_STORY_EVENTS = 300_000
_MOST_EVENTS_A_STORY = 40
_MOST_RECENT_ALERTS = 2000
_RECORD_KINDS = ("zone", "order", "driver", "kitchen", "pause", "alert", "fixes", "input")
# A commit may hold a repartition, which came after the close that it names.
_AFTER_ITS_EVENTS = 0.5
_STORY_TYPES = {"assignment", "unassigned", "eta", "stop_done", "alert", "override_refused", "order_closed"}

log = structlog.get_logger()


class StoryEvent(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """An output event without its route, which is most of its size."""

    type: str
    zone: str
    window_end: int
    pool: str | None = None
    order_id: str | None = None
    driver_id: str | None = None
    kind: str | None = None
    detail: str | None = None
    cause: str | None = None
    reason: str | None = None
    final: bool = False
    attempt: int | None = None
    dropoff_at: int | None = None
    event_id: str | None = None
    outcome: str | None = None
    command: str | None = None
    # Of an event that came in.
    actor: str | None = None
    note: str | None = None
    remake: bool = False

    @property
    def pool_name(self) -> str:
        return self.pool or self.zone

    @property
    def is_pool_wide(self) -> bool:
        """Its `zone` is then only the pool's name."""
        return self.order_id is None and self.driver_id is None


_decode_key = msgspec.json.Decoder(tuple[str, str, str]).decode
_decode_event = msgspec.json.Decoder(StoryEvent).decode
# Shared by all stores, so that a store which replaces another repeats none of its revisions.
_revisions = itertools.count(1)


@dataclass(eq=False)
class PoolCopy:
    """A zone with no pool is one of its own."""

    name: str
    partition: int
    orders: dict[str, OrderState] = field(default_factory=dict)
    drivers: dict[str, DriverState] = field(default_factory=dict)
    header: PoolHeader = field(default_factory=PoolHeader)
    alerts: dict[str, SentAlert] = field(default_factory=dict)
    kitchens: dict[str, Kitchen] = field(default_factory=dict)
    pauses: dict[str, Pause] = field(default_factory=dict)
    # The tracked drivers' rows of the fleet table.
    phones: dict[str, tuple[float, ...]] = field(default_factory=dict)
    # How many orders and drivers each zone has, and how many drivers. Neither holds a zero.
    members: Counter[str] = field(default_factory=Counter)
    driver_counts: Counter[str] = field(default_factory=Counter)
    # The keys of the input that is put by while its state does not open.
    stored_input: set[str] = field(default_factory=set)
    # Records that wait for the close, by the place of their first. Version 2 kept them with each driver.
    _fixes: dict[int, list[Report]] = field(default_factory=dict)
    _old_fixes: dict[str, list[Report]] = field(default_factory=dict)
    _unread: dict[str, list[Report]] | None = None

    @property
    def last_active_at(self) -> float:
        """The latest sign in its records that it was dispatched."""
        return max([self.header.closed_at, *(driver.last_heard_at for driver in self.drivers.values())])

    def zone_of(self, state: OrderState | DriverState | Stop) -> str:
        return state.zone or self.name

    def put(self, record: Record) -> None:
        key, state = record.key, record.state
        if isinstance(state, OrderState):
            self._recount(self.orders.get(key), state)
            self.orders[key] = state
        elif isinstance(state, DriverState):
            self._recount(self.drivers.get(key), state)
            self.drivers[key] = state
            self._forget_phone(key)
            if record.phone:
                self.phones[key] = record.phone
            if record.reports:
                self._old_fixes[key] = list(record.reports)
        elif isinstance(state, PoolHeader):
            self.header = state
        elif isinstance(state, SentAlert):
            self.alerts[key] = state
        elif isinstance(state, Kitchen):
            self.kitchens[key] = state
        elif isinstance(state, Pause):
            self.pauses[key] = state
        elif isinstance(state, list):
            self._fixes[int(key)], self._unread = state, None

    def remove(self, kind: str, key: str) -> None:
        if kind == "order":
            self._recount(self.orders.pop(key, None), None)
        elif kind == "driver":
            self._recount(self.drivers.pop(key, None), None)
            self._forget_phone(key)
        elif kind == "zone":
            self.header = PoolHeader()
        elif kind == "alert":
            self.alerts.pop(key, None)
        elif kind in ("kitchen", "pause"):
            (self.kitchens if kind == "kitchen" else self.pauses).pop(key, None)
        elif kind == "input":
            self.stored_input.discard(key)
        else:
            self._fixes.pop(int(key), None)
            self._unread = None

    def _recount(self, old: OrderState | DriverState | None, new: OrderState | DriverState | None) -> None:
        if old and new and old.zone == new.zone:
            return
        for state, step in ((old, -1), (new, 1)):
            if state is None:
                continue
            zone = self.zone_of(state)
            for counts in (self.members, self.driver_counts) if isinstance(state, DriverState) else (self.members,):
                counts[zone] += step
                if not counts[zone]:
                    del counts[zone]

    def _forget_phone(self, driver_id: str) -> None:
        self.phones.pop(driver_id, None)
        self._old_fixes.pop(driver_id, None)

    def all_unread(self) -> list[Report]:
        parts = (*self._old_fixes.values(), *(self._fixes[first] for first in sorted(self._fixes)))
        return list(itertools.chain.from_iterable(parts))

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
    layout: Layout | None = None


class Store:
    """It forgets orders and drivers when the dispatcher does, and events when there are too many."""

    def __init__(self, partitions: int = 1) -> None:
        self.pools: dict[str, PoolCopy] = {}
        # With no order or driver they are not shown. Their other records, such as a pause, count once one comes.
        self._empty_pools: dict[str, PoolCopy] = {}
        self.commits = [Commit() for _ in range(partitions)]
        self.alerts: deque[StoryEvent] = deque(maxlen=_MOST_RECENT_ALERTS)
        self.unreadable = 0
        self._sightings = Sightings()
        # By subject, pool and id.
        self._stories: LRUCache[tuple[Subject, str, str], tuple[StoryEvent, ...]] = LRUCache(_MOST_STORY_EVENTS, len)

    def apply(
        self,
        partition: int,
        records: Mapping[bytes, bytes | None],
        closed: int,
        written_at: float,
        layout: Layout | None = None,
    ) -> None:
        """Takes whole transactions of one changelog partition."""
        for key, value in records.items():
            try:
                self._apply_record(partition, key, value)
            except (DispatcherError, ValueError) as error:
                self.note_unreadable(error)
        # Only now, since a pool's header may come before its first order or driver.
        for pool in [pool for pool in self.pools.values() if pool.partition == partition]:
            if not (pool.members or pool.stored_input):
                del self.pools[pool.name]
                if pool.pauses or pool.kitchens or pool.alerts or pool.header != PoolHeader():
                    self._empty_pools[pool.name] = pool
            for zone in pool.members:
                self._sightings.note(zone, pool.name, closed + _AFTER_ITS_EVENTS)
        self.commits[partition] = Commit(closed, written_at, next(_revisions), layout)

    def _apply_record(self, partition: int, key: bytes, value: bytes | None) -> None:
        kind, name, subject_id = _decode_key(key)
        # A repartition leaves a pool's old records, and their tombstones, in its old partition.
        if kind not in _RECORD_KINDS or self._home(name) != partition:
            return
        if name not in self.pools:
            self.pools[name] = self._empty_pools.pop(name, PoolCopy(name, partition))
        pool = self.pools[name]
        if value is None:
            pool.remove(kind, subject_id)
        elif kind == "input":
            pool.stored_input.add(subject_id)
        else:
            pool.put(read_record(key, value))

    def hear(self, raw: bytes) -> None:
        """Takes one record of the output topic."""
        try:
            event = _decode_event(raw)
        except ValueError as error:
            self.note_unreadable(error)
            return
        if event.type not in _STORY_TYPES:
            return
        if not event.is_pool_wide:
            self._sightings.note(event.zone, event.pool_name, event.window_end)
        if event.order_id is not None:
            self._add_to_story(("order", event.pool_name, event.order_id), event)
        if event.driver_id is not None and event.type not in ("eta", "order_closed"):
            self._add_to_story(("driver", event.pool_name, event.driver_id), event)
        if event.type == "alert" or event.final:
            self.alerts.append(event)
        self.commits[self._home(event.pool_name)].revision = next(_revisions)

    def _add_to_story(self, key: tuple[Subject, str, str], event: StoryEvent) -> None:
        story = self._stories.get(key, ())
        if story and story[-1].type == event.type == "eta":
            story = story[:-1]
        self._stories[key] = (*story, event)[-_MOST_EVENTS_A_STORY:]

    def story(self, subject: Subject, pool: str, subject_id: str) -> list[StoryEvent]:
        """With what happened in the pools that its zones were in before a repartition."""
        layout = self._layout()
        # The layout also has the zones that have left the map.
        zones = [zone for zone in layout.pools if layout.pool_of(zone) == pool]
        zones += self.zones_of(self.pools[pool]) if pool in self.pools else ()
        events = [
            event
            for name, until in (self._sightings.pools_of(zones) | {pool: math.inf}).items()
            for event in self._stories.get((subject, name, subject_id), ())
            if event.window_end <= until
        ]
        return sorted(events, key=lambda event: event.window_end)[-_MOST_EVENTS_A_STORY:]

    def zones_of(self, pool: PoolCopy) -> list[str]:
        """Those with an order or a driver in it, and those that are empty now and were last seen in it."""
        return sorted({*pool.members, *self._sightings.zones_last_in(pool.name)}) or [pool.name]

    def pools_with(self, zone: str) -> Iterator[PoolCopy]:
        """The likeliest first. A pool that a zone has left may still hold its idle drivers and closed orders."""
        holders = [pool for pool in self.pools.values() if zone in pool.members]
        yield from sorted(holders, key=lambda pool: -pool.last_active_at) if len(holders) > 1 else holders
        if not holders and (pool := self.pools.get(self._pool_of_empty(zone))):
            yield pool

    def _pool_of_empty(self, zone: str) -> str:
        layout = self._layout()
        if zone in layout.pools:
            return layout.pool_of(zone)
        return self._sightings.last_pool(zone) or (zone if zone in self.pools else layout.pool_of(zone))

    def _layout(self) -> Layout:
        return joined([commit.layout for commit in self.commits if commit.layout])

    def pool_for(self, event: StoryEvent) -> PoolCopy | None:
        """Its own, unless a repartition has since moved its zone."""
        pool = self.pools.get(event.pool_name)
        if pool and (event.is_pool_wide or event.zone in pool.members):
            return pool
        return self.pools.get(self._sightings.last_pool(event.zone) or event.pool_name)

    def now(self, pool: PoolCopy) -> int:
        """The pool's last close. The board counts from it, so that it also suits the event clock."""
        return self.commits[pool.partition].closed

    def note_unreadable(self, error: Exception) -> None:
        self.unreadable += 1
        if self.unreadable.bit_count() == 1:
            log.warning("unreadable_record", error=str(error), so_far=self.unreadable)

    def _home(self, pool: str) -> int:
        return partition_of(pool, len(self.commits))
