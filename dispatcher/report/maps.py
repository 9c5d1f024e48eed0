"""Frames as the compact tables that `assets/map.js` draws. Positions are whole metres on a plane."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Generic, Protocol, TypeVar

from dispatcher.geometry import EARTH_RADIUS_M, Point, metres
from dispatcher.report.frames import Frame
from dispatcher.report.order_list import Trip
from dispatcher.report.scene import Snapshot

_METRES_PER_DEGREE = math.radians(EARTH_RADIUS_M)
# This share of the points on each side may lie outside the first view, so that a stray one does not shrink the city.
_STRAY_SHARE = 0.005
_SAMPLED_FRAMES = 100
_SAME_CITY_M = 50_000

_Row = TypeVar("_Row", bound=Hashable)


class _Table(Generic[_Row]):
    """Numbers each distinct row, so that frames repeat a number in place of the row."""

    def __init__(self) -> None:
        self.rows: dict[_Row, int] = {}

    def number(self, row: _Row) -> int:
        return self.rows.setdefault(row, len(self.rows))


class _Stop(Protocol):
    @property
    def order_id(self) -> str: ...
    @property
    def kind(self) -> str: ...
    @property
    def location(self) -> Point: ...
    @property
    def at(self) -> int: ...


class _Order(Protocol):
    @property
    def order_id(self) -> str: ...
    @property
    def restaurant_id(self) -> str: ...
    @property
    def pickup(self) -> Point: ...
    @property
    def dropoff(self) -> Point: ...


class Plane:
    """Metres east and north of a zone's middle, or the input's own metres. True to scale within a city."""

    def __init__(self, points: Sequence[Point], origin: Point | None = None) -> None:
        """It keeps an `origin` that is near the points' middle."""
        self.origin = middle = sorted(points, key=lambda point: point.east_north)[len(points) // 2]
        if origin and origin.is_geographic == middle.is_geographic and metres(origin, middle) < _SAME_CITY_M:
            self.origin = origin
        easts, norths = zip(*map(self.project, points), strict=True)
        self.view = [_span(easts), _span(norths)]

    def project(self, point: Point) -> tuple[int, int]:
        east, north = point.east_north
        if point.is_geographic and self.origin.is_geographic:
            lon, lat = self.origin.east_north
            # The remainder keeps a city on the date line in one piece.
            east = math.remainder(east - lon, 360) * _METRES_PER_DEGREE * math.cos(math.radians(lat))
            north = (north - lat) * _METRES_PER_DEGREE
        return round(east), round(north)

    def stop_row(self, stop: _Stop) -> list[object]:
        return [stop.order_id, int(stop.kind == "pickup"), *self.project(stop.location), stop.at]

    def order_row(self, order: _Order, reason: str | None) -> list[object]:
        return [order.order_id, order.restaurant_id, reason, *self.project(order.pickup), *self.project(order.dropoff)]


def map_data(
    runs_frames: Sequence[Sequence[Frame]], runs_trips: Sequence[Mapping[str, Sequence[Trip]]]
) -> list[dict[str, Any]]:
    """One entry a zone that has anything to show, with a reel for each run."""
    zones = []
    for name in sorted({name for frames in runs_frames for frame in frames for name in frame.zones}):
        reels = [[(frame.at, frame.zones[name]) for frame in frames if name in frame.zones] for frames in runs_frames]
        if points := [point for reel in reels for point in _sample_points(snapshot for _, snapshot in reel)]:
            plane = Plane(points)
            origin = plane.origin.east_north if plane.origin.is_geographic else None
            packed = [
                _pack(reel, plane) | {"trips": [_trip_row(trip, plane) for trip in trips.get(name, ())]}
                for reel, trips in zip(reels, runs_trips, strict=True)
            ]
            zones.append({"name": name, "origin": origin, "view": plane.view, "reels": packed})
    return zones


def _trip_row(trip: Trip, plane: Plane) -> list[object]:
    """As `assets/find.js` reads it."""
    order = trip.order
    times = (order.placed_at, order.picked_up_at, order.delivered_at, order.promised_at)
    return [
        *(order.order_id, order.zone, order.restaurant_id, order.driver_id, order.outcome),
        *(None if at is None else int(at) for at in times),
        *plane.project(trip.pickup),
        *plane.project(trip.dropoff),
    ]


def _sample_points(snapshots: Iterable[Snapshot]) -> Iterator[Point]:
    filled = [snapshot for snapshot in snapshots if snapshot.drivers or snapshot.waiting]
    for snapshot in filled[:: len(filled) // _SAMPLED_FRAMES + 1]:
        for driver in snapshot.drivers:
            yield driver.position
            yield from (stop.location for stop in driver.route)
        for order in snapshot.waiting:
            yield from (order.pickup, order.dropoff)


def _span(values: Iterable[int]) -> tuple[int, int]:
    ascending = sorted(values)
    strays = int(len(ascending) * _STRAY_SHARE)
    low, high = ascending[strays], ascending[-1 - strays]
    # Those that lie just outside are cheap to take in.
    reach = (high - low) // 8
    return max(ascending[0], low - reach), min(ascending[-1], high + reach)


def _pack(reel: Sequence[tuple[int, Snapshot]], plane: Plane) -> dict[str, Any]:
    """A frame is [time, drivers, waiting orders]; a driver is [row, east, north, *rows of stops]."""
    drivers, stops, orders = _Table[Any](), _Table[Any](), _Table[Any]()
    frames = [
        [
            at,
            [
                [drivers.number(driver[:2]), *plane.project(driver.position), *map(stops.number, driver.route)]
                for driver in snapshot.drivers
            ],
            [orders.number(order) for order in snapshot.waiting],
        ]
        for at, snapshot in reel
    ]
    return {
        "frames": frames,
        "drivers": list(drivers.rows),
        "stops": [plane.stop_row(stop) for stop in stops.rows],
        "orders": [plane.order_row(order, order.reason) for order in orders.rows],
    }
