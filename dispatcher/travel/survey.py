"""Which road times a window needs: the drivers worth asking about for each order, and the legs that they could get."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import accumulate, islice, pairwise

import numpy as np
from numpy.typing import NDArray

from dispatcher.geometry import EARTH_RADIUS_M, Point
from dispatcher.planning.eligibility import lacks
from dispatcher.planning.matrix import RoadTimes
from dispatcher.planning.model import Driver, Order, Window
from dispatcher.planning.straight_line import straight_s
from dispatcher.settings.dispatch import Settings
from dispatcher.travel.api import Times
from dispatcher.travel.tiles import Wanted

# A vehicle with a server of its own, as drivers spell it, or None for all the others.
Profile = str | None
# The search widens until this many of an order's drivers are nearer by road than any other could be,
_SAFE_DRIVERS = 3
# but to no more than this multiple of the drivers it began with.
_MAX_WIDENING = 8


class Survey:
    def __init__(self, window: Window, settings: Settings, nearest: int, own_servers: Mapping[str, object]) -> None:
        self.window_end = window.now
        self._settings = settings
        self._own_servers = own_servers
        self._shortlists = list(shortlists(window, nearest)) if window.orders else []
        self._unlisted = _unlisted_offers(window, settings)
        # A profile is here only while its server has answered everything that was asked.
        self.times: dict[Profile, Times] = {}

    def wanted(self) -> dict[Profile, list[Wanted]]:
        return {profile: wanted_pairs(offers) for profile, offers in self._offers().items()}

    def widen(self) -> bool:
        widened = [shortlist.widen(self._approach_s, self._settings.speed_mps) for shortlist in self._shortlists]
        return any(widened)

    def road_times(self) -> RoadTimes:
        roads = RoadTimes()
        for profile, offers in self._offers().items():
            if times := self.times.get(profile):
                pairs = [(source, point) for source, row in times.seconds.items() for point in row]
                roads.add_pairs(pairs, [cell for row in times.seconds.values() for cell in row.values()], profile)
                roads.mark_off_map(list(times.off_map), profile)
                continue
            # The engine tries drivers with a known way to the pickup first. These must not fall behind the others.
            ways = [(driver, order.pickup) for driver, orders in offers for order in orders]
            seconds = [self._straight_s(driver, driver.position, pickup) for driver, pickup in ways]
            roads.add_pairs([(driver.position, pickup) for driver, pickup in ways], seconds, profile)
        return roads

    def _profile(self, driver: Driver) -> Profile:
        return driver.vehicle if driver.vehicle and driver.vehicle.casefold() in self._own_servers else None

    def _offers(self) -> dict[Profile, list[tuple[Driver, list[Order]]]]:
        by_driver: dict[str, tuple[Driver, list[Order]]] = {}
        for shortlist in self._shortlists:
            for driver in shortlist.drivers:
                by_driver.setdefault(driver.driver_id, (driver, []))[1].append(shortlist.order)
        for driver, orders in self._unlisted:
            if orders or driver.driver_id not in by_driver:
                by_driver[driver.driver_id] = driver, orders
        by_profile = defaultdict(list)
        for driver, orders in by_driver.values():
            by_profile[self._profile(driver)].append((driver, orders))
        return by_profile

    def _approach_s(self, driver: Driver, pickup: Point) -> float:
        """The time to the pickup from the driver's position or from one of their stops, whichever is least."""
        places = (driver.position, *(stop.location for stop in driver.route))
        times = self.times.get(self._profile(driver))
        if times is None:
            return min(self._straight_s(driver, place, pickup) for place in places)
        if pickup in times.off_map:
            # No other driver would get there either.
            return 0.0
        return min(times.seconds[place].get(pickup, math.inf) for place in places)

    def _straight_s(self, driver: Driver, source: Point, destination: Point) -> float:
        return straight_s(source, destination, self._settings, driver.speed_mps)


def _unlisted_offers(window: Window, settings: Settings) -> list[tuple[Driver, list[Order]]]:
    """What to ask about, whether or not a driver is on a shortlist. With no order, that is their route's own legs."""
    if len(window.drivers) == 1:
        # An operator may choose a driver whom the rules would pass over.
        return [(driver, list(window.orders)) for driver in window.drivers if driver.route or window.orders]
    if window.orders and settings.progress == "planned":
        return []
    return [(driver, []) for driver in window.drivers if driver.route]


