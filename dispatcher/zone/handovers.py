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
    order = state.last_stated
    handover, place = _handover(close, state, event, order) if order else (None, None)
    if (obstacle := _obstacle(close, state, event, order, handover, place)) or order is None:
        close.refuse("order_released", obstacle or "order_finished", order_id=state.order_id)
        return
    doubted_id = None if event.remake else doubted_carrier(close, state)
    if not (handover or event.remake or event.pickup):
        _warn_of_food(close, state, doubted_id)
    leaving = (state.driver_id, close.carrier_of(state), state.may_be_with, state.ending and state.ending.driver_id)
    rejected_by = tuple(dict.fromkeys((*order.rejected_by, *filter(None, leaving))))
    close.drop_from_route(state)
    if driver and state.status == "presumed":
        # The last route that they were sent may still hold its stops.
        close.rerouted.add(driver.driver_id)
    state.release = replace(state.release or Release(order.ready_at), ts=event.ts, is_remake=event.remake)
    # Of an order that was given up, a delivery is still news.
    if state.returning or state.outcome in ("delivered", "presumed", "failed"):
        state.release = replace(state.release, ended_ts=min(event.ts, close.now))
    state.order = replace(order, pickup=place or order.pickup, rejected_by=rejected_by)
    _set_ready(close, state, event, is_handover=handover is not None)
    state.handover, state.cause, state.released_at = handover, "operator", close.now
    state.returning = state.driver_id = state.progress = state.reason = state.taken_from = state.left_with = None
    state.kept_until = max(close.now, state.details.ready_at) + close.pool.settings_in(state.zone).expire_s
    state.pickup_reported, state.may_be_with = False, None if handover else doubted_id
    move(close.pool, state, "hand_over" if handover else "remake")


def _handover(
    close: Lifecycle, state: OrderState, event: OrderReleased, order: Order
) -> tuple[Handover | None, Point | None]:
    """With its place, if that is known. None where the food is at the restaurant."""
    holder_id, before = close.carrier_of(state), state.handover
    if event.remake or event.pickup == order.pickup:
        return None, None
    if event.pickup:
        # A driver who was sent after an earlier release is not the one whom the operator means.
        holder_id = holder_id or doubted_carrier(close, state) or (None if state.release else state.driver_id)
        return Handover(order.pickup, holder_id, event.pickup), event.pickup
    # A bag that nobody has collected is still there, also after its order has ended.
    if before and holder_id == before.holder_id and (before.named_place or state.status in UNCOLLECTED):
        return before, before.named_place or state.details.pickup
    if holder_id is None:
        return None, None
    holder = close.pool.drivers.get(holder_id)
    place = holder.position if holder and holder.position != NOWHERE else None
    return Handover(order.pickup, holder_id), place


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


def doubted_carrier(close: Lifecycle, state: OrderState) -> str | None:
    """Who may have the food, where nothing shows that it was collected."""
    driver = close.driver_of(state)
    if driver and state.is_in_route and progress_of(close.pool).may_have_food(close.pool, driver, state, close.now):
        return driver.driver_id
    return state.may_be_with or (state.driver_id if state.status == "stranded" else None)


def _warn_of_food(close: Lifecycle, state: OrderState, doubted_id: str | None) -> None:
    """Once, and not of a driver who is still at the restaurant, and hears of the release there."""
    driver = close.pool.drivers.get(doubted_id or "")
    if state.status != "stranded" and not doubted_id:
        return
    if state.status in UNCOLLECTED and doubted_id == state.may_be_with:
        return
    if driver and state.is_in_route and metres(driver.position, state.details.pickup) <= chances.NEAR_M:
        return
    detail = "the order is released to be collected at the restaurant, and its last driver may have the food"
    close.alert("unconfirmed", driver, detail, state)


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
        holder = pool.drivers.get(handover.holder_id or "") if handover and not handover.named_place else None
        if not (handover and holder) or holder.position == NOWHERE:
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
    state.handover = state.handover and Handover(state.handover.restaurant, holder.driver_id)
    close.give_by_force(state, holder, "operator")
    close.pick_up(state, close.now)
    state.pickup_reported = True
    close.rerouted.add(holder.driver_id)


def can_have_collected(close: Lifecycle, state: OrderState, at: float) -> bool:
    """Whether a pickup at that time can be the new driver's. The event names no driver."""
    if (driver := _driver_at(close, state, at)) is None:
        return False
    if state.progress:
        if chances.may_have_food(close.pool, driver, state, at):
            return True
        seen = state.progress.evidence.get("pickup")
        if seen and (seen.chance >= chances.POSSIBLE or seen.nearest_m <= chances.PIN_ERROR_M["pickup"]):
            return True
        # Their way up to the last position is known, and did not lead there.
        at = max(at, driver.fix_at)
    return chances.is_within_reach(close.pool, driver, state.details.pickup, at)


def can_have_delivered(close: Lifecycle, state: OrderState, at: float) -> bool:
    """Whether a delivery at that time can be the new driver's, who has reported no pickup."""
    if (driver := _driver_at(close, state, at)) is None:
        return False
    if state.progress and not can_have_collected(close, state, at):
        return False
    is_carrier = close.carrier_of(state) == driver.driver_id
    return is_carrier or chances.is_within_reach(close.pool, driver, state.details.dropoff, at)


def _driver_at(close: Lifecycle, state: OrderState, at: float) -> DriverState | None:
    driver = close.driver_of(state)
    return driver if driver and (at >= state.assigned_at or driver.has_wrong_clock) else None
