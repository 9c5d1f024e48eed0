"""The chance that each open stop was made, from the driver's stays, gaps and way.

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
from dispatcher.zone.state import NOT_YET, DriverState, Evidence, OrderState, PoolState, Stay, Visit

POSSIBLE, LIKELY, DOUBTFUL, EVEN, SURE, CERTAIN = 0.04, 0.2, 0.45, 0.5, 0.8, 0.95

# A pin may be about this far off. Such a place fits this well beside the right one.
PIN_ERROR_M, _WRONG_PIN = {"pickup": 250, "dropoff": 210}, 0.12
# No stay counts beyond the first of these, and no pass beyond the second. A driver has left after the third.
_RANGE_M, NEAR_M, LEFT_M = 450, 350, 100
# At the pin, a stay of this share of the usual one has even odds. They grow with its square, up to the usual length.
_EVEN_SHARE = 1 / 12
# What is left of the odds out of turn, with no pickup to show, and for a stay that began before the offer.
_OUT_OF_TURN, _UNCOLLECTED, _BY_LUCK = 0.3, 0.04, 0.05
# The best chance of a pickup whose stay has another cause too, and of one that ended long before the food was due.
_SHARED, _TOO_EARLY, _TOO_EARLY_S = 0.9, 0.3, 300
# A blur of this much halves the odds. Any beyond a sharp one may be slow traffic, and out of turn so may a red light.
_BLUR_M, _SHARP_M, _SLOW_S_PER_M, _RED_LIGHT_S = 160, 15, 2, 35
# Away from the pin, a wait that outlasts the kitchen by this much fades: it is likelier a stall.
_LONGEST_WAIT_S, _FADING_S = 600, 120
# A kitchen may be done this long before its stated time.
_EARLY_S = 120
# Unseen, a driver may have been this much faster than usual, and a hand-over this quick.
_HURRY, _HAND_OVER_S = 1.6, 25
# A missing report proves something only where fewer than this share go missing.
_MISSED_REPORTS = 0.01


def evidence_of(pool: PoolState, driver: DriverState, stop: Stop) -> Evidence:
    """To change it."""
    pool.changed_orders.add(stop.order_id)
    known = pool.orders[stop.order_id].tracked.evidence
    if stop.kind not in known:
        known[stop.kind] = Evidence()
        known[stop.kind].measure_from(metres(driver.position, stop.location))
    return known[stop.kind]


def allow(pool: PoolState, driver: DriverState, stop: Stop, chance: float, at: float) -> None:
    """There was room for a visit that no stay shows."""
    evidence = evidence_of(pool, driver, stop)
    evidence.unseen, evidence.unseen_at = max(evidence.unseen, chance), at


def weigh_past(pool: PoolState, driver: DriverState, stay: Stay) -> None:
    for index, visit in _weigh(pool, driver, stay).items():
        evidence = _evidence_for(pool, driver, driver.stops[index], visit)
        evidence.present, evidence.nearest_m = None, min(evidence.nearest_m, visit.off_m)
        if not evidence.past or visit.chance >= min(evidence.past.chance, CERTAIN):
            evidence.past = visit


def weigh_present(pool: PoolState, driver: DriverState, signed_off_at: float | None = None) -> None:
    """The stay under way is weighed anew at each close. A phone that is overdue may be in one."""
    stay = driver.stay
    if signed_off_at is not None:
        stay = _last_stay(pool, driver, signed_off_at)
    visits = _weigh(pool, driver, stay) if stay else {}
    silent_s = pool.heard_until - driver.fix_at
    is_unheard = silent_s > 60 and (driver.available_at or 0) < driver.fix_at
    if is_unheard and pool.header.feed_silent_since == NOT_YET and silent_s > pool.fleet.overdue_s(driver.driver_id):
        stay = stay or Stay(driver.fix_at, 0, driver.position, _unseen_m(pool, driver))
        for index, guess in _weigh(pool, driver, replace(stay, ended_at=pool.heard_until, is_unheard=True)).items():
            is_seen = index in visits and guess.chance >= LIKELY
            visits[index] = replace(guess, chance=max(guess.chance, visits[index].chance)) if is_seen else guess
    for index, stop in enumerate(driver.stops):
        if index in visits:
            _evidence_for(pool, driver, stop, visits[index]).present = visits[index]
        elif pool.orders[stop.order_id].tracked.present(stop.kind):
            evidence_of(pool, driver, stop).present = None


def _last_stay(pool: PoolState, driver: DriverState, signed_off_at: float) -> Stay | None:
    """A quiet phone has stood until its sign-off. Who ends their day right at a door has been there long enough."""
    stay, radius_m = driver.stay, pool.settings.stop_radius_m
    if here := [stop for stop in driver.stops if metres(driver.position, stop.location) <= radius_m]:
        stay = stay or Stay(driver.fix_at, 0, driver.position)
        return replace(stay, ended_at=max(signed_off_at, stay.began_at + pool.service_s(here[0].zone, "dropoff")))
    if pool.fleet.is_quiet(driver.driver_id):
        return replace(stay or Stay(driver.fix_at, 0, driver.position, _unseen_m(pool, driver)), ended_at=signed_off_at)
    return stay


def _unseen_m(pool: PoolState, driver: DriverState) -> float:
    """How far the driver may have come since their last fix, before they stopped."""
    return min(_BLUR_M, float(pool.fleet.phone(driver.driver_id)["step_m"]))


def _evidence_for(pool: PoolState, driver: DriverState, stop: Stop, visit: Visit) -> Evidence:
    evidence, attempt = evidence_of(pool, driver, stop), pool.orders[stop.order_id].tracked
    if stop.kind == "pickup" and "dropoff" in attempt.evidence and not attempt.present("dropoff"):
        # If the food is only collected now, no earlier stay was for its door.
        is_first = max(evidence.unseen, evidence.past.chance if evidence.past else 0) < EVEN <= visit.chance
        if is_first and attempt.chance("dropoff") < SURE and not (attempt.reminders and visit.is_shared):
            del attempt.evidence["dropoff"]
    return evidence


def _weigh(pool: PoolState, driver: DriverState, stay: Stay) -> dict[int, Visit]:
    """By the stop's place in the route."""
    stops, slack_m, visits = driver.stops, 0.7 * stay.blur_m, dict[int, Visit]()
    range_m = max(_RANGE_M, pool.settings.stop_radius_m) + slack_m
    distances_m = {at: far for at, stop in enumerate(stops) if (far := metres(stay.place, stop.location)) <= range_m}
    if not distances_m:
        return visits
    fits = {at: _fit(pool, stay, stops[at], distance_m, slack_m) for at, distance_m in distances_m.items()}
    is_quiet, best_fit = pool.fleet.is_quiet(driver.driver_id), max(fits.values())
    # Between the fixes of a phone that would report standing, slow traffic looks like a stay.
    slow_s = 0 if is_quiet else _SLOW_S_PER_M * max(0, stay.blur_m - _SHARP_M) + min(20, max(0, stay.step_s - 35))
    for index, fit in fits.items():
        stop, state = stops[index], pool.orders[stops[index].order_id]
        if not fit or stay.ended_at < state.assigned_at:
            continue
        # Another order's stop may explain the stay: one close by, or the one that was made last.
        rival, is_shared = 0.0, stay.began_at <= state.assigned_at
        for other, other_fit in fits.items():
            if stops[other].order_id == stop.order_id:
                continue
            if stop.kind == "pickup" and stops[other].location == stop.location:
                is_shared = True
            elif other_fit > rival:
                rival = other_fit
        is_contested = 4 * rival > fit or stay.began_at <= driver.last_stop_at
        odds, lost_s = fit ** (2 if is_contested else 1) / (1 + (stay.blur_m / _BLUR_M) ** 4), slow_s
        if not _is_in_turn(pool, driver, index, visits):
            odds, lost_s = odds * _OUT_OF_TURN, lost_s + _RED_LIGHT_S
        is_shared |= is_contested
        if stop.kind == "pickup":
            odds *= _length_odds(stay.ended_at - stay.began_at, lost_s, pool.service_s(state.zone, "pickup"))
            most = _TOO_EARLY if stay.ended_at + _TOO_EARLY_S < state.details.ready_at else _SHARED if is_shared else 1
        else:
            # A driver with nowhere to go next lingers, so then a long stay does not vouch for an ignored offer.
            is_timed = state.tracked.is_accepted or any(
                fits.get(at, 0) < fit / 4 and pool.orders[other.order_id].assigned_at < stay.began_at
                for at, other in enumerate(stops)
                if at > index
            )
            door_odds, most = _weigh_door(
                pool, state, stay, lost_s, is_shared=is_shared, is_second=rival > fit, is_timed=is_timed
            )
            odds *= door_odds
        if stay.is_unheard and not is_quiet:
            odds = min(0.5, odds / 10)
        if distances_m[index] > pool.settings.stop_radius_m != STARTING.stop_radius_m:
            most = min(most, DOUBTFUL)
        if (chance := odds / (1 + odds) * min(most, 2 * fit / best_fit)) >= 0.001:
            visits[index] = Visit(stay, int(1000 * chance + 0.5) / 1000, int(distances_m[index]), is_shared)
    return visits


