"""Taking an event in. It is refused before anything changes, or else stored.

A change waits in an inbox until the close, which takes the changes in sequence of time. So the two topics may
interleave in any way.
"""

from msgspec.structs import replace

from dispatcher.errors import BadRecord, Cause
from dispatcher.events.inputs import (
    DriverEvent,
    DriverLocation,
    DriverOffline,
    InputEvent,
    OrderChange,
    OrderCreated,
    OrderUpdated,
)
from dispatcher.geometry import Point, metres
from dispatcher.planning.model import Order
from dispatcher.settings import Settings
from dispatcher.zone.lifecycle import move
from dispatcher.zone.phones import read_reports, take_at_its_word
from dispatcher.zone.state import NOWHERE, DriverState, OrderState, ZoneState

MAX_LEAD_S = 30 * 86_400
MAX_INBOX = 1000
# A backlog of one driver's reports is read in pieces of this many, so that their state stays small.
_MOST_REPORTS = 32


def take_in(zone: ZoneState, event: InputEvent, arrival: float | None) -> None:
    """An `arrival` of None is the next close."""
    if type(event) is DriverLocation:
        _take_location(zone, event, arrival)
    elif isinstance(event, OrderCreated):
        _take_order(zone, event)
    elif isinstance(event, DriverOffline):
        _take_offline(zone, event, arrival)
    elif isinstance(event, OrderChange):
        is_ahead = zone.is_observed and arrival is not None and event.ts > arrival + zone.settings.grace_s
        _take_change(zone, replace(event, ts=arrival) if is_ahead else event)
    else:
        raise BadRecord(Cause.UNKNOWN_TYPE, f"{type(event).__name__} is not an input event")


def order_of(event: OrderCreated, settings: Settings) -> Order:
    """The order with its defaults filled in."""
    _check_times(event)
    check_trip(event.order_id, event.pickup, event.dropoff, settings)
    return Order(
        order_id=event.order_id,
        restaurant_id=event.restaurant_id,
        pickup=event.pickup,
        dropoff=event.dropoff,
        ready_at=int(event.ts) if event.ready_at is None else event.ready_at,
        promised_at=int(event.ts) + settings.default_promise_s if event.promised_at is None else event.promised_at,
        size=event.size,
    )


def check_trip(order_id: str, pickup: Point, dropoff: Point, settings: Settings) -> None:
    if pickup.is_geographic != dropoff.is_geographic:
        raise BadRecord(Cause.MIXED_POINT_KINDS, f"order {order_id!r} mixes lat, lon with x, y")
    trip_m = metres(pickup, dropoff)
    if trip_m > settings.max_trip_m:
        problem = f"order {order_id!r} has its drop-off {trip_m / 1000:.0f} km from its pickup, over max_trip_m"
        hint = "; are latitude and longitude swapped?" if pickup.is_geographic else ""
        raise BadRecord(Cause.TRIP_TOO_LONG, problem + hint)


def _take_location(zone: ZoneState, event: DriverLocation, arrival: float | None) -> None:
    driver = zone.drivers.get(event.driver_id)
    if driver is None or (event.position.lat is not None) is not zone.header.is_geographic:
        _check_point_kind(zone, event.position)
        driver = _driver_of(zone, event)
        _adopt_point_kind(zone, event.position)
    zone.changed_drivers.add(driver.driver_id)
    if zone.is_observed:
        _take_report(zone, driver, event, arrival)
    else:
        take_at_its_word(driver, event)


def _take_report(zone: ZoneState, driver: DriverState, event: DriverEvent, arrival: float | None) -> None:
    if len(driver.reports) >= _MOST_REPORTS:
        # No close has come to say what time it is, so the next record has to.
        had_wrong_clock = driver.has_wrong_clock
        read_reports(zone, driver, event.ts if arrival is None else arrival)
        driver.has_wrong_clock = had_wrong_clock
    driver.reports.append((event, arrival))
    zone.drivers_with_mail.add(event.driver_id)


def _take_order(zone: ZoneState, event: OrderCreated) -> None:
    state = zone.orders.get(event.order_id)
    if state is not None and state.status != "unseen":
        return
    order = order_of(event, zone.settings)
    _check_point_kind(zone, event.pickup)
    _check_room(len(zone.waiting), zone.settings.max_waiting_orders, "waiting orders", "max_waiting_orders")
    _adopt_point_kind(zone, event.pickup)
    state = state or OrderState(order_id=event.order_id, status="unseen")
    move(zone, state, "create")
    state.order, state.created_at = order, int(event.ts)
    zone.add_order(state)


def _take_change(zone: ZoneState, event: OrderChange) -> None:
    if isinstance(event, OrderUpdated):
        _check_times(event)
    state = zone.orders.get(event.order_id)
    if state is None:
        _check_room(len(zone.unseen), zone.settings.max_waiting_orders, "unknown orders", "max_waiting_orders")
        state = OrderState(order_id=event.order_id, status="unseen")
        zone.add_order(state)
    if event not in state.inbox:
        _check_room(len(state.inbox), MAX_INBOX, "changes to this order in one window", "a fixed limit")
        state.inbox += (event,)
        zone.orders_with_mail.add(state.order_id)
        zone.changed_orders.add(state.order_id)


def _take_offline(zone: ZoneState, event: DriverOffline, arrival: float | None) -> None:
    driver = _driver_of(zone, event)
    if zone.is_observed:
        _take_report(zone, driver, event, arrival)
    elif event.ts > driver.offline_at and event.ts not in driver.inbox:
        _check_room(len(driver.inbox), MAX_INBOX, "sign-offs of this driver in one window", "a fixed limit")
        driver.inbox += (event.ts,)
        zone.drivers_with_mail.add(driver.driver_id)
    zone.changed_drivers.add(driver.driver_id)


def _driver_of(zone: ZoneState, event: DriverLocation | DriverOffline) -> DriverState:
    if event.driver_id not in zone.drivers:
        _check_room(len(zone.drivers), zone.settings.max_drivers, "drivers", "max_drivers")
        version = zone.header.version_floor
        zone.add_driver(DriverState(driver_id=event.driver_id, position=NOWHERE, route_version=version))
    return zone.drivers[event.driver_id]


def _check_times(event: OrderCreated | OrderUpdated) -> None:
    too_late = event.ready_at is not None and event.ready_at - event.ts > MAX_LEAD_S
    if too_late or (event.promised_at is not None and abs(event.promised_at - event.ts) > MAX_LEAD_S):
        name = "ready_at" if too_late else "promised_at"
        raise BadRecord(Cause.INVALID_FIELD, f"order {event.order_id!r} has its {name} over 30 days from its ts")


def _check_point_kind(zone: ZoneState, point: Point) -> None:
    if zone.header.is_geographic not in (None, point.is_geographic):
        used, given = ("x, y", "lat, lon") if point.is_geographic else ("lat, lon", "x, y")
        raise BadRecord(Cause.MIXED_POINT_KINDS, f"zone {zone.name!r} uses {used} points, and this is {given}")


def _adopt_point_kind(zone: ZoneState, point: Point) -> None:
    if zone.header.is_geographic is None:
        zone.header.is_geographic = point.is_geographic
        zone.header_changed = True


def _check_room(count: int, limit: int, what: str, setting: str) -> None:
    if count >= limit:
        raise BadRecord(Cause.LIMIT_REACHED, f"the zone already has {limit} {what} ({setting})")
