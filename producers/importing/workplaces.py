"""What the orders tell about a roster's drivers: how names are spelled, and the zone and place to start in."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from dispatcher.events.inputs import OrderCreated
from dispatcher.geometry import Point, metres
from producers.importing.actuals import PastOrder
from producers.importing.fields import Names

# Steps of this share through the orders spread any number of drivers evenly over them.
_GOLDEN_RATIO = 0.618034


class Workplaces:
    def __init__(self, orders: Sequence[PastOrder]) -> None:
        self._all = [order.created for order in orders]
        self._by_courier = {order.courier_id: order.created for order in reversed(orders) if order.courier_id}
        self._by_restaurant = {order.restaurant_id: order for order in reversed(self._all)}
        self._by_zone = defaultdict(list)
        for order in self._all:
            self._by_zone[order.zone].append(order)
        self._placed: Counter[str | None] = Counter()
        self.couriers, self.restaurants = Names(self._by_courier), Names(self._by_restaurant)
        self.zones = Names(self._by_zone)

    def zone_near(self, position: Point) -> str:
        return min(self._by_zone, key=lambda zone: metres(self._by_zone[zone][0].pickup, position))

    def first_order(self, driver_id: str, restaurant_id: str | None, zone: str | None) -> OrderCreated:
        """The order at whose pickup a driver starts: their own, their restaurant's, or any of the zone."""
        own = self._by_courier.get(driver_id) or self._by_restaurant.get(restaurant_id or "")
        if own and zone in (None, own.zone):
            return own
        orders = self._by_zone.get(zone or "", self._all)
        self._placed[zone] += 1
        return orders[int(self._placed[zone] * _GOLDEN_RATIO % 1 * len(orders))]
