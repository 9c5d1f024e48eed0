"""Watching busy drivers, and taking back the orders that they will not pick up.

An order is only ever taken from a driver who cannot have the food. Any other stays in its route, with an alert.
"""

import math

from msgspec.structs import replace

from dispatcher.geometry import metres
from dispatcher.planning.matrix import RoadTimes
from dispatcher.planning.model import Route, Stop, Window
from dispatcher.planning.planner import Planner
from dispatcher.values import MAX_UNIX_S, AlertKind, Reassignment
from dispatcher.zone import learning
from dispatcher.zone.lifecycle import Lifecycle
from dispatcher.zone.state import NOT_YET, Approach, DriverState, OrderState, Visit, ZoneState
from dispatcher.zone.tracking import (
    FIXES_TO_LEAVE,
    complete,
    has_stayed,
    is_at,
    is_pickup_in_doubt,
    may_have_food,
    planned_pace_mps,
    visit_at,
    would_have_said,
)

# In multiples of `stall_s`. Phones drop out for minutes, and a straight line cannot tell a detour from a wrong way.
_SILENT, _DETOUR, _UNCONFIRMED = 1.5, 3, 2
# With no road times, a driver heads away who adds to the way left at this share of their pace, and by this
# multiple of the zone's longest detour. Each shorter detour leaves a share of that.
_STRAIGHT_AWAY, _BEYOND_DETOURS, _DETOUR_KEPT = 0.85, 3, 0.99
# The first cool-off. Each further one before a completed stop is twice as long.
_COOL_OFF_S: dict[Reassignment, int] = {"stalled": 300, "no_answer": 60}
_LONGEST_COOL_OFF_S = 3600
# A delay is worth acting on from here.
_WORTH_S = 120
# A driver who has stood for less than this is moving, and this much motion is one lesson on their pace.
_MOVING_S, _STRETCH_S = 45, 240

_DETAILS: dict[AlertKind, str] = {
    "stalled": "the driver should be on the way, and has not moved",
    "off_route": "the driver is moving, and gets no nearer to the next stop",
    "silent": "nothing has come from the driver's phone",
}


def rescue(close: Lifecycle, roads: RoadTimes | None) -> None:
    """The routes have just been retimed."""
    off_shift = []
    for driver in close.zone.busy_drivers():
        _watch(close, driver, roads)
        for state in close.zone.orders_of(driver):
            _check_doubt(close, driver, state)
            if state.status == "assigned" and close.settings.rescue:
                _check_offer(close, driver, state)
        if close.settings.rescue and driver.route:
            _check_break(close, driver)
            _check_kitchens(close, driver, roads)
            off_shift += _past_shift(close, driver)
    _hand_over(close, off_shift)


def _watch(close: Lifecycle, driver: DriverState, roads: RoadTimes | None) -> None:
    trouble = _trouble(close, driver, roads)
    is_new = trouble != driver.trouble
    if trouble in ("stalled", "off_route") and _is_delivered_already(close, driver):
        return
    orders = [state for state in close.zone.orders_of(driver) if _is_ahead(driver, state)]
    if trouble is None:
        for state in orders if is_new else ():
            state.tracked.doubted_at, state.reason = NOT_YET, None
            close.zone.changed_orders.add(state.order_id)
        driver.trouble = None
        return
    free = [state for state in orders if close.settings.rescue and _has_no_food(close, driver, state, trouble)]
    if is_new:
        driver.trouble, driver.troubled_at = trouble, close.now
        if free:
            detail = f"{_DETAILS[trouble]}; taken back: {', '.join(state.order_id for state in free[:10])}"
            close.alert(trouble, driver, detail, free[0] if len(free) == 1 else None)
        if trouble != "silent" and close.settings.rescue:
            _bench(close, driver, "stalled")
    for state in orders:
        if state in free:
            close.release(state, "driver_gone" if trouble == "silent" else "stalled")
        elif is_new and trouble != "silent" and close.settings.rescue and is_pickup_in_doubt(driver, state):
            close.alert(trouble, driver, "the driver has not set out with this order, and is asked again", state)
            _offer_again(close, driver, state)
        elif is_new:
            _doubt(close, driver, state, trouble, f"{_DETAILS[trouble]}; they may have the food")


