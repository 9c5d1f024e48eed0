"""The chance that each open stop was made, from the driver's stays, gaps and way. `actions` draws on it.

A stay's odds are the product of how well its place fits the stop, how long it is beside a usual visit, and whether
the stop was next. Where no stay shows, a gap or a near pass still leaves a small chance.
"""

import math

from msgspec.structs import replace

from dispatcher.engine.fixes.phones import RIVAL_S
from dispatcher.engine.fixes.stays import GAP_S
from dispatcher.geometry import Point, metres
from dispatcher.planning.model import Stop
from dispatcher.zone import learning
from dispatcher.zone.fleet import STARTING
from dispatcher.zone.state import NOT_YET, DriverState, Evidence, OrderState, Stay, Visit, ZoneState

POSSIBLE, LIKELY, SURE, CERTAIN = 0.04, 0.2, 0.8, 0.95

# A pin may be this far off, with a tail that has this weight beside the right place.
PIN_ERROR_M, _WRONG_PIN = {"pickup": 250, "dropoff": 210}, 0.12
# No stay counts beyond the first of these, and no pass beyond the second.
_RANGE_M, NEAR_M = 450, 350
# At the pin, a stay of this share of the usual one has even odds. They grow with its square, up to the usual length.
_EVEN_SHARE = 1 / 12
_OUT_OF_TURN, _SHARED, _TOO_EARLY = 0.05, 0.9, 0.3
# A stay is blurred by half from here.
_BLUR_M, _VAGUE_S_PER_M = 160, 2
# Away from the pin, a wait that outlasts the kitchen by this much fades: it is likelier a stall.
_LONGEST_WAIT_S, _FADING_S = 600, 120
# A kitchen may be done this long before its stated time.
EARLY_KITCHEN_S = 120
# Unseen, a driver may have been this much faster than usual, and a hand-over this quick.
_HURRY, _HAND_OVER_S = 1.6, 25


def evidence_of(zone: ZoneState, stop: Stop) -> Evidence:
    """To change it."""
    zone.changed_orders.add(stop.order_id)
    known = zone.orders[stop.order_id].tracked.evidence
    if stop.kind not in known:
        driver = zone.drivers[zone.orders[stop.order_id].driver_id or ""]
        distance_m = round(metres(driver.position, stop.location))
        known[stop.kind] = Evidence(nearest_m=distance_m, farthest_m=distance_m)
    return known[stop.kind]


def allow(zone: ZoneState, stop: Stop, chance: float, at: float) -> None:
    """There was room for a visit that no stay shows."""
    evidence = evidence_of(zone, stop)
    evidence.unseen, evidence.unseen_at = max(evidence.unseen, chance), at


def weigh_past(zone: ZoneState, driver: DriverState, stay: Stay) -> None:
    for stop, visit in _weigh(zone, driver, stay):
        if visit:
            evidence = evidence_of(zone, stop)
            if stop.kind == "pickup" and visit.chance >= SURE and not (evidence.past and evidence.past.chance >= LIKELY):
                # The food is only collected now.
                zone.orders[stop.order_id].tracked.evidence.pop("dropoff", None)
            evidence.present, evidence.nearest_m = None, min(evidence.nearest_m, visit.off_m)
            if not evidence.past or visit.chance >= min(evidence.past.chance, CERTAIN):
                evidence.past = visit


def weigh_present(zone: ZoneState, driver: DriverState) -> None:
    """The stay under way is weighed anew at each close. A phone that is overdue may be in one."""
    stay = driver.stay
    if zone.now - driver.fix_at > 60 and (driver.available_at or 0) < driver.fix_at:
        phone = zone.fleet.phone(driver.driver_id)
        if zone.now - driver.fix_at > min(2 * phone["interval_s"] + 30, zone.fleet.timeout_s(driver.driver_id, may_rest=False)):
            stay = stay or Stay(driver.fix_at, 0, driver.position, min(_BLUR_M, float(phone["step_m"])))
            stay = replace(stay, ended_at=zone.now, is_unheard=True)
    for stop, visit in _weigh(zone, driver, stay) if stay else [(stop, None) for stop in driver.stops]:
        known = zone.orders[stop.order_id].tracked.evidence.get(stop.kind)
        if visit or (known and known.present):
            evidence_of(zone, stop).present = visit


