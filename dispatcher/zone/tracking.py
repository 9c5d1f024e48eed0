"""Progress from positions. `follow` gathers evidence fix by fix, and `conclude` draws on it at the close.

A stop is **made** when the driver has stayed at it for about a minute and has left. Less than that, or a gap in the
fixes that would hold a visit, makes it **possible**. A possible stop that the driver has moved on from is
**unconfirmed**: it stays in every published route until a later stop is made, so a wrong guess loses no dinner.
"""

from dispatcher.events.outputs import StopDone
from dispatcher.geometry import Point, metres
from dispatcher.planning.model import Stop
from dispatcher.zone.learning import service_s
from dispatcher.zone.lifecycle import Lifecycle
from dispatcher.zone.state import NOT_YET, DriverState, OrderState, Visit, ZoneState

# A stay this long is a visit, and a hand-over takes at least that long.
_VISIT_S, _HAND_OVER_S = 50, 25
# Fixes further apart than this leave a gap.
GAP_S = 90
# Two fixes of a standing phone lie about this far apart.
_NOISE_M = 30
# One stray fix must not end a visit.
FIXES_TO_LEAVE = 2
# In multiples of `stop_radius_m`: how far one strays while standing, and how far off a pin on the map may be.
_STANDING, _BAD_PIN = 1.5, 2.5
# Unseen, a driver may have been this much faster than usual.
_HURRY = 1.6
_PACE_MEMORY = 0.8
# A kitchen may be done this long before its stated time.
_EARLY_KITCHEN_S = 120
# At the last door, a driver who is still there after this long is idle.
_IDLE_AT_DOOR_S = 300


def follow(zone: ZoneState, driver: DriverState, position: Point, at: float) -> None:
    """Moves the driver to a fix that is believed."""
    # Until `available_at`, a position may be where the driver is going to be.
    if driver.standing_at is None or driver.fix_at == NOT_YET or (driver.available_at or 0) > at:
        driver.standing_at, driver.standing_since = position, at
        driver.position, driver.fix_at = position, at
        return
    if position != driver.position:
        _note_motion(zone, driver, position, at)
    if driver.route or driver.unconfirmed:
        _gather_evidence(zone, driver, position, at)
    driver.position, driver.fix_at = position, at


def _note_motion(zone: ZoneState, driver: DriverState, position: Point, at: float) -> None:
    moved_m = metres(driver.standing_at or position, position)
    if moved_m <= _STANDING * zone.settings.stop_radius_m:
        return
    # A step from a standstill, or across a gap, holds time that was not spent moving.
    if 0 < at - driver.standing_since <= GAP_S:
        pace_mps = _pace_mps(zone, driver)
        step_mps = min(moved_m / (at - driver.standing_since), 3 * pace_mps)
        driver.pace_mps = round(_PACE_MEMORY * pace_mps + (1 - _PACE_MEMORY) * step_mps, 2)
    driver.standing_at, driver.standing_since = position, at
    if driver.trouble == "stalled":
        driver.benched_until = 0


def planned_pace_mps(zone: ZoneState, driver: DriverState) -> float:
    return (driver.speed_mps or zone.settings.speed_mps) / zone.settings.detour


def _pace_mps(zone: ZoneState, driver: DriverState) -> float:
    return driver.pace_mps or planned_pace_mps(zone, driver)


def _top_pace_mps(zone: ZoneState, driver: DriverState) -> float:
    return _HURRY * max(driver.pace_mps, planned_pace_mps(zone, driver))


