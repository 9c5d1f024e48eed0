"""The dispatcher as a state machine: events and window closes in, output events and state changes out."""

from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor

import numpy as np

from dispatcher.engine.layout import NONE
from dispatcher.errors import BadRecord, Cause
from dispatcher.events.batch import Batch, Sender
from dispatcher.events.decoding import decode, from_fields
from dispatcher.events.inputs import DriverLocation, Event, InputEvent
from dispatcher.events.outputs import OutputEvent
from dispatcher.settings import Config, make_config
from dispatcher.travel.roads import RoadSource, RoadTimes
from dispatcher.zone import changelog
from dispatcher.zone.census import Census, take_census
from dispatcher.zone.driver_table import DriverTable
from dispatcher.zone.intake import take_in
from dispatcher.zone.zone import Observer as Observer
from dispatcher.zone.zone import Zone, ZoneClose

# Handing the GIL back and forth costs more than a second thread saves on a quicker solve.
_WORTH_A_THREAD_S = 0.001


class Dispatcher:
    """Dispatches any number of zones. It has no clock and does no I/O: the same calls give the same events.

    `roads` gives road travel times. `observer` sees each decision before it takes effect. Slow zones solve on
    `executor`. With `track_changes`, the caller must take the changelog records from `drain_changes`.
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
        self._roads = roads
        self._observer = observer
        self._executor = executor
        self._track_changes = track_changes
        self._zones: dict[str, Zone] = {}
        self._table = DriverTable()
        self._restored: dict[bytes, bytes] = {}
        self._forgotten: list[changelog.Change] = []
        self._now = 0

    def submit(self, event: bytes | str | Mapping[str, object]) -> None:
        """Like `apply`, for an event that is still JSON or a plain mapping."""
        raw = event.encode(errors="replace") if isinstance(event, str) else event
        record = decode(raw) if isinstance(raw, bytes) else from_fields(raw)
        if not isinstance(record, Event):
            raise BadRecord(Cause.UNKNOWN_TYPE, "a control record is not an input event")
        self.apply(record)

    def apply(self, event: InputEvent) -> None:
        """Takes in one event, to act on at the next close. An unusable one raises `BadRecord` and changes nothing."""
        self.load_restored()
        self._apply(event, None)

    def apply_batch(self, batch: Batch) -> dict[int, BadRecord]:
        """As `apply` for each row in turn, and far quicker. Returns the refusals, by row."""
        self.load_restored()
        if not len(batch):
            return {}
        rows = self._table.linked_rows(batch)
        # Sequence matters among one driver's locations, so they all go the same way.
        if unlinked := self._drivers_in(batch.contents[rows == NONE].tolist()):
            rows[np.isin(rows, unlinked)] = NONE
        self._table.hear(rows, batch)
        others, refusals = (rows == NONE).nonzero()[0], {}
        rest = batch[others]
        for index, content, event in zip(others.tolist(), rest.contents.tolist(), rest.events(), strict=True):
            try:
                self._apply(event, content if type(content) is Sender else None)
            except BadRecord as error:
                refusals[index] = error
        return refusals

    def _drivers_in(self, contents: list[Sender | InputEvent]) -> list[int]:
        """The table's rows that these locations are about."""
        events = [content.model if type(content) is Sender else content for content in contents]
        return [
            zone.ledger.drivers.row_of(event.driver_id)
            for event in events
            if type(event) is DriverLocation and (zone := self._zones.get(event.zone))
        ]

    def _apply(self, event: InputEvent, sender: Sender | None) -> None:
        if zone := self._zones.get(event.zone):
            take_in(zone.ledger, event, sender)
            return
        if len(self._zones) >= self.config.dispatch.max_zones:
            raise BadRecord(Cause.LIMIT_REACHED, f"there are already {len(self._zones)} zones (max_zones)")
        zone = self._new_zone(event.zone)
        take_in(zone.ledger, event, sender)
        self._zones[event.zone] = zone

    def _new_zone(self, name: str) -> Zone:
        return Zone(name, self.config.for_zone(name), self._table)

    def close(self, window_end: int, *, final: bool = False, zones: Iterable[str] | None = None) -> list[OutputEvent]:
        """Dispatches with `now = window_end`, in all zones or the given ones. A `final` close holds no order back."""
        self.load_restored()
        self._now = max(self._now, window_end)
        names = sorted(self._zones if zones is None else self._zones.keys() & set(zones))
        closes = {name: close for name in names if (close := self._zones[name].begin_close(window_end))}
        self._solve(closes, final)
        outputs: list[OutputEvent] = []
        for name, close in closes.items():
            outputs += close.finish(self._observer)
            self._tidy(name)
        return outputs

    def _solve(self, closes: Mapping[str, ZoneClose], final: bool) -> None:
        windows = {name: (close.window, close.settings) for name, close in closes.items() if close.window.orders}
        roads: Mapping[str, RoadTimes] = self._roads.fetch(windows) if self._roads and windows else {}
        for name, close in closes.items():
            close.prepare(roads.get(name), final)
        slow = [name for name in windows if self._zones[name].last_solve_s >= _WORTH_A_THREAD_S]
        if self._executor and len(slow) > 1:
            list(self._executor.map(ZoneClose.solve, [closes[name] for name in windows]))
        else:
            for name in windows:
                closes[name].solve()

    def _tidy(self, name: str) -> None:
        ledger = self._zones[name].ledger
        if not (ledger.orders or ledger.drivers or ledger.header.version_floor):
            del self._zones[name]
            if self._track_changes:
                ledger.header_changed = False
                self._forgotten += [*changelog.changed_records(ledger), changelog.zone_tombstone(name)]
        elif not self._track_changes:
            ledger.mark_saved()

    @property
    def is_settled(self) -> bool:
        """After a close: whether further closes would give nothing until another event comes."""
        self.load_restored()
        return all(zone.ledger.is_settled for zone in self._zones.values())

    def census(self) -> Census:
        """The orders that wait, and the drivers who were on offer at the last close."""
        self.load_restored()
        return take_census((zone.ledger for zone in self._zones.values()), self._now)

    def drain_changes(self) -> list[changelog.Change]:
        """The changelog records for all that changed since the last call."""
        changes, self._forgotten = self._forgotten, []
        for zone in self._zones.values():
            changes += changelog.changed_records(zone.ledger)
            zone.ledger.mark_saved()
        return changes

    def snapshot(self) -> Iterator[tuple[bytes, bytes]]:
        """The whole state, as the records that a compacted changelog would hold."""
        self.load_restored()
        for name in sorted(self._zones):
            yield from ((key, value) for key, value in changelog.all_records(self._zones[name].ledger) if value)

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
        states = [changelog.read_record(key, value) for key, value in self._restored.items()]
        self._restored = {}
        for name, state in states:
            if name not in self._zones:
                self._zones[name] = self._new_zone(name)
            changelog.load(self._zones[name].ledger, state)
        for zone in self._zones.values():
            zone.ledger.mark_saved()
            self._now = max(self._now, zone.ledger.header.closed_at)
