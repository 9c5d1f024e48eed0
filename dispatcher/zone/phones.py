"""What to believe of a driver's phone: its clock may be wrong, and so may its fixes."""

import math

from msgspec import UNSET

from dispatcher.events.inputs import DriverEvent, DriverLocation
from dispatcher.geometry import Point, metres
from dispatcher.values import FixFault
from dispatcher.zone.state import NOT_YET, NOWHERE, Dissent, DriverState, Report, ZoneState
from dispatcher.zone.tracking import follow

# Clocks that agree still differ by this much, and a record may take this long beyond its window to come.
_AHEAD_AFTER_S, _BEHIND_AFTER_S = 5, 30
_WRONG_CLOCK_AHEAD_S, _WRONG_CLOCK_BEHIND_S = 120, 900
# A step is a jump if it is this much longer than the top speed allows. Later fixes may prove a faster driver right.
_JUMP_SLACK_M, _CITY_SPEED_MPS, _TOP_SPEED_MPS, _TIMES_OWN_SPEED = 200, 25, 70, 2.5
_FIXES_TO_CONVINCE = 3
# Old records that are sent again come all at once. Those of a clock that was set back keep coming.
_SET_BACK_AFTER_S = 30


def take_at_its_word(driver: DriverState, event: DriverLocation) -> None:
    """Under planned progress, each field keeps its newest value, in whatever sequence the locations come."""
    if event.ts >= driver.stamped_at:
        driver.seen_at = driver.stamped_at = event.ts
        driver.position = event.position
    _take_traits(driver, event, event.ts)


def read_reports(zone: ZoneState, driver: DriverState, now: float) -> float:
    """Empties the driver's reports into their state. Returns how far the clock is ahead, if it newly proves wrong."""
    reports, driver.reports = _in_sequence(driver.reports, now), []
    newest, newest_arrival = reports[-1]
    # A standing phone may repeat the time of its last fix, which says nothing about its clock.
    is_repeating = newest.ts == driver.stamped_at
    lag_s, window_s = newest_arrival - newest.ts, zone.settings.window_s
    slow_s = lag_s if lag_s > window_s + _BEHIND_AFTER_S else 0
    for event, arrival in reports:
        rank, at = event.ts, event.ts + slow_s
        if rank > arrival + _AHEAD_AFTER_S:
            # It outranks what came before it, and nothing that comes later.
            rank = math.nextafter(max(driver.stamped_at, driver.offline_at), math.inf)
            at = min(arrival, event.ts + min(lag_s, 0))
        elif is_repeating or at >= arrival:
            at = arrival
        if type(event) is DriverLocation:
            _read_location(zone, driver, event, rank, at, arrival)
        elif rank > driver.offline_at:
            driver.offline_at = rank
            driver.inbox = (*driver.inbox[-1:], at)
    if is_repeating or newest.ts < driver.stamped_at or newest.ts < driver.offline_at:
        return 0
    was_wrong = driver.has_wrong_clock
    driver.has_wrong_clock = not -_WRONG_CLOCK_AHEAD_S <= lag_s <= _WRONG_CLOCK_BEHIND_S + window_s
    return -lag_s if driver.has_wrong_clock and not was_wrong else 0


def _in_sequence(reports: list[Report], now: float) -> list[tuple[DriverEvent, float]]:
    """Each with its arrival. Those of a sound phone are in sequence as they come."""
    arrived, latest, is_sound = [], -math.inf, True
    for event, arrived_at in reports:
        arrival = now if arrived_at is None else arrived_at
        is_sound = is_sound and latest < event.ts <= arrival + _AHEAD_AFTER_S
        latest = event.ts
        arrived.append((event, arrival))
    return arrived if is_sound else _reordered(arrived)


def _reordered(arrived: list[tuple[DriverEvent, float]]) -> list[tuple[DriverEvent, float]]:
    """By `ts`, with a sign-off last in its instant. A record from the future goes before all that came after it."""
    places, earliest = {}, math.inf
    last_arrivals = dict(arrived)  # Of a record that came twice.
    for event, arrival in reversed(last_arrivals.items()):
        if event.ts > arrival + _AHEAD_AFTER_S:
            places[event] = min(earliest, arrival), False
        else:
            places[event], earliest = (event.ts, type(event) is not DriverLocation), min(earliest, event.ts)
    return sorted(last_arrivals.items(), key=lambda report: places[report[0]])