def _weigh(zone: ZoneState, driver: DriverState, stay: Stay) -> list[tuple[Stop, Visit | None]]:
    stops = driver.stops
    distances_m = [metres(stay.place, stop.location) for stop in stops]
    fits = [_fit(zone, stay, stop, distance_m) for stop, distance_m in zip(stops, distances_m, strict=True)]
    if not any(fits):
        return [(stop, None) for stop in stops]
    # The stop that was made last explains a stay that began before it.
    is_left_over = stay.began_at <= driver.last_stop_at
    # Between the fixes of a phone that would report standing, slow traffic looks like a stay.
    is_quiet = zone.fleet.is_quiet(driver.driver_id)
    vague_s, weighed, turn = 0 if is_quiet else _VAGUE_S_PER_M * max(0, stay.blur_m - 15), [], 1.0
    for stop, distance_m, fit in zip(stops, distances_m, fits, strict=True):
        state, visit = zone.orders[stop.order_id], None
        if fit and stay.ended_at >= state.assigned_at:
            rival = max((each for other, each in zip(stops, fits, strict=True) if other.order_id != stop.order_id), default=0)
            is_shared = is_left_over or 2 * rival > fit or stay.began_at < state.assigned_at
            odds = fit * _length_odds(zone, state, stop, stay, vague_s) * turn / (1 + (stay.blur_m / _BLUR_M) ** 4)
            odds = min(1, odds / 10) if stay.is_unheard and not is_quiet else odds
            chance = odds / (1 + odds) * min(1, 2 * fit / max(fits)) * _doubts(zone, state, stop, stay, is_shared)
            visit = Visit(stay, round(chance, 3), round(distance_m), is_shared) if chance >= 0.001 else None
        weighed.append((stop, visit))
        if not (visit and visit.chance >= POSSIBLE) and state.tracked.chance(stop.kind) < POSSIBLE and not fit:
            turn = _OUT_OF_TURN
    return weighed


def _fit(zone: ZoneState, stay: Stay, stop: Stop, distance_m: float) -> float:
    """1 at the stop, with a heavy tail, since pins are wrong. A restaurant's learned place takes the tail's weight."""
    radius_m, slack_m = zone.settings.stop_radius_m, 0.7 * stay.blur_m
    if (off_m := max(0, distance_m - slack_m)) > max(_RANGE_M, radius_m):
        return 0
    tail = _WRONG_PIN * math.exp(-((off_m / PIN_ERROR_M[stop.kind]) ** 4))
    if stop.kind == "pickup":
        state = zone.orders[stop.order_id]
        overlong_s = stay.ended_at - max(stay.began_at, state.assigned_at, stop.ready_at or 0) - _LONGEST_WAIT_S
        # Who was here before the offer is at the restaurant only by luck.
        tail *= math.exp(-max(0, overlong_s) / _FADING_S) * (0.05 if stay.began_at < state.assigned_at else 1)
        if kitchen := learning.placed_kitchen(zone, state):
            tail /= max(1, kitchen.lead - 1)
            off_m = min(off_m, max(0, metres(stay.place, kitchen.place or stop.location) - slack_m))
    if radius_m != STARTING.stop_radius_m:
        return 1 if distance_m <= radius_m else tail
    return min(1, math.exp(-((off_m / radius_m) ** 2)) + tail)


def _length_odds(zone: ZoneState, state: OrderState, stop: Stop, stay: Stay, vague_s: float) -> float:
    began_at = stay.began_at if stop.kind == "pickup" else servable_at(zone, state, stay)
    share = max((stay.ended_at - began_at) / 5, stay.ended_at - began_at - vague_s, 0) / max(30, learning.service_s(zone, stop.kind))
    return (min(1, share) / _EVEN_SHARE) ** 2


def servable_at(zone: ZoneState, state: OrderState, stay: Stay) -> float:
    """From when a stay may be for the order's door. Waiting for a kitchen next door looks just the same."""
    order, attempt = state.details, state.tracked
    at = max(stay.began_at, state.assigned_at, attempt.picked_up_at, (order.deliver_after or 0) - EARLY_KITCHEN_S)
    if is_at_kitchen(state, stay):
        return max(at, order.ready_at) + zone.settings.pickup_service_s
    return at


def is_at_kitchen(state: OrderState, stay: Stay) -> bool:
    """Whether this stay, if any, must be the one in which the order was collected."""
    visit = state.tracked.visit("pickup")
    has_come_from_it = visit is not None and visit.chance >= LIKELY and visit.stay.ended_at <= stay.began_at
    return state.status == "assigned" and not has_come_from_it and metres(stay.place, state.details.pickup) <= 150


def _doubts(zone: ZoneState, state: OrderState, stop: Stop, stay: Stay, is_shared: bool) -> float:
    """What is left of a chance, when something speaks against a stay that fits."""
    radius_m = zone.settings.stop_radius_m
    if radius_m != STARTING.stop_radius_m and metres(stay.place, stop.location) > radius_m:
        return 0.5
    if stop.kind == "pickup":
        return _TOO_EARLY if stay.ended_at + EARLY_KITCHEN_S < state.details.ready_at else _SHARED if is_shared else 1
    # Nothing may show that the driver ever took this order up.
    collected = 1 if state.pickup_reported else state.tracked.chance("pickup")
    return 0.5 if collected < (CERTAIN if is_shared else 0 if is_at_kitchen(state, stay) else POSSIBLE) else 1


