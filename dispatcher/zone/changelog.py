"""A zone's state as changelog records: one for each order, each driver and the zone, so none grows with the zone.

A key is the JSON array `[kind, zone, id]`. A value is `{"v": STATE_VERSION, "state": ...}`, or None once forgotten.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping

import msgspec

from dispatcher.errors import DispatcherError
from dispatcher.zone.ledger import Ledger
from dispatcher.zone.records import DriverRecord, OrderRecord, ZoneRecord

STATE_VERSION = 1

Change = tuple[bytes, bytes | None]
State = ZoneRecord | OrderRecord | DriverRecord


class _Saved(msgspec.Struct, gc=False):
    v: int
    state: object


class _Envelope(msgspec.Struct):
    v: int
    state: msgspec.Raw


_encode = msgspec.json.Encoder().encode
_decode_key = msgspec.json.Decoder(tuple[str, str, str]).decode
_decode_envelope = msgspec.json.Decoder(_Envelope).decode
_DECODERS: Mapping[str, Callable[[msgspec.Raw], State]] = {
    "zone": msgspec.json.Decoder(ZoneRecord).decode,
    "order": msgspec.json.Decoder(OrderRecord).decode,
    "driver": msgspec.json.Decoder(DriverRecord).decode,
}


def changed_records(ledger: Ledger) -> Iterator[Change]:
    if ledger.header_changed:
        yield from _records("zone", ledger.zone, [""], {"": ledger.header})
    yield from _records("order", ledger.zone, ledger.changed_orders, ledger.orders)
    yield from _records("driver", ledger.zone, ledger.drivers.unsaved(), ledger.drivers)


def all_records(ledger: Ledger) -> Iterator[Change]:
    yield from _records("zone", ledger.zone, [""], {"": ledger.header})
    yield from _records("order", ledger.zone, ledger.orders, ledger.orders)
    yield from _records("driver", ledger.zone, ledger.drivers, ledger.drivers)


def zone_tombstone(zone: str) -> Change:
    return _encode(("zone", zone, "")), None


def _records(kind: str, zone: str, keys: Iterable[str], states: Mapping[str, object]) -> list[Change]:
    return [
        (_encode((kind, zone, key)), _encode(_Saved(STATE_VERSION, states[key])) if key in states else None)
        for key in sorted(keys)
    ]


def read_record(key: bytes, value: bytes) -> tuple[str, State]:
    """The zone that a record belongs to, and its content."""
    try:
        envelope = _decode_envelope(value)
        if envelope.v > STATE_VERSION:
            raise DispatcherError(
                f"the state has format {envelope.v}, and this release reads up to {STATE_VERSION}: upgrade it"
            )
        kind, zone, _ = _decode_key(key)
        return zone, _DECODERS[kind](envelope.state)
    except (ValueError, KeyError) as error:
        raise DispatcherError(f"the state record {key[:200]!r} is damaged: {error}") from None


def load(ledger: Ledger, state: State) -> None:
    if isinstance(state, OrderRecord):
        ledger.add_order(state)
    elif isinstance(state, DriverRecord):
        ledger.add_driver(state)
    else:
        ledger.header = state