def _gather_evidence(zone: ZoneState, driver: DriverState, position: Point, at: float) -> None:
    """What the step from the last fix to this one says about each stop."""
    radius_m, stops = zone.settings.stop_radius_m, driver.stops
    step_m = metres(driver.position, position)
    # Who stood still before a gap and is in the same place after it has not been away.
    may_have_moved = driver.standing_since > driver.fix_at - _VISIT_S or step_m > radius_m
    # A stop is in turn if the driver may have made all those before it. `way_m` leads through those not yet visited.
    is_in_turn, origin, way_m = True, driver.position, 0.0
    free_since = max(driver.fix_at, driver.available_at or 0)
    for index, stop in enumerate(stops):
        state = zone.orders[stop.order_id]
        visits, seconds = state.tracked.visits, at - max(free_since, state.assigned_at)
        if seconds < 0:
            continue
        visit, distance_m = visits.get(stop.kind), metres(position, stop.location)
        before_m = metres(driver.position, stop.location)
        if stop.kind == "pickup" and not is_in_turn:
            spare_s = _spare_s(zone, driver, seconds, before_m + distance_m) if may_have_moved else 0
            if max(before_m, distance_m) <= radius_m or spare_s >= _HAND_OVER_S:
                state.tracked.within_reach_at = at
                zone.changed_orders.add(stop.order_id)
        if visit is None and distance_m <= radius_m and not is_in_turn:
            if before_m <= radius_m or not _may_be_visited_early(zone, state, stops[: index + 1]):
                continue
            visit = Visit(is_out_of_turn=True)
        if (before_m <= radius_m or distance_m <= radius_m) and (visit or is_in_turn):
            visit = visit or Visit()
            if distance_m <= radius_m < before_m and is_in_turn:
                _arrive(zone, visit, stops[index + 1 :])
            _note_stay(zone, driver, state, visit, (before_m, distance_m, step_m), at)
        elif is_in_turn:
            way_m += before_m if origin is driver.position else metres(origin, stop.location)
            origin = stop.location
            spare_s = _spare_s(zone, driver, seconds, way_m + distance_m)
            if (may_have_moved and spare_s >= _HAND_OVER_S) or _stands_near(zone, driver, state, distance_m, at):
                visit = visit or Visit(turned_at_m=distance_m)
                visit.possible_at = at
        if visit:
            _note_heading(visit, distance_m, radius_m)
            visits[stop.kind] = visit
            if visit.fixes_away and visit.possible_at == NOT_YET and state.tracked.doubted_at == NOT_YET:
                del visits[stop.kind]  # Riding past is not a visit.
            zone.changed_orders.add(stop.order_id)
        is_in_turn &= distance_m <= radius_m or _is_possible(visit) or index < len(driver.unconfirmed)


def _spare_s(zone: ZoneState, driver: DriverState, seconds: float, way_m: float) -> float:
    """What a driver in a hurry would have left of this time, after going that far."""
    return seconds - max(0, way_m - 2 * _NOISE_M) / _top_pace_mps(zone, driver)


def _may_be_visited_early(zone: ZoneState, state: OrderState, stops: tuple[Stop, ...]) -> bool:
    """Whether a stay at the last of these stops would be for its own sake."""
    *earlier, stop = stops
    if any(metres(other.location, stop.location) <= _BAD_PIN * zone.settings.stop_radius_m for other in earlier):
        return False
    was_at_restaurant = _is_possible(state.tracked.visits.get("pickup")) or state.tracked.within_reach_at != NOT_YET
    return stop.kind == "pickup" or state.status == "on_board" or was_at_restaurant


def _arrive(zone: ZoneState, visit: Visit, later: tuple[Stop, ...]) -> None:
    """The driver only gets here now, so no earlier gap hid the stops behind this one."""
    if visit.fixes_away >= FIXES_TO_LEAVE or visit.is_out_of_turn or visit.arrived_at == NOT_YET:
        visit.arrived_at, visit.stayed_s, visit.is_out_of_turn, visit.is_explained = NOT_YET, 0, False, False
        for stop in later:
            visits = zone.orders[stop.order_id].tracked.visits
            if stop.kind in visits and visits[stop.kind].arrived_at == NOT_YET:
                del visits[stop.kind]
                zone.changed_orders.add(stop.order_id)


def _note_stay(
    zone: ZoneState, driver: DriverState, state: OrderState, visit: Visit, lengths_m: tuple[float, ...], at: float
) -> None:
    """For a step that begins or ends at the stop. The lengths are from the stop to both ends, and between them."""
    before_m, distance_m, step_m = lengths_m
    radius_m, seconds = (
        zone.settings.stop_radius_m,
        at - max(driver.fix_at, state.assigned_at, driver.available_at or 0),
    )
    is_within = max(before_m, distance_m) <= radius_m
    moved_m = max(0, step_m - _NOISE_M) if is_within else before_m + distance_m
    is_gap = not is_within and seconds > GAP_S
    if not is_gap:
        visit.stayed_s = round(visit.stayed_s + max(0, seconds - moved_m / _pace_mps(zone, driver)), 1)
    # An order that joins a stay can be collected in no time.
    has_joined = before_m <= radius_m and driver.fix_at < state.assigned_at
    visit.is_explained |= has_joined
    if has_joined or is_gap or max(visit.stayed_s, _spare_s(zone, driver, seconds, moved_m)) >= _HAND_OVER_S:
        visit.possible_at = at
    if distance_m <= radius_m:
        visit.last_at = at
        if visit.arrived_at == NOT_YET:
            visit.arrived_at = at


