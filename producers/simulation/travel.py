"""How simulated drivers get from place to place."""

import math
from typing import Literal, NamedTuple

from dispatcher.geometry import Point, metres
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
        done = (ts - self.left_at) / (self.arrives_at - self.left_at)
        (east, north), (to_east, to_north) = self.origin.point.east_north, self.destination.point.east_north
        north += (to_north - north) * done
        if not self.origin.point.is_geographic:
            return Point(x=round(east + (to_east - east) * done, 1), y=round(north, 1))
        # The short way round, should the leg cross the 180th meridian.
        east = math.remainder(east + math.remainder(to_east - east, 360) * done, 360)
        return Point(lat=round(north, 6), lon=round(east, 6))


class Travel:
    """Real travel times: the dispatcher's own estimate, times the driver's slowness."""

    def seconds(self, shift: Shift, settings: Settings, origin: Point, destination: Point) -> int:
        estimate_s = metres(origin, destination) * settings.detour / (shift.speed_mps or settings.speed_mps)
        return math.ceil(estimate_s * shift.slowness / settings.travel_step_s) * settings.travel_step_s
