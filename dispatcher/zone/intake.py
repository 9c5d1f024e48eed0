"""Taking an event in. All that can refuse it, or fail on it, comes before the first change.

A change waits in an inbox until the close, which takes the changes in sequence of time. So the two topics may
interleave in any way.
"""

import hashlib

import msgspec
from msgspec import UNSET
from msgspec.structs import replace

from dispatcher.errors import BadRecord, Cause
from dispatcher.events.inputs import (
    DEFAULT_ZONE,
    TRAITS,
    AlertAcknowledged,
    DispatchPaused,
    DispatchResumed,
    DriverLocation,
    DriverOffline,
    DriverStatus,
    InputEvent,
    OrderCancelled,
    OrderChange,
    OrderCreated,
    OrderReleased,
    OrderUpdated,
)
from dispatcher.geometry import Point, metres
from dispatcher.planning.model import Order
from dispatcher.planning.preorders import NOTICE_S, default_promise
from dispatcher.settings import Settings
from dispatcher.zone.lifecycle import move
from dispatcher.zone.pauses import take_pause
from dispatcher.zone.progress import progress_of
from dispatcher.zone.state import NOWHERE, DriverState, OrderState, PoolState, Remark, SentAlert
from dispatcher.zone.story import tell

MAX_LEAD_S = 30 * 86_400
# These keep a record of the changelog well within a Kafka message.
MAX_INBOX, MAX_INBOX_BYTES = 1000, 256 << 10
# msgspec leaves a default out only if it is the very object. So in version 2 of the state, digests may have this.
_STATED_DEFAULT = DEFAULT_ZONE.encode().decode()


def take_in(pool: PoolState, event: InputEvent, arrival: float | None) -> None:
    """An `arrival` of None is the next close."""
    if type(event) is DriverLocation:
        take_location(pool, event, arrival)
    elif isinstance(event, OrderCreated):
        _take_order(pool, event)
    elif isinstance(event, DriverOffline):
        _take_offline(pool, event, arrival)
    elif isinstance(event, OrderChange):
        _take_change(pool, event)
    elif isinstance(event, DriverStatus):
        _take_status(pool, event)
    elif isinstance(event, DispatchPaused | DispatchResumed):
        take_pause(pool, event)
    elif isinstance(event, AlertAcknowledged):
        _take_acknowledgement(pool, event)
    else:
        raise BadRecord(Cause.UNKNOWN_TYPE, f"{type(event).__name__} is not an input event")


def order_of(event: OrderCreated, settings: Settings, zone: str | None = None) -> Order:
    """The order with its defaults filled in."""
    _check_times(event)
    check_trip(event.order_id, event.pickup, event.dropoff, settings)
    order = Order(
        order_id=event.order_id,
        restaurant_id=event.restaurant_id,
        pickup=event.pickup,
        dropoff=event.dropoff,
        ready_at=int(event.ts) if event.ready_at is None else event.ready_at,
        promised_at=event.promised_at or 0,
        size=event.size,
        deliver_after=event.deliver_after,
        skills=event.skills,
        priority=event.priority,
        max_ride_s=event.max_ride_s,
        zone=zone,
    )
    if event.promised_at is None:
        return replace(order, promised_at=default_promise(order, int(event.ts), settings))
    return order


def begin_order(pool: PoolState, state: OrderState, event: OrderCreated) -> None:
    state.zone = event.zone if pool.has_zones else None
    state.order, state.created_at = order_of(event, pool.settings_in(event.zone), state.zone), int(event.ts)
    state.digest = _digest(event)
    tell(state, event)
    state.created_ts, state.has_default_promise = event.ts, event.promised_at is None
    state.ready_basis = "none" if event.ready_at is None else "stated"


def _digest(event: OrderCreated, default_zone: str = DEFAULT_ZONE) -> str:
    zone, skills = default_zone if event.zone == DEFAULT_ZONE else event.zone, tuple(sorted(set(event.skills)))
    content = replace(event, ts=0, zone=zone, snapshot=False, actor=None, note=None, skills=skills)
    return hashlib.blake2b(msgspec.json.encode(content), digest_size=8).hexdigest()


def check_trip(order_id: str, pickup: Point, dropoff: Point, settings: Settings) -> None:
    if pickup.is_geographic != dropoff.is_geographic:
        raise BadRecord(Cause.MIXED_POINT_KINDS, f"order {order_id!r} mixes lat, lon with x, y")
    trip_m = metres(pickup, dropoff)
    if trip_m > settings.max_trip_m:
        problem = f"order {order_id!r} has its drop-off {trip_m / 1000:.0f} km from its pickup, over max_trip_m"
        hint = "; are latitude and longitude swapped?" if pickup.is_geographic else ""
        raise BadRecord(Cause.TRIP_TOO_LONG, problem + hint)


