"""What each change to an order, and a driver's sign-off, does at the close."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from msgspec.structs import replace

from dispatcher.events.inputs import (
    OrderAssigned,
    OrderCancelled,
    OrderDelivered,
    OrderPickedUp,
    OrderRejected,
    OrderUpdated,
)
from dispatcher.planning.model import Order, Stop
from dispatcher.planning.unpacking import dropoff_of
from dispatcher.zone.closing import Closing
from dispatcher.zone.overrides import obey_operator
from dispatcher.zone.passing_time import infer_progress, withdraw_orders
from dispatcher.zone.records import DriverRecord, OrderRecord


def _update(closing: Closing, record: OrderRecord, event: OrderUpdated) -> None:
    before = order = record.details
    if event.ready_at is not None and event.ts >= record.ready_ts:
        record.ready_ts, order = event.ts, replace(order, ready_at=event.ready_at)
    if event.promised_at is not None and event.ts >= record.promise_ts:
        record.promise_ts, order = event.ts, replace(order, promised_at=event.promised_at)
    record.order = order
    driver = closing.driver_of(record)
    if driver is None or order == before:
        return
    route = tuple(_updated(stop, order) if stop.order_id == order.order_id else stop for stop in driver.route)
    if record.status == "assigned" and order.ready_at != before.ready_at:
        closing.reroute(driver, route)
    else:
        closing.ledger.set_route(driver, route)


def _updated(stop: Stop, order: Order) -> Stop:
    if stop.kind == "pickup":
        return replace(stop, ready_at=order.ready_at)
    return replace(stop, promised_at=order.promised_at)


def _cancel(closing: Closing, record: OrderRecord, event: OrderCancelled) -> None:
    closing.take_back(record)
    closing.finish(record)


def _pick_up(closing: Closing, record: OrderRecord, event: OrderPickedUp) -> None:
    if record.status == "waiting":
        closing.finish(record)  # Someone else took it.
        return
    driver = _note_progress(closing, record, event.ts)
    if record.status == "assigned":
        closing.complete_stop(record, "pickup")
    elif record.status != "on_board" and not record.pickup_reported and driver and driver.is_online:
        _resume_delivery(closing, record, driver)
    record.pickup_reported = True


def _resume_delivery(closing: Closing, record: OrderRecord, driver: DriverRecord) -> None:
    """The order was written off while its driver still waited for the kitchen."""
    closing.reroute(driver, (dropoff_of(record.details, closing.now), *driver.route))
    record.reason = None
    closing.ledger.move(record, "on_board")


def _deliver(closing: Closing, record: OrderRecord, event: OrderDelivered) -> None:
    _note_progress(closing, record, event.ts)
    closing.complete_stop(record, "dropoff")
    closing.finish(record)


def _note_progress(closing: Closing, record: OrderRecord, ts: float) -> DriverRecord | None:
    if driver := closing.driver_of(record):
        driver.progress_at = max(driver.progress_at, ts)
        closing.ledger.drivers.touch(driver)
    return driver


def _reject(closing: Closing, record: OrderRecord, event: OrderRejected) -> None:
    order = record.details
    is_repeat = event.driver_id in order.rejected_by
    if not is_repeat:
        record.order = replace(order, rejected_by=(*order.rejected_by, event.driver_id))
    driver = closing.driver_of(record)
    # Only an operator can return an order to who rejected it, and the old rejection must not undo that.
    if driver and driver.driver_id == event.driver_id and not (is_repeat and event.ts <= record.override_ts):
        infer_progress(closing, driver, event.ts)
        if record.status in ("assigned", "on_board"):
            closing.withdraw(record)
        elif record.status == "presumed":
            closing.strand(record)
        record.driver_id = None


def _sign_off(closing: Closing, driver: DriverRecord, ts: float) -> None:
    driver.offline_at, driver.advised_to = ts, None
    closing.ledger.drivers.touch(driver)
    infer_progress(closing, driver, ts)
    # A sign-off that comes late must not take what the driver got after coming back.
    withdraw_orders(closing, driver, assigned_until=ts if driver.is_online else closing.now)


# Changes take effect in sequence of `ts`. Those of one instant go in the sequence of this table, which is the one that
# they would have in life, and sign-offs go last: a driver who delivers and leaves in one second strands nothing.
_HANDLERS: Mapping[type, Callable[[Closing, OrderRecord, Any], None]] = {
    OrderUpdated: _update,
    OrderRejected: _reject,
    OrderAssigned: obey_operator,
    OrderPickedUp: _pick_up,
    OrderDelivered: _deliver,
    OrderCancelled: _cancel,
}
_RANKS = {kind: rank for rank, kind in enumerate(_HANDLERS)}


def apply_changes(closing: Closing) -> None:
    ledger = closing.ledger
    agenda: list[tuple[float, int, str, Callable[[], None]]] = []
    for order_id in ledger.orders_with_mail:
        record = ledger.orders[order_id]
        if record.status == "unseen":
            if record.deadline is None:
                ledger.move(record, "unseen", closing.now + closing.settings.forget_order_s)
            continue
        for event in record.inbox:
            agenda.append((event.ts, _RANKS[type(event)], order_id, partial(_apply, closing, record, event)))
        record.inbox = ()
        ledger.changed_orders.add(order_id)
    for driver_id in ledger.drivers_with_mail:
        driver = ledger.drivers[driver_id]
        agenda += [(ts, len(_RANKS), driver_id, partial(_sign_off, closing, driver, ts)) for ts in driver.inbox]
        driver.inbox = ()
        ledger.drivers.touch(driver)
    ledger.orders_with_mail.clear()
    ledger.drivers_with_mail.clear()
    for *_, act in sorted(agenda, key=lambda item: item[:3]):
        act()


def _apply(closing: Closing, record: OrderRecord, event: object) -> None:
    if record.status != "finished" or isinstance(event, OrderAssigned):
        _HANDLERS[type(event)](closing, record, event)
