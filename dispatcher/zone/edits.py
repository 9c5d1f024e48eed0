"""Changes to an order's own fields. Each field keeps its newest value, and the plan follows as far as it can."""

from typing import Any

from msgspec import UNSET
from msgspec.structs import replace

from dispatcher.errors import BadRecord
from dispatcher.events.inputs import OrderCreated, OrderReady, OrderUpdated
from dispatcher.geometry import Point, metres
from dispatcher.planning.model import Order, Route, Stop, dropoff_of, pickup_of
from dispatcher.planning.preorders import default_promise, scheduled_until
from dispatcher.planning.terms import ride_limit_s
from dispatcher.zone import learning
from dispatcher.zone.intake import check_point_kind, check_trip
from dispatcher.zone.lifecycle import Lifecycle, move
from dispatcher.zone.progress import progress_of
from dispatcher.zone.state import NOT_YET, UNCOLLECTED, DriverState, Evidence, OrderState
from dispatcher.zone.troubles import is_present

_TIMES = ("ready_at", "promised_at")
_CONTENT = ("restaurant_id", "pickup", "dropoff", "size", "skills", "priority")
_CLEARABLE = ("deliver_after", "max_ride_s")
# An order that has a driver keeps them, unless it is put off by this much more than makes a pre-order.
_PUT_OFF_S = 900
# For this long after a delivery that only positions showed, its driver may still have the food.
_REDIRECT_S = 900


def update(close: Lifecycle, state: OrderState, event: OrderUpdated | OrderCreated) -> None:
    """An `order_created` here is a snapshot."""
    stated_at = _stated_at(state)
    values = _newest_values(state, event)
    is_repeat = stated_at == _stated_at(state)
    if is_repeat and event.ts == state.refused_ts:
        return
    is_plain = values.keys() <= set(_TIMES)
    if not is_plain and (driver := close.driver_of(state)):
        progress_of(close.pool).catch_up(close, driver, event.ts)
    if state.status == "presumed" and "dropoff" in values:
        _redirect(close, state, values["dropoff"], event.ts)
    refusals = _refusals(close, state, values)
    state.refused_ts = event.ts if refusals else state.refused_ts
    # A snapshot of an order that is over restates it, and asks for nothing.
    if refusals and not is_repeat and not (state.order is None and isinstance(event, OrderCreated)):
        detail = "; ".join(f"{name} stays, as {why}" for name, why in refusals.items())
        close.alert("edit_refused", close.driver_of(state), detail, state)
    if state.order is None or state.returning:
        return
    if state.release and "ready_at" in values:
        state.release = replace(state.release, ready_at=values["ready_at"])
    before, settings = state.order, close.pool.settings_in(state.zone)
    state.order = order = replace(before, **{name: value for name, value in values.items() if name not in refusals})
    state.has_default_promise &= "promised_at" not in values or "promised_at" in refusals
    if order.ready_at != before.ready_at:
        state.ready_basis = "revised"
    is_put_off = scheduled_until(order, settings) > close.now + _PUT_OFF_S
    if state.has_default_promise and (
        is_put_off or state.status == "scheduled" or order.deliver_after != before.deliver_after
    ):
        state.order = order = replace(order, promised_at=default_promise(order, state.created_at, settings))
    if order == before:
        return
    if state.status == "scheduled":
        move(close.pool, state, "wake")
    elif state.is_in_route and (driver := close.driver_of(state)):
        _follow_edit(close, state, driver, before, close.time_of(event.ts), is_put_off)


def _stated_at(state: OrderState) -> dict[str, float]:
    return state.edited_at | {"ready_at": state.ready_ts, "promised_at": state.promise_ts}


