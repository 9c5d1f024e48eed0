"""The load of the stream benchmark: zones of like drivers and orders, about 50 locations an order."""

import random
from collections.abc import Iterator
from dataclasses import dataclass

from dispatcher.events.inputs import DriverLocation, InputEvent, OrderCreated
from dispatcher.geometry import Point

LOCATIONS_AN_ORDER = 50
_RESTAURANTS = 20
_ZONE_RADIUS_DEG = 0.025


@dataclass
class Load:
    zones: int
    drivers_a_zone: int

    def __post_init__(self) -> None:
        self._random = random.Random(1)
        self._kitchens = [self._point() for _ in range(_RESTAURANTS)]
        self._orders = self._locations = 0

    def report_round(self, ts: float, with_orders: bool = True) -> Iterator[InputEvent]:
        """Every driver reports once."""
        for driver in range(self.drivers_a_zone):
            for zone in range(self.zones):
                yield DriverLocation(ts=ts, zone=f"zone-{zone}", driver_id=f"driver-{driver}", position=self._point())
                self._locations += 1
                if with_orders and self._locations % LOCATIONS_AN_ORDER == 0:
                    yield self._order(ts)

    def _order(self, ts: float) -> OrderCreated:
        self._orders += 1
        restaurant = self._random.randrange(_RESTAURANTS)
        return OrderCreated(
            ts=ts,
            zone=f"zone-{self._orders % self.zones}",
            order_id=f"order-{self._orders}",
            restaurant_id=f"restaurant-{restaurant}",
            pickup=self._kitchens[restaurant],
            dropoff=self._point(),
            ready_at=int(ts) + self._random.randrange(600),
        )

    def _point(self) -> Point:
        north, east = (self._random.uniform(-_ZONE_RADIUS_DEG, _ZONE_RADIUS_DEG) for _ in range(2))
        return Point(lat=round(52.52 + north, 6), lon=round(13.4 + east, 6))
