"""Where each stop of a route stands, by its chance. These verdicts are cheap, and come before the routes are retimed.

done      SURE, and the driver has gone on, signed off there or long been idle there. A `stop_done` goes out
behind    LIKELY and left or served, or POSSIBLE and left far behind. Plans leave it out, and published routes
          still begin with it, so a wrong guess loses no dinner
pinned    The driver is at it. To send them elsewhere now would look just like the end of the visit
"""

from dispatcher.events.outputs import StopDone
from dispatcher.geometry import metres
from dispatcher.planning.model import Route, Stop
from dispatcher.values import StopKind
from dispatcher.zone import chances
from dispatcher.zone.chances import DOUBTFUL, LEFT_M, LIKELY, NEAR_M, POSSIBLE, SURE
from dispatcher.zone.lifecycle import Lifecycle
from dispatcher.zone.state import DriverState, Evidence, OrderState, PoolState, Visit
from dispatcher.zone.troubles import is_at, is_lost

_FAR_BEHIND_M = 400
# At the last door, a driver who is still there after this long is idle. A door is served this long after its time.
IDLE_S, _SERVED_AFTER_S = 300, 50
# A report may come this long after its stop. Where none does, the stop needs this chance.
_LATE_REPORT_S, _UNREPORTED = 120, 0.98


def review_stops(close: Lifecycle, driver: DriverState, signed_off_at: float | None = None) -> None:
    pool, orders = close.pool, close.pool.orders
    chances.weigh_present(pool, driver, signed_off_at)
    seen = [stop for stop in driver.stops if stop.kind in orders[stop.order_id].tracked.evidence]
    for stop in seen:
        state = orders[stop.order_id]
        visit = _sure_visit(close, driver, state, stop.kind)
        if visit and stop in driver.stops and _is_over(close, driver, stop, visit, signed_off_at is not None):
            complete(close, driver, state, stop.kind)
    if (seen or driver.unconfirmed) and (behind := _stops_behind(close, driver)) != driver.unconfirmed:
        for stop in behind:
            close.note_skips(driver, stop, behind)
        ahead = tuple(stop for stop in driver.stops if stop not in behind)
        driver.unconfirmed, driver.approach, driver.sets_out_at = behind, None, close.now
        pool.set_route(driver, ahead)
    driver.pinned_stops = 0
    for stop in driver.route:
        if not (is_at(pool, driver, stop) or (seen and orders[stop.order_id].tracked.chance(stop.kind) >= SURE)):
            break
        driver.pinned_stops += 1
    driver.served_s = _served_s(close, driver) if driver.pinned_stops else 0


def would_report(pool: PoolState, driver: DriverState, kind: StopKind) -> bool:
    is_usual = pool.header.has_reported_pickups if kind == "pickup" else pool.header.has_reported_dropoffs
    return is_usual and driver.reports_progress


def _sure_visit(close: Lifecycle, driver: DriverState, state: OrderState, kind: StopKind) -> Visit | None:
    """Of a driver who reports their stops, the missing report speaks against it. Only its door then shows a pickup."""
    visit = state.tracked.visit(kind)
    if visit is None or visit.chance < SURE or close.settings.progress != "observed":
        return None
    is_plain = kind == "dropoff" and visit.chance >= _UNREPORTED and not visit.is_shared
    return visit if is_plain or not would_report(close.pool, driver, kind) else None


def will_be_done(close: Lifecycle, driver: DriverState, state: OrderState) -> bool:
    """Whether time alone completes the order's door. One beside the kitchen may be a wait for the food."""
    visit = _sure_visit(close, driver, state, "dropoff")
    return visit is not None and not chances.is_at_kitchen(state, visit.stay)


def _is_over(close: Lifecycle, driver: DriverState, stop: Stop, visit: Visit, has_signed_off: bool) -> bool:
    pool, state, stay = close.pool, close.pool.orders[stop.order_id], visit.stay
    # With a wrong pin, the true place may still lie ahead.
    clear_m = max(state.tracked.evidence[stop.kind].nearest_m + LEFT_M, chances.PIN_ERROR_M[stop.kind] + 50)
    has_gone_on = driver.last_stop_at > stay.ended_at + 25 or metres(driver.position, stop.location) > clear_m
    has_gone_on = has_gone_on and not is_at(pool, driver, stop)
    if stop.kind == "pickup":
        return has_gone_on
    if has_signed_off or has_gone_on:
        reported_by = stay.ended_at + _LATE_REPORT_S * would_report(pool, driver, "dropoff")
        return has_signed_off or pool.heard_until >= reported_by
    # A driver who stalls at the door may still have the food.
    if driver.troubled_at >= stay.began_at or (stay.is_unheard and driver.route) or is_lost(close, driver):
        patience_s = 2 * close.settings.overdue_s
    else:
        is_last = not stay.is_unheard and all(is_at(pool, driver, other) for other in driver.route)
        patience_s = max(IDLE_S, 2 * pool.settings_in(state.zone).dropoff_service_s) * (1 if is_last else 2)
    is_long_over = pool.heard_until >= chances.servable_at(pool, state, stay) + patience_s
    return is_long_over and will_be_done(close, driver, state)