def _newest_values(state: OrderState, event: OrderUpdated | OrderCreated) -> dict[str, Any]:
    """Those that the event states, and no later one has. It notes their time."""
    values = {name: value for name in (*_TIMES, *_CONTENT) if (value := getattr(event, name)) is not None}
    values |= {name: value for name in _CLEARABLE if (value := getattr(event, name)) is not UNSET}
    values = {name: value for name, value in values.items() if name not in event.unavailable}
    stated_at, least_ts = _stated_at(state), state.created_ts if isinstance(event, OrderCreated) else NOT_YET
    values = {name: value for name, value in values.items() if event.ts >= max(least_ts, stated_at.get(name, NOT_YET))}
    state.edited_at = stated_at | dict.fromkeys(values, event.ts)
    state.ready_ts, state.promise_ts = state.edited_at.pop("ready_at"), state.edited_at.pop("promised_at")
    # A row that repeats the kitchen's time knows nothing of a remake, and a bag is ready whatever the kitchen says.
    if state.handover or (state.release and values.get("ready_at") == state.release.ready_at):
        values.pop("ready_at", None)
    stated = state.stated
    return {name: value for name, value in values.items() if getattr(stated, name, UNSET) != value}


def _redirect(close: Lifecycle, state: OrderState, dropoff: Point, ts: float) -> None:
    """The customer was not where positions took the food for delivered."""
    driver, order = close.driver_of(state), state.details
    if not (close.pool.is_tracked and state.ending and driver and is_present(close, driver)):
        return
    if max(close.time_of(ts), close.pool.heard_until - close.settings.window_s) > state.ending.at + _REDIRECT_S:
        return
    if _wrong_trip(close, state, replace(order, dropoff=dropoff)):
        return
    if metres(dropoff, order.dropoff) > close.settings.stop_radius_m:
        close.alert("unconfirmed", driver, "the order seemed delivered, and its driver is sent on to a new door", state)
        close.resume(state, driver)


def _refusals(close: Lifecycle, state: OrderState, values: dict[str, Any]) -> dict[str, str]:
    """Why each of the values that cannot be obeyed is refused."""
    if state.status in ("finished", "presumed") or state.returning:
        return {name: "the order is over" for name in values if name not in _TIMES}
    order, refusals = replace(state.details, **values), {}
    if values.get("promised_at", state.created_at) < state.created_at:
        refusals["promised_at"] = "it would lie before the order; a time with no offset is read as UTC"
    driver = close.driver_of(state)
    if state.status == "stranded" or state.handover or (driver and _has_food(close, state, driver)):
        refusals |= dict.fromkeys(("pickup", "restaurant_id"), "the food may have left the restaurant")
        order = replace(order, pickup=state.details.pickup)
    if driver and (state.status == "stranded" or _has_food(close, state, driver)):
        if not set(order.skills) <= set(driver.skills or ()):
            refusals["skills"] = "the driver who has the food lacks them"
        if order.size > capacity_of(close, driver):
            refusals["size"] = "the driver who has the food cannot carry it"
    if why := _wrong_trip(close, state, order):
        refusals = dict.fromkeys(("pickup", "dropoff"), why) | refusals
    return {name: why for name, why in refusals.items() if name in values}


def _wrong_trip(close: Lifecycle, state: OrderState, order: Order) -> str | None:
    try:
        check_trip(order.order_id, order.pickup, order.dropoff, close.pool.settings_in(state.zone))
        # The edit may have come before the pool had any position.
        check_point_kind(close.pool, order.pickup)
    except BadRecord as error:
        return error.detail
    return None


def _has_food(close: Lifecycle, state: OrderState, driver: DriverState) -> bool:
    return progress_of(close.pool).may_have_food(close.pool, driver, state, close.now)


def capacity_of(close: Lifecycle, driver: DriverState) -> int:
    return close.settings.capacity if driver.capacity is None else driver.capacity


