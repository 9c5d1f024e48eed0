"""Whether a driver with a route is getting on, and whether the feed that would show it works."""

import math

from dispatcher.engine.fixes.stays import GAP_S
from dispatcher.geometry import metres
from dispatcher.planning.matrix import RoadTimes
from dispatcher.planning.model import Stop
from dispatcher.values import AlertKind
from dispatcher.zone import learning
from dispatcher.zone.chances import LIKELY, is_standing, planned_pace_mps
from dispatcher.zone.fleet import least_move_m
from dispatcher.zone.lifecycle import Lifecycle
from dispatcher.zone.state import NOT_YET, NOWHERE, Approach, DriverState, PoolState

# In multiples of `stall_s`. Phones drop out for minutes, and a straight line cannot tell a detour from a wrong way.
_SILENT, _DETOUR = 1.5, 3
# With no road times, a driver heads away who adds to the way left at this share of their pace, and by this
# multiple of the pool's longest detour. Each shorter detour leaves a share of that.
_STRAIGHT_AWAY, _BEYOND_DETOURS, _DETOUR_KEPT = 0.85, 3, 0.99
# A wait of this much beyond the kitchen's time calls for a person.
LONG_WAIT_S = 900


def watch_feed(close: Lifecycle) -> None:
    """A pool with no work raises no alert, as its phones may just have gone home."""
    pool, header = close.pool, close.pool.header
    if not (pool.busy or pool.waiting or (header.feed_silent_since != NOT_YET and close.has_heard)):
        return
    busy = map(pool.drivers.__getitem__, pool.busy)
    riding = (each.driver_id for each in busy if each.standing_since > each.sets_out_at > 0 and not each.pinned_stops)
    since = pool.fleet.silent_since(pool.heard_until, riding, header.feed_silent_since)
    if since == NOT_YET != header.feed_silent_since:
        header.feed_back_at, pool.header_changed = pool.heard_until, True
    elif since != header.feed_silent_since:
        close.alert("feed_silent", None, f"most phones fell silent together, {close.now - since:.0f} s ago")
    header.feed_silent_since = since


def is_in_outage(close: Lifecycle, driver: DriverState) -> bool:
    silent_s = close.pool.heard_until - driver.seen_at
    return close.pool.header.feed_silent_since != NOT_YET and silent_s >= min(GAP_S, close.settings.driver_lost_s)


def is_at(pool: PoolState, driver: DriverState, stop: Stop) -> bool:
    visit = pool.orders[stop.order_id].tracked.present(stop.kind)
    return (
        bool(visit and visit.chance >= LIKELY) or metres(driver.position, stop.location) <= pool.settings.stop_radius_m
    )


def is_lost(close: Lifecycle, driver: DriverState) -> bool:
    silent_s = close.pool.heard_until - max(driver.last_heard_at, close.pool.header.feed_back_at)
    return silent_s >= close.settings.driver_lost_s and silent_s >= close.pool.fleet.lost_s(driver.driver_id)


def is_present(close: Lifecycle, driver: DriverState) -> bool:
    return driver.is_online and driver.position != NOWHERE and not is_lost(close, driver)


def trouble_of(close: Lifecycle, driver: DriverState, roads: RoadTimes | None) -> AlertKind | None:
    pool, settings, stop, now = close.pool, close.settings, driver.route[0], close.now
    way_m, by_road = _way_left_m(close, driver, stop, roads)
    is_unheard = pool.heard_until - driver.fix_at > 60
    here = driver.route if driver.stay or is_unheard else driver.route[: bool(driver.pinned_stops)]
    if is_serving := bool(here) and any(_may_be_serving(pool, driver, each) for each in here):
        driver.sets_out_at = now if is_unheard else max(driver.sets_out_at, driver.fix_at)
    served_at = driver.last_stop_at + pool.longest_service_s // 2
    way_s = driver.slowness * pool.locality_of(stop.zone).slowness * way_m / planned_pace_mps(pool, driver)
    way_s += pool.settings_in(stop.zone).pickup_service_s // 2
    sets_out_at = max(
        driver.sets_out_at, served_at, driver.available_at or 0, (stop.ready_at or stop.deliver_after or 0) - way_s
    )
    if pool.heard_until > driver.fix_at and (trouble := _trouble_of_silence(close, driver, sets_out_at, is_serving)):
        return trouble
    approach = driver.approach
    if approach is None or approach.by_road != by_road or approach.target != stop.location:
        approach = driver.approach = Approach(stop.location, by_road, stop.at, now, way_m, way_m)
    if pool.learns and (stop.kind == "pickup" or driver.leg_from is None):
        learning.learn_approach(pool, driver, approach, way_m, planned_pace_mps(pool, driver))
    is_nearer = _note_way(close, driver, approach, way_m, sets_out_at)
    if driver.fix_at - driver.standing_since >= settings.stall_s <= driver.fix_at - sets_out_at:
        return "stalled"
    is_overdue = driver.fix_at >= approach.due_at + 2 * settings.overdue_s
    is_astray = is_overdue or (not is_nearer and _is_off_route(close, driver, approach, way_m))
    return "off_route" if is_astray and not _heads_for_other(driver, approach) else None


