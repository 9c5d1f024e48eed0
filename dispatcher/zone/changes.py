"""What each change to an order, and a driver's sign-off, does at the close.

There is one rule for time. A change's `ts` gives its place in the sequence, and `Lifecycle.time_of` the time at which
it counts. A `ts` beyond the close is remembered as the close, so that it outranks nothing that comes later.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from msgspec.structs import replace

from dispatcher.events.inputs import (
    OrderAccepted,
    OrderAssigned,
    OrderCancelled,
    OrderChange,
    OrderCreated,
    OrderDelivered,
    OrderFailed,
    OrderPickedUp,
    OrderReady,
    OrderRejected,
    OrderReleased,
    OrderUpdated,
)
from dispatcher.geometry import metres
from dispatcher.values import Obstacle, StopKind
from dispatcher.zone import chances, edits, failures, handovers, rows, story, unknown
from dispatcher.zone.intake import begin_order
from dispatcher.zone.lifecycle import Lifecycle, move
from dispatcher.zone.progress import progress_of
from dispatcher.zone.reports import read_statuses
from dispatcher.zone.state import NOT_YET, UNCOLLECTED, WITHOUT_DRIVER, DriverState, OrderState
from dispatcher.zone.timeouts import withdraw
from dispatcher.zone.troubles import is_present

# A driver may collect an order for this long after it was taken from them, or while they are this near.
_CROSSING_S, _CROSSING_M = 120, 300
# Of the ids of those who rejected one order, so that its record fits a Kafka message.
_MOST_REJECTION_CHARACTERS = 64_000


def _create_again(close: Lifecycle, state: OrderState, event: OrderCreated) -> None:
    created_ts = state.creation_ts
    if state.status == "finished" and created_ts <= state.cancelled_ts < event.ts:
        state.release = state.handover = None
        move(close.pool, state, "restore")
        begin_order(close.pool, state, event)
        state.cause, state.better_plans, state.is_kitchen_learned = "order_changed", 0, False
        state.left_with = state.may_be_with = None
        return
    if event.ts > created_ts:
        state.recreated_ts = max(state.recreated_ts, event.ts)
    if event.snapshot:
        edits.update(close, state, event)


def _accept(close: Lifecycle, state: OrderState, event: OrderAccepted) -> None:
    if state.progress and state.driver_id == event.driver_id:
        state.progress.is_accepted = True


def _reject(close: Lifecycle, state: OrderState, event: OrderRejected) -> None:
    order = state.details
    is_repeat = event.driver_id in order.rejected_by
    if not is_repeat:
        state.order = replace(order, rejected_by=(*order.rejected_by, event.driver_id))
        if sum(map(len, state.details.rejected_by)) > _MOST_REJECTION_CHARACTERS and not _forget_strangers(
            close, state
        ):
            return
    driver = close.driver_of(state)
    # Only an operator can return an order to who rejected it, and the old rejection must not undo that.
    if driver is None or driver.driver_id != event.driver_id or (is_repeat and event.ts <= state.override_ts):
        return
    progress_of(close.pool).catch_up(close, driver, event.ts)
    if state.status == "assigned":
        close.release(state, "rejected", is_voluntary=True)
    elif state.status != "stranded":
        if close.pool.is_tracked:
            close.alert("unconfirmed", driver, "the driver rejected the order, and may have the food", state)
        close.strand(state)
    state.driver_id = None


def _forget_strangers(close: Lifecycle, state: OrderState) -> bool:
    """Makes room among an order's rejections. If the pool's own drivers fill it, the order is given up."""
    known = tuple(name for name in state.details.rejected_by if name in close.pool.drivers)
    if sum(map(len, known)) > _MOST_REJECTION_CHARACTERS and state.status in UNCOLLECTED:
        close.give_up(state, "no_driver")
        return False
    state.order = replace(state.details, rejected_by=known if state.status in UNCOLLECTED else ())
    return True


def _obey_operator(close: Lifecycle, state: OrderState, event: OrderAssigned) -> None:
    """No rule of dispatch stands in the way."""
    if event.ts <= state.override_ts or event.ts < state.release_ts:
        return
    state.override_ts = event.ts
    if state.driver_id == event.driver_id and state.status != "stranded":
        return
    driver = close.pool.drivers.get(event.driver_id)
    obstacle = "unknown_driver" if driver is None else _obstacle(close, state, driver)
    if obstacle or driver is None:
        close.refuse("order_assigned", obstacle or "unknown_driver", order_id=state.order_id, driver_id=event.driver_id)
        return
    is_holder = state.handover is not None and close.carrier_of(state) == driver.driver_id
    if state.handover and not is_holder and close.carrier_of(state) != state.handover.holder_id:
        # The food has left the place of its hand-over, so it is remade as it would be with none.
        state.order, state.handover = state.stated, None
    close.drop_from_route(state)
    if is_holder:
        handovers.give_back(close, state, driver)
    else:
        close.give_by_force(state, driver, "operator")


def _obstacle(close: Lifecycle, state: OrderState, driver: DriverState) -> Obstacle | None:
    # A plan alone is no sign that the food was delivered.
    if state.status == "finished" or state.returning or (state.status == "presumed" and close.pool.is_tracked):
        return "order_finished"
    if state.status == "on_board" and state.pickup_reported:
        return "order_picked_up"
    if not is_present(close, driver):
        return "driver_offline"
    if len(driver.stops) + 2 > close.settings.max_route_stops:
        return "route_full"
    return None


def _pick_up(close: Lifecycle, state: OrderState, event: OrderPickedUp) -> None:
    if collector := _old_driver_who_collected(close, state, close.time_of(event.ts)):
        close.drop_from_route(state)
        close.give_by_force(state, collector, "order_changed")
    elif state.release and state.status in UNCOLLECTED:
        if not handovers.can_have_collected(close, state, close.time_of(event.ts)):
            _question_pickup(close, state, event)
            return
    elif event.ts <= state.release_ts:
        return
    if state.status in WITHOUT_DRIVER:
        close.end(state, "presumed", event.ts)  # Someone else took it.
        return
    was_reported, state.pickup_reported = state.pickup_reported, True
    driver, at = _note_progress(close, state, "pickup", event.ts)
    if state.status == "assigned":
        close.pick_up(state, at)
    elif state.status != "on_board" and not was_reported and driver and driver.is_online:
        door = state.progress.visit("dropoff") if state.progress else None
        if door is None or close.time_of(event.ts) > door.stay.ended_at + _CROSSING_S * (driver.stay is None):
            # The order was written off while its driver still waited for the kitchen.
            close.resume(state, driver)


def _question_pickup(close: Lifecycle, state: OrderState, event: OrderPickedUp) -> None:
    """One from before a hand-over or a remake is no news."""
    is_known = event.ts <= state.release_ts and (state.handover or (state.release and state.release.is_remake))
    if not is_known and event.ts > state.questioned_ts:
        state.questioned_ts = event.ts
        detail = "a pickup is reported after the order's release, and its next driver cannot have made it"
        close.alert("unconfirmed", close.driver_of(state), detail, state)


def _old_driver_who_collected(close: Lifecycle, state: OrderState, ts: float) -> DriverState | None:
    """The event names no driver, and may have crossed with the message that took the order away."""
    old, new = close.pool.drivers.get(state.taken_from or ""), close.driver_of(state)
    if old is None or old is new or state.status not in ("waiting", "paused", "assigned") or not is_present(close, old):
        return None
    if new and (not state.progress or metres(new.position, state.details.pickup) <= _CROSSING_M):
        return None
    if new and chances.may_have_food(close.pool, new, state, close.now):
        return None
    # After a release, the pickup may as well be an earlier driver's.
    if state.release and (
        ts <= state.release_ts or not chances.is_within_reach(close.pool, old, state.details.pickup, ts)
    ):
        return None
    has_crossed = ts <= state.released_at + _CROSSING_S or metres(old.position, state.details.pickup) <= _CROSSING_M
    return old if has_crossed else None


def _deliver(close: Lifecycle, state: OrderState, event: OrderDelivered) -> None:
    is_echo = _is_of_earlier_trip(close, state, event.ts)
    state.delivered_ts = max(state.delivered_ts, event.ts)
    if is_echo:
        return
    # The report's own time counts, unless its clock is plainly slow.
    stated_at = event.ts if event.ts >= max(state.assigned_at, state.created_at) else None
    if state.status == "finished":
        if state.outcome in ("presumed", "expired", "stranded"):
            close.correct(state, "delivered", close.now if stated_at is None else stated_at)
        return
    if state.release and state.status in UNCOLLECTED:
        _question_delivery(close, state, event)
    state.pickup_reported = True
    if _is_hearsay(close, state, event):
        is_back = state.returning is not None
        close.end(state, "delivered", close.now if stated_at is None else stated_at)
        state.left_with = None if is_back else state.left_with
        return
    _, at = _note_progress(close, state, "dropoff", event.ts)
    close.deliver(state, at, is_reported=True, stated_at=stated_at)


def _is_of_earlier_trip(close: Lifecycle, state: OrderState, ts: float) -> bool:
    """Whether a delivery is from before the order was sent out again, or turned back."""
    if ts == state.delivered_ts and (state.release or state.returning):
        return True
    if state.status == "on_board" and (driver := close.driver_of(state)) and driver.has_wrong_clock:
        return False
    return bool((state.release and ts <= state.release.ended_ts) or (state.returning and ts <= state.failed_ts))


def _is_hearsay(close: Lifecycle, state: OrderState, event: OrderChange | OrderCreated) -> bool:
    """Somebody reports a delivery for a driver who reports none. It shows neither their habit nor their times."""
    if not isinstance(event, OrderDelivered) or event.actor in (None, state.driver_id):
        return False
    driver = close.driver_of(state)
    return not (driver and driver.reports_progress)


def _question_delivery(close: Lifecycle, state: OrderState, event: OrderDelivered) -> None:
    """The old driver may have delivered it after all, or only have cleared it from their app."""
    driver = close.driver_of(state)
    if driver:
        # A delivery that they can have made may still be another's, and then they must hear of it.
        close.rerouted.add(driver.driver_id)
    if not handovers.can_have_delivered(close, state, close.time_of(event.ts)):
        detail = "a delivery is reported after the order's release, and its next driver cannot have made it"
        close.alert("unconfirmed", driver, f"{detail}; the order ends as delivered", state)
        close.drop_from_route(state)
        state.driver_id = state.progress = None


def _note_progress(close: Lifecycle, state: OrderState, kind: StopKind, ts: float) -> tuple[DriverState | None, float]:
    """Returns the driver, and the time of the hand-over: a report from a slow clock still came in this window."""
    pool, driver = close.pool, close.driver_of(state)
    at = max(close.time_of(ts), close.now - close.settings.window_s) if pool.is_tracked else ts
    if driver is None:
        return None, at
    driver.progress_at = max(driver.progress_at, at)
    pool.changed_drivers.add(driver.driver_id)
    if pool.is_tracked and state.is_in_route:
        chances.weigh_present(pool, driver)
        pool.header.has_reported_pickups |= kind == "pickup"
        pool.header.has_reported_dropoffs |= kind == "dropoff"
        pool.header_changed = True
    return driver, at


def _cancel(close: Lifecycle, state: OrderState, event: OrderCancelled) -> None:
    # If a later creation overtook this cancellation, the order is live either way.
    is_repeat = state.cancelled_ts != NOT_YET and event.ts in state.early_stamps
    # A failed order is often cancelled too, and its food must still go back.
    if not (is_repeat or state.returning or max(state.created_ts, event.ts) < state.recreated_ts):
        state.cancelled_ts = max(event.ts, state.created_ts)
        close.end(state, "cancelled", state.cancelled_ts)


def _sign_off(close: Lifecycle, driver: DriverState, ts: float) -> None:
    pool = close.pool
    driver.advised_to = None
    progress_of(pool).catch_up(close, driver, ts, has_signed_off=True)
    for state in pool.orders_of(driver):
        # A sign-off that comes late must not take what the driver got after coming back.
        if state.assigned_at > ts and driver.is_online:
            continue
        has_food = progress_of(pool).may_have_food(pool, driver, state, ts)
        if has_food and pool.is_tracked:
            close.alert("unconfirmed", driver, "the driver signed off, and may have the food", state)
        withdraw(close, state, has_food=has_food)
    driver.idle_since = close.now if driver.is_online else None


# Changes take effect in sequence of `ts`. Those of one instant go in the sequence of this table, which is the one that
# they would have in life, and sign-offs go last: a driver who delivers and leaves in one second strands nothing.
_HANDLERS: Mapping[type, Callable[[Lifecycle, OrderState, Any], None]] = {
    OrderCreated: _create_again,
    OrderUpdated: edits.update,
    OrderReady: edits.note_ready,
    OrderRejected: _reject,
    OrderFailed: failures.fail,
    OrderReleased: handovers.release,
    OrderAssigned: _obey_operator,
    OrderAccepted: _accept,
    OrderPickedUp: _pick_up,
    OrderDelivered: _deliver,
    OrderCancelled: _cancel,
}
_ALSO_WHEN_FINISHED = (OrderAssigned, OrderCreated, OrderUpdated, OrderDelivered, OrderFailed, OrderReleased)
_RANKS = {kind: rank for rank, kind in enumerate(_HANDLERS)}


def apply_changes(close: Lifecycle) -> None:
    pool = close.pool
    agenda: list[tuple[float, int, str, Callable[[], None]]] = []
    addressed = [pool.orders[order_id] for order_id in pool.orders_with_mail]
    for state in addressed:
        order_id = state.order_id
        if state.status == "unseen":
            rows.check_unseen(close, state)
            unknown.await_order(close, state)
            continue
        for event in state.inbox:
            agenda.append((event.ts, _RANKS[type(event)], order_id, partial(_apply, close, state, event)))
        state.inbox, state.refusals_due = (), ()
        pool.changed_orders.add(order_id)
    for driver_id in sorted(pool.drivers_with_mail):
        driver = pool.drivers[driver_id]
        read_statuses(close, driver)
        for kind, detail in driver.notices:
            close.alert(kind, driver, detail)
        agenda += [(ts, len(_RANKS), driver_id, partial(_sign_off, close, driver, ts)) for ts in driver.inbox]
        if driver.is_route_unsent:
            close.rerouted.add(driver_id)
        driver.inbox, driver.notices, driver.is_route_unsent = (), (), False
        pool.changed_drivers.add(driver_id)
    pool.orders_with_mail.clear()
    pool.drivers_with_mail.clear()
    for *_, act in sorted(agenda, key=lambda item: item[:3]):
        act()
    for state in addressed:
        _remember_as_of(state, close.now, is_tracked=pool.is_tracked)


def _remember_as_of(state: OrderState, now: int, *, is_tracked: bool) -> None:
    """Planned progress takes the times of the other events at their word."""
    stamps = [state.created_ts, state.cancelled_ts, state.recreated_ts] if is_tracked else []
    if early := [ts for ts in (*stamps, state.failed_ts, state.released_ts) if ts > now]:
        state.early_stamps = (*state.early_stamps, *early)[-6:]
    state.failed_ts, state.released_ts = min(state.failed_ts, now), min(state.released_ts, now)
    state.questioned_ts = min(state.questioned_ts, now)
    state.release = state.release and replace(state.release, ts=min(state.release.ts, now))
    if is_tracked:
        state.created_ts, state.cancelled_ts = min(state.created_ts, now), min(state.cancelled_ts, now)
        state.ready_ts, state.promise_ts = min(state.ready_ts, now), min(state.promise_ts, now)
        state.override_ts, state.recreated_ts = min(state.override_ts, now), min(state.recreated_ts, now)
        state.edited_at = {name: min(ts, now) for name, ts in state.edited_at.items()}


def _apply(close: Lifecycle, state: OrderState, event: OrderChange | OrderCreated) -> None:
    header = close.pool.header
    is_report = isinstance(event, OrderAccepted | OrderRejected | OrderPickedUp | OrderDelivered)
    if close.pool.is_tracked and is_report and not _is_hearsay(close, state, event):
        # One from a clock that is ahead says nothing of how far its topic has come.
        header.reported_until = max(header.reported_until, event.ts if event.ts <= close.now else NOT_YET)
        close.pool.header_changed = True
    is_restored = state.status != "finished" and state.cancelled_ts != NOT_YET
    if is_restored and (event.ts <= state.cancelled_ts or event.ts < state.created_ts):
        return  # It is about the order as it was before it was restored.
    is_echo = rows.is_echo(state, event)
    rows.check(close, state, event)
    if is_echo:
        return
    remark, sent = story.tell(state, event), len(close.outputs)
    if state.status != "finished" or isinstance(event, _ALSO_WHEN_FINISHED):
        _HANDLERS[type(event)](close, state, event)
    elif isinstance(event, OrderPickedUp):
        # If an operator then releases the order, a duplicate of this report is no news.
        state.questioned_ts = max(state.questioned_ts, event.ts)
    if remark:
        story.tell_answer(state, remark, close.outputs[sent:])
