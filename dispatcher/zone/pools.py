"""The pools of one dispatcher, and how a fault in one is kept from the others.

Each pool has a savepoint: its changelog records as of its last close or drain, and the events that it has taken since.
After an exception, which may have left it half changed, a new pool is built from those.

    A fault in     What follows
    intake         The event is refused
    saving         The event that cannot be saved is found, and refused after all
    a close        The pool gives no output but one `zone_failed`. It takes events as ever, and tries each close again
    restoring      The pool is sealed: its records stay as they are, and its input is stored, for a mended release
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from dispatcher.errors import BadRecord, Cause, NewerFormat, UsageError
from dispatcher.events.inputs import DriverLocation, InputEvent
from dispatcher.events.outputs import Alert
from dispatcher.settings import Config
from dispatcher.zone import changelog
from dispatcher.zone.changelog import Change
from dispatcher.zone.close import Pool
from dispatcher.zone.emptied import Emptied
from dispatcher.zone.intake import take_in
from dispatcher.zone.regrouping import is_misplaced, regrouped
from dispatcher.zone.routes import RouteTable, unsaved_routes
from dispatcher.zone.state import NOT_YET, SentAlert

# Beyond this much stored input, a sealed pool refuses locations. It takes every other event.
_MOST_SEALED_INPUT = 200_000


class Fault(NamedTuple):
    """An exception that no input should cause. That of a close comes once, until the pool has closed again."""

    pool: str
    step: Literal["intake", "saving", "close", "restoring"]
    error: Exception
    # Of `intake` and `saving`: the event that was refused.
    event: InputEvent | None = None

    @property
    def refusal(self) -> BadRecord:
        return self.error if isinstance(self.error, BadRecord) else BadRecord.of_fault(self.error)


OnFault = Callable[[Fault], None]


def log_fault(fault: Fault) -> None:
    logging.getLogger("dispatcher").error("a fault in the %s of zone %r", fault.step, fault.pool, exc_info=fault.error)


@dataclass
class _Sealed:
    records: dict[bytes, bytes]
    events: int
    # Until a close has told of it.
    error: Exception | None


class Pools:
    """With no `on_fault`, exceptions escape and no savepoint is kept."""

    def __init__(
        self, config: Config, on_fault: OnFault | None, track_changes: bool, track_routes: bool = False
    ) -> None:
        self.open: dict[str, Pool] = {}
        self.sealed: dict[str, _Sealed] = {}
        self.has_savepoints = on_fault is not None
        self._config, self._on_fault, self._track_changes = config, on_fault, track_changes
        self._routes = RouteTable() if track_routes else None
        self._emptied = Emptied(config.dispatch.max_zones)
        self._changes: dict[bytes, bytes | None] = {}
        # Those with a fault in their intake, until `mend`.
        self._spoiled: set[str] = set()
        # Those whose failing close `on_fault` has heard of. Unlike the alert, it is told again after a restore.
        self._reported: set[str] = set()

    def take(self, event: InputEvent, arrival: float | None) -> None:
        # Locations are too many to build their pool anew for each that fails. `mend` takes the good ones again.
        if self._spoiled and type(event) is not DriverLocation:
            self.mend()
        name = self._config.pool_of(event.zone)
        if name in self.sealed:
            self._store_input(name, event, arrival)
            return
        if not (pool := self.open.get(name)):
            if type(event) is DriverLocation and event.outside_zones:
                return
            pool = self.new_pool(name)
        take_in(pool, event, arrival)
        if self.has_savepoints:
            pool.taken.append((event, arrival))
        # A copy that was meant for another pool may have left nothing.
        if name not in self.open and not pool.is_empty:
            self.open[name] = pool
            self._emptied.discard(name)

    def refusal_for(self, event: InputEvent, error: Exception) -> BadRecord:
        """For an exception from `take`. Call `mend` before the pool is used for anything else."""
        if isinstance(error, BadRecord):
            return error
        if self._on_fault is None:
            raise error
        self._spoiled.add(name := self._config.pool_of(event.zone))
        self._on_fault(fault := Fault(name, "intake", error, event))
        return fault.refusal

    def mend(self) -> None:
        while self._spoiled:
            if pool := self.open.get(self._spoiled.pop()):
                self._roll_back(pool)

    def attempt(self, pool: Pool, change: Callable[[Pool], object]) -> None:
        """Makes and saves a change that no event stands for, or else leaves the pool as it was."""
        try:
            change(pool)
            self._save(pool)
        except Exception as error:
            self.report(Fault(pool.name, "close", error))
            self._roll_back(pool)

    def conclude(self, pool: Pool, error: Exception | None) -> list[Alert] | None:
        """Ends a pool's close, which may have raised `error`. Returns what stands in for its output, if it failed."""
        if error is None:
            try:
                self._save_closed(pool)
                self._reported.discard(pool.name)
                return None
            except Exception as raised:
                error = raised
        if self._on_fault is None:
            raise error
        name, now = pool.name, pool.now
        if name not in self._reported:
            self._reported.add(name)
            self._on_fault(Fault(name, "close", error))
        if (restored := self._roll_back(pool)) is None or restored.header.failed_since != NOT_YET:
            return []
        restored.header.failed_since, restored.header_changed = now, True
        alert = self._failure_alert(name, now, "close", error)
        restored.add_alert(SentAlert(alert.event_id, now))
        self.save(restored)
        return [alert]

    def alerts_of_sealed(self, now: int) -> Iterator[Alert]:
        for name, sealed in sorted(self.sealed.items()):
            if error := sealed.error:
                sealed.error = None
                yield self._failure_alert(name, now, "restore", error)

    def report(self, fault: Fault) -> None:
        if self._on_fault is None:
            raise fault.error
        self._on_fault(fault)

    def forget_emptied(self, now: int) -> None:
        self._note(self._emptied.fold(now))

    def adopt(self, config: Config) -> None:
        """Before the restore."""
        self._config = config

    def drain_routes(self) -> list[Change]:
        if self._routes is None:
            raise UsageError("drain_routes needs a dispatcher with track_routes=True")
        self._save_all()
        return self._routes.drain()

    def _save_all(self) -> None:
        for pool in list(self.open.values()):
            self.save(pool)

    def drain_changes(self) -> list[Change]:
        self._save_all()
        changes, self._changes = self._changes, {}
        return list(changes.items())

    def save(self, pool: Pool) -> None:
        try:
            self._save(pool)
        except Exception:
            if self._on_fault is None:
                raise
            self._roll_back(pool, one_by_one=True)

    def snapshot(self) -> Iterator[tuple[bytes, bytes]]:
        for name in sorted({*self.open, *self.sealed, *self._emptied.names}):
            if pool := self.open.get(name):
                yield from ((key, value) for key, value in changelog.all_records(pool) if value)
            else:
                yield from self.sealed[name].records.items() if name in self.sealed else [self._emptied.record(name)]

    def restore(self, records: Mapping[bytes, bytes], *, may_seal: bool) -> None:
        """With `may_seal`, the records are one partition's. Otherwise they are all, and can move to other pools."""
        by_pool: defaultdict[str, dict[bytes, bytes]] = defaultdict(dict)
        for key, value in records.items():
            by_pool[changelog.pool_of_key(key)][key] = value
        emptied, loaded = {}, []
        for name, saved in by_pool.items():
            try:
                pool, stored = self._loaded(name, saved), changelog.stored_input(saved)
                if self._routes:
                    self._routes.restore(pool)
            except Exception as error:
                if isinstance(error, NewerFormat) or not may_seal:
                    raise
                self._seal(name, saved, error)
                continue
            loaded.append((pool, stored))
        if misplaced := [pool for pool, _ in loaded if is_misplaced(pool, self._config)]:
            if not may_seal:
                moved = regrouped(records, self._config)
                self._note([(key, moved.get(key)) for key in {*records, *moved} if moved.get(key) != records.get(key)])
                unmoved, self._routes = self._routes, self._routes and RouteTable()
                self.restore(moved, may_seal=False)
                if unmoved and self._routes:
                    self._routes.succeed(unmoved)
                return
            if busy := [pool for pool in misplaced if pool.waiting or pool.scheduled or pool.pauses or pool.busy]:
                problem = f"{busy[0].name!r} has open orders or a pause of a zone that is now in another pool"
                raise UsageError(f"{problem}: stop every instance, and run `dispatcher repartition`")
        for pool, stored in loaded:
            if pool.is_empty and not stored:
                emptied[pool.name] = pool.header
                continue
            self.open[pool.name] = pool
            if stored:
                self._unseal(pool, stored)
        self._emptied.restore(emptied)

    def new_pool(self, name: str) -> Pool:
        """It is not open yet."""
        if len(self.open) >= self._config.dispatch.max_zones:
            raise BadRecord(Cause.LIMIT_REACHED, f"there are already {len(self.open)} zones (max_zones)")
        pool = Pool(name, self._config.for_pool(name))
        pool.header = self._emptied.header_for(name)
        pool.header_changed = bool(pool.header.version_floor)
        if pool.header_changed and self.has_savepoints:
            pool.saved.update([changelog.header_record(name, pool.header)])
        return pool

    def _loaded(self, name: str, saved: dict[bytes, bytes]) -> Pool:
        pool = Pool(name, self._config.for_pool(name))
        changelog.load(pool, changelog.read_records(saved))
        pool.saved = saved if self.has_savepoints else {}
        return pool

    def _save(self, pool: Pool) -> None:
        if self._routes is None:
            self._save_records(pool)
            return
        # They count only once the records are saved, so a rollback has nothing to undo.
        routes = unsaved_routes(pool)
        self._save_records(pool)
        self._routes.update(routes)

    def _save_records(self, pool: Pool) -> None:
        if not (self.has_savepoints or self._track_changes):
            pool.mark_saved()
            return
        changes = changelog.drain_records(pool)
        self._note(changes)
        if self.has_savepoints:
            pool.taken = []
            pool.saved.update(changes)  # type: ignore[arg-type]
            for key in [key for key, value in changes if value is None]:
                del pool.saved[key]

    def _save_closed(self, pool: Pool) -> None:
        if pool.header.failed_since != NOT_YET:
            pool.header.failed_since, pool.header_changed = NOT_YET, True
        self._save(pool)
        if pool.is_empty:
            del self.open[pool.name]
            self._note([self._emptied.add(pool.name, pool.header)])

    def _note(self, changes: list[Change]) -> None:
        if self._track_changes:
            self._changes.update(changes)

    def _roll_back(self, spoiled: Pool, *, one_by_one: bool = False) -> Pool | None:
        """Puts a new pool in its place, unless even the savepoint does not open."""
        name, taken = spoiled.name, spoiled.taken
        try:
            pool = self._loaded(name, spoiled.saved)
        except Exception as error:
            del self.open[name]
            self._seal(name, spoiled.saved, error)
            for event, arrival in taken:
                try:
                    self._store_input(name, event, arrival)
                except Exception as refusal:
                    self.report(Fault(name, "saving", refusal, event))
            return None
        self.open[name], pool.header.closed_at = pool, spoiled.header.closed_at
        if one_by_one:
            return self._take_one_by_one(pool, taken)
        try:
            for event, arrival in taken:
                take_in(pool, event, arrival)
            self._save(pool)
        except Exception:
            return self._roll_back(spoiled, one_by_one=True)
        return pool

    def _take_one_by_one(self, pool: Pool, events: list[changelog.Taken]) -> Pool:
        for event, arrival in events:
            try:
                take_in(pool, event, arrival)
                self._save(pool)
            except Exception as error:
                self.report(Fault(pool.name, "saving", error, event))
                closed_at, pool = pool.now, self._loaded(pool.name, pool.saved)
                self.open[pool.name], pool.header.closed_at = pool, closed_at
        return pool

    def _seal(self, name: str, records: dict[bytes, bytes], error: Exception) -> None:
        self.report(Fault(name, "restoring", error))
        self.sealed[name] = _Sealed(records, sum(map(changelog.is_input_key, records)), error)

    def _store_input(self, name: str, event: InputEvent, arrival: float | None) -> None:
        sealed = self.sealed[name]
        if sealed.events >= _MOST_SEALED_INPUT and type(event) is DriverLocation:
            raise BadRecord(Cause.LIMIT_REACHED, f"the zone has failed, and has stored {sealed.events} events since")
        key, value = changelog.input_record(name, sealed.events, event, arrival)
        sealed.records[key], sealed.events = value, sealed.events + 1
        self._note([(key, value)])

    def _unseal(self, pool: Pool, stored: dict[bytes, changelog.Taken]) -> None:
        self._note([(key, None) for key in stored])
        pool.saved = {key: value for key, value in pool.saved.items() if key not in stored}
        for event, arrival in stored.values():
            try:
                self.take(event, arrival)
            except Exception as error:
                self._spoiled.update([] if isinstance(error, BadRecord) else [pool.name])
                self.report(Fault(pool.name, "saving", error, event))
        self.mend()

    def _failure_alert(self, name: str, now: int, step: str, error: Exception) -> Alert:
        pool = self._config.for_pool(name).pool or None
        cause = f"its {step} fails with {BadRecord.of_fault(error).detail}"
        detail = f"no order of this {'pool' if pool else 'zone'} is dispatched, as {cause}"
        event_id = f"{name}:{now}:0"
        return Alert(
            event_id=event_id, zone=name, window_end=now, pool=pool, kind="zone_failed", detail=detail, driver_id=None
        )
