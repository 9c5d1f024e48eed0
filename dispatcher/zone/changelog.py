"""A pool's state as changelog records: one for itself, and each order, driver, kitchen, pause and alert.

A key is the JSON array `[kind, pool, id]`. A value is `{"v": STATE_VERSION, "state": ...}`, or None once forgotten. A
driver's also has `phone`, their row of the fleet table. Records that wait for the close are stored together, as `fixes`
whose id is the place of the first among them, so a driver is only written at a close. A pool that cannot be restored
keeps its events as `input`, numbered from 0.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import msgspec

from dispatcher.errors import DispatcherError, NewerFormat
from dispatcher.events.inputs import InputEvent
from dispatcher.zone import upgrade
from dispatcher.zone.fleet import Report, new_phone
from dispatcher.zone.progress import progress_of
from dispatcher.zone.state import DriverState, Kitchen, OrderState, Pause, PoolHeader, PoolState, SentAlert

STATE_VERSION = 3
_FIXES_A_RECORD = 50

Change = tuple[bytes, bytes | None]
# An event with its arrival.
Taken = tuple[InputEvent, float | None]
State = PoolHeader | OrderState | DriverState | Kitchen | Pause | SentAlert | list[Report]


class Record(NamedTuple):
    pool: str
    key: str
    state: State
    phone: tuple[float, ...] = ()
    # Version 2 kept these with their driver.
    reports: Sequence[Report] = ()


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
    "zone": msgspec.json.Decoder(PoolHeader).decode,
    "order": msgspec.json.Decoder(OrderState).decode,
    "driver": msgspec.json.Decoder(DriverState).decode,
    "kitchen": msgspec.json.Decoder(Kitchen).decode,
    "pause": msgspec.json.Decoder(Pause).decode,
    "alert": msgspec.json.Decoder(SentAlert).decode,
    "fixes": msgspec.json.Decoder(list[Report]).decode,
}


def drain_records(pool: PoolState) -> list[Change]:
    """Those that changed since the last call."""
    fleet, saved = pool.fleet, len(pool.fleet.stored)
    fleet.stored = _borders(pool)
    changes = [
        *_records(pool, "zone", [""] if pool.header_changed else [], {"": pool.header}),
        *_records(pool, "order", pool.changed_orders, pool.orders),
        *_driver_records(pool, pool.changed_drivers),
        *_records(pool, "kitchen", pool.changed_kitchens, pool.kitchens),
        *_records(pool, "pause", pool.changed_pauses, pool.pauses),
        *_records(pool, "alert", pool.changed_alerts, pool.alerts),
        *_records(pool, "fixes", map(str, fleet.outdated.difference(fleet.stored[:-1])), {}),
        *_fix_records(pool, fleet.stored[saved - 1 :]),
    ]
    pool.mark_saved()
    return changes


def all_records(pool: PoolState) -> Iterator[Change]:
    yield from _records(pool, "zone", [""], {"": pool.header})
    yield from _records(pool, "order", pool.orders, pool.orders)
    yield from _driver_records(pool, pool.drivers)
    yield from _records(pool, "kitchen", pool.kitchens, pool.kitchens)
    yield from _records(pool, "pause", pool.pauses, pool.pauses)
    yield from _records(pool, "alert", pool.alerts, pool.alerts)
    yield from _fix_records(pool, _borders(pool))


def header_record(pool: str, header: PoolHeader) -> tuple[bytes, bytes]:
    return _encode(("zone", pool, "")), _encode(_Saved(STATE_VERSION, header))


def input_record(pool: str, number: int, event: InputEvent, arrival: float | None) -> tuple[bytes, bytes]:
    return _encode(("input", pool, str(number))), _encode(_Saved(STATE_VERSION, (event, arrival)))


def pool_tombstone(pool: str) -> Change:
    return _encode(("zone", pool, "")), None


def _records(pool: PoolState, kind: str, keys: Iterable[str], states: Mapping[str, object]) -> list[Change]:
    return [
        (_encode((kind, pool.name, key)), _encode(_Saved(STATE_VERSION, states[key])) if key in states else None)
        for key in sorted(keys)
    ]


def _driver_records(pool: PoolState, keys: Iterable[str]) -> list[Change]:
    def value(driver: DriverState | None) -> bytes | None:
        if driver is None:
            return None
        # Before their first close, a driver's row is blank.
        phone = pool.fleet.numbers(driver.driver_id) if driver.seen_at >= 0 or driver.offline_at >= 0 else ()
        return _encode(_Saved(STATE_VERSION, driver, phone))

    return [(_encode(("driver", pool.name, key)), value(pool.drivers.get(key))) for key in sorted(keys)]


def _borders(pool: PoolState) -> list[int]:
    """Of the records of unread fixes: those that are stored, and then the rest."""
    stored, count = pool.fleet.stored, len(pool.fleet.unread)
    return [*stored[:-1], *range(stored[-1], count, _FIXES_A_RECORD), count]


def _fix_records(pool: PoolState, borders: list[int]) -> list[Change]:
    parts = {str(first): pool.fleet.unread[first:end] for first, end in pairwise(borders)}
    return _records(pool, "fixes", parts, parts)


def is_input_key(key: bytes) -> bool:
    return key.startswith(b'["input",')


def pool_of_key(key: bytes) -> str:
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
        kind, pool, name = _decode_key(key)
        if envelope.v < 3 and kind == "driver":
            return Record(pool, name, *upgrade.old_driver(envelope.state, envelope.v))
        state = _DECODERS[kind](envelope.state)
        if envelope.v < 3 and isinstance(state, OrderState):
            upgrade.upgrade_order(state, envelope.state)
        if envelope.phone and len(envelope.phone) != len(new_phone()):
            raise ValueError(f"a phone has {len(new_phone())} numbers, not {len(envelope.phone)}")
        return Record(pool, str(int(name)) if kind == "fixes" else name, state, envelope.phone)
    except (ValueError, KeyError) as error:
        raise _damaged(key, error) from None


def load(pool: PoolState, records: list[Record]) -> None:
    """Fills a new pool with all of its records. What had to be adapted counts as changed."""
    fleet, parts = pool.fleet, {}
    for _, key, state, phone, _ in records:
        if isinstance(state, OrderState):
            pool.add_order(state)
        elif isinstance(state, DriverState):
            pool.add_driver(state)
            if phone and pool.is_tracked:
                fleet.enrol(key, phone)
        elif isinstance(state, Kitchen):
            pool.kitchens[key] = state
        elif isinstance(state, Pause):
            pool.pauses[key] = state
        elif isinstance(state, SentAlert):
            pool.add_alert(state)
        elif isinstance(state, PoolHeader):
            pool.header = state
        else:
            parts[int(key)] = state
    pool.mark_saved()
    upgrade.adapt_to_progress(pool)
    for first in sorted(parts):
        is_in_place = first == len(fleet.unread) == fleet.stored[-1]
        _post(pool, parts[first])
        if is_in_place and pool.is_tracked:
            fleet.stored.append(len(fleet.unread))
        else:
            fleet.outdated.add(first)
    for record in records:
        if record.reports:
            _post(pool, record.reports)
            pool.changed_drivers.add(record.key)


def _post(pool: PoolState, reports: Sequence[Report]) -> None:
    for event, arrival in reports:
        if event.driver_id not in pool.drivers:
            raise DispatcherError(
                f"the state is damaged: zone {pool.name!r} has a fix of no driver, {event.driver_id!r}"
            )
        if pool.is_tracked:
            pool.fleet.post(event, arrival)
        else:
            progress_of(pool).take_report(pool, pool.drivers[event.driver_id], event, arrival)
