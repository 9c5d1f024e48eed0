"""The way that a driver takes, and where on it they are at any time."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate, pairwise
from random import Random
from typing import NamedTuple

from dispatcher.geometry import EARTH_RADIUS_M, Point, between, metres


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
        if ts >= times[-1]:
            return points[-1]
        if not (ahead := bisect_right(times, ts)):
            return points[0]
        return between(points[ahead - 1], points[ahead], (ts - times[ahead - 1]) / (times[ahead] - times[ahead - 1]))

    def then(self, point: Point, speed_mps: float) -> "Way":
        arrives_at = self.arrives_at + metres(self.destination, point) / speed_mps
        return Way([*self.points, point], [*self.times, arrives_at])

    def halted(self, since: float, seconds: float) -> "Way":
        """With a halt on the way, which begins before the arrival."""
        ahead, here = bisect_right(self.times, since), self.point_at(since)
        return Way(
            [*self.points[:ahead], here, here, *self.points[ahead:]],
            [*self.times[:ahead], since, since + seconds, *(ts + seconds for ts in self.times[ahead:])],
        )

    def slowed(self, since: float, slowness: float) -> "Way":
        if since >= self.arrives_at:
            return self
        since = max(since, self.times[0])
        ahead = bisect_right(self.times, since)
        return Way(
            [*self.points[:ahead], self.point_at(since), *self.points[ahead:]],
            [*self.times[:ahead], since, *(since + (ts - since) * slowness for ts in self.times[ahead:])],
        )


def with_red_lights(way: Way, share: float, wait_s: tuple[int, int], dice: Random) -> Way:
    """The lights take `share` of the time on average, and the ride between them is that much faster."""
    way = way.slowed(way.times[0], 1 - share)
    lights_per_s = share / (1 - share) / (sum(wait_s) / 2)
    ts = way.times[0]
    while (ts := ts + dice.expovariate(lights_per_s)) < way.arrives_at:
        seconds = dice.uniform(*wait_s)
        way, ts = way.halted(ts, seconds), ts + seconds
    return way


def scattered(point: Point, distance_m: tuple[int, int], dice: Random) -> Point:
    away_m, angle = dice.uniform(*distance_m), dice.uniform(0, math.tau)
    return shifted(point, away_m * math.cos(angle), away_m * math.sin(angle))


def shifted(point: Point, east_m: float, north_m: float) -> Point:
    east, north = point.east_north
    if point.lat is None:
        return Point(x=round(east + east_m, 1), y=round(north + north_m, 1))
    lon = east + math.degrees(east_m / EARTH_RADIUS_M) / math.cos(math.radians(north))
    lat = north + math.degrees(north_m / EARTH_RADIUS_M)
    if not -90 <= lat <= 90:
        lat = math.copysign(90, lat)
    return Point(lat=round(lat, 6), lon=round(math.remainder(lon, 360), 6))
