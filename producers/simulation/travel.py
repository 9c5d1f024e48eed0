"""How simulated drivers get from place to place."""

import math
from typing import Literal, NamedTuple

from dispatcher.geometry import Point, between
from dispatcher.planning.matrix import RoadSource
from dispatcher.planning.model import Driver, Order, Window
from dispatcher.planning.straight_line import straight_s
from dispatcher.settings import Settings
from producers.days.day import Shift


class Place(NamedTuple):
    """A restaurant by its id, a customer by the order's id, or anywhere else."""

    kind: Literal["restaurant", "customer", "street"]
    name: str
    point: Point


class Leg(NamedTuple):
    origin: Place
    destination: Place
    left_at: int
    arrives_at: int

    @classmethod
    def standing(cls, point: Point, since: int) -> "Leg":
        place = Place("street", "", point)
        return cls(place, place, since, since)

    def point_at(self, ts: float) -> Point:
        if ts >= self.arrives_at:
            return self.destination.point
        if ts <= self.left_at:
            return self.origin.point
        return between(
            self.origin.point, self.destination.point, (ts - self.left_at) / (self.arrives_at - self.left_at)
        )


class Travel:
    """Real travel times: by road where that is known, else by straight line, and times the driver's slowness."""

    def __init__(self, roads: RoadSource | None = None) -> None:
        self._roads = roads

    def seconds(self, shift: Shift, settings: Settings, origin: Point, destination: Point) -> int:
        usual_s = self._road_seconds(shift, settings, origin, destination)
        if usual_s is None or usual_s == math.inf:
            usual_s = straight_s(origin, destination, settings, shift.speed_mps)
        return math.ceil(usual_s * shift.slowness / settings.travel_step_s) * settings.travel_step_s

    def _road_seconds(self, shift: Shift, settings: Settings, origin: Point, destination: Point) -> float | None:
        if self._roads is None or origin == destination:
            return None
        # A road source answers for windows, so the leg is put as a window's only order.
        leg = Order(order_id="leg", restaurant_id="leg", pickup=origin, dropoff=destination, ready_at=0, promised_at=0)
        driver = Driver(driver_id=shift.driver_id, position=origin, vehicle=shift.vehicle)
        times = self._roads.fetch({shift.zone: (Window(now=0, orders=[leg], drivers=[driver]), settings)})
        return times[shift.zone].seconds(origin, destination, shift.vehicle) if shift.zone in times else None