def _stands_near(zone: ZoneState, driver: DriverState, state: OrderState, distance_m: float, at: float) -> bool:
    has_come_to_stand = state.assigned_at < driver.standing_since <= at - _VISIT_S
    if not has_come_to_stand or distance_m > _BAD_PIN * zone.settings.stop_radius_m:
        return False
    has_other_cause = driver.last_stop_at >= driver.standing_since - _VISIT_S
    return not (has_other_cause or any(is_at(zone, driver, stop) for stop in driver.stops))


def _note_heading(visit: Visit, distance_m: float, radius_m: float) -> None:
    if visit.fixes_away >= FIXES_TO_LEAVE:
        visit.turned_at_m = max(visit.turned_at_m, distance_m)
        if distance_m <= max(radius_m, visit.turned_at_m - 2 * radius_m):
            visit.fixes_away, visit.turned_at_m = 0, distance_m
    elif distance_m > max(visit.turned_at_m, radius_m) + _NOISE_M:
        visit.fixes_away += 1
    else:
        visit.fixes_away, visit.turned_at_m = 0, min(visit.turned_at_m, distance_m)
    visit.turned_at_m = round(visit.turned_at_m)


def _is_possible(visit: Visit | None) -> bool:
    return visit is not None and visit.possible_at != NOT_YET


def visit_at(zone: ZoneState, stop: Stop) -> Visit | None:
    return zone.orders[stop.order_id].tracked.visits.get(stop.kind)


def is_at(zone: ZoneState, driver: DriverState, stop: Stop) -> bool:
    return metres(driver.position, stop.location) <= zone.settings.stop_radius_m


def has_stayed(visit: Visit | None) -> bool:
    return visit is not None and visit.stayed_s >= _VISIT_S and visit.last_at > visit.arrived_at


def conclude(close: Lifecycle, driver: DriverState, *, has_signed_off: bool = False) -> None:
    """Completes the stops that were made, and sorts the others into unconfirmed, pinned and still to come."""
    zone = close.zone
    for stop in driver.stops:
        if stop in driver.stops and (visit := visit_at(zone, stop)) and _is_made(close, driver, stop, has_signed_off):
            confirm_earlier(close, driver, stop, visit.last_at)
            complete(close, driver, stop, visit)
    stops = driver.stops
    behind = next((index for index, stop in enumerate(stops) if not _is_behind(zone, driver, stop)), len(stops))
    if behind != len(driver.unconfirmed):
        driver.unconfirmed, driver.approach, driver.sets_out_at = stops[:behind], None, close.now
        zone.set_route(driver, stops[behind:])
    # To send a driver elsewhere from the middle of a visit would look just like the end of it.
    at_hand = (_is_possible(visit_at(zone, stop)) or is_at(zone, driver, stop) for stop in driver.route)
    driver.pinned_stops = next((index for index, is_so in enumerate(at_hand) if not is_so), len(driver.route))
    driver.served_s = _served_s(close, driver) if driver.pinned_stops and is_at(zone, driver, driver.route[0]) else 0


def _served_s(close: Lifecycle, driver: DriverState) -> int:
    half_s = service_s(close.zone, driver.route[0].kind) // 2
    visit = visit_at(close.zone, driver.route[0])
    arrived_at = visit.arrived_at if visit and visit.arrived_at != NOT_YET else driver.fix_at
    free_at = driver.available_at or 0
    # A position that was stated ahead of time holds from `available_at`.
    began_at = free_at if driver.standing_since <= free_at else max(arrived_at, driver.last_stop_at + half_s)
    return int(max(0, min(half_s, close.now - began_at)))


