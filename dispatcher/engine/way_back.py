"""What a route leaves behind: a driver who has to ride back to the restaurants before they can work again.

The window's own pickups stand for the coming demand, so nothing is remembered between windows.
"""

import numpy as np

from dispatcher.engine.jit import entry, inlined
from dispatcher.engine.legs import chord_m, road_s
from dispatcher.engine.problem import NO_WAY, NONE, PICKUP, Indices, Problem, Row

# The way back is the mean distance to this many of the nearest pickups, times a factor, as others want those too.
_NEAREST_PICKUPS, _FURTHER = 8, 1.5
# Who is back just in time still makes a whole trip, so a shift is worth this much more than its length.
_LAST_TRIP_S = 400
# More pickups are split into halves, each with a further tenth from beyond its border.
_MOST_PICKUPS, _HALF = 128, 0.6
# The pace by road comes from this many orders, and from a short way at the stated speed, for want of longer ones.
_SAMPLED_ORDERS, _ASSUMED_M = 32, 256.0


def measure_ways_back(problem: Problem) -> None:
    """For each stop at which a route could end."""
    stops = problem.stops
    _measure_paces(problem)
    is_pickup = stops["kind"] == PICKUP
    parts = [(((stops["next"] == NONE) & ~is_pickup).nonzero()[0], is_pickup.nonzero()[0])]
    while parts:
        ends, pickups = parts.pop()
        if len(pickups) <= _MOST_PICKUPS:
            _measure(problem, ends, pickups)
        elif len(ends):
            along = max((stops[axis] for axis in "xyz"), key=lambda values: np.ptp(values[pickups]))
            pickups, size = pickups[along[pickups].argsort(kind="stable")], int(_HALF * len(pickups))
            is_low = along[ends] < along[pickups[len(pickups) // 2]]
            parts += (ends[is_low], pickups[:size]), (ends[~is_low], pickups[-size:])


@entry
def _measure_paces(problem: Problem) -> None:
    """By road a stated speed says nothing. There a driver's pace is that of their known ways to some orders' doors."""
    rules, stops = problem.rules[0], problem.stops
    sampled = min(len(problem.orders), _SAMPLED_ORDERS) if rules.has_roads else 0
    rules.work += len(problem.drivers) * sampled
    for driver in problem.drivers:
        seconds, metres = driver.pace * _ASSUMED_M, _ASSUMED_M
        for index in range(sampled):
            order = problem.orders[index * len(problem.orders) // sampled]
            pickup = stops[order.pickup]
            for a, b in ((stops[driver.last], pickup), (pickup, stops[order.dropoff])):
                way_s = road_s(problem.roads, driver.profile, a.place, b.place)
                if way_s not in (NONE, NO_WAY):
                    seconds, metres = seconds + driver.slowness * way_s, metres + chord_m(a, b)
        driver.pace_back = seconds / metres


@entry
def _measure(problem: Problem, ends: Indices, pickups: Indices) -> None:
    nearest = np.empty(min(_NEAREST_PICKUPS, len(pickups)), np.float64)
    problem.rules[0].work += len(ends) * len(pickups)
    for index in range(len(ends)):
        end = problem.stops[ends[index]]
        for count in range(len(pickups)):
            metres, hole = chord_m(end, problem.stops[pickups[count]]), min(count, len(nearest))
            while hole and nearest[hole - 1] > metres:
                if hole < len(nearest):
                    nearest[hole] = nearest[hole - 1]
                hole -= 1
            if hole < len(nearest):
                nearest[hole] = metres
        end.way_back_m = 0.0
        for metres in nearest:
            end.way_back_m += _FURTHER * metres / len(nearest)


@inlined
def busy_until(driver: Row, last: Row, end: int) -> float:
    """When a driver whose route ends with this stop is back. What comes after the shift is lost to no order."""
    return float(min(end + last.half_service_s + last.way_back_m * driver.pace_back, driver.shift_end + _LAST_TRIP_S))
