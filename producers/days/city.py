"""A seeded synthetic city: restaurants in a few districts, specialized and common drivers, and a lunch peak."""

import math
from collections.abc import Iterator
from itertools import accumulate, count
from random import Random
from typing import NamedTuple

from dispatcher.events.control import Provenance
from dispatcher.events.inputs import OrderCreated
from dispatcher.geometry import EARTH_RADIUS_M, Point
from producers.days.day import MORNING, Day, ScriptedOrder, Shift

DEFAULT_ORDERS = 600
ZONE = "city"

_CENTRE = Point(lat=52.52, lon=13.405)
_HOUR_S = 3600
_OPENS_AT = MORNING + 5 * _HOUR_S // 2
_OPEN_FOR_S = 4 * _HOUR_S
_PEAK_AT, _PEAK_WIDTH_S, _PEAK_SHARE = _OPENS_AT + 7 * _HOUR_S // 4, 1800, 0.6
_PROMISE_S = 40 * 60
_ORDERS_PER_RESTAURANT = 15
# Even a handful of orders may come at once.
_SPARE_DRIVERS = 5
_ORDERS_PER_COMMON_DRIVER = 17
_ORDERS_PER_SPECIALIZED_DRIVER = 13
# A restaurant that expects fewer orders than this employs no drivers.
_LEAST_ORDERS_FOR_DRIVERS = 20
# Metres a second, and orders at once.
_VEHICLES = {"bicycle": (4.2, 3), "e-bike": (5.5, 4), "scooter": (7.0, 5)}


class Restaurant(NamedTuple):
    restaurant_id: str
    location: Point
    share: float
    cooking_s: float


class City:
    """The places and the people for a lunch of about `orders` orders. A larger city also covers more ground."""

    def __init__(self, seed: int, orders: int = DEFAULT_ORDERS) -> None:
        self._dice = Random(f"city {seed}")
        self._orders = orders
        size = max(3, orders // _ORDERS_PER_RESTAURANT)
        spread_m = 1200 * math.sqrt(orders / DEFAULT_ORDERS)
        districts = [self._scatter(_CENTRE, spread_m) for _ in range(max(2, size // 10))]
        appeal = [rank**-0.9 for rank in range(1, size + 1)]
        total = sum(appeal)
        self._restaurants = [
            Restaurant(
                restaurant_id=f"r{number}",
                location=self._scatter(self._dice.choice(districts), 350),
                share=weight / total,
                cooking_s=self._dice.uniform(8, 16) * 60,
            )
            for number, weight in enumerate(appeal, 1)
        ]
        self._cumulative_shares = list(accumulate(restaurant.share for restaurant in self._restaurants))

    def lunch_orders(self) -> list[ScriptedOrder]:
        times = sorted(self._lunch_time() for _ in range(self._orders))
        return [self._order(f"o{number}", ts) for number, ts in enumerate(times, 1)]

    def steady_orders(self, start: int) -> Iterator[ScriptedOrder]:
        """Orders without end, at the lunch's mean rate. Their ids differ from those of a run with another start."""
        ts = float(start)
        for number in count(1):
            yield self._order(f"o{start}-{number}", int(ts))
            ts += self._dice.expovariate(self._orders / _OPEN_FOR_S)

    def shifts(self, starts_at: int, ends_at: int | None, common_drivers: int | None = None) -> list[Shift]:
        """The busy restaurants' own drivers, and the common ones, who start near where the orders are."""
        if common_drivers is None:
            common_drivers = _SPARE_DRIVERS + round(self._orders / _ORDERS_PER_COMMON_DRIVER)
        shifts: list[Shift] = []
        for restaurant_id, location, share, _ in self._restaurants:
            if share * self._orders >= _LEAST_ORDERS_FOR_DRIVERS:
                for _ in range(round(share * self._orders / _ORDERS_PER_SPECIALIZED_DRIVER)):
                    shifts.append(self._shift(f"s{len(shifts) + 1}", location, restaurant_id, starts_at, ends_at))
        for number in range(1, common_drivers + 1):
            position = self._scatter(self._restaurant().location, 800)
            shifts.append(self._shift(f"c{number}", position, None, starts_at, ends_at))
        return shifts

    def _shift(self, driver_id: str, at: Point, restaurant_id: str | None, start: int, end: int | None) -> Shift:
        vehicle = self._dice.choice(list(_VEHICLES))
        speed_mps, capacity = _VEHICLES[vehicle]
        return Shift(
            zone=ZONE,
            driver_id=driver_id,
            position=at,
            starts_at=start,
            ends_at=end,
            restaurant_id=restaurant_id,
            capacity=capacity,
            speed_mps=speed_mps,
            vehicle=vehicle,
        )

    def _order(self, order_id: str, ts: int) -> ScriptedOrder:
        restaurant = self._restaurant()
        ready_at = ts + round(restaurant.cooking_s * self._dice.uniform(0.7, 1.3))
        created = OrderCreated(
            ts=ts,
            zone=ZONE,
            order_id=order_id,
            restaurant_id=restaurant.restaurant_id,
            pickup=restaurant.location,
            dropoff=self._scatter(restaurant.location, 1300),
            ready_at=ready_at,
            promised_at=ts + _PROMISE_S,
            size=2 if self._dice.random() < 0.1 else 1,
        )
        return ScriptedOrder(created=created, ready_at=ready_at)

    def _lunch_time(self) -> int:
        if self._dice.random() < _PEAK_SHARE:
            ts = round(self._dice.gauss(_PEAK_AT, _PEAK_WIDTH_S))
            if 0 <= ts - _OPENS_AT < _OPEN_FOR_S:
                return ts
        return _OPENS_AT + self._dice.randrange(_OPEN_FOR_S)

    def _restaurant(self) -> Restaurant:
        return self._dice.choices(self._restaurants, cum_weights=self._cumulative_shares)[0]

    def _scatter(self, around: Point, spread_m: float) -> Point:
        lon, lat = around.east_north
        east, north = (math.degrees(self._dice.gauss(0, spread_m) / EARTH_RADIUS_M) for _ in range(2))
        return Point(lat=round(lat + north, 6), lon=round(lon + east / math.cos(math.radians(lat)), 6))


def lunch_peak(seed: int, orders: int = DEFAULT_ORDERS, common_drivers: int | None = None) -> Day:
    city = City(seed, orders)
    return Day(
        name=f"Synthetic city, seed {seed}",
        orders=city.lunch_orders(),
        shifts=city.shifts(_OPENS_AT, _OPENS_AT + _OPEN_FOR_S + _HOUR_S, common_drivers),
        provenance=Provenance(
            timezone="Europe/Berlin", assumptions=["The city, its orders and its drivers are made up."]
        ),
    )