def _is_delivered_already(close: Lifecycle, driver: DriverState) -> bool:
    """A driver who does nothing about a reminder, for an order that seemed delivered, has delivered it."""
    state = close.zone.orders[driver.route[0].order_id]
    if state.tracked.seemed_delivered_at == NOT_YET:
        return False
    for stop in [stop for stop in driver.stops if stop.order_id == state.order_id]:
        complete(close, driver, stop, Visit(possible_at=state.tracked.seemed_delivered_at))
    close.rerouted.add(driver.driver_id)
    driver.sets_out_at = close.now
    return True


def _is_ahead(driver: DriverState, state: OrderState) -> bool:
    return any(stop.order_id == state.order_id for stop in driver.route)


def _trouble(close: Lifecycle, driver: DriverState, roads: RoadTimes | None) -> AlertKind | None:
    settings, now = close.settings, close.now
    if not driver.route:
        return None
    silent_s = min(max(_SILENT * settings.stall_s, settings.driver_timeout_s), settings.driver_lost_s)
    if now - max(driver.fix_at if driver.fix_at != NOT_YET else driver.seen_at, driver.progress_at) >= silent_s:
        return "silent"
    stop = driver.route[0]
    way_m, by_road = _way_left_m(close, driver, stop, roads)
    sets_out_at = _sets_out_at(close, driver, stop, way_m)
    approach = driver.approach
    if approach is None or (approach.target, approach.by_road) != (stop.location, by_road):
        approach = driver.approach = Approach(stop.location, by_road, stop.at, now, way_m, way_m)
    if close.zone.learns:
        _time_stretch(close, driver, approach, way_m)
    if way_m < max(approach.least_m - settings.stop_radius_m, approach.most_m - 2 * settings.stop_radius_m) or (
        sets_out_at >= driver.fix_at
    ):
        if not by_road and driver.trouble is None and sets_out_at < driver.fix_at:
            _note_detour(close.zone, approach.most_m - approach.least_m)
        approach.nearer_at, approach.least_m, approach.most_m = driver.fix_at, way_m, way_m
    approach.most_m = max(approach.most_m, way_m)
    if sets_out_at >= driver.fix_at:
        approach.due_at = stop.at
    if driver.fix_at - max(driver.standing_since, sets_out_at) >= settings.stall_s:
        return "stalled"
    return "off_route" if _is_off_route(close, driver, approach, way_m) else None


def _note_detour(zone: ZoneState, added_m: float) -> None:
    if added_m > 2 * zone.settings.stop_radius_m:
        zone.header.detour_m, zone.header_changed = round(max(added_m, zone.header.detour_m * _DETOUR_KEPT)), True


def _time_stretch(close: Lifecycle, driver: DriverState, approach: Approach, way_m: float) -> None:
    """Learns the driver's pace from each stretch of steady motion towards a stop."""
    radius_m, at = close.settings.stop_radius_m, driver.fix_at
    is_moving = at - driver.standing_since < _MOVING_S and way_m > 2 * radius_m and (driver.available_at or 0) <= at
    began_at, began_m, last_at, last_m = approach.stretch or (at, way_m, at, way_m)
    if is_moving:
        last_at, last_m = at, way_m
    if not is_moving or last_at - began_at >= _STRETCH_S:
        learning.learn_stretch(
            close.zone, driver, (began_m - last_m) / planned_pace_mps(close.zone, driver), last_at - began_at
        )
        began_at, began_m = last_at, last_m
    has_set_out = way_m < approach.most_m - radius_m or approach.stretch is not None
    approach.stretch = (began_at, began_m, last_at, last_m) if is_moving and has_set_out else None


def _way_left_m(close: Lifecycle, driver: DriverState, stop: Stop, roads: RoadTimes | None) -> tuple[float, bool]:
    seconds = roads.seconds(driver.position, stop.location, driver.vehicle) if roads else None
    if seconds is None or seconds == math.inf:
        return round(metres(driver.position, stop.location)), False
    return round(seconds * planned_pace_mps(close.zone, driver)), True


def _sets_out_at(close: Lifecycle, driver: DriverState, stop: Stop, way_m: float) -> float:
    """Since when the driver should have been on the way to this stop. To stand at it is to wait, or to serve."""
    settings, visit = close.settings, visit_at(close.zone, stop)
    if is_at(close.zone, driver, stop) or (visit and visit.possible_at == driver.fix_at):
        driver.sets_out_at = max(driver.sets_out_at, driver.fix_at)
    served_at = driver.last_stop_at + max(settings.pickup_service_s, settings.dropoff_service_s) // 2
    in_time_at = (
        (stop.ready_at or stop.deliver_after or 0)
        - driver.slowness * way_m / planned_pace_mps(close.zone, driver)
        - settings.pickup_service_s // 2
    )
    return max(driver.sets_out_at, served_at, driver.available_at or 0, in_time_at)