def take_location(pool: PoolState, event: DriverLocation, arrival: float | None) -> None:
    driver = pool.drivers.get(event.driver_id)
    if event.outside_zones and not (driver and driver.stops):
        pool.ignored_fixes["outside"] += event.copy_number < 2
        return
    if driver is None or (event.position.lat is not None) is not pool.header.is_geographic:
        check_point_kind(pool, event.position)
        driver = _driver_of(pool, event)
        _adopt_point_kind(pool, event.position)
    if driver.idle_since is None:
        driver.idle_since = int(arrival or event.ts) // pool.settings.window_s * pool.settings.window_s
        pool.changed_drivers.add(driver.driver_id)
    progress_of(pool).take_report(pool, driver, event, arrival)


def check_creation(pool: PoolState, event: OrderCreated) -> None:
    """Raises what taking it in would, and changes nothing."""
    state = pool.orders.get(event.order_id)
    if state is not None and state.status != "unseen":
        _is_news(pool, state, replace(event, zone=state.zone or pool.name))
        return
    _check_order(pool, event)
    limit = pool.settings.max_waiting_orders
    _check_room(len(pool.waiting) + len(pool.paused), limit, "waiting orders", "max_waiting_orders")
    if max(event.ready_at or 0, event.deliver_after or 0) > event.ts + NOTICE_S:
        _check_room(len(pool.scheduled), limit, "pre-orders", "max_waiting_orders")


def _take_order(pool: PoolState, event: OrderCreated) -> None:
    state = pool.orders.get(event.order_id)
    if state is not None and state.status != "unseen":
        # A border may have moved, or the pickup across one.
        if _is_news(pool, state, event := replace(event, zone=state.zone or pool.name)):
            _post(pool, state, event)
        return
    check_creation(pool, event)
    state = state or OrderState(order_id=event.order_id, status="unseen")
    begin_order(pool, state, event)
    _adopt_point_kind(pool, event.pickup)
    move(pool, state, "create")
    pool.add_order(state)


def _check_order(pool: PoolState, event: OrderCreated) -> None:
    _check_times(event)
    check_trip(event.order_id, event.pickup, event.dropoff, pool.settings_in(event.zone))
    # A snapshot's time is that of its latest change, which may well come after the promise.
    if event.promised_at is not None and event.promised_at < int(event.ts) and not event.snapshot:
        early_min = (event.ts - event.promised_at) / 60
        problem = f"order {event.order_id!r} has its promise {early_min:.0f} minutes before the order itself"
        raise BadRecord(Cause.INVALID_FIELD, f"{problem}; a time with no offset is read as UTC: is it local time?")
    check_point_kind(pool, event.pickup)


def _is_news(pool: PoolState, state: OrderState, event: OrderCreated) -> bool:
    """A duplicate, a snapshot, or the order once more after its cancellation. The close tells which."""
    created_ts = state.creation_ts
    cancellations = [state.cancelled_ts, *(each.ts for each in state.inbox if isinstance(each, OrderCancelled))]
    may_restore = event.ts > created_ts and any(created_ts <= ts < event.ts for ts in cancellations)
    # Version 1 of the state has no digest.
    is_same = state.digest in ("", _digest(event), _digest(event, _STATED_DEFAULT))
    if not (is_same or may_restore or event.snapshot or event.ts < state.cancelled_ts < created_ts):
        advice = f"ids must be unique in the {pool.label}, and an edit is an" if pool.has_zones else "use"
        raise BadRecord(
            Cause.ID_CONFLICT, f"order {event.order_id!r} exists with other content; {advice} order_updated"
        )
    if state.digest and is_same and event.ts in (state.created_ts, *state.early_stamps):
        return False
    if may_restore or event.snapshot:
        _check_order(pool, event)
        return True
    # Its cancellation may still be on its way.
    return is_same and event.ts > max(created_ts, state.recreated_ts) and (event.promised_at or event.ts) >= event.ts


def _take_change(pool: PoolState, event: OrderChange) -> None:
    if isinstance(event, OrderUpdated | OrderReleased):
        _check_times(event)
        for point in filter(None, (event.pickup, getattr(event, "dropoff", None))):
            check_point_kind(pool, point)
    if state := pool.orders.get(event.order_id):
        _post(pool, state, event)
    else:
        _check_room(len(pool.unseen), pool.settings.max_waiting_orders, "unknown orders", "max_waiting_orders")
        zone = event.zone if pool.has_zones else None
        pool.add_order(OrderState(order_id=event.order_id, status="unseen", zone=zone, inbox=(event,)))


