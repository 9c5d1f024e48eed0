"""The zones of one dispatcher, and how a fault in one is kept from the others.

Each zone has a savepoint: its changelog records as of its last close or drain, and the events that it has taken since.
After an exception, which may have left it half changed, a new zone is built from those.

    A fault in     What follows
    intake         The event is refused
    saving         The event that cannot be saved is found, and refused after all
    a close        The zone gives no output but one `zone_failed`. It takes events as ever, and tries each close again
    restoring      The zone is sealed: its records stay as they are, and its input is stored, for a mended release
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from dispatcher.errors import BadRecord, Cause, NewerFormat
from dispatcher.events.inputs import DriverLocation, InputEvent
from dispatcher.events.outputs import Alert
from dispatcher.settings import Config
from dispatcher.zone import changelog
from dispatcher.zone.changelog import Change
from dispatcher.zone.close import Zone
from dispatcher.zone.emptied import Emptied
from dispatcher.zone.intake import take_in
from dispatcher.zone.state import NOT_YET

# Beyond this much stored input, a sealed zone refuses locations. It takes every other event.
_MOST_SEALED_INPUT = 200_000


class Fault(NamedTuple):
    """An exception that no input should cause. That of a close comes once, until the zone has closed again."""

    zone: str
    step: Literal["intake", "saving", "close", "restoring"]
    error: Exception
    # Of `intake` and `saving`: the event that was refused.
    event: InputEvent | None = None

    @property
    def refusal(self) -> BadRecord:
        return self.error if isinstance(self.error, BadRecord) else BadRecord.of_fault(self.error)


OnFault = Callable[[Fault], None]


def log_fault(fault: Fault) -> None:
    logging.getLogger("dispatcher").error("a fault in the %s of zone %r", fault.step, fault.zone, exc_info=fault.error)


@dataclass
class _Sealed:
    records: dict[bytes, bytes]
    events: int
    # Until a close has told of it.
    error: Exception | None


class Zones:
    """With no `on_fault`, exceptions escape and no savepoint is kept."""

    def __init__(self, config: Config, on_fault: OnFault | None, track_changes: bool) -> None:
        self.open: dict[str, Zone] = {}
        self.sealed: dict[str, _Sealed] = {}
        self.has_savepoints = on_fault is not None
        self._config, self._on_fault, self._track_changes = config, on_fault, track_changes
        self._emptied = Emptied(config.dispatch.max_zones)
        self._changes: dict[bytes, bytes | None] = {}
        # Those with a fault in their intake, until `mend`.
        self._spoiled: set[str] = set()
        # Those whose failing close `on_fault` has heard of. Unlike the alert, it is told again after a restore.
        self._reported: set[str] = set()

    def take(self, event: InputEvent, arrival: float | None) -> None:
        # Locations are too many to build their zone anew for each that fails. `mend` takes the good ones again.
        if self._spoiled and type(event) is not DriverLocation:
            self.mend()
        if sealed := self.sealed.get(event.zone):
            self._store_input(sealed, event, arrival)
            return
        if not (zone := self.open.get(event.zone)):
            if len(self.open) >= self._config.dispatch.max_zones:
                raise BadRecord(Cause.LIMIT_REACHED, f"there are already {len(self.open)} zones (max_zones)")
            zone = self._new_zone(event.zone)
        take_in(zone, event, arrival)
        if self.has_savepoints:
            zone.taken.append((event, arrival))
        if event.zone not in self.open:
            self.open[event.zone] = zone
            self._emptied.discard(event.zone)

    def refusal_for(self, event: InputEvent, error: Exception) -> BadRecord:
        """For an exception from `take`. Call `mend` before the zone is used for anything else."""
        if isinstance(error, BadRecord):
            return error
        if self._on_fault is None:
            raise error
        self._spoiled.add(event.zone)
        self._on_fault(fault := Fault(event.zone, "intake", error, event))
        return fault.refusal

    def mend(self) -> None:
        while self._spoiled:
            if zone := self.open.get(self._spoiled.pop()):
                self._roll_back(zone)

    def attempt(self, zone: Zone, change: Callable[[Zone], object]) -> None:
        """Makes and saves a change that no event stands for, or else leaves the zone as it was."""
        try:
            change(zone)
            self._save(zone)
        except Exception as error:
            self.report(Fault(zone.name, "close", error))
            self._roll_back(zone)

    def conclude(self, zone: Zone, error: Exception | None) -> list[Alert] | None:
        """Ends a zone's close, which may have raised `error`. Returns what stands in for its output, if it failed."""
        if error is None:
            try:
                self._save_closed(zone)
                self._reported.discard(zone.name)
                return None
            except Exception as raised:
                error = raised
        if self._on_fault is None:
            raise error
        name, now = zone.name, zone.now
        if name not in self._reported:
            self._reported.add(name)
            self._on_fault(Fault(name, "close", error))
        if (restored := self._roll_back(zone)) is None or restored.header.failed_since != NOT_YET:
            return []
        restored.header.failed_since, restored.header_changed = now, True
        self.save(restored)
        return [_failure_alert(name, now, "close", error)]

    def alerts_of_sealed(self, now: int) -> Iterator[Alert]:
        for name, sealed in sorted(self.sealed.items()):
            if error := sealed.error:
                sealed.error = None
                yield _failure_alert(name, now, "restore", error)

    def report(self, fault: Fault) -> None:
        if self._on_fault is None:
            raise fault.error
        self._on_fault(fault)

    def forget_emptied(self, now: int) -> None:
        self._note(self._emptied.fold(now))

    def drain_changes(self) -> list[Change]:
        for zone in list(self.open.values()):
            self.save(zone)
        changes, self._changes = self._changes, {}
        return list(changes.items())

    def save(self, zone: Zone) -> None:
        try:
            self._save(zone)
        except Exception:
            if self._on_fault is None:
                raise
            self._roll_back(zone, one_by_one=True)

    def snapshot(self) -> Iterator[tuple[bytes, bytes]]:
        for name in sorted({*self.open, *self.sealed, *self._emptied.names}):
            if zone := self.open.get(name):
                yield from ((key, value) for key, value in changelog.all_records(zone) if value)
            else:
                yield from self.sealed[name].records.items() if name in self.sealed else [self._emptied.record(name)]

    def restore(self, records: Mapping[bytes, bytes], *, may_seal: bool) -> None:
        by_zone: defaultdict[str, dict[bytes, bytes]] = defaultdict(dict)
        for key, value in records.items():
            by_zone[changelog.zone_of(key)][key] = value
        emptied = {}
        for name, saved in by_zone.items():
            try:
                zone, stored = self._loaded(name, saved), changelog.stored_input(saved)
            except Exception as error:
                if isinstance(error, NewerFormat) or not may_seal:
                    raise
                self._seal(name, saved, error)
                continue
            if not (zone.orders or zone.drivers or stored):
                emptied[name] = zone.header
                continue
            self.open[name] = zone
            if stored:
                self._unseal(zone, stored)
        self._emptied.restore(emptied)

    def _new_zone(self, name: str) -> Zone:
        zone = Zone(name, self._config.for_zone(name))
        zone.header = self._emptied.header_for(name)
        zone.header_changed = bool(zone.header.version_floor)
        if zone.header_changed and self.has_savepoints:
            zone.saved.update([changelog.header_record(name, zone.header)])
        return zone

    def _loaded(self, name: str, saved: dict[bytes, bytes]) -> Zone:
        zone = Zone(name, self._config.for_zone(name))
        changelog.load(zone, changelog.read_records(saved))
        zone.saved = saved if self.has_savepoints else {}
        return zone

    def _save(self, zone: Zone) -> None:
        if not (self.has_savepoints or self._track_changes):
            zone.mark_saved()
            return
        changes = changelog.drain_records(zone)
        self._note(changes)
        if self.has_savepoints:
            zone.taken = []
            zone.saved.update(changes)  # type: ignore[arg-type]
            for key in [key for key, value in changes if value is None]:
                del zone.saved[key]

    def _save_closed(self, zone: Zone) -> None:
        if zone.header.failed_since != NOT_YET:
            zone.header.failed_since, zone.header_changed = NOT_YET, True
        self._save(zone)
        if not (zone.orders or zone.drivers):
            del self.open[zone.name]
            self._note([self._emptied.add(zone.name, zone.header)])

    def _note(self, changes: list[Change]) -> None:
        if self._track_changes:
            self._changes.update(changes)

    def _roll_back(self, spoiled: Zone, *, one_by_one: bool = False) -> Zone | None:
        """Puts a new zone in its place, unless even the savepoint does not open."""
        name, taken = spoiled.name, spoiled.taken
        try:
            zone = self._loaded(name, spoiled.saved)
        except Exception as error:
            del self.open[name]
            sealed = self._seal(name, spoiled.saved, error)
            for event, arrival in taken:
                try:
                    self._store_input(sealed, event, arrival)
                except Exception as refusal:
                    self.report(Fault(name, "saving", refusal, event))
            return None
        self.open[name], zone.header.closed_at = zone, spoiled.header.closed_at
        if one_by_one:
            return self._take_one_by_one(zone, taken)
        try:
            for event, arrival in taken:
                take_in(zone, event, arrival)
            self._save(zone)
        except Exception:
            return self._roll_back(spoiled, one_by_one=True)
        return zone

    def _take_one_by_one(self, zone: Zone, events: list[changelog.Taken]) -> Zone:
        for event, arrival in events:
            try:
                take_in(zone, event, arrival)
                self._save(zone)
            except Exception as error:
                self.report(Fault(zone.name, "saving", error, event))
                closed_at, zone = zone.now, self._loaded(zone.name, zone.saved)
                self.open[zone.name], zone.header.closed_at = zone, closed_at
        return zone

    def _seal(self, name: str, records: dict[bytes, bytes], error: Exception) -> _Sealed:
        self.report(Fault(name, "restoring", error))
        self.sealed[name] = sealed = _Sealed(records, sum(map(changelog.is_input_key, records)), error)
        return sealed

    def _store_input(self, sealed: _Sealed, event: InputEvent, arrival: float | None) -> None:
        if sealed.events >= _MOST_SEALED_INPUT and type(event) is DriverLocation:
            raise BadRecord(Cause.LIMIT_REACHED, f"the zone has failed, and has stored {sealed.events} events since")
        key, value = changelog.input_record(sealed.events, event, arrival)
        sealed.records[key], sealed.events = value, sealed.events + 1
        self._note([(key, value)])

    def _unseal(self, zone: Zone, stored: dict[bytes, changelog.Taken]) -> None:
        self._note([(key, None) for key in stored])
        zone.saved = {key: value for key, value in zone.saved.items() if key not in stored}
        for event, arrival in stored.values():
            try:
                self.take(event, arrival)
            except Exception as error:
                self._spoiled.update([] if isinstance(error, BadRecord) else [zone.name])
                self.report(Fault(zone.name, "saving", error, event))
        self.mend()


def _failure_alert(zone: str, now: int, step: str, error: Exception) -> Alert:
    detail = f"no order of this zone is dispatched, as its {step} fails with {BadRecord.of_fault(error).detail}"
    return Alert(
        event_id=f"{zone}:{now}:0", zone=zone, window_end=now, kind="zone_failed", detail=detail, driver_id=None
    )
