"""Distances and times between two stops: from a hash table of road times, or else by straight line.

A `driver` here is any row with a `speed_mps`, a `slowness` and a `profile`. The rules stand for the default driver.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dispatcher.engine.jit import entry, inlined, kernel
from dispatcher.engine.problem import KEY_BITS, NO_WAY, NONE, PICKUP, ROAD, Indices, Problem, Row, Rows
from dispatcher.geometry import EARTH_RADIUS_M

# 640 m at 320 m a minute is two minutes, though doubles make it a hair more.
_STEP_TOLERANCE = 1e-9
# Up to here, three terms of the arcsine's series are as exact as a double, and several times quicker.
_SERIES_EXACT_BELOW_M = 40_000
_LONGEST_S = 1e12
_GOLDEN_RATIO = 0x61C8864680B583EB


@inlined
def chord_m(a: Row, b: Row) -> float:
    """The length of the straight line, which on the globe is a little short of the way over its surface."""
    x, y, z = b.x - a.x, b.y - a.y, b.z - a.z
    return math.sqrt(x * x + y * y + z * z)


@inlined
def surface_m(rules: Row, chord: float) -> float:
    if not rules.geographic:
        return chord
    sine = chord * (0.5 / EARTH_RADIUS_M)
    if chord < _SERIES_EXACT_BELOW_M:
        return chord + chord * sine * sine * (1 / 6 + 3 / 40 * sine * sine)
    return 2 * EARTH_RADIUS_M * math.asin(min(1.0, sine))


@inlined
def same_point(a: Row, b: Row) -> bool:
    return bool(a.x == b.x and a.y == b.y and a.z == b.z)


@inlined
def straight_leg_s(rules: Row, driver: Row, a: Row, b: Row) -> int:
    chord = chord_m(a, b)
    if chord == 0 and a.kind == b.kind and (a.kind == PICKUP or rules.one_visit_per_door):
        return 0
    return _with_service_s(rules, driver, _straight_s(driver, surface_m(rules, chord), b), a, b)


@inlined
def leg_s(problem: Problem, driver: Row, a: Row, b: Row) -> int:
    """From the hand-over at one stop to the hand-over at the next, waiting aside. NO_WAY when there is no road."""
    rules = problem.rules[0]
    if rules.has_roads and not same_point(a, b):
        seconds = road_s(problem.roads, driver.profile, a.place, b.place)
        if seconds != NONE:
            return NO_WAY if seconds == NO_WAY else _with_service_s(rules, driver, float(seconds), a, b)
    return straight_leg_s(rules, driver, a, b)


@inlined
def trip_leg_s(problem: Problem, driver: Row, order: Row) -> int:
    """The leg from an order's pickup to its drop-off, whose length is known already."""
    rules, pickup, dropoff = problem.rules[0], problem.stops[order.pickup], problem.stops[order.dropoff]
    if rules.has_roads:
        return leg_s(problem, driver, pickup, dropoff)
    return _with_service_s(rules, driver, _straight_s(driver, order.trip_m, dropoff), pickup, dropoff)


@inlined
def _straight_s(driver: Row, metres: float, to: Row) -> float:
    seconds: float = metres * to.detour / (driver.speed_mps if driver.speed_mps else to.speed_mps)
    return seconds


@inlined
def _with_service_s(rules: Row, driver: Row, travel_s: float, a: Row, b: Row) -> int:
    if rules.leg_overhead_s:
        # It grows with a short leg, so that a stop on the way is still no shortcut.
        travel_s += min(rules.leg_overhead_s, 2 * travel_s)
    travel_s *= driver.slowness * b.slowness
    step_s = rules.travel_step_s
    whole_s = math.ceil(travel_s) if step_s == 1 else math.ceil(travel_s / step_s - _STEP_TOLERANCE) * step_s
    total_s: int = a.half_service_s + whole_s + b.half_service_s
    return total_s


def build_road_table(keys: Indices, seconds: NDArray[np.float64]) -> Rows:
    table = np.full(2 * (2 << len(keys).bit_length()), NONE, np.int64).view(ROAD.dtype)
    _fill(table, keys, seconds)
    return table


@entry
def _fill(table: Rows, keys: Indices, seconds: NDArray[np.float64]) -> None:
    for index in range(len(keys)):
        road = table[_slot(table, keys[index])]
        road.key = keys[index]
        road.seconds = math.ceil(seconds[index]) if seconds[index] < _LONGEST_S else NO_WAY


@kernel
def road_s(table: Rows, profile: int, source: int, destination: int) -> int:
    """Seconds between two places: NO_WAY when there is none, NONE when the pair is missing."""
    seconds = _stored_s(table, profile, source, destination)
    if seconds == NONE and (is_off_map(table, profile, source) or is_off_map(table, profile, destination)):
        return NO_WAY
    return seconds


@inlined
def is_off_map(table: Rows, profile: int, place: int) -> bool:
    return _stored_s(table, profile, place, place) == NO_WAY


@inlined
def _stored_s(table: Rows, profile: int, source: int, destination: int) -> int:
    seconds: int = table[_slot(table, profile << 2 * KEY_BITS | source << KEY_BITS | destination)].seconds
    return seconds


@inlined
def _slot(table: Rows, key: int) -> int:
    """The slot that holds the key, or the empty one that would."""
    mask = len(table) - 1
    slot = int(np.int64(np.uint64(key ^ key >> 29) * np.uint64(_GOLDEN_RATIO) >> np.uint64(32))) & mask
    while table[slot].key != key and table[slot].key != NONE:
        slot = (slot + 1) & mask
    return slot
