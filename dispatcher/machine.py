"""The dispatcher as a state machine: events and window closes in, output events and state changes out."""

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from numbers import Real

from msgspec.structs import replace

from dispatcher.errors import BadRecord, Cause, UsageError
from dispatcher.events.batch import Batch
from dispatcher.events.codec import Reader, as_read
from dispatcher.events.crossings import Crossings
from dispatcher.events.inputs import DriverLocation, Event, InputEvent
from dispatcher.events.names import NearMisses
from dispatcher.events.outputs import OutputEvent
from dispatcher.planning.matrix import RoadSource
from dispatcher.planning.model import Order
from dispatcher.settings import Config, make_config
from dispatcher.values import MAX_UNIX_S, FixFault, Outcome
from dispatcher.zone import changelog, quotes, timeouts
from dispatcher.zone.beliefs import Belief, beliefs_of
from dispatcher.zone.census import Census, ZoneCensus, take_census, total_of
from dispatcher.zone.close import Observer as Observer
from dispatcher.zone.close import close_pools
from dispatcher.zone.intake import take_location
from dispatcher.zone.pools import Fault as Fault
from dispatcher.zone.pools import OnFault as OnFault
from dispatcher.zone.pools import Pools, log_fault
from dispatcher.zone.routes import DriverRoute as DriverRoute
from dispatcher.zone.routes import standing_routes
from dispatcher.zone.service_records import Layout, open_changelog
from dispatcher.zone.state import NOT_YET


