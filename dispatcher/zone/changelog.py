"""A zone's state as changelog records: one for each order, driver and kitchen and the zone, so none grows large.

A key is the JSON array `[kind, zone, id]`. A value is `{"v": STATE_VERSION, "state": ...}`, or None once forgotten. A
driver's also has `phone`, their row of the fleet table. Records that wait for the close are stored together, as `fixes`
whose id is the place of the first among them, so a driver is only written at a close. A zone that cannot be restored
keeps its events as `input`, numbered from 0.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import msgspec

from dispatcher.errors import DispatcherError, NewerFormat
from dispatcher.events.inputs import InputEvent
from dispatcher.zone import upgrade
from dispatcher.zone.fleet import Report, new_phone
from dispatcher.zone.progress import progress_of
from dispatcher.zone.state import DriverState, Kitchen, OrderState, ZoneHeader, ZoneState

STATE_VERSION = 3
_FIXES_A_RECORD = 50

Change = tuple[bytes, bytes | None]
# An event with its arrival.
Taken = tuple[InputEvent, float | None]
State = ZoneHeader | OrderState | DriverState | Kitchen | list[Report]


class Record(NamedTuple):
    zone: str
    key: str
    state: State
    phone: tuple[float, ...] = ()
    # Version 2 kept these with their driver.
    reports: list[Report] | None = None


class _Saved(msgspec.Struct, omit_defaults=True, gc=False):
    v: int
    state: object
    phone: tuple[float, ...] = ()


class _Envelope(msgspec.Struct):
    v: int
    state: msgspec.Raw
    phone: tuple[float, ...] = ()


_encode = msgspec.json.Encoder().encode
_decode_key = msgspec.json.Decoder(tuple[str, str, str]).decode
_decode_envelope = msgspec.json.Decoder(_Envelope).decode
_decode_taken = msgspec.json.Decoder(Taken).decode
_DECODERS: Mapping[str, Callable[[msgspec.Raw], State]] = {
    "zone": msgspec.json.Decoder(ZoneHeader).decode,
    "order": msgspec.json.Decoder(OrderState).decode,
    "driver": msgspec.json.Decoder(DriverState).decode,
    "kitchen": msgspec.json.Decoder(Kitchen).decode,
    "fixes": msgspec.json.Decoder(list[Report]).decode,
}


def drain_records(zone: ZoneState) -> list[Change]:
    """Those that changed since the last call."""
    fleet, saved = zone.fleet, len(zone.fleet.stored)
    fleet.stored = _borders(zone)
    changes = [
        *_records(zone, "zone", [""] if zone.header_changed else [], {"": zone.header}),
        *_records(zone, "order", zone.changed_orders, zone.orders),
        *_driver_records(zone, zone.changed_drivers),
        *_records(zone, "kitchen", zone.changed_kitchens, zone.kitchens),
        *_records(zone, "fixes", map(str, fleet.outdated.difference(fleet.stored[:-1])), {}),
        *_fix_records(zone, fleet.stored[saved - 1 :]),
    ]
    zone.mark_saved()
    return changes


def all_records(zone: ZoneState) -> Iterator[Change]:
    yield from _records(zone, "zone", [""], {"": zone.header})
    yield from _records(zone, "order", zone.orders, zone.orders)
    yield from _driver_records(zone, zone.drivers)
    yield from _records(zone, "kitchen", zone.kitchens, zone.kitchens)
    yield from _fix_records(zone, _borders(zone))


def header_record(zone: str, header: ZoneHeader) -> tuple[bytes, bytes]:
    return _encode(("zone", zone, "")), _encode(_Saved(STATE_VERSION, header))


def input_record(number: int, event: InputEvent, arrival: float | None) -> tuple[bytes, bytes]:
    return _encode(("input", event.zone, str(number))), _encode(_Saved(STATE_VERSION, (event, arrival)))


def zone_tombstone(zone: str) -> Change:
    return _encode(("zone", zone, "")), None


def _records(zone: ZoneState, kind: str, keys: Iterable[str], states: Mapping[str, object]) -> list[Change]:
    return [
        (_encode((kind, zone.name, key)), _encode(_Saved(STATE_VERSION, states[key])) if key in states else None)
        for key in sorted(keys)
    ]


def _driver_records(zone: ZoneState, keys: Iterable[str]) -> list[Change]:
    def value(driver: DriverState | None) -> bytes | None:
        if driver is None:
            return None
        # Before their first close, a driver's row is blank.
        phone = zone.fleet.numbers(driver.driver_id) if driver.seen_at >= 0 or driver.offline_at >= 0 else ()
        return _encode(_Saved(STATE_VERSION, driver, phone))

    return [(_encode(("driver", zone.name, key)), value(zone.drivers.get(key))) for key in sorted(keys)]


def _borders(zone: ZoneState) -> list[int]:
    """Of the records of unread fixes: those that are stored, and then the rest."""
    stored, count = zone.fleet.stored, len(zone.fleet.unread)
    return [*stored[:-1], *range(stored[-1], count, _FIXES_A_RECORD), count]


def _fix_records(zone: ZoneState, borders: list[int]) -> list[Change]:
    parts = {str(first): zone.fleet.unread[first:end] for first, end in pairwise(borders)}
    return _records(zone, "fixes", parts, parts)


def is_input_key(key: bytes) -> bool:
    return key.startswith(b'["input",')


def zone_of(key: bytes) -> str:
    try:
        return _decode_key(key)[1]
    except ValueError as error:
        raise _damaged(key, error) from None


def stored_input(records: Mapping[bytes, bytes]) -> dict[bytes, Taken]:
    """In the sequence in which it came."""
    keys = sorted(filter(is_input_key, records), key=lambda key: int(_decode_key(key)[2]))
    return {key: _decode_taken(_envelope_of(records[key]).state) for key in keys}


def read_records(records: Mapping[bytes, bytes]) -> list[Record]:
    """All but the stored input."""
    return [read_record(key, value) for key, value in records.items() if not is_input_key(key)]


def _envelope_of(value: bytes) -> _Envelope:
    envelope = _decode_envelope(value)
    if envelope.v > STATE_VERSION:
        raise NewerFormat(
            f"the state has format {envelope.v}, and this release reads up to {STATE_VERSION}: upgrade it"
        )
    return envelope


def _damaged(key: bytes, error: Exception) -> DispatcherError:
    return DispatcherError(f"the state record {key[:200]!r} is damaged: {error}")


def read_record(key: bytes, value: bytes) -> Record:
    try:
        envelope = _envelope_of(value)
        kind, zone, name = _decode_key(key)
        if envelope.v < 3 and kind == "driver":
            return Record(zone, name, *upgrade.old_driver(envelope.state, envelope.v))
        state = _DECODERS[kind](envelope.state)
        if envelope.v < 3 and isinstance(state, OrderState):
            upgrade.upgrade_order(state, envelope.state)
        if envelope.phone and len(envelope.phone) != len(new_phone()):
            raise ValueError(f"a phone has {len(new_phone())} numbers, not {len(envelope.phone)}")
        return Record(zone, str(int(name)) if kind == "fixes" else name, state, envelope.phone)
    except (ValueError, KeyError) as error:
        raise _damaged(key, error) from None


def load(zone: ZoneState, records: list[Record]) -> None:
    """Fills a new zone with all of its records. What had to be adapted counts as changed."""
    fleet, parts = zone.fleet, {}
    for _, key, state, phone, _ in records:
        if isinstance(state, OrderState):
            zone.add_order(state)
        elif isinstance(state, DriverState):
            zone.add_driver(state)
            if phone and zone.is_tracked:
                fleet.enrol(key, phone)
        elif isinstance(state, Kitchen):
            zone.kitchens[key] = state
        elif isinstance(state, ZoneHeader):
            zone.header = state
        else:
            parts[int(key)] = state
    zone.mark_saved()
    upgrade.adapt_to_progress(zone)
    for first in sorted(parts):
        is_in_place = first == len(fleet.unread) == fleet.stored[-1]
        _post(zone, parts[first])
        if is_in_place and zone.is_tracked:
            fleet.stored.append(len(fleet.unread))
        else:
            fleet.outdated.add(first)
    for record in records:
        if record.reports:
            _post(zone, record.reports)
            zone.changed_drivers.add(record.key)


def _post(zone: ZoneState, reports: list[Report]) -> None:
    for event, arrival in reports:
        if event.driver_id not in zone.drivers:
            raise DispatcherError(
                f"the state is damaged: zone {zone.name!r} has a fix of no driver, {event.driver_id!r}"
            )
        if zone.is_tracked:
            zone.fleet.post(event, arrival)
        else:
            progress_of(zone).take_report(zone, zone.drivers[event.driver_id], event, arrival)
