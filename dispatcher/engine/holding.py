"""Holding an order until its driver would have to leave.

An assignment is for good, but a plan is not: a held order is planned afresh at the next close, with the orders and
drivers that have come since. It is held only if the driver in today's plan could still do it then, no later.

A route is cut at a new pickup. The new orders from there on are held, and its other stops are kept.
"""

import numpy as np

from dispatcher.engine.jit import brief_entry, inlined
from dispatcher.engine.problem import HELD, NO_DRIVER, NONE, PICKUP, Indices, Problem, Row
from dispatcher.engine.routes import refresh, route_leg_s, unlink


@brief_entry
def hold_orders(problem: Problem, margin_s: int, driver_timeout_s: int) -> Indices:
    """Cut each route as early as it can be, and return the drivers for whom an order is now held."""
    rules = problem.rules[0]
    reserved, count = np.empty(len(problem.orders), np.int64), 0
    for index in range(len(problem.drivers)):
        driver = problem.drivers[index]
        stays_on_offer = driver.seen_at + driver_timeout_s > rules.now + rules.window_s
        if driver.length > driver.given_stops and stays_on_offer:
            cut = _first_cut(problem, driver, rules.window_s + margin_s)
            if cut != NONE:
                _hold_from(problem, index, cut)
                reserved[count] = index
                count += 1
    return reserved[:count]


@inlined
def _first_cut(problem: Problem, driver: Row, earliest_start: int) -> int:
    """Marks the new orders as it goes: those before the cut are not HELD, and those from there on are."""
    stops = problem.stops
    index = driver.start
    while index != NONE:
        if _may_wait(problem, stops[index]):
            problem.orders[stops[index].order].reason = HELD
        index = stops[index].next
    index = driver.start
    while index != NONE:
        if _may_wait(problem, stops[index]):
            if _can_cut(problem, driver, index, earliest_start):
                break
            problem.orders[stops[index].order].reason = NO_DRIVER
        index = stops[index].next
    return int(index)


@inlined
def _may_wait(problem: Problem, stop: Row) -> bool:
    return bool(stop.kind == PICKUP and stop.order != NONE and not _is_urgent(problem, stop))


@inlined
def _is_urgent(problem: Problem, stop: Row) -> bool:
    return bool(stop.order != NONE and problem.orders[stop.order].urgent)


@inlined
def _is_held(problem: Problem, stop: Row) -> bool:
    return bool(stop.order != NONE and problem.orders[stop.order].reason == HELD)


@inlined
def _can_cut(problem: Problem, driver: Row, cut: int, earliest_start: int) -> bool:
    stops = problem.stops
    index, held, kept = cut, 0, 0
    while index != NONE:
        if _is_urgent(problem, stops[index]):
            return False
        held += _is_held(problem, stops[index])
        kept += not _is_held(problem, stops[index])
        index = stops[index].next
    before = stops[cut].previous
    if before == driver.start or stops[before].at <= earliest_start:
        return not kept and _can_stand_by(problem, driver, cut, earliest_start)
    return driver.length - held == driver.given_stops or _harms_no_kept_stop(problem, driver, cut)


@inlined
def _can_stand_by(problem: Problem, driver: Row, index: int, earliest_start: int) -> bool:
    """Whether the plan loses nothing if the driver only sets out for this stop at `earliest_start`."""
    last = problem.stops[problem.stops[index].previous]
    at = max(last.at, earliest_start - last.half_service_s)
    while index != NONE:
        stop = problem.stops[index]
        at = max(at + stop.leg_s, stop.ready)
        if at > (driver.shift_end if stop.kind == PICKUP else stop.at):
            return False
        index = stop.next
    return True


@inlined
def _harms_no_kept_stop(problem: Problem, driver: Row, index: int) -> bool:
    """By road, the way without the held stops may be the longer one. And an earlier pickup may mean a longer ride."""
    last = problem.stops[problem.stops[index].previous]
    at = last.at
    while index != NONE:
        stop = problem.stops[index]
        if not _is_held(problem, stop):
            at, last = max(at + route_leg_s(problem, driver, last, stop), stop.ready), stop
            if at > stop.at or (at < stop.at and stop.kind == PICKUP and driver.limited_rides):
                return False
        index = stop.next
    return True


@inlined
def _hold_from(problem: Problem, driver_index: int, index: int) -> None:
    while index != NONE:
        stop = problem.stops[index]
        if _is_held(problem, stop):
            problem.orders[stop.order].driver = NONE
            unlink(problem, driver_index, index)
        index = stop.next
    refresh(problem, driver_index)
