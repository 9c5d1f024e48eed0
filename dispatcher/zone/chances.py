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

POSSIBLE, LIKELY, DOUBTFUL, SURE, CERTAIN = 0.04, 0.2, 0.45, 0.8, 0.95

# A pin may be this far off, with a tail that has this weight beside the right place.
PIN_ERROR_M, _WRONG_PIN = {"pickup": 250, "dropoff": 210}, 0.12
# No stay counts beyond the first of these, and no pass beyond the second.
_RANGE_M, NEAR_M = 450, 350
# At the pin, a stay of this share of the usual one has even odds. They grow with its square, up to the usual length.
_EVEN_SHARE = 1 / 12
_OUT_OF_TURN, _RED_LIGHT_S, _SHARED, _TOO_EARLY = 0.3, 35, 0.9, 0.3
_UNCOLLECTED = 0.04
# A stay is blurred by half from here.
_BLUR_M, _SHARP_M, _VAGUE_S_PER_M = 160, 15, 2
# Away from the pin, a wait that outlasts the kitchen by this much fades: it is likelier a stall.
_LONGEST_WAIT_S, _FADING_S = 600, 120
_MISSED_REPORTS = 0.01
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
    for stop, visit in zip(driver.stops, _weigh(zone, driver, stay), strict=True):
        if visit:
            evidence = _evidence_for(zone, stop, visit)
            evidence.present, evidence.nearest_m = None, min(evidence.nearest_m, visit.off_m)
            if not evidence.past or visit.chance >= min(evidence.past.chance, CERTAIN):
                evidence.past = visit


def weigh_present(zone: ZoneState, driver: DriverState, *, has_signed_off: bool = False) -> None:
    """The stay under way is weighed anew at each close. A phone that is overdue may be in one."""
    stay, stops, silent_s = driver.stay, driver.stops, zone.now - driver.fix_at
    if has_signed_off:
        # Who ends their day at a door has been there for long enough.
        blur_m = float(zone.fleet.phone(driver.driver_id)["step_m"]) * zone.fleet.is_quiet(driver.driver_id)
        stay = stay or Stay(driver.fix_at, 0, driver.position, min(_BLUR_M, blur_m) / 2)
        stay = replace(stay, ended_at=max(stay.ended_at, stay.began_at + learning.service_s(zone, "dropoff")))
    visits = _weigh(zone, driver, stay) if stay else [None] * len(stops)
    if silent_s > 60 and (driver.available_at or 0) < driver.fix_at:
        phone = zone.fleet.phone(driver.driver_id)
        if silent_s > min(2 * phone["interval_s"] + 30, zone.fleet.timeout_s(driver.driver_id, may_rest=False)):
            stay = stay or Stay(driver.fix_at, 0, driver.position, min(_BLUR_M, float(phone["step_m"])))
            guesses = _weigh(zone, driver, replace(stay, ended_at=zone.now, is_unheard=True))
            visits = [
                replace(guess, chance=max(guess.chance, seen.chance))
                if guess and seen and guess.chance >= LIKELY
                else guess or seen
                for guess, seen in zip(guesses, visits, strict=True)
            ]
    for stop, visit in zip(stops, visits, strict=True):
        if visit:
            _evidence_for(zone, stop, visit).present = visit
        elif (known := zone.orders[stop.order_id].tracked.evidence.get(stop.kind)) and known.present:
            evidence_of(zone, stop).present = None


def _evidence_for(zone: ZoneState, stop: Stop, visit: Visit) -> Evidence:
    evidence, known = evidence_of(zone, stop), zone.orders[stop.order_id].tracked.evidence
    if stop.kind == "pickup" and visit.chance >= 0.5 > max(
        evidence.unseen, evidence.past.chance if evidence.past else 0
    ):
        # The food is only collected now, so no earlier stay was for its door.
        door = known.get("dropoff")
        if door and not door.present and door.chance < 0.5 and not zone.orders[stop.order_id].tracked.reminders:
            del known["dropoff"]
    return evidence


