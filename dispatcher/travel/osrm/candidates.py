"""The drivers whose road times are worth asking for, order by order."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from dispatcher.geometry import EARTH_RADIUS_M, Point
from dispatcher.planning.model import Driver, Order, Window

# The search widens until this many of an order's drivers are nearer by road than any other could be,
_SAFE_DRIVERS = 3
# but to no more than this multiple of the drivers it began with.
_MAX_WIDENING = 8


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
        head = on_shift[: limit + len(order.rejected_by)].tolist()
        chosen = [index for index in head if self._drivers[index].driver_id not in order.rejected_by][:limit]
        return Shortlist(order, [self._drivers[index] for index in chosen], metres[chosen].tolist(), count or limit)


def shortlists(window: Window, count: int) -> Iterator[Shortlist]:
    """For each order, a list of its restaurant's own drivers and one of common drivers. A `count` of 0 takes all."""
    by_restaurant = defaultdict(list)
    for driver in window.drivers:
        if _may_pick_up(driver, window.now):
            by_restaurant[driver.restaurant_id].append(driver)
    served = {None, *(order.restaurant_id for order in window.orders)}
    tiers = {restaurant: _Tier(drivers) for restaurant, drivers in by_restaurant.items() if restaurant in served}
    for order in sorted(window.orders, key=lambda order: order.pickup.east_north):
        yield from (tiers[name].shortlist(order, count) for name in (order.restaurant_id, None) if name in tiers)


def _may_pick_up(driver: Driver, now: int) -> bool:
    starts_at = max(now, driver.available_at or 0)
    return driver.capacity != 0 and (driver.shift_ends_at is None or driver.shift_ends_at >= starts_at)


def _in_space(points: Sequence[Point]) -> NDArray[np.float64]:
    """Metres from the earth's centre along three axes, so that the date line and the poles are no special case."""
    lon, lat = np.radians([point.east_north for point in points]).T
    from_axis = EARTH_RADIUS_M * np.cos(lat)
    return np.column_stack([from_axis * np.cos(lon), from_axis * np.sin(lon), EARTH_RADIUS_M * np.sin(lat)])