def _may_be_serving(pool: PoolState, driver: DriverState, stop: Stop) -> bool:
    """In turn, a long stay raises its own alert. Out of turn none would, so there it excuses only a visit's time."""
    if not is_at(pool, driver, stop):
        return False
    if stop in driver.route[: driver.pinned_stops or 1]:
        return True
    offered_at, due_at = pool.orders[stop.order_id].assigned_at, stop.ready_at or stop.deliver_after or 0
    visit_s = LONG_WAIT_S if stop.kind == "pickup" else pool.service_s(stop.zone, "dropoff")
    return pool.heard_until < max(driver.standing_since, driver.last_stop_at, offered_at, due_at) + visit_s


def _trouble_of_silence(
    close: Lifecycle, driver: DriverState, sets_out_at: float, is_serving: bool
) -> AlertKind | None:
    pool, until, patience_s = close.pool, close.pool.heard_until, _SILENT * close.settings.stall_s
    if until - driver.fix_at < min(patience_s, close.settings.driver_lost_s):
        return None
    if is_lost(close, driver):
        return "silent"
    # A phone may have no fix indoors, and a quiet one has nothing to say before its driver must set out.
    since = max(driver.fix_at, driver.progress_at, pool.header.feed_back_at)
    since = max(since, sets_out_at) if pool.fleet.is_quiet(driver.driver_id) else since
    if is_serving or until - since < max(patience_s, pool.fleet.timeout_s(driver.driver_id, may_rest=False)):
        return None
    return "stalled" if is_standing(pool, driver, until) else "silent"


def _note_way(close: Lifecycle, driver: DriverState, approach: Approach, way_m: float, sets_out_at: float) -> bool:
    """Whether the driver has got nearer, or need not have."""
    header, radius_m, detour_m = close.pool.header, least_move_m(close.settings), approach.most_m - approach.least_m
    if sets_out_at >= driver.fix_at:
        approach.due_at, approach.nearer_at = driver.route[0].at, min(sets_out_at, close.now)
    elif way_m < approach.least_m - radius_m or way_m < approach.most_m - 2 * radius_m:
        approach.nearer_at = driver.fix_at
        if detour_m > 2 * radius_m and not (approach.by_road or driver.trouble):
            header.detour_m, close.pool.header_changed = round(max(detour_m, header.detour_m * _DETOUR_KEPT)), True
    else:
        approach.most_m = max(approach.most_m, way_m)
        return False
    approach.least_m, approach.most_m, approach.origin = way_m, way_m, driver.position
    return True


def _way_left_m(close: Lifecycle, driver: DriverState, stop: Stop, roads: RoadTimes | None) -> tuple[float, bool]:
    seconds = roads.seconds(driver.position, stop.location, driver.vehicle) if roads else None
    if seconds is None or seconds == math.inf:
        return round(metres(driver.position, stop.location)), False
    return round(seconds * planned_pace_mps(close.pool, driver)), True


def _is_off_route(close: Lifecycle, driver: DriverState, approach: Approach, way_m: float) -> bool:
    settings = close.settings
    lost_s, added_m = driver.fix_at - approach.nearer_at, way_m - approach.least_m
    if lost_s >= _DETOUR * settings.stall_s:
        return True
    if lost_s < settings.stall_s or added_m <= 2 * settings.stop_radius_m:
        return False
    if approach.by_road or driver.trouble == "off_route":
        return True
    pace_mps = close.pool.fleet.phone(driver.driver_id)["pace_mps"] or planned_pace_mps(close.pool, driver)
    return bool(added_m >= max(_STRAIGHT_AWAY * pace_mps * lost_s, _BEYOND_DETOURS * close.pool.header.detour_m))


def _heads_for_other(driver: DriverState, approach: Approach) -> bool:
    """A driver may take the doors in a sequence of their own."""
    if driver.route[0].kind == "pickup" or approach.origin is None:
        return False
    gains_m = (
        metres(approach.origin, stop.location) - metres(driver.position, stop.location) for stop in driver.route[1:]
    )
    return 2 * max(gains_m, default=0) > metres(approach.origin, driver.position)
