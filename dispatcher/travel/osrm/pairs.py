"""The legs that a decision can put into a route."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise

from dispatcher.planning.model import Driver, Order
from dispatcher.travel.osrm.tiles import Wanted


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