def _follow_edit(
    close: Lifecycle, state: OrderState, driver: DriverState, before: Order, ts: float, is_put_off: bool
) -> None:
    order, old_route = state.details, driver.route
    if state.progress and order.ready_at > max(before.ready_at, ts):
        _unmake_pickup(close, state, driver, ts)
    if state.progress and order.dropoff != before.dropoff:
        state.progress.evidence.pop("dropoff", None)
    restate(close, state, driver)
    is_reshaped = replace(order, **{name: getattr(before, name) for name in (*_TIMES, "priority")}) != before
    is_movable = state.status == "assigned" and not _has_food(close, state, driver)
    if is_movable and (is_put_off or (is_reshaped and _needs_new_plan(close, driver, order, before, old_route))):
        close.release(state, "order_changed")
    elif is_reshaped or (state.status == "assigned" and order.ready_at != before.ready_at):
        close.rerouted.add(driver.driver_id)


def _needs_new_plan(close: Lifecycle, driver: DriverState, order: Order, before: Order, old_route: Route) -> bool:
    if (order.pickup, order.restaurant_id) != (before.pickup, before.restaurant_id):
        return True
    if order.skills != before.skills and not set(order.skills) <= set(driver.skills or ()):
        return True
    if driver.max_trip_m is not None and metres(order.pickup, order.dropoff) > driver.max_trip_m:
        return True
    if order.size > before.size and greatest_load(driver.route) > capacity_of(close, driver):
        return True
    old, new = close.timed_routes([replace(driver, route=old_route), driver])
    return not _broken_limits(close, new) <= _broken_limits(close, old)


def greatest_load(route: Route) -> int:
    load = greatest = 0
    for stop in reversed(route):
        load += stop.size if stop.kind == "dropoff" else -stop.size
        greatest = max(greatest, load)
    return greatest


def _broken_limits(close: Lifecycle, route: Route) -> set[tuple[str, str]]:
    broken, picked_up_at = set(), {}
    for stop in route:
        if stop.kind == "pickup":
            picked_up_at[stop.order_id] = stop.at
            continue
        if stop.promised_at is not None and stop.at > stop.promised_at:
            broken.add((stop.order_id, "promise"))
        limit_s = ride_limit_s(stop, close.settings)
        if limit_s and stop.at - picked_up_at.get(stop.order_id, stop.picked_up_at or stop.at) > limit_s:
            broken.add((stop.order_id, "ride"))
    return broken


def note_ready(close: Lifecycle, state: OrderState, event: OrderReady) -> None:
    """Only a driver who would otherwise come too late needs a new route for it."""
    if event.ts < state.ready_ts or state.ready_basis == "reported":
        return
    at = close.time_of(event.ts)
    learning.learn_ready(close.pool, state, at, is_exact=True)
    was_due_at, state.ready_basis = learning.as_planned(close.pool, state).ready_at, "reported"
    if state.status not in UNCOLLECTED:
        return
    state.ready_ts, state.order = event.ts, replace(state.details, ready_at=int(at))
    if state.status == "scheduled":
        move(close.pool, state, "wake")
    elif driver := close.driver_of(state):
        restate(close, state, driver)
        if was_due_at >= close.now + close.settings.eta_change_s:
            close.rerouted.add(driver.driver_id)


def _unmake_pickup(close: Lifecycle, state: OrderState, driver: DriverState, ts: float) -> None:
    """The kitchen still had the food at `ts`, whatever positions made of a stay before that."""
    pickup = state.tracked.evidence.get("pickup", Evidence())
    visit = pickup.present or pickup.past
    if state.pickup_reported or max(pickup.unseen_at, visit.stay.ended_at if visit else NOT_YET) >= ts:
        return
    state.tracked.evidence.pop("dropoff", None)
    close.put_back(state, driver, is_planned=True)


def restate(close: Lifecycle, state: OrderState, driver: DriverState) -> None:
    order = learning.as_planned(close.pool, state)

    def restated(stop: Stop) -> Stop:
        if stop.order_id != order.order_id:
            return stop
        if stop.kind == "pickup":
            return pickup_of(order, stop.at)
        return replace(
            dropoff_of(order, stop.at), picked_up_at=stop.picked_up_at if state.status == "on_board" else None
        )

    driver.unconfirmed = tuple(map(restated, driver.unconfirmed))
    close.pool.set_route(driver, tuple(map(restated, driver.route)))