def _stops_behind(close: Lifecycle, driver: DriverState) -> Route:
    """Out of turn, or with a report missing, it takes a better chance. A door takes its pickup with it."""
    behind: list[Stop] = []
    pickups_ahead: dict[str, Stop] = {}
    for index, stop in enumerate(driver.stops):
        attempt, pickup = close.pool.orders[stop.order_id].tracked, pickups_ahead.get(stop.order_id)
        evidence, was_behind = attempt.evidence.get(stop.kind), index < len(driver.unconfirmed)
        if would_report(close.pool, driver, stop.kind):
            least = SURE if stop.kind == "pickup" else DOUBTFUL
        else:
            least = POSSIBLE if (index == len(behind) or was_behind or attempt.skips) and not pickup else LIKELY
        if evidence and evidence.chance >= least and _is_behind(close, driver, stop, evidence, was_behind):
            behind += [pickup, stop] if pickup else [stop]
        elif stop.kind == "pickup":
            pickups_ahead[stop.order_id] = stop
    return tuple(behind)


def _is_behind(close: Lifecycle, driver: DriverState, stop: Stop, evidence: Evidence, was_behind: bool) -> bool:
    pool, state, present = close.pool, close.pool.orders[stop.order_id], evidence.present
    if present and present.chance >= LIKELY:
        stay, usual_s = present.stay, pool.service_s(state.zone, "dropoff") + _SERVED_AFTER_S
        return stop.kind == "dropoff" and stay.ended_at >= chances.servable_at(pool, state, stay) + usual_s
    chance, distance_m = evidence.chance, metres(driver.position, stop.location)
    if was_behind:
        back_m = max(min(evidence.farthest_m - LEFT_M, NEAR_M), close.settings.stop_radius_m)
        if chance >= LIKELY or distance_m > back_m:
            return True
        chances.evidence_of(pool, driver, stop).measure_from(distance_m)
        return False
    if chance >= SURE and evidence.past and not present:
        is_riding = driver.stay is None and driver.fix_at > evidence.past.stay.ended_at + 20
        return is_riding or distance_m > evidence.nearest_m + 30
    if stop.kind == "dropoff" and state.tracked.skips and distance_m > NEAR_M:
        return True
    return distance_m >= evidence.nearest_m + (LEFT_M if chance >= LIKELY else _FAR_BEHIND_M)


def _served_s(close: Lifecycle, driver: DriverState) -> int:
    stop, free_at = driver.route[0], driver.available_at or 0
    half_s, visit = (
        close.pool.service_s(stop.zone, stop.kind) // 2,
        close.pool.orders[stop.order_id].tracked.visit(stop.kind),
    )
    if metres(driver.position, stop.location) > close.settings.stop_radius_m:
        return 0
    arrived_at = max(visit.stay.began_at, driver.standing_since) if visit else driver.fix_at
    # A position that was stated ahead of time holds from `available_at`.
    began_at = free_at if driver.standing_since <= free_at else max(arrived_at, driver.last_stop_at + half_s)
    return int(max(0, min(half_s, close.now - began_at)))


def made_at(pool: PoolState, state: OrderState, kind: StopKind) -> float:
    """As in a plan, a hand-over is half the service time from the end of a pickup, or the start of a drop-off."""
    attempt, settings = state.tracked, pool.settings_in(state.zone)
    evidence = attempt.evidence.get(kind) or attempt.evidence["dropoff"]
    if (visit := evidence.visit) is None or visit.chance < evidence.unseen:
        return evidence.unseen_at
    began_at, ended_at = visit.stay.began_at, visit.stay.ended_at
    if kind == "pickup":
        return max(ended_at - settings.pickup_service_s // 2, (began_at + ended_at) / 2)
    return min(began_at + settings.dropoff_service_s // 2, ended_at)


def complete(close: Lifecycle, driver: DriverState, state: OrderState, kind: StopKind) -> None:
    """A door proves its pickup."""
    pool, attempt, names = close.pool, state.tracked, {"order_id": state.order_id, "driver_id": driver.driver_id}
    at = min(close.now, max(state.assigned_at, made_at(pool, state, kind)))
    if state.returning:
        # Readers take the `stop_done` of a drop-off for a delivery.
        close.deliver(state, at, is_reported=False)
        close.rerouted.add(driver.driver_id)
        return
    is_unreported = kind == "dropoff" and would_report(pool, driver, kind) and attempt.doubted_at < 0
    if state.status == "assigned":
        picked_up_at = min(at, max(state.assigned_at, made_at(pool, state, "pickup")))
        close.send(StopDone, kind="pickup", at=int(picked_up_at), **names)
        close.pick_up(state, picked_up_at)
    if kind == "dropoff":
        close.send(StopDone, kind="dropoff", at=int(at), **names)
        if is_unreported:
            close.alert("unconfirmed", driver, "the driver reports their stops, and did not report this one", state)
        close.deliver(state, at, is_reported=False)