def _is_in_turn(pool: PoolState, driver: DriverState, index: int, visits: dict[int, Visit]) -> bool:
    stops = driver.stops
    for at in range(len(driver.unconfirmed), index):
        stop = stops[at]
        is_here = stop.order_id == stops[index].order_id or (at in visits and visits[at].chance >= LIKELY)
        if not is_here and pool.orders[stop.order_id].tracked.chance(stop.kind) < LIKELY:
            return False
    return True


def _fit(pool: PoolState, stay: Stay, stop: Stop, distance_m: float, slack_m: float) -> float:
    """1 at the stop, with a heavy tail, since pins are wrong. A restaurant's learned place takes the tail's weight."""
    radius_m, off_m = pool.settings.stop_radius_m, max(0, distance_m - slack_m)
    tail = _WRONG_PIN * math.exp(-((off_m / PIN_ERROR_M[stop.kind]) ** 4))
    if stop.kind == "pickup":
        state = pool.orders[stop.order_id]
        overlong_s = stay.ended_at - max(stay.began_at, state.assigned_at, stop.ready_at or 0) - _LONGEST_WAIT_S
        tail *= math.exp(-overlong_s / _FADING_S) if overlong_s > 0 else 1
        tail *= _BY_LUCK if stay.began_at < state.assigned_at else 1
        if (kitchen := learning.placed_kitchen(pool, state)) and kitchen.place:
            tail /= max(1, kitchen.lead - 1)
            off_m = off_m and min(off_m, max(0, metres(stay.place, kitchen.place) - slack_m))
    if radius_m != STARTING.stop_radius_m:
        return 1 if distance_m <= radius_m else tail
    return min(1, math.exp(-((off_m / radius_m) ** 2)) + tail)


