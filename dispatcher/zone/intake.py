"""Taking an event in. It is refused before anything changes, or else stored.

Nothing here depends on what came before: a location wins by its `ts`, and a change waits in an inbox until the close,
which takes the changes in sequence of time. So the two topics may interleave in any way.
"""

from dispatcher.errors import BadRecord, Cause
from dispatcher.events.batch import Sender
from dispatcher.events.inputs import (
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
from dispatcher.zone.ledger import Ledger
from dispatcher.zone.records import DriverRecord, OrderRecord

MAX_LEAD_S = 30 * 86_400
MAX_INBOX = 1000


def take_in(ledger: Ledger, event: InputEvent, sender: Sender | None) -> None:
    if type(event) is DriverLocation:
        _take_location(ledger, event, sender)
    elif isinstance(event, OrderCreated):
        _take_order(ledger, event)
    elif isinstance(event, DriverOffline):
        _take_offline(ledger, event)
    elif isinstance(event, OrderChange):
        _take_change(ledger, event)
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


def _take_location(ledger: Ledger, event: DriverLocation, sender: Sender | None) -> None:
    if event.driver_id not in ledger.drivers or event.position.is_geographic is not ledger.header.is_geographic:
        _check_point_kind(ledger, event.position)
        _driver_record(ledger, event)
        _adopt_point_kind(ledger, event.position)
    ledger.drivers.hear(event, sender)


def _take_order(ledger: Ledger, event: OrderCreated) -> None:
    record = ledger.orders.get(event.order_id)
    if record is not None and record.status != "unseen":
        return
    order = order_of(event, ledger.settings)
    _check_point_kind(ledger, event.pickup)
    _check_room(len(ledger.waiting), ledger.settings.max_waiting_orders, "waiting orders", "max_waiting_orders")
    _adopt_point_kind(ledger, event.pickup)
    if record is None:
        record = OrderRecord(order_id=event.order_id, status="waiting")
    else:
        ledger.move(record, "waiting")
    record.order, record.created_at = order, int(event.ts)
    ledger.add_order(record)


def _take_change(ledger: Ledger, event: OrderChange) -> None:
    if isinstance(event, OrderUpdated):
        _check_times(event)
    record = ledger.orders.get(event.order_id)
    if record is None:
        _check_room(len(ledger.unseen), ledger.settings.max_waiting_orders, "unknown orders", "max_waiting_orders")
        record = OrderRecord(order_id=event.order_id, status="unseen")
        ledger.add_order(record)
    if event not in record.inbox:
        _check_room(len(record.inbox), MAX_INBOX, "changes to this order in one window", "a fixed limit")
        record.inbox += (event,)
        ledger.orders_with_mail.add(record.order_id)
        ledger.changed_orders.add(record.order_id)


def _take_offline(ledger: Ledger, event: DriverOffline) -> None:
    driver = _driver_record(ledger, event)
    if event.ts > driver.offline_at and event.ts not in driver.inbox:
        _check_room(len(driver.inbox), MAX_INBOX, "sign-offs of this driver in one window", "a fixed limit")
        driver.inbox += (event.ts,)
        ledger.drivers_with_mail.add(driver.driver_id)
        ledger.drivers.touch(driver)


def _driver_record(ledger: Ledger, event: DriverLocation | DriverOffline) -> DriverRecord:
    if event.driver_id not in ledger.drivers:
        _check_room(len(ledger.drivers), ledger.settings.max_drivers, "drivers", "max_drivers")
        version = ledger.header.version_floor
        ledger.add_driver(DriverRecord(driver_id=event.driver_id, position=Point(), route_version=version))
    return ledger.drivers[event.driver_id]


def _check_times(event: OrderCreated | OrderUpdated) -> None:
    too_late = event.ready_at is not None and event.ready_at - event.ts > MAX_LEAD_S
    if too_late or (event.promised_at is not None and abs(event.promised_at - event.ts) > MAX_LEAD_S):
        name = "ready_at" if too_late else "promised_at"
        raise BadRecord(Cause.INVALID_FIELD, f"order {event.order_id!r} has its {name} over 30 days from its ts")


def _check_point_kind(ledger: Ledger, point: Point) -> None:
    if ledger.header.is_geographic not in (None, point.is_geographic):
        used, given = ("x, y", "lat, lon") if point.is_geographic else ("lat, lon", "x, y")
        raise BadRecord(Cause.MIXED_POINT_KINDS, f"zone {ledger.zone!r} uses {used} points, and this is {given}")


def _adopt_point_kind(ledger: Ledger, point: Point) -> None:
    if ledger.header.is_geographic is None:
        ledger.header.is_geographic = point.is_geographic
        ledger.header_changed = True


def _check_room(count: int, limit: int, what: str, setting: str) -> None:
    if count >= limit:
        raise BadRecord(Cause.LIMIT_REACHED, f"the zone already has {limit} {what} ({setting})")