def weigh_gap(zone: ZoneState, driver: DriverState, start: tuple[float, Point], end: tuple[float, Point]) -> None:
    """A gap may hide the stops that a driver in a hurry could have made in it."""
    (began_at, origin), (ended_at, arrival) = start, end
    for stop in driver.stops:
        state = zone.orders[stop.order_id]
        if stop.kind == "dropoff" and state.status == "assigned" and state.tracked.chance("pickup") < POSSIBLE:
            continue
        way_m = metres(origin, stop.location) + metres(stop.location, arrival)
        if _has_time(zone, driver, ended_at - max(began_at, state.assigned_at), way_m - 2 * PIN_ERROR_M[stop.kind]):
            on_the_way = way_m < metres(origin, arrival) + PIN_ERROR_M[stop.kind]
            allow(zone, stop, LIKELY if on_the_way else POSSIBLE, ended_at)


def weigh_way(zone: ZoneState, driver: DriverState, origin: Point) -> None:
    """Notes how near each stop the driver came since `origin`. Who turns away from close by may have been there."""
    step_m, is_in_turn = metres(origin, driver.position), True
    for stop in driver.stops if step_m and (driver.available_at or 0) <= driver.fix_at else ():
        state, distance_m = zone.orders[stop.order_id], metres(driver.position, stop.location)
        known, near_m = state.tracked.evidence.get(stop.kind), max(NEAR_M, zone.settings.stop_radius_m)
        was_in_turn, is_in_turn = is_in_turn, False
        if known is None and (distance_m > near_m + step_m or not (was_in_turn or stop.kind == "pickup")):
            continue
        # The height of the triangle, if its foot lies on the step.
        before_m = metres(origin, stop.location)
        along_m = min(step_m, max(0, (step_m**2 + distance_m**2 - before_m**2) / (2 * step_m)))
        nearest_m = math.sqrt(max(0, distance_m**2 - along_m * (distance_m**2 - before_m**2 + step_m**2) / step_m + along_m**2))
        if stop.kind == "pickup":
            is_due = (stop.ready_at or 0) <= driver.fix_at + EARLY_KITCHEN_S
        else:
            is_due = was_in_turn
        if known is None and (nearest_m > near_m or not is_due):
            continue
        evidence = evidence_of(zone, stop)
        if nearest_m < evidence.nearest_m:
            evidence.nearest_m, evidence.farthest_m = round(nearest_m), evidence.farthest_m * (stop in driver.unconfirmed)
        evidence.farthest_m = max(evidence.farthest_m, round(distance_m))
        if is_due and not evidence.unseen and evidence.nearest_m <= min(near_m, distance_m - 100):
            allow(zone, stop, POSSIBLE, driver.fix_at)
        is_in_turn = was_in_turn and evidence.chance >= POSSIBLE


def may_have_food(zone: ZoneState, driver: DriverState, state: OrderState, until: float) -> bool:
    """Whether the driver may have collected the order, or could have by `until`."""
    evidence = state.tracked.evidence.get("pickup")
    if state.status == "on_board" or state.tracked.chance("dropoff") >= POSSIBLE:
        return True
    if state.details.ready_at > until + EARLY_KITCHEN_S:
        # Who still waits at the restaurant for food that is not due has none.
        return bool(evidence and not evidence.present and evidence.chance >= POSSIBLE)
    distance_m = metres(driver.position, state.details.pickup)
    if (evidence and evidence.chance >= POSSIBLE) or distance_m <= zone.settings.stop_radius_m:
        return True
    if until - zone.fleet.phone(driver.driver_id)["conflict_at"] < RIVAL_S:
        return True
    if is_standing(zone, driver, until):
        return False
    return _has_time(zone, driver, until - max(driver.fix_at, state.assigned_at), distance_m - PIN_ERROR_M["pickup"])


def is_standing(zone: ZoneState, driver: DriverState, until: float) -> bool:
    """Whether the phone shows it. A quiet one does by its silence, unless the driver had set out."""
    if until - driver.fix_at <= GAP_S and driver.fix_at - driver.standing_since >= 50:
        return True
    is_resting = driver.standing_since <= driver.sets_out_at and zone.fleet.is_quiet(driver.driver_id)
    return is_resting and zone.header.feed_silent_since == NOT_YET


def planned_pace_mps(zone: ZoneState, driver: DriverState) -> float:
    return (driver.speed_mps or zone.settings.speed_mps) / zone.settings.detour


def _has_time(zone: ZoneState, driver: DriverState, seconds: float, way_m: float) -> bool:
    pace_mps = max(zone.fleet.phone(driver.driver_id)["pace_mps"], planned_pace_mps(zone, driver))
    return bool(seconds >= _HAND_OVER_S + max(0, way_m) / (_HURRY * pace_mps))
