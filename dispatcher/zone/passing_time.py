"""What happens with no event: planned stops pass, silent drivers are lost, orders expire, records are forgotten."""

from dispatcher.zone.closing import Closing
from dispatcher.zone.records import DriverRecord, OrderRecord


def let_time_pass(closing: Closing) -> None:
    ledger, settings, now = closing.ledger, closing.settings, closing.now
    for driver in ledger.drivers.due_or_silent(now, now - settings.driver_lost_s):
        lost_at = driver.last_heard_at + settings.driver_lost_s
        infer_progress(closing, driver, min(now, lost_at))
        if lost_at <= now:
            withdraw_orders(closing, driver, assigned_until=now)
        elif driver.reports_progress:
            _give_up_overdue_stops(closing, driver)

    expired = [key for key in ledger.waiting if ledger.orders[key].details.promised_at + settings.expire_s <= now]
    for order_id in sorted(expired):
        closing.give_up(ledger.orders[order_id], "expired")

    for subject, key in ledger.alarms_due(now):
        if subject == "order" and key in ledger.orders:
            _check_deadline(closing, ledger.orders[key])
        elif subject == "driver" and key in ledger.drivers:
            _forget_if_long_gone(closing, ledger.drivers[key])


def infer_progress(closing: Closing, driver: DriverRecord, until: float) -> None:
    """A driver who has never reported progress is taken to keep to the plan."""
    while driver.route and driver.route[0].at <= until and not driver.reports_progress:
        stop = driver.route[0]
        record = closing.ledger.orders[stop.order_id]
        closing.complete_stop(record, stop.kind)
        if stop.kind == "dropoff":
            closing.presume_delivered(record)


def withdraw_orders(closing: Closing, driver: DriverRecord, assigned_until: float) -> None:
    for record in [closing.ledger.orders[stop.order_id] for stop in driver.route if stop.kind == "dropoff"]:
        if record.assigned_at <= assigned_until:
            closing.withdraw(record)


def _give_up_overdue_stops(closing: Closing, driver: DriverRecord) -> None:
    # Even an overdue pickup is stranded and not given out again: it may be the message that was lost.
    overdue_since = closing.now - closing.settings.overdue_s
    if driver.route and driver.route[0].at <= overdue_since:
        for order_id in dict.fromkeys(stop.order_id for stop in driver.route if stop.at <= overdue_since):
            closing.strand(closing.ledger.orders[order_id])


def _check_deadline(closing: Closing, record: OrderRecord) -> None:
    if record.deadline is None or record.deadline > closing.now:
        return
    if record.status == "stranded":
        closing.give_up(record, "stranded")
    else:
        closing.ledger.forget_order(record.order_id)


def _forget_if_long_gone(closing: Closing, driver: DriverRecord) -> None:
    forget_at = driver.last_heard_at + closing.settings.forget_driver_s
    if forget_at > closing.now or driver.route or driver.driver_id in closing.rerouted:
        closing.ledger.set_alarm(max(forget_at, closing.now + 1), "driver", driver.driver_id)
    else:
        closing.ledger.forget_driver(driver.driver_id)
