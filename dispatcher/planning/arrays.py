"""A window's objects as the engine's arrays, and the arrays as a decision."""

import math
import struct
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
from msgspec.structs import replace

from dispatcher.engine.legs import build_road_table
from dispatcher.engine.linking import changed_routes, load
from dispatcher.engine.problem import (
    DRIVER,
    DROPOFF,
    GI,
    GIVEN_STOP,
    MGI,
    MRI,
    NEVER,
    NONE,
    ORDER,
    PICKUP,
    REASONS,
    RI,
    ROAD,
    RULES,
    STOP,
    ZONE,
    Problem,
    Rows,
)
from dispatcher.errors import UsageError
from dispatcher.geometry import Point
from dispatcher.planning.matrix import Pairs, RoadTimes
from dispatcher.planning.model import Driver, Order, Placement, Route, dropoff_of, pickup_of
from dispatcher.planning.terms import pack_stop_terms, pack_terms, ride_over_s
from dispatcher.settings.dispatch import Settings
from dispatcher.settings.pools import Locality, PoolSettings
from dispatcher.values import Reason

_ALGORITHMS = {"gi": GI, "ri": RI, "mgi": MGI, "mri": MRI}
_NO_ROADS = np.empty(0, ROAD.dtype)
_SPARE_ROUTES = 1000


class ZoneNumbers(dict[str | None, int]):
    """Each zone keeps the number that it gets when it is first met."""

    def __init__(self) -> None:
        super().__init__({None: 0})

    def __missing__(self, zone: str) -> int:
        return self.setdefault(zone, len(self))


class PackCache:
    """The bytes of each driver's route and of the road times, kept for as long as those are the same objects.

    Of the settings only `max_ride_s` goes into them, so planners that differ in others can share them.
    """

    def __init__(self) -> None:
        self._known: dict[str, tuple[Route, bool, bytearray]] = {}
        self._road_table: tuple[Pairs, Rows] | None = None
        self._most_drivers = 0
        self.zone_numbers = ZoneNumbers()

    def given_stops(self, drivers: Sequence[Driver], geographic: bool, settings: Settings) -> Rows:
        known, routes = self._known, []
        for driver in drivers:
            if route := driver.route:
                packed = known.get(driver.driver_id)
                if packed is None or packed[0] is not route or packed[1] is not geographic:
                    stops = pack_route(route, geographic, settings, self.zone_numbers)
                    packed = known[driver.driver_id] = route, geographic, stops
                routes.append(packed[2])
        return GIVEN_STOP.array(bytearray().join(routes))

    def road_table(self, roads: RoadTimes) -> Rows:
        pairs = roads.pairs()
        if self._road_table is None or self._road_table[0] is not pairs:
            self._road_table = pairs, build_road_table(*pairs)
        return self._road_table[1]

    def note_retimed(self, driver: Driver, route: Route) -> None:
        """Times are not packed, so the bytes of the driver's route also hold for this one."""
        packed = self._known.get(driver.driver_id)
        if packed and packed[0] is driver.route:
            self._known[driver.driver_id] = route, packed[1], packed[2]

    def forget_others(self, drivers: Sequence[Driver]) -> None:
        """Drop the routes of drivers who are gone, once there are enough of them to matter."""
        # Many passes see only a few of the fleet.
        self._most_drivers = max(self._most_drivers, len(drivers))
        if len(self._known) > 2 * self._most_drivers + _SPARE_ROUTES:
            present = {driver.driver_id for driver in drivers}
            self._known = {name: packed for name, packed in self._known.items() if name in present}


