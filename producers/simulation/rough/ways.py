"""The way that a driver takes, and where on it they are at any time."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from dispatcher.geometry import EARTH_RADIUS_M, Point, metres
from producers.simulation.travel import between


class Way(NamedTuple):
    """Points, and the time at which each is passed."""

    points: Sequence[Point]
    times: Sequence[float]

    @classmethod
    def standing(cls, point: Point, since: float) -> "Way":
        return cls([point], [since])

    @classmethod
    def through(cls, points: Sequence[Point], leaves_at: float, seconds: float) -> "Way":
        """At an even speed."""
        covered = [0, *accumulate(metres(*pair) for pair in pairwise(points))]
        return cls(points, [leaves_at + seconds * part / (covered[-1] or 1) for part in covered])

    @property
    def destination(self) -> Point:
        return self.points[-1]

    @property
    def arrives_at(self) -> float:
        return self.times[-1]

    def point_at(self, ts: float) -> Point:
        points, times = self
        ahead = bisect_right(times, ts)
        if ahead in (0, len(times)):
            return points[-1 if ahead else 0]
        return between(points[ahead - 1], points[ahead], (ts - times[ahead - 1]) / (times[ahead] - times[ahead - 1]))

    def slowed(self, since: float, slowness: float) -> "Way":
        if since >= self.arrives_at:
            return self
        since = max(since, self.times[0])
        ahead = bisect_right(self.times, since)
        return Way(
            [*self.points[:ahead], self.point_at(since), *self.points[ahead:]],
            [*self.times[:ahead], since, *(since + (ts - since) * slowness for ts in self.times[ahead:])],
        )


def shifted(point: Point, east_m: float, north_m: float) -> Point:
    east, north = point.east_north
    if not point.is_geographic:
        return Point(x=round(east + east_m, 1), y=round(north + north_m, 1))
    lon = east + math.degrees(east_m / EARTH_RADIUS_M) / math.cos(math.radians(north))
    lat = north + math.degrees(north_m / EARTH_RADIUS_M)
    return Point(lat=round(max(-90, min(90, lat)), 6), lon=round(math.remainder(lon, 360), 6))
