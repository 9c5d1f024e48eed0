"""What happens with no event: pre-orders come due, orders expire and records are forgotten.

Under planned progress, stops also pass.
"""

from collections import Counter

from dispatcher.events.inputs import (
    OrderCancelled,
    OrderCreated,
    OrderDelivered,
    OrderFailed,
    OrderPickedUp,
    OrderReleased,
)
from dispatcher.planning.preorders import NOTICE_S, scheduled_until
from dispatcher.zone.lifecycle import Lifecycle, move
from dispatcher.zone.state import DriverState, OrderState, PoolState

# An order that lost its driver through no fault of its own gets this long to find another, however late it is.
SECOND_CHANCE_S = 900


def follow_plans(close: Lifecycle) -> None:
    """Planned progress: drivers keep to their routes unless they say otherwise, and silent ones are lost."""
    settings, now, heard_until = close.settings, close.now, close.pool.heard_until
    silent_since = heard_until - settings.driver_lost_s
    for driver in close.pool.busy_drivers():
        if driver.route[0].at > now and driver.seen_at > silent_since:
            continue
        lost_at = driver.last_heard_at + settings.driver_lost_s
        pass_planned_stops(close, driver, lost_at if lost_at <= heard_until else now)
        if lost_at <= heard_until:
            for state in close.pool.orders_of(driver):
                withdraw(close, state, has_food=state.status == "on_board")
        elif driver.reports_progress:
            # Even an overdue pickup is stranded and not given out again: it may be the message that was lost.
            overdue = (stop.order_id for stop in driver.route if stop.at <= heard_until - settings.overdue_s)
            for order_id in dict.fromkeys(overdue):
                close.strand(close.pool.orders[order_id])


def pass_planned_stops(close: Lifecycle, driver: DriverState, until: float) -> None:
    while driver.route and driver.route[0].at <= until and not driver.reports_progress:
        stop = driver.route[0]
        if stop.kind == "pickup":
            close.pick_up(close.pool.orders[stop.order_id], stop.at)
        else:
            close.deliver(close.pool.orders[stop.order_id], stop.at, is_reported=False)


def withdraw(close: Lifecycle, state: OrderState, *, has_food: bool) -> None:
    """The order's driver is gone."""
    if has_food:
        close.strand(state)
        state.driver_id = None
    else:
        close.release(state, "driver_gone", is_voluntary=True)


def expire_and_forget(close: Lifecycle) -> None:
    pool = close.pool
    for order_id in sorted(key for key in pool.waiting if _expires_at(close, pool.orders[key]) <= close.now):
        close.give_up(pool.orders[order_id], "expired")
    # A restored pool has no outdated alarms, so the deadlines set the sequence.
    due = set(pool.alarms_due(close.now))
    orders = [pool.orders[key] for subject, key in due if subject == "order" and key in pool.orders]
    for state in sorted(orders, key=lambda state: (state.deadline or 0, state.order_id)):
        _check_deadline(close, state)
    for key in sorted(key for subject, key in due if subject == "driver" and key in pool.drivers):
        _forget_if_long_gone(close, pool.drivers[key])
    for key in [key for subject, key in due if subject == "alert" and key in pool.alerts]:
        if (pool.alerts[key].sent_at or 0) + close.settings.forget_order_s <= close.now:
            pool.forget_alert(key)


def schedule_preorders(close: Lifecycle) -> None:
    """They wait on an alarm, and so cost nothing in the closes before it."""
    pool, soon = close.pool, close.now + NOTICE_S
    waiting = (pool.orders[order_id].details for order_id in pool.waiting)
    for order_id in sorted(order.order_id for order in waiting if max(order.ready_at, order.deliver_after or 0) > soon):
        state = pool.orders[order_id]
        if (until := scheduled_until(state.details, pool.settings_in(state.zone))) > close.now:
            move(pool, state, "schedule", until)
            close.report(state, "scheduled")
    # A set keeps the room of all that it ever held, and each close would walk through that room.
    left = list(pool.waiting)
    pool.waiting.clear()
    pool.waiting.update(left)


def skip_history(pool: PoolState, until: float, now: int) -> Counter[str]:
    """Of the orders from before `until` that no close has seen, silences those that are `finished` or `expired`."""
    skipped = Counter[str]()
    for state in [pool.orders[order_id] for order_id in pool.waiting]:
        is_released = any(isinstance(event, OrderReleased) and event.ts >= until for event in state.inbox)
        if state.attempt or state.reason or state.created_at >= until or is_released:
            continue
        settings = pool.settings_in(state.zone)
        # The inbox may put the order off, restore it or end it.
        creations = [event for event in state.inbox if isinstance(event, OrderCreated)]
        times = [
            getattr(event, name, 0) for event in state.inbox for name in ("ready_at", "promised_at", "deliver_after")
        ]
        times += [
            int(each.ts) + settings.default_promise_s for each in creations if not (each.promised_at or each.snapshot)
        ]
        created_ts = max([state.created_ts, *(event.ts for event in creations)])
        ends = tuple(
            event
            for event in state.inbox
            if isinstance(event, OrderPickedUp | OrderDelivered | OrderFailed)
            or (isinstance(event, OrderCancelled) and event.ts >= created_ts)
        )
        if max([state.due_at, *(time for time in times if isinstance(time, int))]) + settings.expire_s <= now:
            pool.orders_with_mail.discard(state.order_id)
            pool.forget_order(state.order_id)
        elif ends:
            # An operator's choice of driver, for one, would still be published.
            state.inbox, state.is_history = ends, True
        else:
            continue
        pool.changed_orders.add(state.order_id)
        skipped["finished" if ends else "expired"] += 1
    return skipped


def _expires_at(close: Lifecycle, state: OrderState) -> int:
    expire_s = close.pool.settings_in(state.zone).expire_s
    expires_at = max(state.due_at + expire_s, state.kept_until)
    if not close.pool.is_tracked:
        return expires_at
    # The second chances end too, should every driver in turn let the order down.
    return max(expires_at, min(state.released_at + min(SECOND_CHANCE_S, expire_s), expires_at + 2 * expire_s))


def _check_deadline(close: Lifecycle, state: OrderState) -> None:
    if state.deadline is None or state.deadline > close.now:
        return
    if state.status == "stranded":
        close.give_up(state, "stranded")
    elif state.status == "scheduled":
        move(close.pool, state, "wake")
    else:
        close.pool.forget_order(state.order_id)


def _forget_if_long_gone(close: Lifecycle, driver: DriverState) -> None:
    forget_at = driver.last_heard_at + close.settings.forget_driver_s
    if forget_at > close.pool.heard_until or driver.stops or driver.driver_id in close.rerouted:
        close.pool.set_alarm(max(forget_at, close.now + 1), "driver", driver.driver_id)
    else:
        close.pool.forget_driver(driver.driver_id)