def _is_made(close: Lifecycle, driver: DriverState, stop: Stop, has_signed_off: bool) -> bool:
    zone, state = close.zone, close.zone.orders[stop.order_id]
    visit = state.tracked.visits[stop.kind]
    if stop.kind == "pickup":
        # A driver who reports pickups and has not, or who left before the food was ready, may have left without it.
        is_plain = not driver.reports_progress and visit.last_at + _EARLY_KITCHEN_S >= state.details.ready_at
        return is_plain and not visit.is_out_of_turn and has_stayed(visit) and _has_left(zone, driver, stop, visit)
    if is_next_door(zone, state) and not state.pickup_reported:
        # Waiting for the kitchen looks just the same, so the stay must have had time for both stops.
        is_reported = driver.reports_progress or zone.header.has_reported_pickups
        if is_reported or visit.last_at < _collectable_at(state) + zone.settings.dropoff_service_s:
            return False
    if has_signed_off and is_at(zone, driver, stop):
        return True
    if not has_stayed(visit):
        return False
    if _has_left(zone, driver, stop, visit):
        # Out of turn, a stay as long as a stall may be just that.
        return not visit.is_out_of_turn or visit.stayed_s < zone.settings.dropoff_service_s + 2 * zone.settings.stall_s
    # A driver who stalls at the door may still have the food.
    is_idle = driver.troubled_at < visit.arrived_at and all(is_at(zone, driver, other) for other in driver.route)
    patience_s = max(_IDLE_AT_DOOR_S, 2 * zone.settings.dropoff_service_s) if is_idle else 2 * zone.settings.overdue_s
    is_at_kitchen = any(other.kind == "pickup" and is_at(zone, driver, other) for other in driver.stops)
    return visit.stayed_s >= (2 * zone.settings.overdue_s if is_at_kitchen else patience_s)


def is_next_door(zone: ZoneState, state: OrderState) -> bool:
    return metres(state.details.pickup, state.details.dropoff) <= 2 * zone.settings.stop_radius_m


def _collectable_at(state: OrderState) -> float:
    visit = state.tracked.visits.get("pickup")
    return max(state.details.ready_at, state.assigned_at, visit.arrived_at if visit else NOT_YET)


def _has_left(zone: ZoneState, driver: DriverState, stop: Stop, visit: Visit) -> bool:
    if visit.fixes_away >= FIXES_TO_LEAVE:
        return True
    # The next stop may be too close for the driver ever to get far from this one.
    later = driver.stops[driver.stops.index(stop) + 1 :]
    since = max(visit.last_at, NOT_YET) if visit.arrived_at != NOT_YET else visit.possible_at - GAP_S
    has_gone_on = any((other := visit_at(zone, each)) and other.last_at > since + _HAND_OVER_S for each in later)
    return has_gone_on and not is_at(zone, driver, stop)


def _is_behind(zone: ZoneState, driver: DriverState, stop: Stop) -> bool:
    visit = visit_at(zone, stop)
    if visit is None:
        return False
    if not _is_possible(visit):
        return visit.fixes_away >= FIXES_TO_LEAVE
    is_served = (
        driver.fix_at - max(driver.standing_since, driver.available_at or 0)
        >= zone.settings.dropoff_service_s + _VISIT_S
    )
    state = zone.orders[stop.order_id]
    door = state.tracked.visits.get("dropoff")
    is_at_door = door is not None and door.possible_at == driver.fix_at
    if is_at_door and is_served and (stop.kind == "dropoff" or not driver.reports_progress):
        both_stops_s = zone.settings.pickup_service_s + zone.settings.dropoff_service_s + _VISIT_S
        if state.status == "on_board" or driver.fix_at >= _collectable_at(state) + both_stops_s:
            return True
    return (visit.fixes_away > 0 and has_stayed(visit)) or _has_left(zone, driver, stop, visit)


def confirm_earlier(close: Lifecycle, driver: DriverState, made: Stop, at: float) -> None:
    """Drivers keep to their route, so a stop that was made vouches for the possible ones before it."""
    zone = close.zone
    for stop in driver.stops[: driver.stops.index(made)]:
        visit = visit_at(zone, stop)
        if stop.kind == "pickup":
            # Only its own door proves a pickup.
            if stop.order_id == made.order_id and not zone.orders[stop.order_id].pickup_reported:
                complete(close, driver, stop, visit or Visit(possible_at=at))
        elif visit and _is_possible(visit) and not is_at(zone, driver, stop) and visit.fixes_away:
            state = zone.orders[stop.order_id]
            if is_pickup_in_doubt(driver, state):
                continue
            if visit.arrived_at == NOT_YET and state.tracked.doubted_at == NOT_YET:
                close.alert("unconfirmed", driver, "the driver has gone on, and no fix shows them at the door", state)
            if state.status == "assigned":
                pickup = next(each for each in driver.stops if each.order_id == stop.order_id)
                complete(close, driver, pickup, visit_at(zone, pickup) or visit)
            complete(close, driver, stop, visit)