def _is_off_route(close: Lifecycle, driver: DriverState, approach: Approach, way_m: float) -> bool:
    settings = close.settings
    lost_s, added_m = driver.fix_at - approach.nearer_at, way_m - approach.least_m
    if lost_s >= _DETOUR * settings.stall_s or driver.fix_at >= approach.due_at + 2 * settings.overdue_s:
        return True
    if lost_s < settings.stall_s or added_m <= 2 * settings.stop_radius_m:
        return False
    if approach.by_road or driver.trouble == "off_route":
        return True
    pace_mps = driver.pace_mps or planned_pace_mps(close.zone, driver)
    return added_m >= max(_STRAIGHT_AWAY * pace_mps * lost_s, _BEYOND_DETOURS * close.zone.header.detour_m)


def _has_no_food(close: Lifecycle, driver: DriverState, state: OrderState, trouble: AlertKind) -> bool:
    if trouble == "silent":
        return not may_have_food(close.zone, driver, state, close.now)
    return not may_have_food(close.zone, driver, state, close.now) or would_have_said(driver, state)


def _offer_again(close: Lifecycle, driver: DriverState, state: OrderState) -> None:
    """Safe whoever has the food: a driver who has it passes over the pickup."""
    close.take_back(state)
    close.give_by_force(state, driver, "no_answer")
    state.tracked.is_reminder = True
    driver.sets_out_at, driver.approach = close.now, None


def _bench(close: Lifecycle, driver: DriverState, cause: Reassignment) -> None:
    cool_off_s = min(_COOL_OFF_S[cause] << min(driver.strikes, 16), _LONGEST_COOL_OFF_S)
    driver.benched_until, driver.strikes = max(driver.benched_until, close.now + cool_off_s), driver.strikes + 1


def _doubt(close: Lifecycle, driver: DriverState, state: OrderState, kind: AlertKind, detail: str) -> None:
    close.alert(kind, driver, detail, state)
    if state.tracked.doubted_at == NOT_YET:
        state.tracked.doubted_at = close.now
        close.zone.changed_orders.add(state.order_id)


def _check_doubt(close: Lifecycle, driver: DriverState, state: OrderState) -> None:
    """An order in doubt gets an alert, then counts as stranded, and leaves its route only with its final reason."""
    settings, now, attempt = close.settings, close.now, state.tracked
    is_lost = driver.last_heard_at + settings.driver_lost_s <= now
    if is_lost and settings.rescue and state.status == "assigned" and driver.last_heard_at <= state.assigned_at:
        close.release(state, "driver_gone")  # The offer never reached them.
    elif attempt.doubted_at == NOT_YET:
        _look_for_doubt(close, driver, state)
    elif now >= max(attempt.doubted_at + settings.overdue_s, state.details.promised_at) + settings.expire_s:
        close.give_up(state, "stranded")
    elif state.reason is None and (is_lost or now >= attempt.doubted_at + settings.overdue_s):
        close.report(state, "stranded")
        # The driver's other work need not wait for these stops.
        for stop in driver.route:
            if stop.order_id == state.order_id:
                visit = attempt.visits.setdefault(stop.kind, Visit())
                visit.fixes_away, visit.turned_at_m = FIXES_TO_LEAVE, round(metres(driver.position, stop.location))


def _look_for_doubt(close: Lifecycle, driver: DriverState, state: OrderState) -> None:
    settings, visits = close.settings, state.tracked.visits
    if not _is_ahead(driver, state):
        door = visits["dropoff"]
        is_still_there = (
            has_stayed(door) and not door.fixes_away and driver.last_heard_at + settings.driver_lost_s > close.now
        )
        has_gone_on = driver.last_stop_at > door.possible_at
        if is_still_there or (not has_gone_on and close.now < door.possible_at + _UNCONFIRMED * settings.stall_s):
            return
        detail = "neither an event nor a fix shows the drop-off"
        if not (settings.rescue and is_pickup_in_doubt(driver, state)):
            _doubt(close, driver, state, "unconfirmed", detail)
            return
        close.alert("unconfirmed", driver, detail, state)
        if would_have_said(driver, state):
            close.release(state, "no_answer")
        else:
            _offer_again(close, driver, state)
            state.tracked.seemed_delivered_at = door.possible_at
    elif state.status == "assigned" and (visit := visits.get("pickup")) and visit.arrived_at != NOT_YET:
        waits_since = max(visit.arrived_at, state.details.ready_at)
        if visit.last_at - waits_since < settings.overdue_s:
            return
        detail = "the driver has long been at the restaurant, and nothing shows a pickup"
        # The driver may be idle, and never have seen the offer.
        if settings.rescue and not state.tracked.is_reminder:
            close.alert("unconfirmed", driver, detail, state)
            _offer_again(close, driver, state)
        else:
            _doubt(close, driver, state, "unconfirmed", detail)


