"""Drivers who cross borders. A world knows only cities, and the dispatcher only zones: this stands between them."""

from collections.abc import Collection, Iterable, Iterator

from msgspec import UNSET, Struct
from msgspec.structs import replace

from dispatcher.events.inputs import (
    TRAITS,
    AlertAcknowledged,
    DriverLocation,
    DriverOffline,
    DriverStatus,
    InputEvent,
    OrderEvent,
    PauseEvent,
)
from dispatcher.events.outputs import Alert, Assignment, OutputEvent, RouteChanged, RouteStop
from dispatcher.settings import Config
from producers.days.borders import Borders
from producers.simulation.loop import AnyWorld, Arrived, arrivals_of
from producers.simulation.orders import Key

_Routed = Assignment | RouteChanged


class DoubleRoutes(Struct):
    """The drivers who had open orders in the routes of two pools at once, and those orders."""

    drivers: set[Key] = set()
    orders: set[Key] = set()


class _Phone(Struct):
    # Of the latest fix.
    zone: str
    was_outside: bool = False
    traits: dict[str, object] = {}
    # A zone of each pool that has heard from it in this shift.
    heard_in: dict[str, str] = {}


class Crossing:
    """A world whose fixes carry the zone where they were taken, and whose drivers take routes from any pool.

    A driver with several routes works them off one after the other, the oldest first.
    """

    def __init__(self, world: AnyWorld, borders: Borders, config: Config) -> None:
        self.book, self.double_routes = world.book, DoubleRoutes()
        self._world, self._borders, self._pool_of = world, borders, config.pool_of
        self._phones: dict[Key, _Phone] = {}
        # Each driver's, by pool.
        self._routes: dict[Key, dict[str, tuple[RouteStop, ...]]] = {}
        self._alert_zones: dict[str, str] = {}

    @property
    def is_over(self) -> bool:
        return self._world.is_over

    @property
    def quiet_until(self) -> float:
        return self._world.quiet_until

    def advance(self, until: int) -> list[InputEvent]:
        events = self._world.advance(until)
        sent = zip(arrivals_of(events), events, strict=True)
        return Arrived([(arrival, told) for arrival, event in sent for told in self._as_told(event)])

    def leave_out(self, zone: str, order_id: str) -> None:
        self._world.leave_out(self._borders.city_of(zone), order_id)

    def hear(self, events: Iterable[OutputEvent]) -> None:
        heard: list[OutputEvent] = []
        latest: dict[Key, tuple[int, _Routed]] = {}
        for event in events:
            city = self._borders.city_of(event.zone)
            if isinstance(event, Assignment | RouteChanged):
                self._routes.setdefault((city, event.driver_id), {})[self._pool_of(event.zone)] = event.route
                latest[city, event.driver_id] = len(heard), replace(event, zone=city)
            elif isinstance(event, Alert):
                self._alert_zones[event.event_id] = event.zone
            heard.append(replace(event, zone=city))
        for driver, (at, event) in latest.items():
            heard[at] = self._with_every_route(driver, event)
        self._world.hear(heard)

    def _with_every_route(self, driver: Key, event: _Routed) -> _Routed:
        routes = self._routes[driver]
        if len(routes) == 1:
            if not event.route:
                routes.clear()
            return event
        still_open = {
            pool: stops
            for pool, route in routes.items()
            if (stops := tuple(stop for stop in route if (driver[0], stop.order_id) in self.book))
        }
        self._routes[driver] = still_open
        route = tuple(stop for stops in still_open.values() for stop in stops)
        if len(still_open) > 1:
            self.double_routes.drivers.add(driver)
            self.double_routes.orders.update((driver[0], stop.order_id) for stop in route)
        return replace(event, route=route)

    def _as_told(self, event: InputEvent) -> Iterator[InputEvent]:
        if isinstance(event, OrderEvent):
            yield self.book.in_own_zone(event)
        elif event.zone not in self._borders.maps:
            yield event
        elif isinstance(event, DriverLocation):
            yield self._fix(event)
        elif isinstance(event, AlertAcknowledged):
            yield replace(event, zone=self._alert_zones.pop(event.alert_id))
        elif isinstance(event, PauseEvent):
            zones = (zone for zone, city in self._borders.cities.items() if city == event.zone)
            yield from _copies(event, {self._pool_of(zone): zone for zone in zones}.values())
        elif isinstance(event, DriverStatus) and (phone := self._phones.get((event.zone, event.driver_id))):
            phone.traits |= _traits_of(event)
            yield from _copies(event, phone.heard_in.values())
        elif isinstance(event, DriverOffline) and (phone := self._phones.get((event.zone, event.driver_id))):
            yield from _copies(event, phone.heard_in.values())
            phone.heard_in = {}

    def _fix(self, event: DriverLocation) -> DriverLocation:
        key, zone = (event.zone, event.driver_id), self._borders.maps[event.zone](event.position)
        phone = self._phones.get(key) or self._phones.setdefault(key, _Phone(zone or event.zone))
        phone.traits |= _traits_of(event)
        last_pool, phone.zone = self._pool_of(phone.zone), zone or phone.zone
        pool = self._pool_of(phone.zone)
        phone.heard_in[pool] = phone.zone
        # A pool knows nothing of what was said elsewhere, or outside the polygons.
        is_new = pool != last_pool or phone.was_outside
        phone.was_outside = zone is None
        return replace(event, zone=phone.zone, outside_zones=zone is None, **(phone.traits if is_new else {}))


def _traits_of(event: DriverLocation | DriverStatus) -> dict[str, object]:
    return {name: value for name in TRAITS if (value := getattr(event, name)) is not UNSET}


def _copies(event: InputEvent, zones: Collection[str]) -> Iterator[InputEvent]:
    for number, zone in enumerate(zones, 1):
        yield replace(event, zone=zone, copy_number=number if len(zones) > 1 else 0)