def _length_odds(seconds: float, lost_s: float, usual_s: float) -> float:
    return (min(1, max(0, seconds / 5, seconds - lost_s) / max(30, usual_s)) / _EVEN_SHARE) ** 2


def _weigh_door(
    pool: PoolState, state: OrderState, stay: Stay, lost_s: float, *, is_shared: bool, is_second: bool, is_timed: bool
) -> tuple[float, float]:
    """The odds, and the best chance. A door is only as good as its pickup, which the driver may never have made."""
    usual_s, seconds = pool.service_s(state.zone, "dropoff"), stay.ended_at - servable_at(pool, state, stay)
    # The second of two doors side by side takes time of its own, and one in doubt more than a red light.
    lost_s += 0.7 * usual_s * is_second + _RED_LIGHT_S * bool(state.tracked.reminders)
    odds = _length_odds(seconds, lost_s, usual_s)
    if is_at_kitchen(state, stay):
        return odds, DOUBTFUL if is_shared else 1
    collected = 1 if state.pickup_reported else state.tracked.chance("pickup")
    if state.tracked.reminders and collected >= POSSIBLE:
        collected = max(collected, SURE)
    needed = POSSIBLE if not is_shared else SURE if is_timed and seconds >= 1.6 * usual_s else CERTAIN
    return odds * max(_UNCOLLECTED, collected**1.5), DOUBTFUL if collected < needed else 1