def _check_offer(close: Lifecycle, driver: DriverState, state: OrderState) -> None:
    timeout_s, attempt = close.settings.offer_timeout_s, state.tracked
    if not timeout_s or attempt.is_accepted or state.is_operators_choice or close.now < state.assigned_at + timeout_s:
        return
    # Where pickups are reported, food needs neither of two messages to have left unnoticed.
    is_reported = driver.reports_progress or close.zone.header.has_reported_pickups
    has_left = not any(stop.kind == "pickup" and stop.order_id == state.order_id for stop in driver.route)
    if (is_reported and not has_left) or _has_no_food(close, driver, state, "stalled"):
        close.release(state, "no_answer")
        if driver.benched_until <= close.now:
            _bench(close, driver, "no_answer")
    elif attempt.doubted_at == NOT_YET:
        _doubt(close, driver, state, "unconfirmed", "the offer was not accepted, and the driver may have the food")


def _releasable_pickups(close: Lifecycle, driver: DriverState, stops: list[Stop]) -> list[OrderState]:
    orders = [close.zone.orders[stop.order_id] for stop in stops if stop.kind == "pickup"]
    return [state for state in orders if not may_have_food(close.zone, driver, state, close.now)]


def _check_break(close: Lifecycle, driver: DriverState) -> None:
    orders, stall_s = close.zone.orders, close.settings.stall_s
    if driver.paused:
        put_off = [stop for stop in driver.route if not orders[stop.order_id].is_operators_choice]
    elif (driver.available_at or 0) >= close.now + stall_s and driver.position != driver.route[0].location:
        free_at = driver.available_at or 0
        put_off = [stop for stop in driver.route if free_at >= orders[stop.order_id].tracked.pickup_at + stall_s]
    else:
        return
    for state in _releasable_pickups(close, driver, put_off):
        close.release(state, "driver_gone")


def _check_kitchens(close: Lifecycle, driver: DriverState, roads: RoadTimes | None) -> None:
    """An order leaves the route if its kitchen's delay is what makes another one miss its promise."""
    orders = close.zone.orders
    slipped = [
        stop
        for stop in driver.route
        if stop.at == stop.ready_at
        and (state := orders[stop.order_id]).details.ready_at > state.tracked.ready_at  # The driver would wait.
    ]
    for state in _releasable_pickups(close, driver, slipped):
        rest = tuple([stop for stop in driver.route if stop.order_id != state.order_id])
        if _lateness_s(rest):
            [rest_alone] = close.timed_routes([replace(driver, route=rest)], roads)
            if not _lateness_s(rest_alone) or _lateness_s(rest) - _lateness_s(rest_alone) >= _WORTH_S:
                close.release(state, "order_changed")
                close.zone.set_route(driver, rest_alone)


def _lateness_s(route: Route) -> int:
    return sum(max(0, stop.at - stop.promised_at) for stop in route if stop.promised_at is not None)


def _past_shift(close: Lifecycle, driver: DriverState) -> list[OrderState]:
    if driver.shift_ends_at is None:
        return []
    too_late = [stop for stop in driver.route if stop.at > driver.shift_ends_at + _WORTH_S]
    return [state for state in _releasable_pickups(close, driver, too_late) if not state.is_operators_choice]


def _hand_over(close: Lifecycle, orders: list[OrderState]) -> None:
    """Releases those that another driver could take. A pickup a little after the shift beats none at all."""
    if not orders:
        return
    patient = [
        replace(state.details, promised_at=MAX_UNIX_S, rejected_by=(*state.details.rejected_by, str(state.driver_id)))
        for state in orders
    ]
    drivers = list(close.zone.drivers_on_offer(close.now))
    learning.set_slowness(close.zone, drivers)
    window = Window(now=close.now, orders=patient, drivers=drivers)
    trial = Planner(replace(close.planner.settings, improve=False, assign_late=False)).decide(window)
    for placement in trial.assignments:
        close.release(close.zone.orders[placement.order_id], "driver_gone")
