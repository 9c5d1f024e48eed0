"""From drivers' records to their state. Where positions are tracked, the fleet table reads them first."""

from collections import defaultdict
from operator import attrgetter

from msgspec import UNSET

from dispatcher.engine.fixes.rows import CLOCK, CONFLICT, GAP, OVER, SET_BACK
from dispatcher.events.inputs import TRAITS, DriverLocation, DriverStatus
from dispatcher.geometry import Point
from dispatcher.zone import chances
from dispatcher.zone.fleet import has_traits
from dispatcher.zone.lifecycle import Lifecycle
from dispatcher.zone.state import NOT_YET, NOWHERE, DriverState, PoolState, Stay

_traits_of = attrgetter(*TRAITS)


def take_at_its_word(driver: DriverState, event: DriverLocation, *, has_zones: bool = False) -> None:
    """Under planned progress, each field keeps its newest value, in whatever sequence the locations come."""
    if event.ts >= driver.stamped_at:
        driver.seen_at = driver.stamped_at = event.ts
        driver.position = event.position
        if has_zones and not event.outside_zones:
            driver.zone = event.zone
    _take_traits(driver, event, event.ts)


def read_statuses(close: Lifecycle, driver: DriverState) -> None:
    """After the window's locations. One for a driver who has sent no position is kept for when they do."""
    statuses, driver.statuses = driver.statuses, ()
    was_stated, traits = bool(driver.stated_at), _traits_of(driver)
    for event in statuses:
        is_ahead = close.pool.is_tracked and event.ts > close.now
        _take_traits(driver, event, min(driver.stamped_at, close.now) if is_ahead else event.ts)
        driver.status_at = max(driver.status_at, close.now if close.pool.is_tracked else event.ts)
    is_in_vain = driver.position == NOWHERE and any(has_traits(event) and not event.copy_number for event in statuses)
    if is_in_vain and not (was_stated and traits == _traits_of(driver)):
        close.refuse("driver_status", "unknown_driver", is_last=True, driver_id=driver.driver_id)
    if statuses and close.pool.is_tracked:
        close.pool.fleet.restate(driver.driver_id, driver.available_at, driver.speed_mps)


def _take_traits(driver: DriverState, event: DriverLocation | DriverStatus, ts: float) -> None:
    """`ts` is the event's rank. One from the future outranks what came before it, and nothing that comes later."""
    if has_traits(event):
        for trait, value in zip(TRAITS, _traits_of(event), strict=True):
            if value is not UNSET and (ts != event.ts or ts >= driver.stated_at.get(trait, NOT_YET)):
                driver.stated_at[trait] = ts
                setattr(driver, trait, value)


def read_reports(pool: PoolState, now: float) -> None:
    """It sends no event, so it may also come before the close."""
    header, drivers, ids, busy = pool.header, pool.drivers, pool.fleet.driver_ids, pool.busy
    is_geographic, is_feed_silent = bool(header.is_geographic), header.feed_silent_since != NOT_YET
    reading = pool.fleet.read(now, busy, is_geographic=is_geographic, is_feed_silent=is_feed_silent)
    pool.ignored_fixes.update({fault: count for fault, count in reading.ignored.items() if count})
    for index, stamp, at in reading.others:
        event = reading.reports[index][0]
        driver = drivers[event.driver_id]
        if type(event) is DriverLocation:
            _take_traits(driver, event, stamp)
        elif at != NOT_YET:
            driver.inbox = tuple(sorted((*driver.inbox, at))[-2:])
            pool.drivers_with_mail.add(driver.driver_id)

    def point(east: float, north: float) -> Point:
        return Point(lat=north, lon=east) if is_geographic else Point(x=east, y=north)

    pool.changed_drivers.update([ids[heard[0]] for heard in reading.heard])
    stays = defaultdict(list)
    for found in reading.stays:
        stays[found[0]].append(found)
    for row, index, seen_at, stamped_at, offline_at, fix_at, standing_since, remarks in reading.heard:
        driver = drivers[ids[row]]
        driver.seen_at, driver.stamped_at, driver.offline_at = seen_at, stamped_at, offline_at
        driver.fix_at, driver.standing_since, origin = fix_at, standing_since, driver.position
        if index >= 0:
            fix = reading.reports[index][0]
            driver.position = fix.position
            if pool.has_zones and not fix.outside_zones:
                driver.zone = fix.zone
        if driver.driver_id in busy:
            driver.stay = None
            for _, kind, began_at, ended_at, blur_m, steps, east, north, to_east, to_north in stays.get(row, ()):
                if kind == GAP:
                    chances.weigh_gap(
                        pool, driver, (began_at, point(east, north)), (ended_at, point(to_east, to_north))
                    )
                    continue
                stay = Stay(began_at, ended_at, point(east, north), blur_m, (ended_at - began_at) // (steps or 1))
                if kind == OVER:
                    chances.weigh_past(pool, driver, stay)
                else:
                    driver.stay = stay
            chances.weigh_way(pool, driver, origin)
        if remarks:
            _note_remarks(pool, driver, remarks)


def _note_remarks(pool: PoolState, driver: DriverState, remarks: int) -> None:
    if remarks & SET_BACK:
        driver.stated_at = {}
    if remarks & CONFLICT:
        driver.notices += (("positions_conflict", "positions come from two places in turn; those that move count"),)
    if remarks & CLOCK:
        ahead_s = pool.fleet.phone(driver.driver_id)["clock_ahead_s"]
        driver.has_wrong_clock = bool(ahead_s)
        if ahead_s:
            driver.notices += (
                ("clock", f"the phone's times are {abs(ahead_s):.0f} s {'ahead' if ahead_s > 0 else 'behind'}"),
            )
    pool.drivers_with_mail.add(driver.driver_id)