def _post(pool: PoolState, state: OrderState, event: OrderChange | OrderCreated) -> None:
    if event not in state.inbox:
        _check_room(len(state.inbox), MAX_INBOX, "changes to this order in one window", "a fixed limit")
        if len(state.inbox) > 2:
            size = len(msgspec.json.encode(state.inbox))
            _check_room(size, MAX_INBOX_BYTES, "bytes of changes to this order in one window", "a fixed limit")
        state.inbox += (event,)
        pool.orders_with_mail.add(state.order_id)
        pool.changed_orders.add(state.order_id)


def _take_offline(pool: PoolState, event: DriverOffline, arrival: float | None) -> None:
    if (known := pool.drivers.get(event.driver_id)) and event.ts not in known.inbox:
        _check_room(len(known.inbox), MAX_INBOX, "sign-offs of this driver in one window", "a fixed limit")
    progress_of(pool).take_report(pool, _driver_of(pool, event), event, arrival)


def _take_status(pool: PoolState, event: DriverStatus) -> None:
    known = pool.drivers.get(event.driver_id)
    if known is None and event.from_location:
        if event.copy_number:
            return
        raise BadRecord(Cause.MISSING_FIELD, "position is missing")
    driver = _driver_of(pool, event)
    # Only the newest value of each field counts, so few are kept however many come.
    kept, stated = list[DriverStatus](), set[str]()
    for status in sorted((event, *reversed(driver.statuses)), key=lambda status: -status.ts):
        traits = {trait for trait in TRAITS if getattr(status, trait) is not UNSET}
        if not kept or traits - stated:
            kept.append(status)
            stated |= traits
    driver.statuses = tuple(reversed(kept))
    pool.drivers_with_mail.add(driver.driver_id)
    pool.changed_drivers.add(driver.driver_id)


def _take_acknowledgement(pool: PoolState, event: AlertAcknowledged) -> None:
    """The earliest one counts."""
    if (alert := pool.alerts.get(event.alert_id)) is None:
        if not event.copy_number:
            limit = pool.settings.max_waiting_orders
            _check_room(len(pool.unknown_alerts), limit, "unknown alerts", "max_waiting_orders")
            pool.add_alert(SentAlert(event.alert_id))
    elif alert.acknowledged is None or event.ts < alert.acknowledged.ts:
        alert.acknowledged = Remark.of(event)
        pool.changed_alerts.add(alert.alert_id)
        if state := pool.orders.get(alert.order_id or ""):
            state.remark(alert.acknowledged)
            pool.changed_orders.add(state.order_id)


def _driver_of(pool: PoolState, event: DriverLocation | DriverOffline | DriverStatus) -> DriverState:
    """It adds one who is new, so it is the last check."""
    if event.driver_id not in pool.drivers:
        _check_room(len(pool.drivers), pool.settings.max_drivers, "drivers", "max_drivers")
        version, zone = pool.header.version_floor, event.zone if pool.has_zones else None
        pool.add_driver(DriverState(driver_id=event.driver_id, position=NOWHERE, route_version=version, zone=zone))
    return pool.drivers[event.driver_id]


def _check_times(event: OrderCreated | OrderUpdated | OrderReleased) -> None:
    for name in ("ready_at", "promised_at", "deliver_after"):
        lead_s = (getattr(event, name, None) or event.ts) - event.ts
        if lead_s > MAX_LEAD_S or (name == "promised_at" and lead_s < -MAX_LEAD_S):
            raise BadRecord(Cause.INVALID_FIELD, f"order {event.order_id!r} has its {name} over 30 days from its ts")


def check_point_kind(pool: PoolState, point: Point) -> None:
    if pool.header.is_geographic not in (None, point.is_geographic):
        used, given = ("x, y", "lat, lon") if point.is_geographic else ("lat, lon", "x, y")
        raise BadRecord(Cause.MIXED_POINT_KINDS, f"{pool.label} uses {used} points, and this is {given}")


def _adopt_point_kind(pool: PoolState, point: Point) -> None:
    if pool.header.is_geographic is None:
        pool.header.is_geographic = point.is_geographic
        pool.header_changed = True


def _check_room(count: int, limit: int, what: str, setting: str) -> None:
    if count >= limit:
        raise BadRecord(Cause.LIMIT_REACHED, f"there are already {limit} {what} ({setting})")
