"""A driver's route as others get to see it."""

from collections.abc import Iterable, Iterator

import msgspec

from dispatcher.events.outputs import RouteStop
from dispatcher.planning.model import Stop
from dispatcher.planning.terms import ride_limit_s
from dispatcher.zone.state import NOWHERE, DriverState, PoolState

_encode = msgspec.json.Encoder().encode
_decode_key = msgspec.json.Decoder(tuple[str, str]).decode


class DriverRoute(msgspec.Struct, frozen=True, kw_only=True, tag_field="type", tag="route", gc=False):
    """A driver's route as it stands. It depends on the stored state alone, and not on the time or their position."""

    # Of the next stop's order. With no stop it is the pool's name.
    zone: str
    pool: str
    driver_id: str
    route_version: int
    route: tuple[RouteStop, ...]


def published_route(pool: PoolState, driver: DriverState, now: int) -> tuple[RouteStop, ...]:
    """It begins with the stops that seem to be made, which are due at once if they are not."""
    route = [_published(pool, stop, now) for stop in driver.unconfirmed]
    return tuple(route + [_published(pool, stop, stop.at) for stop in driver.route])


def _published(pool: PoolState, stop: Stop, at: int) -> RouteStop:
    state = pool.orders[stop.order_id]
    handover = state.handover if stop.kind == "pickup" else None
    return RouteStop(
        kind=stop.kind,
        order_id=stop.order_id,
        location=stop.location,
        at=at,
        size=stop.size,
        restaurant_id=stop.restaurant_id,
        ready_at=stop.ready_at,
        promised_at=stop.promised_at,
        deliver_after=stop.deliver_after,
        max_ride_s=(stop.kind == "dropoff" and ride_limit_s(stop, pool.settings)) or None,
        picked_up_at=stop.picked_up_at,
        is_return=state.returning is not None,
        is_handover=handover is not None,
        holder_id=handover.holder_id if handover else None,
    )


def standing_routes(pool: PoolState, driver_ids: Iterable[str]) -> Iterator[DriverRoute]:
    """A driver who was never seen in the pool has none: a sign-off or a status may be a copy, meant for another."""
    for driver_id in sorted(driver_ids):
        driver = pool.drivers.get(driver_id)
        if driver is None or not ((stops := driver.stops) or driver.position != NOWHERE):
            continue
        yield DriverRoute(
            zone=(pool.orders[stops[0].order_id].zone if stops else None) or pool.name,
            pool=pool.name,
            driver_id=driver_id,
            route_version=driver.route_version,
            route=published_route(pool, driver, min(stop.at for stop in stops)) if stops else (),
        )


def route_records(routes: Iterable[DriverRoute]) -> Iterator[tuple[bytes, bytes]]:
    return ((_encode((route.pool, route.driver_id)), _encode(route)) for route in routes)


def pool_of_route(key: bytes) -> str | None:
    """None for a key that is not a route's."""
    try:
        return _decode_key(key)[0]
    except ValueError:
        return None


def unsaved_routes(pool: PoolState) -> dict[bytes, bytes | None]:
    """The records of all routes that may have changed since the pool was saved."""
    # A stop also shows some of its order's state.
    orders = filter(None, map(pool.orders.get, pool.changed_orders))
    driver_ids = pool.changed_drivers.union(state.driver_id for state in orders if state.driver_id)
    records: dict[bytes, bytes | None] = {_encode((pool.name, driver_id)): None for driver_id in sorted(driver_ids)}
    records.update(route_records(standing_routes(pool, driver_ids)))
    return records


class RouteTable:
    """The saved routes, and which of them differ from what they were at the last drain."""

    def __init__(self) -> None:
        self._records: dict[bytes, bytes] = {}
        self._drained: dict[bytes, bytes | None] = {}

    def restore(self, pool: PoolState) -> None:
        self._records.update(route_records(standing_routes(pool, pool.drivers)))

    def succeed(self, former: "RouteTable") -> None:
        """The next drain also gives what differs from that table."""
        for key in sorted({*former._records, *self._records}):
            self._drained[key] = former._records.get(key)

    def update(self, records: dict[bytes, bytes | None]) -> None:
        for key, value in records.items():
            if value != (before := self._records.get(key)):
                self._drained.setdefault(key, before)
                if value is None:
                    del self._records[key]
                else:
                    self._records[key] = value

    def drain(self) -> list[tuple[bytes, bytes | None]]:
        drained, self._drained = self._drained, {}
        return [(key, value) for key, before in drained.items() if (value := self._records.get(key)) != before]
