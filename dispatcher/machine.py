"""The dispatcher as a state machine: events and window closes in, output events and state changes out."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from numbers import Real

from dispatcher.errors import BadRecord, Cause, UsageError
from dispatcher.events.batch import Batch
from dispatcher.events.codec import Reader, as_read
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
from dispatcher.zone.close import Pool as Pool
from dispatcher.zone.close import close_pools
from dispatcher.zone.intake import take_location
from dispatcher.zone.pools import Fault as Fault
from dispatcher.zone.pools import OnFault as OnFault
from dispatcher.zone.pools import Pools, log_fault
from dispatcher.zone.state import NOT_YET


class Dispatcher:
    """Dispatches any number of zones. It has no clock, and no I/O but through `roads`: equal calls give equal events.

    `roads` gives road travel times. `observer` sees each decision before it takes effect. Slow zones solve on
    `executor`. With `track_changes`, the caller must take the changelog records from `drain_changes`.

    An exception from one event refuses that event, and one in a zone's close sets that zone aside. `on_fault` hears of
    both, and by default logs them. With None they escape, which is quicker, and leave the dispatcher unusable.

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
        on_fault: OnFault | None = log_fault,
    ) -> None:
        self.config = config or make_config()
        self._reader = Reader(self.config.zones)
        self._roads = roads
        self._observer = observer
        self._executor = executor
        self._store = Pools(self.config, on_fault, track_changes)
        self._zones = self._store.open
        self._restored: dict[bytes, bytes] = {}
        self._now = 0

    def submit(self, event: bytes | str | Mapping[str, object]) -> None:
        """Like `apply`, for a record that is still JSON or a plain mapping.

        If it holds several events, the usable ones count, and the first refusal is raised after them.
        """
        raw = event.encode(errors="backslashreplace") if isinstance(event, str) else event
        refusals = []
        for content in self._reader.read_one(raw) if isinstance(raw, bytes) else self._reader.read_parsed(raw):
            try:
                if isinstance(content, BadRecord):
                    raise content
                if not isinstance(content, Event):
                    raise BadRecord(Cause.UNKNOWN_TYPE, "a control record is not an input event")
                if content.zone not in self._zones:
                    self._reader.near_misses.note_zones({content.zone})
                self._take(content)
            except BadRecord as error:
                refusals.append(error)
        if refusals:
            raise refusals[0]

    def apply(self, event: InputEvent) -> None:
        """Takes in one event, to act on at the next close. An unusable one raises `BadRecord` and changes nothing."""
        self._take(as_read(event))

    def _take(self, event: InputEvent) -> None:
        self.load_restored()
        try:
            self._store.take(event, None)
        except Exception as error:
            refusal = self._store.refusal_for(event, error)
            self._store.mend()
            raise refusal from refusal.__cause__

    def apply_batch(self, batch: Batch) -> dict[int, BadRecord]:
        """As `apply` for each row in turn, with its arrival, for decoded events. Returns the refusals, by row."""
        self.load_restored()
        refusals, store, zones, has_savepoints = {}, self._store, self._zones, self._store.has_savepoints
        for row, (event, arrival) in enumerate(zip(batch.events(), batch.arrivals.tolist(), strict=True)):
            try:
                # Nearly all events are locations, so they take the short way.
                if type(event) is DriverLocation and (zone := zones.get(event.zone)) and not math.isnan(arrival):
                    take_location(zone, event, arrival)
                    if has_savepoints:
                        zone.taken.append((event, arrival))
                else:
                    store.take(event, None if math.isnan(arrival) else arrival)
            except Exception as error:
                refusals[row] = store.refusal_for(event, error)
        store.mend()
        return refusals

    def close(
        self, window_end: float, *, final: bool = False, zones: Iterable[str] | None = None, input_delay_s: int = 0
    ) -> list[OutputEvent]:
        """Dispatches with `now = window_end`, in all zones or the given ones. A `final` close holds no order back.

        Give an `input_delay_s` if the events of that many last seconds are still unread. No driver counts as silent
        for them.
        """
        if isinstance(window_end, bool) or not isinstance(window_end, Real) or not 0 <= float(window_end) < MAX_UNIX_S:
            raise UsageError(f"close takes a time in Unix seconds, not {window_end!r}")
        if type(input_delay_s) is not int or input_delay_s < 0:
            raise UsageError(f"input_delay_s takes whole seconds from 0 up, not {input_delay_s!r}")
        now = int(window_end)
        self.load_restored()
        self._now = max(self._now, now)
        due = []
        for name in sorted(self._zones if zones is None else self._zones.keys() & set(zones)):
            zone = self._zones[name]
            if now > zone.header.closed_at:
                zone.header_changed |= zone.header.input_delay_s != input_delay_s
                zone.header.closed_at, zone.header.input_delay_s = now, min(input_delay_s, now)
                if zone.has_work(now) or zone.settings.advise_idle:
                    due.append(zone)
                elif zone.taken:
                    self._store.save(zone)
        closed = close_pools(
            due, now, final=final, source=self._roads, observer=self._observer, executor=self._executor
        )
        outputs: list[OutputEvent] = []
        for zone, events, error in closed:
            alerts = self._store.conclude(zone, error)
            outputs += events if alerts is None else alerts
        outputs += self._store.alerts_of_sealed(now)
        self._store.forget_emptied(now)
        return outputs

    def skip_history(self, until: float, now: int) -> Counter[str]:
        """Before the close at `now`: orders from before `until` that are `finished` or `expired` will give no event."""
        self.load_restored()
        skipped = Counter[str]()
        for zone in list(self._zones.values()):
            self._store.attempt(zone, lambda zone: skipped.update(timeouts.skip_history(zone, until, now)))
        return skipped

    @property
    def failed_zones(self) -> list[str]:
        """Those whose last close failed, or whose state does not open."""
        self.load_restored()
        failing = (name for name, zone in self._zones.items() if zone.header.failed_since != NOT_YET)
        return sorted([*failing, *self._store.sealed])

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
        return self._store.drain_changes()

    def snapshot(self) -> Iterator[tuple[bytes, bytes]]:
        """The whole state, as the records that a compacted changelog would hold."""
        self.load_restored()
        yield from self._store.snapshot()

    def restore(self, key: bytes, value: bytes | None) -> None:
        """Takes the changelog's next record. Call it on a new dispatcher, before anything else."""
        # Only the last value of each key is ever decoded, which makes an uncompacted changelog cheap to read.
        if value is None:
            self._restored.pop(key, None)
        else:
            self._restored[key] = value

    def load_restored(self, *, may_seal: bool = False) -> None:
        """Ends a restore, and raises if a record is unreadable. Any other call does this first.

        With `may_seal`, a zone with such a record is set aside instead, and keeps its records and its input.
        """
        if not self._restored:
            return
        self._store.restore(self._restored, may_seal=may_seal)
        self._restored = {}
        self._now = max([self._now, *(zone.header.closed_at for zone in self._zones.values())])
