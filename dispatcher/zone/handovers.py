"""An operator takes an order from its driver. The next one collects the food where it is, or it is made anew."""

from msgspec.structs import replace

from dispatcher.errors import BadRecord
from dispatcher.events.inputs import OrderReleased
from dispatcher.geometry import Point, metres
from dispatcher.planning.model import Order
from dispatcher.values import Obstacle
from dispatcher.zone import chances, edits
from dispatcher.zone.intake import check_point_kind, check_trip
from dispatcher.zone.lifecycle import Lifecycle, move
from dispatcher.zone.progress import progress_of
from dispatcher.zone.state import NOWHERE, UNCOLLECTED, WITHOUT_DRIVER, DriverState, Handover, OrderState, Release
from dispatcher.zone.unknown import is_for_another

# In multiples of `stop_radius_m`: a holder who is this far from the place has left it.
_LEFT = 2


def release(close: Lifecycle, state: OrderState, event: OrderReleased) -> None:
    if event.ts <= state.released_ts or event.ts < state.failed_ts or event.ts in state.early_stamps:
        return
    state.released_ts = event.ts
    if is_for_another(state, event):
        close.refuse("order_released", "unknown_order", order_id=state.order_id)
        return
    if driver := close.driver_of(state):
        progress_of(close.pool).catch_up(close, driver, event.ts)
    order = state.stated or (state.ending.order if state.ending else None)
    handover, place = _handover(close, state, event, order) if order else (None, None)
    if (obstacle := _obstacle(close, state, event, order, handover, place)) or order is None:
        close.refuse("order_released", obstacle or "order_finished", order_id=state.order_id)
        return
    if driver and not (handover or event.remake) and _may_have_ridden_off(close, state, driver):
        detail = "the order is released to be collected at the restaurant, and this driver may have the food"
        close.alert("unconfirmed", driver, detail, state)
    leaving = (state.driver_id, close.carrier_of(state), state.ending.driver_id if state.ending else None)
    rejected_by = tuple(dict.fromkeys((*order.rejected_by, *filter(None, leaving))))
    close.drop_from_route(state)
    stated_ready_at = state.release.ready_at if state.release else order.ready_at
    state.release = Release(stated_ready_at, event.remake, state.outcome is not None)
    state.order = replace(order, pickup=place or order.pickup, rejected_by=rejected_by)
    _set_ready(close, state, event, is_handover=handover is not None)
    state.handover, state.cause, state.released_at = handover, "operator", close.now
    state.returning = state.driver_id = state.progress = state.reason = state.taken_from = state.left_with = None
    state.kept_until = max(close.now, state.details.ready_at) + close.pool.settings_in(state.zone).expire_s
    state.pickup_reported = False
    move(close.pool, state, "hand_over" if handover else "remake")


def _handover(
    close: Lifecycle, state: OrderState, event: OrderReleased, order: Order
) -> tuple[Handover | None, Point | None]:
    """With its place, if that is known. None where the food is at the restaurant."""
    holder_id, before = close.carrier_of(state), state.handover
    if event.remake or event.pickup == order.pickup:
        return None, None
    if event.pickup:
        return Handover(order.pickup, holder_id or state.driver_id), event.pickup
    if before and state.status in UNCOLLECTED and holder_id == before.holder_id:
        return before, state.details.pickup
    if holder_id is None:
        # A bag that was left somewhere, and never collected, is still there.
        is_left = before is not None and before.holder_id is None and state.ending is not None
        return (before, None) if is_left else (None, None)
    holder = close.pool.drivers.get(holder_id)
    place = holder.position if holder and holder.position != NOWHERE else None
    return Handover(order.pickup, holder_id, follows_holder=True), place


def _obstacle(
    close: Lifecycle,
    state: OrderState,
    event: OrderReleased,
    order: Order | None,
    handover: Handover | None,
    place: Point | None,
) -> Obstacle | None:
    if order is None or state.outcome == "cancelled":
        return "order_finished"
    # The operator may not have known of the delivery.
    is_delivered = state.ending is not None and state.ending.outcome == "delivered"
    if state.ending and is_delivered and (event.ts < state.ending.at or not (event.remake or event.pickup)):
        return "order_finished"
    if state.status in WITHOUT_DRIVER and not (event.remake or event.pickup or event.ready_at):
        return "not_assigned"
    if handover and place is None:
        return "pickup_needed"
    try:
        if event.pickup and place:
            check_point_kind(close.pool, place)
            check_trip(order.order_id, place, order.dropoff, close.pool.settings_in(state.zone))
    except BadRecord:
        return "pickup_too_far"
    return None


def _may_have_ridden_off(close: Lifecycle, state: OrderState, driver: DriverState) -> bool:
    is_away = state.status == "assigned" and metres(driver.position, state.details.pickup) > chances.NEAR_M
    return is_away and progress_of(close.pool).may_have_food(close.pool, driver, state, close.now)


def _set_ready(close: Lifecycle, state: OrderState, event: OrderReleased, *, is_handover: bool) -> None:
    """Neither a bag nor a second cooking says how the kitchen keeps its times."""
    is_anew = is_handover or event.remake
    if is_anew or event.ready_at:
        state.order = replace(state.details, ready_at=event.ready_at or int(min(event.ts, close.now)))
        state.ready_basis = "reported" if is_handover else "revised" if event.ready_at else "none"
        state.ready_ts, state.is_kitchen_learned = max(state.ready_ts, event.ts), state.is_kitchen_learned or is_anew


def follow_holders(close: Lifecycle) -> None:
    """A holder may ride on, as with other orders on board."""
    pool = close.pool
    for state in [pool.orders[order_id] for order_id in sorted(pool.handovers)]:
        handover, driver = state.handover, close.driver_of(state)
        holder = pool.drivers.get(handover.holder_id or "") if handover and handover.follows_holder else None
        if not (handover and holder and holder.is_online):
            continue
        if metres(holder.position, state.details.pickup) <= _LEFT * close.settings.stop_radius_m:
            continue
        if driver and progress_of(pool).may_have_food(pool, driver, state, close.now):
            continue
        if not handover.has_moved:
            close.alert(
                "unconfirmed", holder, "the driver who holds the food has moved on, and so does the hand-over", state
            )
        handover.has_moved, state.order = True, replace(state.details, pickup=holder.position)
        pool.changed_orders.add(state.order_id)
        if driver:
            if state.progress:
                state.progress.evidence.clear()
            edits.restate(close, state, driver)
            close.rerouted.add(driver.driver_id)


def give_back(close: Lifecycle, state: OrderState, holder: DriverState) -> None:
    """An operator chose the driver who has the food."""
    state.order = replace(state.details, pickup=holder.position, ready_at=close.now)
    close.give_by_force(state, holder, "operator")
    close.pick_up(state, close.now)
    state.pickup_reported = True
    close.rerouted.add(holder.driver_id)


def can_have_collected(close: Lifecycle, state: OrderState, at: float) -> bool:
    """Whether a pickup at that time can be the new driver's. The event names no driver."""
    driver = close.driver_of(state)
    if driver is None or (at < state.assigned_at and not driver.has_wrong_clock):
        return False
    if state.progress and chances.may_have_food(close.pool, driver, state, at):
        return True
    return chances.is_within_reach(close.pool, driver, state.details.pickup, at)
