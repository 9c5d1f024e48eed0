"""Which zones of a day make up one city, and where the borders between them run."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from dispatcher.errors import UsageError
from dispatcher.events.inputs import OrderCreated
from dispatcher.feeds.districts import maps_of
from dispatcher.geometry import Point
from dispatcher.settings import Config

# The zone of a point in one city, or None outside all of them.
ZoneMap = Callable[[Point], str | None]
_Place = tuple[float, float]


class Borders(Struct, frozen=True):
    """In a city an id means one driver or one order. A zone that is in none is a city of its own."""

    cities: Mapping[str, str] = {}
    # By city.
    maps: Mapping[str, ZoneMap] = {}
    # The zones that the simulator drew.
    made_up: tuple[str, ...] = ()

    def city_of(self, zone: str) -> str:
        return self.cities.get(zone, zone)

    def as_pools(self, config: Config) -> Config:
        """For the truth, in which a driver is one person whatever the dispatcher's pools are."""
        return config.with_pools({city: city for city in self.cities.values()} | dict(self.cities))


def borders_of(
    config: Config, others: Sequence[Config], zones: Iterable[str], orders: Iterable[OrderCreated]
) -> Borders:
    """Zones of one pool are one city, and so are polygons that touch.

    The pools of `others`, logged or tried, count too: settings that take them apart do not make two people of a driver.
    """
    drawn = maps_of(config)
    zones = sorted({*zones, *(name for polygons in drawn for name in polygons.names)})
    configs = (config, *others)
    pairs = [(zone, pool) for zone in zones for each in configs if (pool := each.for_zone(zone).pool)]
    groups: dict[str, frozenset[str]] = {}
    for pair in [*pairs, *(pair for polygons in drawn for pair in polygons.neighbours())]:
        joined = frozenset(pair).union(*(groups.get(name, ()) for name in pair))
        groups |= dict.fromkeys(joined, joined)
    names = {
        group: min(next((pool for each in configs if (pool := each.for_zone(zone).pool)), zone) for zone in group)
        for group in set(groups.values())
    }
    cities = {zone: names[group] for zone, group in groups.items()}
    pickups: defaultdict[str, dict[Point, str]] = defaultdict(dict)
    for order in orders:
        if order.zone in cities:
            pickups[cities[order.zone]].setdefault(order.pickup, order.zone)
    maps = {city: _by_nearest(places) for city, places in pickups.items()}
    for polygons in drawn:
        for city in {cities[name] for name in polygons.names if name in cities}:
            maps[city] = _by_polygons(polygons.zone_at, {zone for zone in cities if cities[zone] == city})
    return Borders(cities, maps)


def _by_polygons(zone_at: Callable[[float, float], str | None], zones: set[str]) -> ZoneMap:
    return lambda point: zone if (zone := zone_at(*point.east_north)) in zones else None


def _by_nearest(zones: Mapping[Point, str]) -> ZoneMap:
    """With no polygons, a place is in the zone of the nearest restaurant."""
    first, names = next(iter(zones)), list(zones.values())
    east, north = np.array([point.east_north for point in zones]).T
    # Cells of about 100 m.
    digits, shrink = (3, math.cos(math.radians(north[0]))) if first.is_geographic else (-2, 1)

    @lru_cache(1 << 16)
    def of_cell(x: float, y: float) -> str:
        return names[int(np.argmin(np.hypot((east - x) * shrink, north - y)))]

    return lambda point: of_cell(*(round(value, digits) for value in point.east_north))


class _Line(NamedTuple):
    axis: int
    at: float
    before: "_Line | str"
    after: "_Line | str"


def cut(city: str, pickups: Iterable[Point], zones: Sequence[str]) -> ZoneMap:
    """Rectangles with about as many orders each. The outer ones have no end."""
    orders = Counter(point.east_north for point in pickups)
    if len(orders) < len(zones):
        raise UsageError(f"--zones {len(zones)} is too many: {city!r} has pickups at only {len(orders)} places")
    root = _halve(list(orders), orders, zones, 0)

    def zone_at(point: Point) -> str:
        part, place = root, point.east_north
        while not isinstance(part, str):
            part = part.before if place[part.axis] < part.at else part.after
        return part

    return zone_at


def _halve(places: list[_Place], orders: Mapping[_Place, int], zones: Sequence[str], axis: int) -> _Line | str:
    if len(zones) == 1 or len(places) == 1:
        return zones[0]
    if len({place[axis] for place in places}) == 1:
        axis = 1 - axis
    places, first = sorted(places, key=lambda place: place[axis]), len(zones) // 2
    totals = np.cumsum([orders[place] for place in places])
    gaps = [at for at in range(1, len(places)) if places[at - 1][axis] < places[at][axis]]
    roomy = [at for at in gaps if first <= at <= len(places) - len(zones) + first]
    at = min(roomy or gaps, key=lambda at: abs(totals[at - 1] / totals[-1] - first / len(zones)))
    before, after = (
        _halve(places[:at], orders, zones[:first], 1 - axis),
        _halve(places[at:], orders, zones[first:], 1 - axis),
    )
    return _Line(axis, (places[at - 1][axis] + places[at][axis]) / 2, before, after)