class Shortlist:
    """One order's drivers of one tier, nearest first. The first `count` of them are asked about."""

    def __init__(self, order: Order, drivers: list[Driver], metres: list[float], count: int) -> None:
        self.order = order
        self._drivers = drivers
        self._metres = metres
        self._count = count

    @property
    def drivers(self) -> list[Driver]:
        return self._drivers[: self._count]

    def widen(self, road_s: Callable[[Driver, Point], float], speed_mps: float) -> bool:
        """Doubles the list if the nearest drivers proved far by road, as they do across a river."""
        if self._count >= len(self._drivers):
            return False
        times = sorted(road_s(driver, self.order.pickup) for driver in self.drivers)
        if times[:_SAFE_DRIVERS][-1] <= self._metres[self._count] / speed_mps:
            return False
        self._count *= 2
        return True


class _Tier:
    """A driver is as near as the nearest of their position and their stops."""

    def __init__(self, drivers: Sequence[Driver]) -> None:
        self._drivers = sorted(drivers, key=lambda driver: driver.driver_id)
        places = [[driver.position, *(stop.location for stop in driver.route)] for driver in self._drivers]
        self._places = _in_space([point for own in places for point in own])
        self._starts = np.array([0, *accumulate(map(len, places[:-1]))])
        self._shift_ends = np.array([driver.shift_ends_at or np.inf for driver in self._drivers])
        self._ranked: dict[Point, tuple[NDArray[np.intp], NDArray[np.float64]]] = {}

    def shortlist(self, order: Order, count: int) -> Shortlist:
        if order.pickup not in self._ranked:
            distances = np.linalg.norm(self._places - _in_space([order.pickup]), axis=1)
            nearest = np.minimum.reduceat(distances, self._starts)
            self._ranked = {order.pickup: (np.argsort(nearest, kind="stable"), nearest)}
        ranking, metres = self._ranked[order.pickup]
        on_shift = ranking[self._shift_ends[ranking] >= order.ready_at]
        limit = count * _MAX_WIDENING or len(on_shift)
        chosen = list(islice((index for index in on_shift if _may_take(self._drivers[index], order)), limit))
        return Shortlist(order, [self._drivers[index] for index in chosen], metres[chosen].tolist(), count or limit)


def shortlists(window: Window, count: int) -> Iterator[Shortlist]:
    """For each order, a list of its restaurant's own drivers and one of common drivers. A `count` of 0 takes all."""
    by_restaurant: dict[str | None, list[Driver]] = defaultdict(list)
    for driver in window.drivers:
        if _may_pick_up(driver, window.now):
            for restaurant in set(driver.restaurants) or (None,):
                by_restaurant[restaurant].append(driver)
    served = {None, *(order.restaurant_id for order in window.orders)}
    tiers = {restaurant: _Tier(drivers) for restaurant, drivers in by_restaurant.items() if restaurant in served}
    for order in sorted(window.orders, key=lambda order: order.pickup.east_north):
        yield from (tiers[name].shortlist(order, count) for name in (order.restaurant_id, None) if name in tiers)


def _may_take(driver: Driver, order: Order) -> bool:
    return driver.driver_id not in order.rejected_by and not lacks(driver, order)


def _may_pick_up(driver: Driver, now: int) -> bool:
    starts_at = max(now, driver.available_at or 0)
    return driver.capacity != 0 and (driver.shift_ends_at is None or driver.shift_ends_at >= starts_at)


def _in_space(points: Sequence[Point]) -> NDArray[np.float64]:
    """Metres from the earth's centre along three axes, so that the date line and the poles are no special case."""
    lon, lat = np.radians([point.east_north for point in points]).T
    from_axis = EARTH_RADIUS_M * np.cos(lat)
    return np.column_stack([from_axis * np.cos(lon), from_axis * np.sin(lon), EARTH_RADIUS_M * np.sin(lat)])


def wanted_pairs(offers: Iterable[tuple[Driver, Sequence[Order]]]) -> list[Wanted]:
    """Every leg of every route that these drivers could get from their orders, in three groups of like shape."""
    to_orders: Wanted = defaultdict(set)
    to_stops: Wanted = defaultdict(set)
    route_legs: Wanted = defaultdict(set)
    for driver, orders in offers:
        pickups = {order.pickup for order in orders}
        new_stops = pickups | {order.dropoff for order in orders}
        old_stops = [stop.location for stop in driver.route]
        to_orders[driver.position] |= pickups
        for point in (*new_stops, *old_stops):
            to_orders[point] |= new_stops
        for point in new_stops if old_stops else ():
            to_stops[point].update(old_stops)
        for source, destination in pairwise((driver.position, *old_stops)):
            route_legs[source].add(destination)
    return [to_orders, to_stops, route_legs]
