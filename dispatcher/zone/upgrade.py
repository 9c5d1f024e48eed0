"""State of versions 1 and 2, and state that was written under another `progress`, as today's tracker needs it."""

import msgspec
from msgspec import Struct

from dispatcher.geometry import Point
from dispatcher.planning.model import pickup_of
from dispatcher.values import StopKind
from dispatcher.zone.actions import MOST_REMINDERS
from dispatcher.zone.chances import LIKELY, POSSIBLE
from dispatcher.zone.fleet import Report, new_phone
from dispatcher.zone.lifecycle import move
from dispatcher.zone.state import NOT_YET, NOWHERE, Attempt, DriverState, Evidence, OrderState, PoolState, Stay, Visit


class _OldVisit(Struct):
    arrived_at: float = NOT_YET
    last_at: float = NOT_YET
    stayed_s: float = 0.0
    possible_at: float = NOT_YET
    turned_at_m: float = 0.0
    is_out_of_turn: bool = False
    is_explained: bool = False


class _OldAttempt(Struct):
    visits: dict[StopKind, _OldVisit] = {}
    is_reminder: bool = False
    within_reach_at: float = NOT_YET
    seemed_delivered_at: float = NOT_YET


class _OldOrder(Struct):
    progress: _OldAttempt | None = None


class _OldDriver(Struct):
    reports: list[Report] = []
    pace_mps: float = 0.0
    standing_at: Point | None = None


def upgrade_order(state: OrderState, raw: msgspec.Raw) -> None:
    old = msgspec.json.decode(raw, type=_OldOrder).progress
    if old is None or state.progress is None or state.order is None:
        return
    found = state.progress.evidence
    for kind, visit in old.visits.items():
        evidence = found[kind] = Evidence(farthest_m=round(visit.turned_at_m))
        if visit.possible_at != NOT_YET:
            evidence.unseen, evidence.unseen_at = LIKELY, visit.possible_at
        # Version 2 took a stay of 50 seconds for a visit.
        if visit.stayed_s >= 50 and visit.arrived_at != NOT_YET:
            stay = Stay(
                visit.arrived_at, visit.last_at, state.order.pickup if kind == "pickup" else state.order.dropoff
            )
            chance = 0.5 if visit.is_out_of_turn else 0.9 if visit.is_explained else 0.99
            evidence.past = Visit(stay, chance, 0, visit.is_explained)
    state.progress.reminders = MOST_REMINDERS * old.is_reminder
    if old.is_reminder or old.within_reach_at != NOT_YET:
        at = max(old.within_reach_at, state.assigned_at)
        found.setdefault("pickup", Evidence(unseen=POSSIBLE, unseen_at=at, nearest_m=10**9))
    if old.seemed_delivered_at != NOT_YET:
        found["dropoff"] = Evidence(unseen=0.5, unseen_at=old.seemed_delivered_at)


def old_driver(raw: msgspec.Raw, version: int) -> tuple[DriverState, tuple[float, ...], list[Report]]:
    """With their row of the fleet table, if they were tracked, and their unread records."""
    old = msgspec.json.decode(raw, type=_OldDriver)
    driver = msgspec.convert(msgspec.json.decode(raw, type=dict) | {"approach": None}, DriverState)
    if version == 1:
        # It knew no clock but the phone's.
        driver.stamped_at = driver.seen_at
    return driver, _phone_of(driver, old.pace_mps, old.standing_at) if old.standing_at else (), old.reports


def _phone_of(driver: DriverState, pace_mps: float = 0.0, standing_at: Point | None = None) -> tuple[float, ...]:
    known = {
        name: getattr(driver, name) for name in ("seen_at", "stamped_at", "offline_at", "fix_at", "standing_since")
    }
    known |= {"available_at": driver.available_at or 0, "speed_mps": driver.speed_mps or 0, "pace_mps": pace_mps}
    known["clock_ahead_s"] = driver.has_wrong_clock
    if driver.position != NOWHERE:
        known["standing_east"], known["standing_north"] = (standing_at or driver.position).east_north
        for prefix in ("", "entry_", "stay_"):
            known[f"{prefix}east"], known[f"{prefix}north"] = driver.position.east_north
        # A visit that is under way goes on.
        known["stay_since"], known["stay_weight"] = driver.standing_since, max(0, driver.fix_at - driver.standing_since)
    return new_phone(**known)


def adapt_to_progress(pool: PoolState) -> None:
    """Ends a load."""
    if pool.is_tracked:
        _start_tracking(pool)
    else:
        _stop_tracking(pool)
    for driver in () if pool.learns else pool.drivers.values():
        driver.slowness = 1.0


def _start_tracking(pool: PoolState) -> None:
    for driver in pool.drivers.values():
        if not pool.fleet.numbers(driver.driver_id):
            if driver.position != NOWHERE:
                driver.fix_at = driver.standing_since = driver.seen_at
            pool.fleet.enrol(driver.driver_id, _phone_of(driver))
        for state in pool.orders_of(driver):
            if state.progress is None:
                _start_attempt(pool, driver, state)


def _start_attempt(pool: PoolState, driver: DriverState, state: OrderState) -> None:
    times = [stop.at for stop in driver.route if stop.order_id == state.order_id]
    # The offer is older than the question of who accepted it, and the driver may have been anywhere since.
    state.progress = Attempt(times[0], state.details.ready_at, times[-1], is_accepted=True)
    driver.sets_out_at = max(driver.seen_at, pool.header.closed_at)
    pool.changed_orders.add(state.order_id)
    pool.changed_drivers.add(driver.driver_id)
    if state.status == "on_board" and state.pickup_reported:
        state.progress.picked_up_at = driver.progress_at
    elif state.status == "on_board":
        # Only the plan said that the food was collected.
        move(pool, state, "put_back")
        state.progress.evidence["pickup"] = Evidence(unseen=LIKELY, unseen_at=driver.seen_at)
        driver.unconfirmed += (pickup_of(state.details, pool.header.closed_at),)


def _stop_tracking(pool: PoolState) -> None:
    for driver in pool.drivers.values():
        driver.notices, driver.stay, driver.trouble = (), None, None
        if driver.unconfirmed or driver.pinned_stops:
            stops, driver.unconfirmed, driver.pinned_stops = driver.stops, (), 0
            pool.set_route(driver, stops)
    for state in pool.orders.values():
        if state.progress:
            state.progress = None
            pool.changed_orders.add(state.order_id)