def _weigh(zone: ZoneState, driver: DriverState, stay: Stay) -> list[Visit | None]:
    stops = driver.stops
    fits = [_fit(zone, stay, stop) for stop in stops]
    visits: list[Visit | None] = [None] * len(stops)
    if not any(fits):
        return visits
    is_quiet = zone.fleet.is_quiet(driver.driver_id)
    # Between the fixes of a phone that would report standing, slow traffic looks like a stay.
    vague_s = 0 if is_quiet else _VAGUE_S_PER_M * max(0, stay.blur_m - _SHARP_M) + min(25, max(0, stay.step_s - 20) / 2)
    chances: list[float] = []
    for index, (stop, fit) in enumerate(zip(stops, fits, strict=True)):
        state = zone.orders[stop.order_id]
        chances.append(1 if index < len(driver.unconfirmed) else state.tracked.chance(stop.kind))
        if not fit or stay.ended_at < state.assigned_at:
            continue
        others = [place for place, other in enumerate(stops) if other.order_id != stop.order_id]
        # Another stop may explain the stay: one beside this, or the one that was made last.
        rival = max(
            (fits[place] for place in others if stop.kind == "dropoff" or stops[place].location != stop.location),
            default=0,
        )
        is_contested = 4 * rival > fit or stay.began_at <= driver.last_stop_at
        is_shared = is_contested or stay.began_at <= state.assigned_at or any(fits[place] == fit for place in others)
        is_in_turn = all(chances[place] >= LIKELY for place in others if place < index)
        odds = (
            (fit**2 if is_contested else fit) * (1 if is_in_turn else _OUT_OF_TURN) / (1 + (stay.blur_m / _BLUR_M) ** 4)
        )
        lost_s = vague_s + (0 if is_in_turn else _RED_LIGHT_S)
        odds *= (
            _pickup_odds(zone, stay, lost_s)
            if stop.kind == "pickup"
            else _door_odds(zone, state, stay, lost_s, rival > fit)
        )
        odds = min(1, odds / 10) if stay.is_unheard and not is_quiet else odds
        chance = odds / (1 + odds) * min(1, 2 * fit / max(fits), _ceiling(zone, state, stop, stay, is_shared))
        if chance >= 0.001:
            visits[index] = Visit(stay, round(chance, 3), round(metres(stay.place, stop.location)), is_shared)
            chances[index] = max(chances[index], chance)
    return visits


def _fit(zone: ZoneState, stay: Stay, stop: Stop) -> float:
    """1 at the stop, with a heavy tail, since pins are wrong. A restaurant's learned place takes the tail's weight."""
    radius_m, slack_m, distance_m = zone.settings.stop_radius_m, 0.7 * stay.blur_m, metres(stay.place, stop.location)
    if (off_m := max(0, distance_m - slack_m)) > max(_RANGE_M, radius_m):
        return 0
    tail = _WRONG_PIN * math.exp(-((off_m / PIN_ERROR_M[stop.kind]) ** 4))
    if stop.kind == "pickup":
        state = zone.orders[stop.order_id]
        overlong_s = stay.ended_at - max(stay.began_at, state.assigned_at, stop.ready_at or 0) - _LONGEST_WAIT_S
        tail *= math.exp(-max(0, overlong_s) / _FADING_S)
        if stay.began_at < state.assigned_at:
            # Who was here before the offer is at the restaurant only by luck.
            tail *= 0.05
        if kitchen := learning.placed_kitchen(zone, state):
            tail /= max(1, kitchen.lead - 1)
            off_m = min(off_m, max(0, metres(stay.place, kitchen.place or stop.location) - slack_m))
    if radius_m != STARTING.stop_radius_m:
        return 1 if distance_m <= radius_m else tail
    return min(1, math.exp(-((off_m / radius_m) ** 2)) + tail)


def _pickup_odds(zone: ZoneState, stay: Stay, vague_s: float) -> float:
    return _length_odds(stay.ended_at - stay.began_at, vague_s, learning.service_s(zone, "pickup"))


def _door_odds(zone: ZoneState, state: OrderState, stay: Stay, vague_s: float, is_second: bool) -> float:
    """A door is only as good as its pickup. The second of two that are side by side takes time of its own."""
    usual_s = learning.service_s(zone, "dropoff")
    collected = 1 if is_at_kitchen(state, stay) else _collected(state)
    seconds = stay.ended_at - servable_at(zone, state, stay)
    return _length_odds(seconds, vague_s + 0.7 * usual_s * is_second, usual_s) * max(_UNCOLLECTED, collected**1.5)


def _collected(state: OrderState) -> float:
    """A driver who was asked again, and could have the food, goes to the door only with it."""
    chance = state.tracked.chance("pickup")
    return (
        1 if state.pickup_reported else max(chance, SURE) if state.tracked.reminders and chance >= POSSIBLE else chance
    )


def _length_odds(seconds: float, vague_s: float, usual_s: float) -> float:
    return (min(1, max(0, seconds / 5, seconds - vague_s) / max(30, usual_s)) / _EVEN_SHARE) ** 2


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
    return (
        state.status == "assigned"
        and not has_come_from_it
        and metres(stay.place, state.details.pickup) <= 150 + stay.blur_m
    )