def servable_at(pool: PoolState, state: OrderState, stay: Stay) -> float:
    """From when a stay may be for the order's door. Waiting for a kitchen next door looks just the same."""
    order = state.details
    at = max(stay.began_at, state.assigned_at, state.tracked.picked_up_at, (order.deliver_after or 0) - _EARLY_S)
    return max(at, order.ready_at) + pool.settings_in(state.zone).pickup_service_s if is_at_kitchen(state, stay) else at


def is_at_kitchen(state: OrderState, stay: Stay) -> bool:
    """Whether this stay, if any, must be the one in which the order was collected."""
    if state.status != "assigned" or metres(stay.place, state.details.pickup) > PIN_ERROR_M["pickup"] + stay.blur_m:
        return False
    visit = state.tracked.visit("pickup")
    return not (visit and visit.chance >= LIKELY and visit.stay.ended_at <= stay.began_at)


def weigh_gap(pool: PoolState, driver: DriverState, start: tuple[float, Point], end: tuple[float, Point]) -> None:
    """A gap may hide the stops that a driver in a hurry could have made in it."""
    (began_at, origin), (ended_at, arrival) = start, end
    for stop in driver.stops:
        state, error_m = pool.orders[stop.order_id], PIN_ERROR_M[stop.kind]
        if stop.kind == "dropoff" and state.status == "assigned" and state.tracked.chance("pickup") < POSSIBLE:
            continue
        way_m, seconds = (
            metres(origin, stop.location) + metres(stop.location, arrival),
            ended_at - max(began_at, state.assigned_at),
        )
        if _has_time(pool, driver, seconds, way_m - 2 * error_m):
            allow(pool, driver, stop, LIKELY if way_m < metres(origin, arrival) + error_m else POSSIBLE, ended_at)


def weigh_way(pool: PoolState, driver: DriverState, origin: Point) -> None:
    """Notes how near each stop the driver came since `origin`. Who turns away from close by may have been there."""
    step_m, near_m, is_next = metres(origin, driver.position), max(NEAR_M, pool.settings.stop_radius_m), True
    for index, stop in enumerate(driver.stops if step_m and (driver.available_at or 0) <= driver.fix_at else ()):
        known, is_behind = pool.orders[stop.order_id].tracked.evidence.get(stop.kind), index < len(driver.unconfirmed)
        is_in_turn, is_next = is_next, is_next and known is not None and (is_behind or known.chance >= LIKELY)
        is_due = (stop.ready_at or 0) <= driver.fix_at + _EARLY_S if stop.kind == "pickup" else is_in_turn
        if known is None and not is_due:
            continue
        nearest_m = distance_m = metres(driver.position, stop.location)
        if distance_m <= near_m + step_m and step_m > LEFT_M:
            # The height of the triangle, if its foot lies on the step.
            along_m = (step_m**2 + distance_m**2 - metres(origin, stop.location) ** 2) / (2 * step_m)
            nearest_m = math.sqrt(max(0, distance_m**2 - along_m**2)) if 0 < along_m < step_m else distance_m
        if known is None and nearest_m > near_m:
            continue
        evidence = evidence_of(pool, driver, stop)
        if nearest_m < evidence.nearest_m:
            evidence.nearest_m, evidence.farthest_m = int(nearest_m), evidence.farthest_m * is_behind
        if distance_m > evidence.farthest_m:
            evidence.farthest_m = int(distance_m)
        if is_due and not evidence.unseen and evidence.nearest_m <= min(near_m, distance_m - LEFT_M):
            evidence.unseen, evidence.unseen_at = POSSIBLE, driver.fix_at
        if not (is_in_turn or is_behind) and evidence.chance < LIKELY and (evidence.unseen or not is_due):
            # To ride away from a later stop is not to leave it behind.
            evidence.nearest_m = int(distance_m)


