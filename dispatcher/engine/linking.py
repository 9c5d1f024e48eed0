"""From packed records to linked, timed routes, and back out."""

import math

import numpy as np

from dispatcher.engine.jit import brief_entry, inlined, kernel
from dispatcher.engine.legs import chord_m, surface_m
from dispatcher.engine.problem import DROPOFF, NEVER, NONE, PICKUP, START, Indices, Problem, Row, Rows
from dispatcher.engine.rides import is_limit_out_of_reach
from dispatcher.engine.routes import link, refresh
from dispatcher.geometry import EARTH_RADIUS_M


@brief_entry
def load(problem: Problem, given_stops: Rows, zones: Rows) -> None:
    """Fill in every derived field. With road times, the caller has set each `place` and `profile` before."""
    _load_rules(problem.rules[0], zones)
    for index in range(len(problem.orders)):
        _load_order(problem, index, zones)
    first_given = 0
    for index in range(len(problem.drivers)):
        driver = problem.drivers[index]
        driver.start = 2 * len(problem.orders) + index + first_given
        _load_driver(problem, index, given_stops, first_given, zones)
        first_given += driver.given_stops
    for order in problem.orders:
        order.direct = order.max_ride_s != 0 and is_limit_out_of_reach(problem, order)


@inlined
def _load_rules(rules: Row, zones: Rows) -> None:
    first = zones[0]
    rules.slowness, rules.irregular = 1.0, rules.has_roads
    rules.pickup_half_s = rules.dropoff_half_s = NEVER
    rules.detour = rules.pace = math.inf
    for zone in zones:
        rules.pickup_half_s = min(rules.pickup_half_s, zone.pickup_half_s)
        rules.dropoff_half_s = min(rules.dropoff_half_s, zone.dropoff_half_s)
        rules.detour = min(rules.detour, zone.detour * zone.slowness)
        rules.pace = min(rules.pace, zone.detour * zone.slowness / zone.speed_mps)
        if zone.speed_mps != first.speed_mps or zone.detour != first.detour or zone.slowness != first.slowness:
            rules.irregular = 1


@inlined
def _load_order(problem: Problem, index: int, zones: Rows) -> None:
    rules, order = problem.rules[0], problem.orders[index]
    zone = zones[order.zone if order.zone < len(zones) else 0]
    order.pickup, order.dropoff, order.driver = 2 * index, 2 * index + 1, NONE
    pickup, dropoff = problem.stops[order.pickup], problem.stops[order.dropoff]
    _load_stop(rules, zone, pickup, PICKUP, order.pickup_east, order.pickup_north, order.size, order.ready_at)
    _load_stop(rules, zone, dropoff, DROPOFF, order.dropoff_east, order.dropoff_north, order.size, order.promised_at)
    pickup.order = dropoff.order = index
    pickup.restaurant = order.restaurant
    order.team = order.team or order.restaurant
    order.restricted = order.rejections_end > order.rejections_begin or order.skills_end > order.skills_begin
    _load_terms(problem, dropoff, order.pickup, order.deliver_after, order.max_ride_s)
    order.trip_m = surface_m(rules, chord_m(pickup, dropoff))
    order.near, order.due = order.trip_m <= rules.near_m, dropoff.promised


@inlined
def _load_driver(problem: Problem, index: int, given_stops: Rows, first_given: int, zones: Rows) -> None:
    rules, driver = problem.rules[0], problem.drivers[index]
    driver.shift_end = driver.shift_ends_at - rules.now
    driver.pace = driver.slowness * (rules.detour / driver.speed_mps if driver.speed_mps else rules.pace)
    start = problem.stops[driver.start]
    _load_stop(rules, zones[0], start, START, driver.east, driver.north, 0, NEVER)
    start.at = max(0, driver.available_at - rules.now) - driver.served_s
    start.load = start.carried = 0
    for position in range(driver.given_stops):
        given, stop = given_stops[first_given + position], problem.stops[driver.start + position + 1]
        zone = zones[given.zone if given.zone < len(zones) else 0]
        _load_stop(rules, zone, stop, given.kind, given.east, given.north, given.size, given.time)
        stop.restaurant = given.restaurant
        if given.kind == DROPOFF and (given.deliver_after or given.max_ride_s):
            pickup = NONE if given.on_board else driver.start + given.pickup + 1
            _load_terms(problem, stop, pickup, given.deliver_after, given.max_ride_s)
            # Where nobody knows when the food was picked up, the ride counts from now.
            stop.picked_up = given.picked_up_at - rules.now if given.picked_up_at else 0
        start.load += given.on_board * given.size
        start.carried += given.on_board
        link(problem, index, driver.start + position + 1, driver.start + position)
    refresh(problem, index)


@inlined
def _load_terms(problem: Problem, dropoff: Row, pickup: int, deliver_after: int, max_ride_s: int) -> None:
    dropoff.ready = max(0, deliver_after - problem.rules[0].now)
    dropoff.pickup, dropoff.max_ride_s = pickup, max_ride_s
    if max_ride_s and pickup != NONE:
        # Food that would spend its ride at the door stays in the kitchen.
        problem.stops[pickup].ready = max(problem.stops[pickup].ready, dropoff.ready - max_ride_s)


@kernel
def _load_stop(rules: Row, zone: Row, stop: Row, kind: int, east: float, north: float, size: int, time: int) -> None:
    if rules.geographic:
        lon, lat = math.radians(east), math.radians(north)
        ring_m = EARTH_RADIUS_M * math.cos(lat)
        stop.x, stop.y, stop.z = ring_m * math.cos(lon), ring_m * math.sin(lon), EARTH_RADIUS_M * math.sin(lat)
    else:
        stop.x, stop.y, stop.z = east, north, 0.0
    stop.kind, stop.speed_mps, stop.detour, stop.slowness = kind, zone.speed_mps, zone.detour, zone.slowness
    stop.order = stop.restaurant = stop.pickup = stop.previous = stop.next = NONE
    stop.leg_s = stop.closed = stop.max_ride_s = stop.picked_up = 0
    stop.own_due, stop.way_back_m = NEVER, 0.0
    if kind == PICKUP:
        stop.load_change, stop.half_service_s = size, zone.pickup_half_s
        stop.ready, stop.promised = max(0, time - rules.now), NEVER
    else:
        stop.load_change, stop.half_service_s = -size, zone.dropoff_half_s if kind == DROPOFF else 0
        stop.ready, stop.promised = 0, time - rules.now


@brief_entry
def link_plan(problem: Problem, numbers: Indices) -> None:
    """Put orders where an earlier plan had them. For each new stop: its driver, its number and the stop before it."""
    for index in range(0, len(numbers), 3):
        driver_index, stop = numbers[index], numbers[index + 1]
        link(problem, driver_index, stop, numbers[index + 2])
        problem.orders[problem.stops[stop].order].driver = driver_index
    for index in range(len(problem.drivers)):
        refresh(problem, index)


@brief_entry
def changed_routes(problem: Problem) -> Indices:
    """For each driver who got an order: their number, the route's length, then each stop's number and Unix time."""
    numbers, count = np.empty(2 * len(problem.stops), np.int64), 0
    for index in range(len(problem.drivers)):
        driver = problem.drivers[index]
        if driver.length > driver.given_stops:
            numbers[count], numbers[count + 1] = index, driver.length
            count += 2
            stop = problem.stops[driver.start].next
            while stop != NONE:
                numbers[count], numbers[count + 1] = stop, problem.rules[0].now + problem.stops[stop].at
                count += 2
                stop = problem.stops[stop].next
    return numbers[:count]
