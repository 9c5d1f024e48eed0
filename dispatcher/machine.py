"""The dispatcher as a state machine: events and window closes in, output events and state changes out."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from numbers import Real

from dispatcher.errors import BadRecord, Cause, UsageError
from dispatcher.events.batch import Batch
from dispatcher.events.codec import Reader
from dispatcher.events.inputs import DriverLocation, Event, InputEvent
from dispatcher.events.outputs import OutputEvent
from dispatcher.planning.matrix import RoadSource
from dispatcher.planning.model import Order
from dispatcher.settings import Config, make_config
from dispatcher.values import MAX_UNIX_S, FixFault
from dispatcher.zone import changelog, timeouts
from dispatcher.zone.beliefs import Belief, beliefs_of
from dispatcher.zone.census import Census, take_census
from dispatcher.zone.close import Observer as Observer
from dispatcher.zone.close import Zone, close_zones
from dispatcher.zone.intake import take_in, take_location
from dispatcher.zone.state import ZoneHeader


class Dispatcher:
    """Dispatches any number of zones. It has no clock, and no I/O but through `roads`: equal calls give equal events.

    `roads` gives road travel times. `observer` sees each decision before it takes effect. Slow zones solve on
    `executor`. With `track_changes`, the caller must take the changelog records from `drain_changes`.

    With no `config` it runs `make_config()`, which is the `tuned` policy. A bare `Config()` is `paper`.
    """

    def __init__(
        self,
        config: Config | None = None,
        *,
        roads: RoadSource | None = None,
        observer: Observer | None = None,
        executor: Executor | None = None,
        track_changes: bool = False,
    ) -> None:
        self.config = config or make_config()
        self._reader = Reader(self.config.zones)
        self._roads = roads
        self._observer = observer
        self._executor = executor
        self._track_changes = track_changes
        self._zones: dict[str, Zone] = {}
        # A zone that is empty holds no slot. Its header stays, so that its route versions never fall.
        self._emptied: dict[str, ZoneHeader] = {}
        self._restored: dict[bytes, bytes] = {}
        self._forgotten: list[changelog.Change] = []
        self._now = 0

    def submit(self, event: bytes | str | Mapping[str, object]) -> None:
        """Like `apply`, for a record that is still JSON or a plain mapping.

        If it holds several events, the usable ones count, and the first refusal is raised after them.
        """
        raw = event.encode(errors="replace") if isinstance(event, str) else event
        refusals = []
        for content in self._reader.read_one(raw) if isinstance(raw, bytes) else self._reader.read_parsed(raw):
            try:
                if isinstance(content, BadRecord):
                    raise content
                if not isinstance(content, Event):
                    raise BadRecord(Cause.UNKNOWN_TYPE, "a control record is not an input event")
                if content.zone not in self._zones:
                    self._reader.near_misses.note_zones({content.zone})
                self.apply(content)
            except BadRecord as error:
                refusals.append(error)
        if refusals:
            raise refusals[0]

    def apply(self, event: InputEvent) -> None:
        """Takes in one event, to act on at the next close. An unusable one raises `BadRecord` and changes nothing."""
        self.load_restored()
        self._apply(event, None)

    def apply_batch(self, batch: Batch) -> dict[int, BadRecord]:
        """As `apply` for each row in turn, with its arrival. Returns the refusals, by row."""
        self.load_restored()
        refusals, zones = {}, self._zones
        for row, (event, arrival) in enumerate(zip(batch.events(), batch.arrivals.tolist(), strict=True)):
            try:
                # Nearly all events are locations, so they take the short way.
                if type(event) is DriverLocation and event.zone in zones and not math.isnan(arrival):
                    take_location(zones[event.zone], event, arrival)
                else:
                    self._apply(event, None if math.isnan(arrival) else arrival)
            except BadRecord as error:
                refusals[row] = error
        return refusals

    def _apply(self, event: InputEvent, arrival: float | None) -> None:
        if zone := self._zones.get(event.zone):
            take_in(zone, event, arrival)
            return
        if len(self._zones) >= self.config.dispatch.max_zones:
            raise BadRecord(Cause.LIMIT_REACHED, f"there are already {len(self._zones)} zones (max_zones)")
        zone = self._new_zone(event.zone)
        take_in(zone, event, arrival)
        self._zones[event.zone] = zone
        self._emptied.pop(event.zone, None)

    def _new_zone(self, name: str) -> Zone:
        zone = Zone(name, self.config.for_zone(name))
        zone.header = self._emptied.get(name, zone.header)
        return zone

    def close(self, window_end: float, *, final: bool = False, zones: Iterable[str] | None = None) -> list[OutputEvent]:
        """Dispatches with `now = window_end`, in all zones or the given ones. A `final` close holds no order back."""
        if isinstance(window_end, bool) or not isinstance(window_end, Real) or not 0 <= float(window_end) < MAX_UNIX_S:
            raise UsageError(f"close takes a time in Unix seconds, not {window_end!r}")
        window_end = int(window_end)
        self.load_restored()
        self._now = max(self._now, window_end)
        due = []
        for name in sorted(self._zones if zones is None else self._zones.keys() & set(zones)):
            zone = self._zones[name]
            if window_end > zone.header.closed_at:
                zone.header.closed_at = window_end
                if zone.has_work(window_end) or zone.settings.advise_idle:
                    due.append(zone)
        outputs = close_zones(
            due, window_end, final=final, source=self._roads, observer=self._observer, executor=self._executor
        )
        for zone in due:
            self._tidy(zone)
        return outputs

    def skip_history(self, until: float, now: int) -> Counter[str]:
        """Before the close at `now`: orders from before `until` that are `finished` or `expired` will give no event."""
        self.load_restored()
        return sum((timeouts.skip_history(zone, until, now) for zone in self._zones.values()), Counter())

    def _tidy(self, zone: Zone) -> None:
        if not (zone.orders or zone.drivers):
            del self._zones[zone.name]
            if zone.header.version_floor:
                self._emptied[zone.name] = zone.header
            if self._track_changes:
                zone.header_changed = zone.name in self._emptied
                self._forgotten += changelog.drain_records(zone)
                self._forgotten += [] if zone.name in self._emptied else [changelog.zone_tombstone(zone.name)]
        elif not self._track_changes:
            zone.mark_saved()

    def drain_ignored_fixes(self) -> Counter[FixFault]:
        """How many fixes were not believed since the last call, by cause."""
        counts: Counter[FixFault] = Counter()
        for zone in self._zones.values():
            if zone.ignored_fixes:
                counts += zone.ignored_fixes
                zone.ignored_fixes.clear()
        return counts

    def drain_eta_errors(self) -> list[float]:
        """For the deliveries since the last call, the seconds by which each came after its ETA at pickup."""
        errors_s = [error_s for zone in self._zones.values() for error_s in zone.eta_errors_s]
        for zone in self._zones.values() if errors_s else ():
            zone.eta_errors_s.clear()
        return errors_s

    @property
    def is_settled(self) -> bool:
        """After a close: whether further closes would give nothing until another event comes."""
        self.load_restored()
        return all(zone.is_settled for zone in self._zones.values())

    def census(self) -> Census:
        """The orders that wait, and the drivers who were on offer at the last close."""
        self.load_restored()
        return take_census(self._zones.values(), self._now)

    def order(self, zone: str, order_id: str) -> Order | None:
        """An open order as it was stated, with its edits."""
        self.load_restored()
        state = self._zones[zone].orders.get(order_id) if zone in self._zones else None
        return state.order if state else None

    def beliefs(self, zone: str, order_id: str) -> list[Belief]:
        """What is believed of an order's pickup and drop-off, and why. Empty unless it is tracked with a driver."""
        self.load_restored()
        state = self._zones[zone].orders.get(order_id) if zone in self._zones else None
        return beliefs_of(state, self._zones[zone].drivers.get(state.driver_id or "")) if state else []

    def drain_changes(self) -> list[changelog.Change]:
        """The changelog records for all that changed since the last call."""
        changes, self._forgotten = self._forgotten, []
        for zone in self._zones.values():
            changes += changelog.drain_records(zone)
        return changes

    def snapshot(self) -> Iterator[tuple[bytes, bytes]]:
        """The whole state, as the records that a compacted changelog would hold."""
        self.load_restored()
        for name in sorted({*self._zones, *self._emptied}):
            zone = self._zones.get(name) or self._new_zone(name)
            yield from ((key, value) for key, value in changelog.all_records(zone) if value)

    def restore(self, key: bytes, value: bytes | None) -> None:
        """Takes the changelog's next record. Call it on a new dispatcher, before anything else."""
        # Only the last value of each key is ever decoded, which makes an uncompacted changelog cheap to read.
        if value is None:
            self._restored.pop(key, None)
        else:
            self._restored[key] = value

    def load_restored(self) -> None:
        """Ends a restore, and raises if a record is unreadable. Any other call does this first."""
        if not self._restored:
            return
        by_zone = defaultdict(list)
        for key, value in self._restored.items():
            record = changelog.read_record(key, value)
            by_zone[record.zone].append(record)
        self._restored = {}
        for name, records in by_zone.items():
            zone = self._zones[name] = self._zones.get(name) or self._new_zone(name)
            changelog.load(zone, records)
            self._now = max(self._now, zone.header.closed_at)
            if not (zone.orders or zone.drivers):
                self._emptied[zone.name] = self._zones.pop(zone.name).header