class Packer:
    """A restaurant or a skill is packed as its hash, which is never NONE and is only ever compared for equality."""

    def __init__(self, settings: Settings, cache: PackCache | None = None) -> None:
        self._settings = settings
        self._rules = _rules_of(settings)
        self.cache = cache or PackCache()
        self._zones = _pack_zones(settings, self.cache.zone_numbers)

    def pack(self, now: int, orders: Sequence[Order], drivers: Sequence[Driver], roads: RoadTimes | None) -> Problem:
        """`orders` and `drivers` come by rising id, and there is at least one driver."""
        geographic = drivers[0].position.is_geographic
        try:
            given_stops = self.cache.given_stops(drivers, geographic, self._settings)
            packed_drivers = _pack_drivers(drivers, geographic, self._settings)
            packed_orders = _pack_orders(orders, geographic, self.cache.zone_numbers)
        except struct.error as error:
            raise UsageError(
                f"a window needs whole times and sizes, and points that are all lat and lon or all x and y ({error})"
            ) from None
        lists = pack_terms(now, orders, drivers, packed_orders, packed_drivers, self._settings)
        rules = RULES.array(RULES.pack([replace(self._rules, now=now, geographic=geographic, has_roads=bool(roads))]))
        stops = np.empty(2 * len(orders) + len(drivers) + len(given_stops), STOP.dtype)
        table = _NO_ROADS
        if roads:
            stops["place"] = roads.places(_points(orders, drivers))
            packed_drivers["profile"] = [roads.profile(driver.vehicle) for driver in drivers]
            table = self.cache.road_table(roads)
        problem = Problem(rules, packed_orders, packed_drivers, stops, lists, table)
        load(problem, given_stops, self._zones)
        return problem


def _pack_drivers(drivers: Sequence[Driver], geographic: bool, settings: Settings) -> Rows:
    """The whole fleet passes through here at every close, so its fields go by position, as `DRIVER` lists them."""
    row = DRIVER.pack_row
    capacity, no_diversion = settings.capacity, settings.no_diversion
    rows = [
        row(
            driver.position.lon if geographic else driver.position.x,
            driver.position.lat if geographic else driver.position.y,
            math.inf if driver.seen_at is None else driver.seen_at + driver.rest_s,
            driver.speed_mps or 0,
            driver.slowness,
            capacity if driver.capacity is None else driver.capacity,
            driver.available_at or 0,
            NEVER if driver.shift_ends_at is None else driver.shift_ends_at,
            stops := len(driver.route),
            min(pinned, stops) if (pinned := driver.pinned_stops or no_diversion) else 0,
            driver.pinned_stops and driver.served_s,
            NONE if driver.restaurant_id is None else hash(driver.restaurant_id),
        )
        for driver in drivers
    ]
    return DRIVER.array(bytearray().join(rows))


def pack_route(route: Route, geographic: bool, settings: Settings, zones: ZoneNumbers) -> bytearray:
    rows, collected, has_terms, given = [], set(), settings.max_ride_s > 0, GIVEN_STOP.given
    for stop in route:
        if is_pickup := stop.kind == "pickup":
            collected.add(stop.order_id)
        elif stop.deliver_after or stop.max_ride_s:
            has_terms = True
        row = given(
            east=stop.location.lon if geographic else stop.location.x,
            north=stop.location.lat if geographic else stop.location.y,
            kind=PICKUP if is_pickup else DROPOFF,
            size=stop.size,
            time=stop.ready_at or 0 if is_pickup else NEVER if stop.promised_at is None else stop.promised_at,
            restaurant=hash(stop.restaurant_id) if is_pickup and stop.restaurant_id is not None else NONE,
            on_board=stop.order_id not in collected,
            zone=zones[stop.zone],
        )
        rows.append(row)
    packed = GIVEN_STOP.pack(rows)
    if has_terms:
        pack_stop_terms(route, GIVEN_STOP.array(packed), settings)
    return packed