def complete(close: Lifecycle, driver: DriverState, stop: Stop, visit: Visit) -> None:
    state, settings = close.zone.orders[stop.order_id], close.settings
    if visit.arrived_at == NOT_YET:
        at = visit.possible_at
    elif stop.kind == "pickup":
        # As in a plan, the hand-over is half the service time before the driver leaves.
        at = max(visit.last_at - settings.pickup_service_s // 2, (visit.arrived_at + visit.last_at) / 2)
    else:
        at = min(visit.arrived_at + settings.dropoff_service_s // 2, visit.last_at)
    close.send(StopDone, order_id=stop.order_id, driver_id=driver.driver_id, kind=stop.kind, at=int(at))
    if stop.kind == "pickup":
        note_pickup(close.zone, driver, stop, min(at, _collectable_at(state) + settings.pickup_service_s // 2))
        close.pick_up(state, at)
    else:
        was_expected = driver.reports_progress and close.zone.header.has_reported_pickups
        if was_expected and not state.pickup_reported and state.tracked.doubted_at == NOT_YET:
            close.alert("unconfirmed", driver, "the driver reports their stops, and reported none of this order", state)
        close.deliver(state, at, is_reported=False)
    driver.last_stop_at = max(driver.last_stop_at, visit.last_at)


def note_pickup(zone: ZoneState, driver: DriverState, made: Stop, at: float) -> None:
    """The stay at the restaurant proves no drop-off next door, and only that one of its orders was collected."""
    door = zone.orders[made.order_id].tracked.visits.get("dropoff")
    if door and door.arrived_at < at:
        door.stayed_s = max(0, min(door.stayed_s, door.last_at - at - zone.settings.pickup_service_s // 2))
    reach_m = 2 * zone.settings.stop_radius_m
    together = [
        stop
        for stop in driver.stops
        if stop.kind == "pickup" and metres(stop.location, made.location) <= reach_m and visit_at(zone, stop)
    ]
    for stop in together if len(together) > 1 else ():
        zone.orders[stop.order_id].tracked.visits["pickup"].is_explained = True
        zone.changed_orders.add(stop.order_id)


def may_have_food(zone: ZoneState, driver: DriverState, state: OrderState, until: float) -> bool:
    """Whether the driver has collected the order, or could have by `until`."""
    if state.status == "on_board" or state.tracked.is_reminder:
        return True
    order, visit = state.details, state.tracked.visits.get("pickup")
    distance_m = metres(driver.position, order.pickup)
    is_ready = order.ready_at <= until + _EARLY_KITCHEN_S
    if (visit and _is_possible(visit)) or state.tracked.within_reach_at + _EARLY_KITCHEN_S >= order.ready_at > 0:
        # Who still waits at the restaurant for food that is not due has none.
        return is_ready or distance_m > zone.settings.stop_radius_m
    is_standing = driver.fix_at - driver.standing_since >= _VISIT_S and until - driver.fix_at <= GAP_S
    if is_standing and distance_m > zone.settings.stop_radius_m:
        return False
    unseen_s = until - max(driver.fix_at, state.assigned_at)
    return is_ready and unseen_s >= _HAND_OVER_S + max(0, distance_m - _NOISE_M) / _top_pace_mps(zone, driver)


def would_have_said(driver: DriverState, state: OrderState) -> bool:
    """The driver reports pickups, has not reported this one, and made no stay that only it explains."""
    visit = state.tracked.visits.get("pickup")
    is_explained = visit is None or visit.is_explained or not has_stayed(visit)
    return state.status == "assigned" and driver.reports_progress and is_explained


def is_pickup_in_doubt(driver: DriverState, state: OrderState) -> bool:
    """The driver may never have taken this order up. Nothing shows a pickup that their other work does not explain."""
    if state.pickup_reported or state.tracked.is_reminder:
        return False
    visit = state.tracked.visits.get("pickup")
    return driver.reports_progress or visit is None or visit.is_explained or not has_stayed(visit)


def could_reach(zone: ZoneState, driver: DriverState, place: Point, until: float, within_m: float) -> bool:
    return _spare_s(zone, driver, until - driver.fix_at, metres(driver.position, place) - within_m) >= 0
