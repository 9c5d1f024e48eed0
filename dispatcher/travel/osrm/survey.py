"""The road times of one zone's window, as they come in."""

import math
from collections import defaultdict
from collections.abc import Mapping

from dispatcher.geometry import Point, metres
from dispatcher.planning.model import Driver, Order, Window
from dispatcher.settings.dispatch import Settings
from dispatcher.travel.osrm.candidates import shortlists
from dispatcher.travel.osrm.pairs import wanted_pairs
from dispatcher.travel.osrm.protocol import Times
from dispatcher.travel.osrm.tiles import Wanted
from dispatcher.travel.roads import RoadTimes

# A vehicle with a server of its own, as drivers spell it, or None for all the others.
Fleet = str | None


class Survey:
    def __init__(self, window: Window, settings: Settings, nearest: int, own_servers: Mapping[str, object]) -> None:
        self.window_end = window.now
        self._settings = settings
        self._own_servers = own_servers
        self._shortlists = list(shortlists(window, nearest)) if window.orders else []
        self._unlisted = _unlisted_offers(window, settings)
        # A fleet is here only while its server has answered everything that was asked.
        self.times: dict[Fleet, Times] = {}

    def wanted(self) -> dict[Fleet, list[Wanted]]:
        return {fleet: wanted_pairs(offers) for fleet, offers in self._offers().items()}

    def widen(self) -> bool:
        widened = [shortlist.widen(self._approach_s, self._settings.speed_mps) for shortlist in self._shortlists]
        return any(widened)

    def road_times(self) -> RoadTimes:
        roads = RoadTimes()
        for fleet, offers in self._offers().items():
            if times := self.times.get(fleet):
                pairs = [(source, point) for source, row in times.seconds.items() for point in row]
                roads.add_pairs(pairs, [cell for row in times.seconds.values() for cell in row.values()], fleet)
                roads.mark_off_map(list(times.off_map), fleet)
                continue
            # The engine tries drivers with a known way to the pickup first. These must not fall behind the others.
            ways = [(driver, order.pickup) for driver, orders in offers for order in orders]
            seconds = [self._straight_s(driver, driver.position, pickup) for driver, pickup in ways]
            roads.add_pairs([(driver.position, pickup) for driver, pickup in ways], seconds, fleet)
        return roads

    def _fleet(self, driver: Driver) -> Fleet:
        return driver.vehicle if driver.vehicle and driver.vehicle.casefold() in self._own_servers else None

    def _offers(self) -> dict[Fleet, list[tuple[Driver, list[Order]]]]:
        by_driver: dict[str, tuple[Driver, list[Order]]] = {}
        for shortlist in self._shortlists:
            for driver in shortlist.drivers:
                by_driver.setdefault(driver.driver_id, (driver, []))[1].append(shortlist.order)
        for driver, orders in self._unlisted:
            if orders or driver.driver_id not in by_driver:
                by_driver[driver.driver_id] = driver, orders
        by_fleet = defaultdict(list)
        for driver, orders in by_driver.values():
            by_fleet[self._fleet(driver)].append((driver, orders))
        return by_fleet

    def _approach_s(self, driver: Driver, pickup: Point) -> float:
        """The time to the pickup from the driver's position or from one of their stops, whichever is least."""
        places = (driver.position, *(stop.location for stop in driver.route))
        times = self.times.get(self._fleet(driver))
        if times is None:
            return min(self._straight_s(driver, place, pickup) for place in places)
        if pickup in times.off_map:
            # No other driver would get there either.
            return 0.0
        return min(times.seconds[place].get(pickup, math.inf) for place in places)

    def _straight_s(self, driver: Driver, source: Point, destination: Point) -> float:
        return metres(source, destination) * self._settings.detour / (driver.speed_mps or self._settings.speed_mps)


def _unlisted_offers(window: Window, settings: Settings) -> list[tuple[Driver, list[Order]]]:
    """What to ask about, whether or not a driver is on a shortlist. With no order, that is their route's own legs."""
    if len(window.drivers) == 1:
        # An operator may choose a driver whom the rules would pass over.
        return [(driver, list(window.orders)) for driver in window.drivers if driver.route or window.orders]
    if window.orders and settings.progress == "planned":
        return []
    return [(driver, []) for driver in window.drivers if driver.route]