def _read_location(
    zone: ZoneState, driver: DriverState, event: DriverLocation, rank: float, at: float, arrival: float
) -> None:
    if arrival > driver.seen_at:
        driver.seen_at = arrival
    if rank < driver.stamped_at or rank <= driver.offline_at:
        if not _is_clock_set_back(driver, event, arrival):
            _take_traits(driver, event, rank)
            zone.ignored_fixes["stale"] += 1
            return
        driver.offline_at, driver.stated_at, at = NOT_YET, {}, arrival
    # A fix from the future is nothing to judge the next true one by.
    is_ahead = rank != event.ts
    if driver.is_fix_ahead and not is_ahead:
        driver.fix_at = NOT_YET
    driver.stamped_at, driver.is_fix_ahead = rank, is_ahead
    _take_traits(driver, event, rank)
    if at < driver.fix_at:
        at = driver.fix_at
    fault = _fault_of(zone, driver, event, at)
    if fault is None:
        driver.dissent = None
        follow(zone, driver, event.position, at)
    elif _convinces(driver, fault, event, at):
        # Nothing is known of the way here, so it proves no stop.
        driver.position = driver.standing_at = event.position
        driver.dissent, driver.fix_at, driver.standing_since = None, at, at
    else:
        zone.ignored_fixes[fault] += 1


def _take_traits(driver: DriverState, event: DriverLocation, ts: float) -> None:
    """Spelt out, since a loop over the names would cost as much as all the rest of taking a location in."""
    if event.restaurant_id is not UNSET and _is_newest(driver, "restaurant_id", ts):
        driver.restaurant_id = event.restaurant_id
    if event.capacity is not UNSET and _is_newest(driver, "capacity", ts):
        driver.capacity = event.capacity
    if event.speed_mps is not UNSET and _is_newest(driver, "speed_mps", ts):
        driver.speed_mps = event.speed_mps
    if event.available_at is not UNSET and _is_newest(driver, "available_at", ts):
        driver.available_at = event.available_at
    if event.shift_ends_at is not UNSET and _is_newest(driver, "shift_ends_at", ts):
        driver.shift_ends_at = event.shift_ends_at
    if event.vehicle is not UNSET and _is_newest(driver, "vehicle", ts):
        driver.vehicle = event.vehicle
    if event.paused is not UNSET and _is_newest(driver, "paused", ts):
        driver.paused = event.paused
    if event.skills is not UNSET and _is_newest(driver, "skills", ts):
        driver.skills = event.skills
    if event.max_trip_m is not UNSET and _is_newest(driver, "max_trip_m", ts):
        driver.max_trip_m = event.max_trip_m
    if event.restaurant_ids is not UNSET and _is_newest(driver, "restaurant_ids", ts):
        driver.restaurant_ids = event.restaurant_ids


def _is_newest(driver: DriverState, trait: str, ts: float) -> bool:
    """Whether nothing newer was stated of this trait. If so, `ts` is now the newest."""
    if ts < driver.stated_at.get(trait, NOT_YET):
        return False
    driver.stated_at[trait] = ts
    return True


def _fault_of(zone: ZoneState, driver: DriverState, event: DriverLocation, at: float) -> FixFault | None:
    if event.accuracy_m is not None and event.accuracy_m > zone.settings.max_accuracy_m:
        return "inaccurate"
    if driver.fix_at == NOT_YET or event.position == driver.position:
        return None
    beyond_m = metres(driver.position, event.position) - _JUMP_SLACK_M
    if beyond_m <= _CITY_SPEED_MPS * (at - driver.fix_at):
        return None
    # A driver who states when they are free may state the place where that will be.
    seconds = max(at, driver.available_at or 0) - driver.fix_at
    own_mps = max(driver.pace_mps, driver.speed_mps or zone.settings.speed_mps)
    top_mps = max(_CITY_SPEED_MPS, _TIMES_OWN_SPEED * own_mps)
    return None if beyond_m <= top_mps * seconds else "jump"


def _convinces(driver: DriverState, fault: FixFault, event: DriverLocation, at: float) -> bool:
    """Whether this fix completes a run that shows the driver to be somewhere else after all."""
    position, vague_m, run = event.position, event.accuracy_m or 0, driver.dissent
    if fault == "inaccurate" and driver.position != NOWHERE and metres(driver.position, position) <= vague_m:
        return False
    if run and run.fault != "stale" and _is_in_reach(run.position, position, _TOP_SPEED_MPS * (at - run.at) + vague_m):
        run.fixes += at > run.at or position != run.position
        run.at, run.position = at, position
        return run.fixes >= _FIXES_TO_CONVINCE
    driver.dissent = Dissent(fault, 1, at, at, position)
    return False


def _is_clock_set_back(driver: DriverState, event: DriverLocation, arrival: float) -> bool:
    run = driver.dissent
    if run is None or run.fault != "stale" or event.ts < run.at:
        driver.dissent = Dissent("stale", 1, arrival, event.ts, event.position)
        return False
    run.fixes += event.ts > run.at
    run.at = event.ts
    return run.fixes >= _FIXES_TO_CONVINCE and arrival - run.began_at >= _SET_BACK_AFTER_S


def _is_in_reach(origin: Point, position: Point, reach_m: float) -> bool:
    return metres(origin, position) <= reach_m + _JUMP_SLACK_M