def may_have_food(pool: PoolState, driver: DriverState, state: OrderState, until: float) -> bool:
    """Whether the driver may have collected the order, or could have by `until`."""
    if state.status == "on_board" or state.tracked.chance("dropoff") >= POSSIBLE:
        return True
    pickup = state.tracked.evidence.get("pickup")
    is_possible = pickup is not None and pickup.chance >= POSSIBLE and not _would_have_said(pool, driver, pickup)
    if state.details.ready_at > until + (_EARLY_S if until - driver.fix_at <= GAP_S else 2 * _TOO_EARLY_S):
        # Who still waits at the restaurant for food that is not due has none.
        return is_possible and not (pickup and pickup.present and pickup.present.chance >= LIKELY)
    phone, distance_m = pool.fleet.phone(driver.driver_id), metres(driver.position, state.details.pickup)
    if is_possible or distance_m <= pool.settings.stop_radius_m or until - phone["conflict_at"] < RIVAL_S:
        return True
    is_silence_enough = distance_m > NEAR_M + phone["step_m"] and not state.tracked.is_accepted
    if is_standing(pool, driver, until) and (until - driver.fix_at <= GAP_S or is_silence_enough):
        return False
    return _has_time(pool, driver, until - max(driver.fix_at, state.assigned_at), distance_m - PIN_ERROR_M["pickup"])


def is_within_reach(pool: PoolState, driver: DriverState, pickup: Point, at: float) -> bool:
    """Whether the driver can have been there at that time, be it before or after their last position."""
    seconds = abs(at - (driver.fix_at if pool.is_tracked else driver.seen_at))
    return metres(driver.position, pickup) - PIN_ERROR_M["pickup"] <= _HURRY * planned_pace_mps(pool, driver) * seconds


def _would_have_said(pool: PoolState, driver: DriverState, pickup: Evidence) -> bool:
    """Reports are all but never missed here, later ones have come, and no stay was for this order's sake alone."""
    header, past = pool.header, pickup.past
    if not driver.reports_progress or header.missed_reports > _MISSED_REPORTS or pickup.present:
        return False
    is_explained = past is None or past.is_shared or past.chance < SURE
    return is_explained and header.reported_until >= max(pickup.unseen_at, past.stay.ended_at if past else 0)


def is_standing(pool: PoolState, driver: DriverState, until: float) -> bool:
    """Whether the phone shows it. A quiet one does by its silence, if the driver had not set out and the feed works."""
    if until - driver.fix_at <= GAP_S and driver.fix_at - driver.standing_since >= 50:
        return True
    is_resting = driver.standing_since <= driver.sets_out_at and pool.fleet.is_quiet(driver.driver_id)
    was_heard = pool.header.feed_silent_since == NOT_YET and pool.header.feed_back_at <= driver.sets_out_at
    is_current = pool.header.input_delay_s <= GAP_S and pool.fleet.heard_at >= until - 2 * GAP_S
    return is_resting and was_heard and is_current


def planned_pace_mps(pool: PoolState, driver: DriverState) -> float:
    """By the settings alone, on the way to the next stop."""
    settings = pool.settings_in(driver.route[0].zone if driver.route else driver.zone)
    return (driver.speed_mps or settings.speed_mps) / settings.detour


def _has_time(pool: PoolState, driver: DriverState, seconds: float, way_m: float) -> bool:
    pace_mps = max(pool.fleet.phone(driver.driver_id)["pace_mps"], planned_pace_mps(pool, driver))
    return bool(seconds >= _HAND_OVER_S + max(0, way_m) / (_HURRY * pace_mps))
