"""A window's objects as the engine's arrays."""

import math
import struct
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dispatcher.engine import layout
from dispatcher.engine.layout import DROPOFF, NEVER, NONE, PICKUP, Problem, Records
from dispatcher.engine.loading import load
from dispatcher.engine.road_table import build_road_table
from dispatcher.errors import UsageError
from dispatcher.geometry import Point
from dispatcher.planning.model import Driver, Order, Route
from dispatcher.settings.dispatch import Settings
from dispatcher.travel.roads import Pairs, RoadTimes

_ALGORITHMS = {"gi": layout.GI, "ri": layout.RI, "mgi": layout.MGI, "mri": layout.MRI}
_NO_ROADS = np.empty(0, layout.ROAD)
_NO_REJECTIONS = np.empty(0, np.int64)
_SPARE_ROUTES = 1000


class Packer:
    """Packs windows, and keeps the bytes of each driver's route for as long as it is the same object.

    A restaurant is packed as the hash of its id, which is never NONE and is only ever compared for equality.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._routes: dict[str, tuple[Route, bool, bytes]] = {}
        self._road_table: tuple[Pairs, Records] | None = None

    def pack(self, now: int, orders: Sequence[Order], drivers: Sequence[Driver], roads: RoadTimes | None) -> Problem:
        """`orders` and `drivers` come by rising id, and there is at least one driver."""
        try:
            geographic, packed_drivers, given_stops = self._pack_drivers(drivers)
            packed_orders, rejections = _pack_orders(orders, drivers, geographic)
        except struct.error as error:
            raise UsageError(
                f"a window needs whole times and sizes, and points that are all lat and lon or all x and y ({error})"
            ) from None
        rules = _records([_pack_rules(self._settings, now, geographic, bool(roads))], layout.RULES)
        stops = np.empty(2 * len(orders) + len(drivers) + len(given_stops), layout.STOP)
        table = _NO_ROADS
        if roads:
            stops["place"] = roads.places(_points(orders, drivers))
            packed_drivers["profile"] = [roads.profile(driver.vehicle) for driver in drivers]
            table = self._table_of(roads)
        problem = Problem(rules, packed_orders, packed_drivers, stops, rejections, table)
        load(problem, given_stops)
        return problem

    def forget_others(self, drivers: Sequence[Driver]) -> None:
        """Drop the routes of drivers who are gone, once there are enough of them to matter."""
        if len(self._routes) > 2 * len(drivers) + _SPARE_ROUTES:
            present = {driver.driver_id for driver in drivers}
            self._routes = {name: packed for name, packed in self._routes.items() if name in present}

    def _pack_drivers(self, drivers: Sequence[Driver]) -> tuple[bool, Records, Records]:
        geographic, known, routes = drivers[0].position.is_geographic, self._routes, []
        for driver in drivers:
            if route := driver.route:
                packed = known.get(driver.driver_id)
                if packed is None or packed[0] is not route or packed[1] is not geographic:
                    packed = known[driver.driver_id] = route, geographic, pack_route(route, geographic)
                routes.append(packed[2])
        rows = _records(pack_drivers(drivers, geographic, self._settings), layout.DRIVER)
        return geographic, rows, _records(routes, layout.GIVEN_STOP)

    def _table_of(self, roads: RoadTimes) -> Records:
        pairs = roads.pairs()
        if self._road_table is None or self._road_table[0] is not pairs:
            self._road_table = pairs, build_road_table(*pairs)
        return self._road_table[1]


def pack_drivers(drivers: Sequence[Driver], geographic: bool, settings: Settings) -> list[bytes]:
    pack, speed_mps, capacity = layout.DRIVER_BYTES.pack, settings.speed_mps, settings.capacity
    return [
        pack(
            driver.position.lon if geographic else driver.position.x,
            driver.position.lat if geographic else driver.position.y,
            math.inf if driver.seen_at is None else driver.seen_at,
            driver.speed_mps or speed_mps,
            capacity if driver.capacity is None else driver.capacity,
            driver.available_at or 0,
            NEVER if driver.shift_ends_at is None else driver.shift_ends_at,
            NONE if driver.restaurant_id is None else hash(driver.restaurant_id),
            len(driver.route),
            min(driver.pinned_stops or settings.no_diversion, len(driver.route)) if driver.route else 0,
        )
        for driver in drivers
    ]


def pack_route(route: Route, geographic: bool) -> bytes:
    pack = layout.GIVEN_STOP_BYTES.pack
    rows, collected = [], set()
    for stop in route:
        point = stop.location
        east, north = (point.lon, point.lat) if geographic else (point.x, point.y)
        if stop.kind == "pickup":
            collected.add(stop.order_id)
            restaurant = NONE if stop.restaurant_id is None else hash(stop.restaurant_id)
            rows.append(pack(east, north, PICKUP, stop.size, stop.ready_at or 0, restaurant, False))
        else:
            promised_at = NEVER if stop.promised_at is None else stop.promised_at
            rows.append(pack(east, north, DROPOFF, stop.size, promised_at, NONE, stop.order_id not in collected))
    return b"".join(rows)


def _pack_orders(orders: Sequence[Order], drivers: Sequence[Driver], geographic: bool) -> tuple[Records, Records]:
    pack = layout.ORDER_BYTES.pack
    rows = []
    rejections: list[int] = []
    end = 0
    for order in orders:
        pickup, dropoff, begin = order.pickup, order.dropoff, end
        if order.rejected_by:
            rejections += _numbers_of(order.rejected_by, drivers)
            end = len(rejections)
        rows.append(
            pack(
                pickup.lon if geographic else pickup.x,
                pickup.lat if geographic else pickup.y,
                dropoff.lon if geographic else dropoff.x,
                dropoff.lat if geographic else dropoff.y,
                order.ready_at,
                order.promised_at,
                order.size,
                hash(order.restaurant_id),
                begin,
                end,
            )
        )
    return _records(rows, layout.ORDER), np.array(rejections, np.int64) if rejections else _NO_REJECTIONS


def _numbers_of(driver_ids: Sequence[str], drivers: Sequence[Driver]) -> Iterator[int]:
    for driver_id in driver_ids:
        number = bisect_left(drivers, driver_id, key=lambda driver: driver.driver_id)
        if number < len(drivers) and drivers[number].driver_id == driver_id:
            yield number


def _pack_rules(settings: Settings, now: int, geographic: bool, has_roads: bool) -> bytes:
    return layout.RULES_BYTES.pack(
        now,
        geographic,
        has_roads,
        _ALGORITHMS[settings.algorithm],
        settings.gamma,
        settings.window_s,
        settings.speed_mps,
        settings.detour,
        settings.pickup_service_s // 2,
        settings.dropoff_service_s // 2,
        settings.travel_step_s,
        settings.near_m,
        math.cos(math.radians(settings.max_angle_deg)) if settings.max_angle_deg < 180 else -math.inf,
        settings.direction_per_trip,
        settings.one_restaurant_per_trip,
        settings.finish_weight,
        settings.customer_weight,
        settings.travel_weight,
        min(settings.nearest_drivers, settings.max_drivers),
        settings.max_route_stops,
    )


def _points(orders: Sequence[Order], drivers: Sequence[Driver]) -> Iterator[Point]:
    """Every stop's point, in the sequence of `Problem.stops`."""
    for order in orders:
        yield order.pickup
        yield order.dropoff
    for driver in drivers:
        yield driver.position
        for stop in driver.route:
            yield stop.location


def _records(rows: list[bytes], dtype: np.dtype[Any]) -> Records:
    return np.frombuffer(bytearray().join(rows), dtype)