def _pack_orders(orders: Sequence[Order], geographic: bool, zones: ZoneNumbers) -> Rows:
    """Fields go by position, as `ORDER` lists them."""
    row = ORDER.pack_row
    rows = [
        row(
            order.pickup.lon if geographic else order.pickup.x,
            order.pickup.lat if geographic else order.pickup.y,
            order.dropoff.lon if geographic else order.dropoff.x,
            order.dropoff.lat if geographic else order.dropoff.y,
            order.ready_at,
            order.promised_at,
            order.size,
            hash(order.restaurant_id),
            zones[order.zone],
        )
        for order in orders
    ]
    return ORDER.array(bytearray().join(rows))


def _pack_zones(settings: Settings, numbers: ZoneNumbers) -> Rows:
    usual, localities = Locality.of(settings), settings.localities if isinstance(settings, PoolSettings) else {}
    numbered = {numbers[zone]: locality for zone, locality in localities.items()}
    rows = (
        ZONE.pack_row(
            each.pickup_service_s // 2, each.dropoff_service_s // 2, each.speed_mps, each.detour, each.slowness
        )
        for each in (numbered.get(number, usual) for number in range(max(numbered, default=0) + 1))
    )
    return ZONE.array(bytearray().join(rows))


def _rules_of(settings: Settings) -> Any:
    """Each window replaces the first three."""
    return RULES.given(
        now=0,
        geographic=False,
        has_roads=False,
        algorithm=_ALGORITHMS[settings.algorithm],
        gamma=settings.gamma,
        window_s=settings.window_s,
        leg_overhead_s=settings.leg_overhead_s,
        travel_step_s=settings.travel_step_s,
        near_m=settings.near_m,
        min_cosine=math.cos(math.radians(settings.max_angle_deg)) if settings.max_angle_deg < 180 else -math.inf,
        direction_per_trip=settings.direction_per_trip,
        one_restaurant_per_trip=settings.one_restaurant_per_trip,
        one_visit_per_door=settings.one_visit_per_door,
        finish_weight=settings.finish_weight,
        customer_weight=settings.customer_weight,
        travel_weight=settings.travel_weight,
        overtime_weight=settings.overtime_weight,
        busy_weight=settings.busy_weight,
        plan_late=settings.plan_late,
        nearest_drivers=min(settings.nearest_drivers, settings.max_drivers),
        max_route_stops=settings.max_route_stops,
        most_work=NEVER,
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


def unpack(
    problem: Problem, orders: Sequence[Order], drivers: Sequence[Driver], settings: Settings
) -> tuple[list[Placement], dict[str, Reason], dict[str, Route]]:
    """The assignments, the reasons for the other orders, and the changed routes."""
    placements: list[Placement | None] = [None] * len(orders)
    routes: dict[str, Route] = {}
    numbers = iter(changed_routes(problem).tolist())
    pairs = zip(numbers, numbers, strict=True)
    new_stops, pickup_times = 2 * len(orders), [0] * len(orders)
    any_direction = problem.orders["any_direction"].astype(bool).tolist()
    for driver_number, length in pairs:
        driver = drivers[driver_number]
        given, tier, route = iter(driver.route), driver.tier, []
        for number, at in islice(pairs, length):
            if number >= new_stops:
                route.append(replace(next(given), at=at))
                continue
            index = number // 2
            order = orders[index]
            if number % 2:
                late_s = at - order.promised_at if at > order.promised_at else 0
                limited = order.max_ride_s or settings.max_ride_s
                over_s = ride_over_s(order, at - pickup_times[index], settings) if limited else 0
                placements[index] = Placement(
                    order.order_id, driver.driver_id, tier, late_s, over_s, any_direction[index]
                )
                route.append(dropoff_of(order, at))
            else:
                pickup_times[index] = at
                route.append(pickup_of(order, at))
        routes[driver.driver_id] = tuple(route)
    reasons = zip(orders, placements, problem.orders["reason"].tolist(), strict=True)
    unassigned = {order.order_id: REASONS[reason] for order, placement, reason in reasons if placement is None}
    return [placement for placement in placements if placement is not None], unassigned, routes
