"""Reading a window: `now`, `orders`, `drivers` with their routes, and `settings`. Spellings are those of events."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from msgspec import Struct
from msgspec.structs import replace

from dispatcher.errors import BadRecord, UsageError
from dispatcher.events.codec import build, parse_json, restyle
from dispatcher.events.inputs import OrderCreated
from dispatcher.events.names import NearMisses
from dispatcher.planning.model import Driver, Order, Route, Stop, Window
from dispatcher.settings import Config, Sources
from dispatcher.textfiles import read_text
from dispatcher.values import Time
from dispatcher.zone.intake import order_of

MAX_WINDOW_MIB = 128

_Item = TypeVar("_Item")


class _Document(Struct, kw_only=True):
    now: Time
    orders: list[Any]
    drivers: list[Any]
    settings: dict[str, Any] | None = None


def read_window(source: str | Path | Mapping[str, Any], sources: Sources) -> tuple[Window, Config]:
    fields = source if isinstance(source, Mapping) else parse_json(read_text(source, MAX_WINDOW_MIB).encode())
    if not isinstance(fields, Mapping):
        raise UsageError("a window is a JSON object with now, orders and drivers")
    document = build(_Document, fields)
    config = sources.config(document.settings)

    near_misses = NearMisses()

    def known(fields: Mapping[str, Any], kind: type[Struct]) -> dict[str, Any]:
        stated, unknown = restyle(fields, kind)
        near_misses.note_fields(unknown, kind.__struct_fields__, stated)
        return stated

    def read_order(fields: Mapping[str, Any]) -> Order:
        event = build(OrderCreated, {"ts": document.now, **known(fields, OrderCreated)})
        if not (own := config.for_zone(event.zone)).pool:
            return order_of(event, config.dispatch)
        order = order_of(event, own, event.zone)
        is_usual = order.max_ride_s is not None or own.max_ride_s == config.dispatch.max_ride_s
        return order if is_usual else replace(order, max_ride_s=own.max_ride_s)

    drivers = _read_all("drivers", document.drivers, lambda fields: _read_driver(known(fields, Driver), document.now))
    orders = _read_all("orders", document.orders, read_order)
    drivers = _first_of_each("driver", [(driver.driver_id, driver) for driver in drivers], set())
    routed = {stop.order_id for driver in drivers for stop in driver.route}
    orders = _first_of_each("order", [(order.order_id, order) for order in orders], routed)
    _check_one_point_kind(orders, drivers)
    return Window(now=document.now, orders=orders, drivers=drivers), config


def _read_all(name: str, items: object, read: Callable[[Mapping[str, Any]], _Item]) -> list[_Item]:
    if not isinstance(items, list | tuple):
        raise UsageError(f"{name} is not a list")
    results = []
    for index, fields in enumerate(items):
        try:
            if not isinstance(fields, Mapping):
                raise UsageError("not an object")
            results.append(read(fields))
        except UsageError as error:
            raise UsageError(f"{name}[{index}]: {error.detail if isinstance(error, BadRecord) else error}") from None
    return results


def _read_driver(fields: Mapping[str, Any], now: int) -> Driver:
    route = tuple(_read_all("route", fields.get("route") or [], lambda stop: _read_stop(restyle(stop, Stop)[0], now)))
    _check_sequence(route)
    return replace(build(Driver, {**fields, "route": None}, now), route=route)


def _read_stop(fields: Mapping[str, Any], now: int) -> Stop:
    kind = fields.get("kind")
    return build(Stop, {**fields, "kind": kind.strip().lower() if isinstance(kind, str) else kind, "at": None}, now)


def _check_sequence(route: Route) -> None:
    kinds: dict[str, list[str]] = {}
    for stop in route:
        kinds.setdefault(stop.order_id, []).append(stop.kind)
    for order_id, sequence in kinds.items():
        if sequence not in (["dropoff"], ["pickup", "dropoff"]):
            raise UsageError(f"order {order_id!r} needs one drop-off in the route, after its pickup if it has one")


def _first_of_each(what: str, items: list[tuple[str, _Item]], taken: set[str]) -> list[_Item]:
    firsts: dict[str, _Item] = {}
    for key, item in items:
        if key in firsts or key in taken:
            warnings.warn(f"{what} {key!r} is in the window twice; the repeat is left out", stacklevel=2)
        else:
            firsts[key] = item
    return list(firsts.values())


def _check_one_point_kind(orders: list[Order], drivers: list[Driver]) -> None:
    points = [order.pickup for order in orders] + [driver.position for driver in drivers]
    points += [stop.location for driver in drivers for stop in driver.route]
    if len({point.is_geographic for point in points}) > 1:
        raise UsageError("the window mixes lat, lon points with x, y points")
