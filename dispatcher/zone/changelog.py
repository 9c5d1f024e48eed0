"""A zone's state as changelog records: one for each order, driver and kitchen and the zone, so none grows large.

A key is the JSON array `[kind, zone, id]`. A value is `{"v": STATE_VERSION, "state": ...}`, or None once forgotten.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping

import msgspec

from dispatcher.errors import DispatcherError
from dispatcher.planning.model import pickup_of
from dispatcher.zone.lifecycle import move
from dispatcher.zone.state import Attempt, DriverState, Kitchen, OrderState, Visit, ZoneHeader, ZoneState
from dispatcher.zone.tracking import FIXES_TO_LEAVE

STATE_VERSION = 2

Change = tuple[bytes, bytes | None]
State = ZoneHeader | OrderState | DriverState | Kitchen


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
    "zone": msgspec.json.Decoder(ZoneHeader).decode,
    "order": msgspec.json.Decoder(OrderState).decode,
    "driver": msgspec.json.Decoder(DriverState).decode,
    "kitchen": msgspec.json.Decoder(Kitchen).decode,
}


def changed_records(zone: ZoneState) -> Iterator[Change]:
    if zone.header_changed:
        yield from _records("zone", zone.name, [""], {"": zone.header})
    yield from _records("order", zone.name, zone.changed_orders, zone.orders)
    yield from _records("driver", zone.name, zone.changed_drivers, zone.drivers)
    yield from _records("kitchen", zone.name, zone.changed_kitchens, zone.kitchens)


def all_records(zone: ZoneState) -> Iterator[Change]:
    yield from _records("zone", zone.name, [""], {"": zone.header})
    yield from _records("order", zone.name, zone.orders, zone.orders)
    yield from _records("driver", zone.name, zone.drivers, zone.drivers)
    yield from _records("kitchen", zone.name, zone.kitchens, zone.kitchens)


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
        state = _DECODERS[kind](envelope.state)
        if envelope.v == 1 and isinstance(state, DriverState):
            # Version 1 knew no clock but the phone's.
            state.stamped_at = state.seen_at
        return zone, state
    except (ValueError, KeyError) as error:
        raise DispatcherError(f"the state record {key[:200]!r} is damaged: {error}") from None


def load(zone: ZoneState, state: State) -> None:
    if isinstance(state, OrderState):
        zone.add_order(state)
    elif isinstance(state, DriverState):
        zone.add_driver(state)
    elif isinstance(state, Kitchen):
        zone.kitchens[state.restaurant_id] = state
    else:
        zone.header = state


def adapt_to_progress(zone: ZoneState) -> None:
    """Ends a load. The state may have been written under the other rule of progress, as all of version 1 was."""
    for driver in zone.busy_drivers():
        if zone.is_observed:
            for state in zone.orders_of(driver):
                if state.progress is None:
                    _start_tracking(zone, driver, state)
        else:
            stops, driver.unconfirmed, driver.pinned_stops = driver.stops, (), 0
            zone.set_route(driver, stops)
    for state in () if zone.is_observed else zone.orders.values():
        state.progress = None
    for driver in () if zone.learns else zone.drivers.values():
        driver.slowness = 1.0


def _start_tracking(zone: ZoneState, driver: DriverState, state: OrderState) -> None:
    times = [stop.at for stop in driver.route if stop.order_id == state.order_id]
    # The offer is older than the question of who accepted it, and the driver may have been anywhere since.
    state.progress = Attempt(times[0], state.details.ready_at, times[-1], is_accepted=True)
    driver.sets_out_at, driver.fix_at = max(driver.seen_at, zone.header.closed_at), driver.seen_at
    driver.standing_at, driver.standing_since = driver.position, driver.seen_at
    if state.status == "on_board" and state.pickup_reported:
        state.progress.picked_up_at = driver.progress_at
    elif state.status == "on_board":
        # Only the plan said that the food was collected.
        move(zone, state, "put_back")
        state.progress.visits["pickup"] = Visit(possible_at=driver.seen_at, fixes_away=FIXES_TO_LEAVE)
        driver.unconfirmed += (pickup_of(state.details, zone.header.closed_at),)
