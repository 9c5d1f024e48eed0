"""Distances and times between two stops. No other module knows where travel times come from."""

import math

from dispatcher.engine.compiling import inlined
from dispatcher.engine.layout import NO_WAY, NONE, PICKUP, Problem, Record
from dispatcher.engine.road_table import road_s

EARTH_RADIUS_M = 6_371_008.8
# 640 m at 320 m a minute is two minutes, though doubles make it a hair more.
_STEP_TOLERANCE = 1e-9
# Up to here, three terms of the arcsine's series are as exact as a double, and several times quicker.
_SERIES_EXACT_BELOW_M = 40_000


@inlined
def chord_m(a: Record, b: Record) -> float:
    """The length of the straight line, which on the globe is a little short of the way over its surface."""
    x, y, z = b.x - a.x, b.y - a.y, b.z - a.z
    return math.sqrt(x * x + y * y + z * z)


@inlined
def surface_m(rules: Record, chord: float) -> float:
    if not rules.geographic:
        return chord
    sine = chord * (0.5 / EARTH_RADIUS_M)
    if chord < _SERIES_EXACT_BELOW_M:
        return chord + chord * sine * sine * (1 / 6 + 3 / 40 * sine * sine)
    return 2 * EARTH_RADIUS_M * math.asin(min(1.0, sine))


@inlined
def same_point(a: Record, b: Record) -> bool:
    return bool(a.x == b.x and a.y == b.y and a.z == b.z)


@inlined
def straight_leg_s(rules: Record, speed_mps: float, a: Record, b: Record) -> int:
    chord = chord_m(a, b)
    if chord == 0 and a.kind == PICKUP and b.kind == PICKUP:
        return 0
    return _with_service_s(rules, surface_m(rules, chord) * rules.detour / speed_mps, a, b)


@inlined
def leg_s(problem: Problem, speed_mps: float, profile: int, a: Record, b: Record) -> int:
    """From the hand-over at one stop to the hand-over at the next, waiting aside. NO_WAY when there is no road."""
    rules = problem.rules[0]
    if rules.has_roads and not same_point(a, b):
        seconds = road_s(problem.roads, profile, a.place, b.place)
        if seconds != NONE:
            return NO_WAY if seconds == NO_WAY else _with_service_s(rules, float(seconds), a, b)
    return straight_leg_s(rules, speed_mps, a, b)


@inlined
def _with_service_s(rules: Record, travel_s: float, a: Record, b: Record) -> int:
    step_s = rules.travel_step_s
    whole_s = math.ceil(travel_s) if step_s == 1 else math.ceil(travel_s / step_s - _STEP_TOLERANCE) * step_s
    total_s: int = a.half_service_s + whole_s + b.half_service_s
    return total_s