class Dispatcher:
    """Dispatches any number of zones. It has no clock, and no I/O but through `roads`: equal calls give equal events.

    `roads` gives road travel times. `observer` sees each decision before it takes effect. Slow pools solve on
    `executor`. With `track_changes`, the caller must take the changelog records from `drain_changes`, and with
    `track_routes` the changed routes from `drain_routes`.

    An exception from one event refuses that event, and one in a pool's close sets that pool aside. `on_fault` hears of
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
        track_routes: bool = False,
        on_fault: OnFault | None = log_fault,
    ) -> None:
        self.config = config or make_config()
        # Whoever reads the polygons knows better which of these names are meant.
        self._follow_pools(drawn=self.config.zones if any(feed.zones_file for feed in self.config.feeds) else ())
        for message in self.config.pool_warnings():
            warnings.warn(message, stacklevel=2)
        self._roads = roads
        self._observer = observer
        self._executor = executor
        self._store = Pools(self.config, on_fault, track_changes, track_routes)
        self._pools = self._store.open
        self._restored: defaultdict[int, dict[bytes, bytes]] = defaultdict(dict)
        self._now = 0

    def submit(self, event: bytes | str | Mapping[str, object]) -> None:
        """Like `apply`, for a record that is still JSON or a plain mapping.

        If it holds several events, the usable ones count, and the first refusal is raised after them.
        """
        refusals = []
        for content in self._reader.read_submitted(event):
            try:
                if isinstance(content, BadRecord):
                    raise content
                if not isinstance(content, Event):
                    raise BadRecord(Cause.UNKNOWN_TYPE, "a control record is not an input event")
                if content.zone not in self._pools:
                    self._reader.near_misses.note_zones({content.zone})
                self._take(content)
                self._crossings.note([content])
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
        refusals, store, pools, has_savepoints = {}, self._store, self._pools, self._store.has_savepoints
        names, common = self._pool_names, self.config.dispatch.pool
        for row, (event, arrival) in enumerate(zip(batch.events(), batch.arrivals.tolist(), strict=True)):
            try:
                # Nearly all events are locations, so they take the short way.
                pool = pools.get(names.get(event.zone) or common or event.zone)
                if type(event) is DriverLocation and pool and not math.isnan(arrival):
                    take_location(pool, event, arrival)
                    if has_savepoints:
                        pool.taken.append((event, arrival))
                else:
                    store.take(event, None if math.isnan(arrival) else arrival)
            except Exception as error:
                refusals[row] = store.refusal_for(event, error)
        store.mend()
        return refusals

    def close(
        self, window_end: float, *, final: bool = False, zones: Iterable[str] | None = None, input_delay_s: int = 0
    ) -> list[OutputEvent]:
        """Dispatches with `now = window_end`, in all pools, or in those that are named or have a named zone.

        A `final` close holds no order back. Give an `input_delay_s` if the events of that many last seconds are still
        unread. No driver counts as silent for them.
        """
        if isinstance(window_end, bool) or not isinstance(window_end, Real) or not 0 <= float(window_end) < MAX_UNIX_S:
            raise UsageError(f"close takes a time in Unix seconds, not {window_end!r}")
        if type(input_delay_s) is not int or input_delay_s < 0:
            raise UsageError(f"input_delay_s takes whole seconds from 0 up, not {input_delay_s!r}")
        now = int(window_end)
        self.load_restored()
        self._now = max(self._now, now)
        due = []
        names = (
            self._pools
            if zones is None
            else [each if each in self._pools else self.config.pool_of(each) for each in zones]
        )
        for name in sorted(self._pools.keys() & names):
            pool = self._pools[name]
            if now > pool.header.closed_at:
                pool.header_changed |= pool.header.input_delay_s != input_delay_s
                pool.header.closed_at, pool.header.input_delay_s = now, min(input_delay_s, now)
                if pool.has_work(now) or pool.settings.advise_idle:
                    due.append(pool)
                elif pool.taken:
                    self._store.save(pool)
        closed = close_pools(
            due, now, final=final, source=self._roads, observer=self._observer, executor=self._executor
        )
        outputs: list[OutputEvent] = []
        for pool, events, error in closed:
            alerts = self._store.conclude(pool, error)
            outputs += events if alerts is None else alerts
        outputs += self._store.alerts_of_sealed(now)
        self._store.forget_emptied(now)
        return outputs

    def skip_history(self, until: float, now: int) -> Counter[str]:
        """Before the close at `now`: orders from before `until` that are `finished` or `expired` will give no event."""
        self.load_restored()
        skipped = Counter[str]()
        for pool in list(self._pools.values()):
            self._store.attempt(pool, lambda pool: skipped.update(timeouts.skip_history(pool, until, now)))
        return skipped

    @property
    def failed_zones(self) -> list[str]:
        """The pools whose last close failed, or whose state does not open."""
        self.load_restored()
        failing = (name for name, pool in self._pools.items() if pool.header.failed_since != NOT_YET)
        return sorted([*failing, *self._store.sealed])

    @property
    def sealed_zones(self) -> list[str]:
        """Those of `failed_zones` whose state does not open, so that `routes` has none of theirs."""
        self.load_restored()
        return sorted(self._store.sealed)

    def drain_ignored_fixes(self) -> Counter[FixFault]:
        """How many fixes were not believed since the last call, by cause."""
        counts: Counter[FixFault] = Counter()
        for pool in self._pools.values():
            if pool.ignored_fixes:
                counts += pool.ignored_fixes
                pool.ignored_fixes.clear()
        return counts

    def drain_eta_errors(self) -> list[float]:
        """For the deliveries since the last call, the seconds by which each came after its ETA at pickup."""
        errors_s = [error_s for pool in self._pools.values() for error_s in pool.eta_errors_s]
        for pool in self._pools.values() if errors_s else ():
            pool.eta_errors_s.clear()
        return errors_s

    @property
    def is_settled(self) -> bool:
        """After a close: whether further closes would give nothing until another event comes."""
        self.load_restored()
        return all(pool.is_settled for pool in self._pools.values())

    def census(self) -> Census:
        """The orders that wait, and the drivers who were on offer at the last close."""
        return total_of(self.census_by_zone().values())

    def census_by_zone(self) -> dict[str, ZoneCensus]:
        """The same and more, for each zone that has an open order or a known driver."""
        self.load_restored()
        return take_census(self._pools.values(), self._now)

    def order(self, zone: str, order_id: str) -> Order | None:
        """An open order as it was stated, with its edits."""
        self.load_restored()
        pool = self._pools.get(self.config.pool_of(zone))
        return pool.orders[order_id].stated if pool and order_id in pool.orders else None

    def outcome(self, zone: str, order_id: str) -> Outcome | None:
        """How the order ended, as its latest `order_closed` says. None while it is open, and once it is forgotten."""
        self.load_restored()
        pool = self._pools.get(self.config.pool_of(zone))
        return pool.orders[order_id].outcome if pool and order_id in pool.orders else None

    def quote(self, order: bytes | str | Mapping[str, object]) -> quotes.Quote:
        """When the order would arrive if it were submitted now. It is refused as by `submit`, and changes nothing."""
        event = quotes.read_order(order)
        self.load_restored()
        name = self.config.pool_of(event.zone)
        if name in self._store.sealed:
            return quotes.no_quote("zone_failed")
        pool = self._pools.get(name) or self._store.new_pool(name)
        return quotes.quote(pool, event, self._roads, max(pool.now, self._now))

    def beliefs(self, zone: str, order_id: str) -> list[Belief]:
        """What is believed of an order's pickup and drop-off, and why. Empty unless it is tracked with a driver."""
        self.load_restored()
        pool = self._pools.get(self.config.pool_of(zone))
        state = pool.orders.get(order_id) if pool else None
        return beliefs_of(state, pool.drivers.get(state.driver_id or "")) if pool and state else []

    def drain_changes(self) -> list[changelog.Change]:
        """The changelog records for all that changed since the last call."""
        return self._store.drain_changes()

    def routes(self) -> list[DriverRoute]:
        """Each driver's route as it stands, by pool and driver."""
        self.load_restored()
        return [route for _, pool in sorted(self._pools.items()) for route in standing_routes(pool, pool.drivers)]

    def drain_routes(self) -> list[changelog.Change]:
        """The routes that changed since the last call or the restore, as the records of `routes_topic`."""
        self.load_restored()
        return self._store.drain_routes()

    def snapshot(self) -> Iterator[tuple[bytes, bytes]]:
        """The whole state, as the records that a compacted changelog would hold."""
        self.load_restored()
        yield from self._store.snapshot()

    def restore(self, key: bytes, value: bytes | None, partition: int = 0) -> None:
        """Takes the changelog's next record, also as the service writes it. Call it before anything else.

        Give the record's `partition`: a pool that `repartition` has moved leaves tombstones in its former one.
        """
        # Only the last value of each key is ever decoded, which makes an uncompacted changelog cheap to read.
        if value is None:
            self._restored[partition].pop(key, None)
        else:
            self._restored[partition][key] = value

    def load_restored(self, *, may_seal: bool = False) -> None:
        """Ends a restore, and raises if a record is unreadable. Any other call does this first.

        With `may_seal`, a pool with such a record is set aside instead, and keeps its records and its input.
        """
        if not self._restored:
            return
        opened = open_changelog(self._restored.values())
        if opened.layout is not None:
            self._adopt(opened.layout)
        self._store.restore(opened.pool_records, may_seal=may_seal)
        self._restored.clear()
        self._now = max([self._now, opened.closed, *(pool.header.closed_at for pool in self._pools.values())])

    def _adopt(self, layout: Layout) -> None:
        """As in the service, the pools by which the state is stored outrank the settings."""
        pools = {zone: layout.pools.get(zone, layout.default) for zone in sorted({*self.config.zones, *layout.pools})}
        self.config = replace(
            self.config.with_pools(pools), dispatch=replace(self.config.dispatch, pool=layout.default)
        )
        self._follow_pools(layout.drawn)
        self._store.adopt(self.config)

    def _follow_pools(self, drawn: Collection[str]) -> None:
        """Builds what depends on the pools in `config`."""
        self._pool_names = {zone: self.config.pool_of(zone) for zone in self.config.zones}
        self._reader = Reader(NearMisses(self.config.zones, self.config.pool_of, drawn))
        self._crossings = Crossings(self.config.pool_of)