def _ceiling(zone: ZoneState, state: OrderState, stop: Stop, stay: Stay, is_shared: bool) -> float:
    """What a stay can show at most, however well it fits."""
    radius_m, collected = zone.settings.stop_radius_m, _collected(state)
    if radius_m != STARTING.stop_radius_m and metres(stay.place, stop.location) > radius_m:
        return DOUBTFUL
    if stop.kind == "pickup":
        return (
            _TOO_EARLY
            if stay.ended_at + 2.5 * EARLY_KITCHEN_S < state.details.ready_at
            else _SHARED
            if is_shared
            else 1
        )
    # Nothing may show that the driver ever took this order up.
    if is_at_kitchen(state, stay):
        return DOUBTFUL if is_shared else 1
    has_time_for_both = stay.ended_at - servable_at(zone, state, stay) >= 1.6 * learning.service_s(zone, "dropoff")
    return DOUBTFUL if collected < (POSSIBLE if not is_shared else SURE if has_time_for_both else CERTAIN) else 1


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
    step_m, near_m, is_next = metres(origin, driver.position), max(NEAR_M, zone.settings.stop_radius_m), True
    for stop in driver.stops if step_m and (driver.available_at or 0) <= driver.fix_at else ():
        known = zone.orders[stop.order_id].tracked.evidence.get(stop.kind)
        is_behind = known is not None and stop in driver.unconfirmed
        is_in_turn, is_next = is_next, is_next and known is not None and (is_behind or known.chance >= LIKELY)
        is_due = (stop.ready_at or 0) <= driver.fix_at + EARLY_KITCHEN_S if stop.kind == "pickup" else is_in_turn
        if known is None and not is_due:
            continue
        nearest_m = distance_m = metres(driver.position, stop.location)
        if distance_m <= near_m + step_m:
            # The height of the triangle, if its foot lies on the step.
            along_m = (step_m**2 + distance_m**2 - metres(origin, stop.location) ** 2) / (2 * step_m)
            nearest_m = math.sqrt(max(0, distance_m**2 - along_m**2)) if 0 < along_m < step_m else distance_m
        if known is None and nearest_m > near_m:
            continue
        evidence = evidence_of(zone, stop)
        if nearest_m < evidence.nearest_m:
            evidence.nearest_m, evidence.farthest_m = round(nearest_m), evidence.farthest_m * is_behind
        evidence.farthest_m = max(evidence.farthest_m, round(distance_m))
        if is_due and not evidence.unseen and evidence.nearest_m <= min(near_m, distance_m - 100):
            allow(zone, stop, POSSIBLE, driver.fix_at)
        if not (is_in_turn or is_behind) and evidence.chance < LIKELY and (evidence.unseen or not is_due):
            # To ride away from a later stop is not to leave it behind.
            evidence.nearest_m = round(distance_m)


def may_have_food(zone: ZoneState, driver: DriverState, state: OrderState, until: float) -> bool:
    """Whether the driver may have collected the order, or could have by `until`."""
    evidence = state.tracked.evidence.get("pickup")
    if state.status == "on_board" or state.tracked.chance("dropoff") >= POSSIBLE:
        return True
    if state.details.ready_at > until + EARLY_KITCHEN_S:
        # Who still waits at the restaurant for food that is not due has none.
        return bool(evidence and not evidence.present and evidence.chance >= POSSIBLE)
    distance_m = metres(driver.position, state.details.pickup)
    if (
        evidence and evidence.chance >= POSSIBLE and not would_have_said(zone, driver, evidence)
    ) or distance_m <= zone.settings.stop_radius_m:
        return True
    if until - zone.fleet.phone(driver.driver_id)["conflict_at"] < RIVAL_S:
        return True
    is_seen = until - driver.fix_at <= GAP_S
    if is_standing(zone, driver, until) and (
        is_seen or distance_m > NEAR_M + zone.fleet.phone(driver.driver_id)["step_m"]
    ):
        return False
    return _has_time(zone, driver, until - max(driver.fix_at, state.assigned_at), distance_m - PIN_ERROR_M["pickup"])


def would_have_said(zone: ZoneState, driver: DriverState, pickup: Evidence) -> bool:
    """Reports are all but never missed here, later ones have come, and the driver stayed for no sake of this order's."""
    header, visit = zone.header, pickup.visit
    if not driver.reports_progress or header.missed_reports > _MISSED_REPORTS or pickup.present:
        return False
    is_explained = visit is None or visit.is_shared or visit.chance < SURE
    return is_explained and header.reported_until >= max(
        pickup.unseen_at, pickup.past.stay.ended_at if pickup.past else 0
    )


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
