"""Whether a driver with a route is getting on, and whether the feed that would show it works."""

import math

from dispatcher.geometry import metres
from dispatcher.planning.matrix import RoadTimes
from dispatcher.planning.model import Stop
from dispatcher.values import AlertKind
from dispatcher.zone import learning
from dispatcher.zone.chances import LIKELY, is_standing, planned_pace_mps
from dispatcher.zone.lifecycle import Lifecycle
from dispatcher.zone.state import NOT_YET, Approach, DriverState, ZoneState

# In multiples of `stall_s`. Phones drop out for minutes, and a straight line cannot tell a detour from a wrong way.
_SILENT, _DETOUR = 1.5, 3
# With no road times, a driver heads away who adds to the way left at this share of their pace, and by this
# multiple of the zone's longest detour. Each shorter detour leaves a share of that.
_STRAIGHT_AWAY, _BEYOND_DETOURS, _DETOUR_KEPT = 0.85, 3, 0.99


def watch_feed(close: Lifecycle) -> None:
    zone, header = close.zone, close.zone.header
    riding = [
        each.driver_id
        for each in zone.busy_drivers()
        if each.standing_since > each.sets_out_at > 0 and not each.pinned_stops
    ]
    since = zone.fleet.silent_since(close.now, riding, header.feed_silent_since)
    if since == NOT_YET != header.feed_silent_since:
        header.feed_back_at, zone.header_changed = close.now, True
    elif since != header.feed_silent_since:
        close.alert("feed_silent", None, f"most phones fell silent together, {close.now - since:.0f} s ago")
    header.feed_silent_since = since


def is_at(zone: ZoneState, driver: DriverState, stop: Stop) -> bool:
    evidence = zone.orders[stop.order_id].tracked.evidence.get(stop.kind)
    if evidence and evidence.present and evidence.present.chance >= LIKELY:
        return True
    return metres(driver.position, stop.location) <= zone.settings.stop_radius_m


def is_lost(close: Lifecycle, driver: DriverState) -> bool:
    silent_s = close.now - max(driver.last_heard_at, close.zone.header.feed_back_at)
    return silent_s >= close.settings.driver_lost_s and silent_s >= close.zone.fleet.lost_s(driver.driver_id)


def trouble_of(close: Lifecycle, driver: DriverState, roads: RoadTimes | None) -> AlertKind | None:
    zone, settings, stop = close.zone, close.settings, driver.route[0]
    way_m, by_road = _way_left_m(close, driver, stop, roads)
    is_serving = bool(driver.pinned_stops) and is_at(zone, driver, stop)
    is_serving = is_serving or (
        (driver.stay or close.now - driver.fix_at > 60) and any(is_at(zone, driver, each) for each in driver.route[1:])
    )
    if is_serving:
        driver.sets_out_at = close.now if close.now - driver.fix_at > 60 else max(driver.sets_out_at, driver.fix_at)
    in_time_at = (stop.ready_at or stop.deliver_after or 0) - driver.slowness * way_m / planned_pace_mps(zone, driver)
    served_at = driver.last_stop_at + max(settings.pickup_service_s, settings.dropoff_service_s) // 2
    sets_out_at = max(
        driver.sets_out_at, served_at, driver.available_at or 0, in_time_at - settings.pickup_service_s // 2
    )

    silent_s = close.now - max(driver.fix_at, driver.progress_at, zone.header.feed_back_at)
    if silent_s >= min(_SILENT * settings.stall_s, settings.driver_lost_s):
        timeout_s = zone.fleet.timeout_s(driver.driver_id, may_rest=False)
        if is_lost(close, driver):
            return "silent"
        if zone.fleet.is_quiet(driver.driver_id):
            silent_s = min(silent_s, close.now - sets_out_at)
        if not is_serving and silent_s >= max(timeout_s, min(_SILENT * settings.stall_s, settings.driver_lost_s)):
            return "stalled" if is_standing(zone, driver, close.now) else "silent"

    approach = driver.approach
    if approach is None or approach.by_road != by_road or approach.target != stop.location:
        approach = driver.approach = Approach(stop.location, by_road, stop.at, close.now, way_m, way_m)
    if zone.learns and (stop.kind == "pickup" or driver.leg_from is None):
        learning.learn_approach(zone, driver, approach, way_m, planned_pace_mps(zone, driver))
    is_nearer = way_m < max(approach.least_m - settings.stop_radius_m, approach.most_m - 2 * settings.stop_radius_m)
    if sets_out_at >= driver.fix_at:
        approach.due_at = stop.at
    elif (
        is_nearer
        and not by_road
        and driver.trouble is None
        and approach.most_m - approach.least_m > 2 * settings.stop_radius_m
    ):
        zone.header.detour_m = round(max(approach.most_m - approach.least_m, zone.header.detour_m * _DETOUR_KEPT))
        zone.header_changed = True
    if is_nearer or sets_out_at >= driver.fix_at:
        approach.nearer_at, approach.least_m, approach.most_m, approach.origin = (
            max(driver.fix_at, min(sets_out_at, close.now)),
            way_m,
            way_m,
            driver.position,
        )
    approach.most_m = max(approach.most_m, way_m)
    if driver.fix_at - max(driver.standing_since, sets_out_at) >= settings.stall_s:
        return "stalled"
    return (
        "off_route"
        if _is_off_route(close, driver, approach, way_m) and not _heads_for_other(driver, approach)
        else None
    )


def _way_left_m(close: Lifecycle, driver: DriverState, stop: Stop, roads: RoadTimes | None) -> tuple[float, bool]:
    seconds = roads.seconds(driver.position, stop.location, driver.vehicle) if roads else None
    if seconds is None or seconds == math.inf:
        return round(metres(driver.position, stop.location)), False
    return round(seconds * planned_pace_mps(close.zone, driver)), True


def _is_off_route(close: Lifecycle, driver: DriverState, approach: Approach, way_m: float) -> bool:
    settings = close.settings
    lost_s, added_m = driver.fix_at - approach.nearer_at, way_m - approach.least_m
    if lost_s >= _DETOUR * settings.stall_s or driver.fix_at >= approach.due_at + 2 * settings.overdue_s:
        return True
    if lost_s < settings.stall_s or added_m <= 2 * settings.stop_radius_m:
        return False
    if approach.by_road or driver.trouble == "off_route":
        return True
    pace_mps = close.zone.fleet.phone(driver.driver_id)["pace_mps"] or planned_pace_mps(close.zone, driver)
    return bool(added_m >= max(_STRAIGHT_AWAY * pace_mps * lost_s, _BEYOND_DETOURS * close.zone.header.detour_m))


def _heads_for_other(driver: DriverState, approach: Approach) -> bool:
    """A driver may take the doors in a sequence of their own."""
    if driver.route[0].kind == "pickup" or approach.origin is None:
        return False
    gains_m = (
        metres(approach.origin, stop.location) - metres(driver.position, stop.location) for stop in driver.route[1:]
    )
    return 2 * max(gains_m, default=0) > metres(approach.origin, driver.position)
