"""Points, on the globe or on a plane, and the distance between them."""

import math
from typing import Annotated

from msgspec import Meta, Struct

EARTH_RADIUS_M = 6_371_008.8
MAX_PLANE_M = 1e8
_RADIANS = math.pi / 180

Latitude = Annotated[float, Meta(ge=-90, le=90)]
Longitude = Annotated[float, Meta(ge=-180, le=180)]
Metres = Annotated[float, Meta(ge=-MAX_PLANE_M, le=MAX_PLANE_M)]


class Point(Struct, frozen=True, kw_only=True, omit_defaults=True, repr_omit_defaults=True, gc=False):
    """Either `lat` and `lon` in degrees, or `x` and `y` in metres."""

    lat: Latitude | None = None
    lon: Longitude | None = None
    x: Metres | None = None
    y: Metres | None = None

    @property
    def is_geographic(self) -> bool:
        return self.lat is not None

    @property
    def east_north(self) -> tuple[float, float]:
        """`(lon, lat)` or `(x, y)`."""
        if self.lon is not None and self.lat is not None:
            return self.lon, self.lat
        if self.x is not None and self.y is not None:
            return self.x, self.y
        raise ValueError(f"{self} needs lat and lon, or x and y")


def metres(a: Point, b: Point) -> float:
    """The great-circle or Euclidean distance between two points of one kind."""
    if a.lat is None or a.lon is None or b.lat is None or b.lon is None:
        (east_a, north_a), (east_b, north_b) = a.east_north, b.east_north
        east, north = east_b - east_a, north_b - north_a
        return math.sqrt(east * east + north * north)
    north, east = (b.lat - a.lat) * _RADIANS, (b.lon - a.lon) * _RADIANS
    shrink = math.cos(a.lat * _RADIANS) * math.cos(b.lat * _RADIANS)
    haversine = math.sin(north / 2) ** 2 + shrink * math.sin(east / 2) ** 2
    return 2 * EARTH_RADIUS_M * math.asin(math.sqrt(haversine) if haversine < 1 else 1.0)


def between(origin: Point, destination: Point, done: float) -> Point:
    """The point that lies the share `done` of the straight way."""
    (east, north), (to_east, to_north) = origin.east_north, destination.east_north
    north += (to_north - north) * done
    if not origin.is_geographic:
        return Point(x=round(east + (to_east - east) * done, 1), y=round(north, 1))
    # The short way round, should the leg cross the 180th meridian.
    east = math.remainder(east + math.remainder(to_east - east, 360) * done, 360)
    return Point(lat=round(north, 6), lon=round(east, 6))
