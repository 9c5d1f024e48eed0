"""Packing the terms that most orders, drivers and stops do not state. In the arrays, each is zero until it is set."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from dispatcher.engine.problem import NONE, Indices, Rows
from dispatcher.planning.model import Driver, Order, Route, Stop
from dispatcher.planning.priority import aged_priorities
from dispatcher.settings.dispatch import Settings

_NO_LISTS = np.empty(0, np.int64)


def ride_limit_s(limited: Order | Stop, settings: Settings) -> int:
    """0 is no limit."""
    return settings.max_ride_s if limited.max_ride_s is None else limited.max_ride_s


def ride_over_s(order: Order, ride_s: int, settings: Settings) -> int:
    limit_s = ride_limit_s(order, settings)
    return max(0, ride_s - limit_s) if limit_s else 0


def pack_terms(
    now: int,
    orders: Sequence[Order],
    drivers: Sequence[Driver],
    order_rows: Rows,
    driver_rows: Rows,
    settings: Settings,
) -> Indices:
    """Fills in the rows, and returns `Problem.lists`."""
    lists: list[int] = []
    for order in orders:
        if order.rejected_by or order.skills or order.priority or order.deliver_after or order.max_ride_s:
            _pack_order_terms(now, orders, drivers, order_rows, lists, settings)
            if any(each.skills for each in orders):
                _add_names(driver_rows, "skills", [driver.skills or () for driver in drivers], lists)
            break
    if settings.max_ride_s:
        order_rows["max_ride_s"] = [ride_limit_s(order, settings) for order in orders]
    if orders and (numbers := _restricted(drivers)):
        rows = driver_rows[numbers]
        _pack_restrictions(orders, [drivers[number] for number in numbers], order_rows, rows, lists)
        driver_rows[numbers] = rows
    if orders and settings.longest_idle_first:
        idle_since = np.array([now if one.idle_since is None else one.idle_since for one in drivers])
        driver_rows["idle_s"] = np.maximum(0, now - idle_since)
    return np.array(lists, np.int64) if lists else _NO_LISTS


def _pack_order_terms(
    now: int, orders: Sequence[Order], drivers: Sequence[Driver], rows: Rows, lists: list[int], settings: Settings
) -> None:
    bounds = _listed((_numbers_of(order.rejected_by, drivers) for order in orders), lists)
    rows["rejections_begin"], rows["rejections_end"] = bounds[:-1], bounds[1:]
    _add_names(rows, "skills", [order.skills for order in orders], lists)
    rows["priority"] = aged_priorities(now, orders, settings)
    rows["deliver_after"] = [order.deliver_after or 0 for order in orders]
    rows["max_ride_s"] = [ride_limit_s(order, settings) for order in orders]


def _restricted(drivers: Sequence[Driver]) -> list[int]:
    """Their numbers. A driver with several restaurants may join the teams of those with one, who then count too."""
    numbers = [
        number for number, one in enumerate(drivers) if one.paused or one.restaurant_ids or one.max_trip_m is not None
    ]
    if any(drivers[number].restaurant_ids for number in numbers):
        return sorted({*numbers, *(number for number, one in enumerate(drivers) if one.restaurant_id is not None)})
    return numbers


def _pack_restrictions(
    orders: Sequence[Order], drivers: Sequence[Driver], order_rows: Rows, rows: Rows, lists: list[int]
) -> None:
    rows["restricted"] = True
    rows["paused"] = [bool(driver.paused) for driver in drivers]
    rows["max_trip_m"] = [math.inf if driver.max_trip_m is None else driver.max_trip_m for driver in drivers]
    if any(driver.restaurant_ids for driver in drivers):
        busy = {order.restaurant_id for order in orders}
        # A driver whose restaurants have no order keeps one of them, and so stays specialized.
        served = [[name for name in one.restaurants if name in busy] or one.restaurants[:1] for one in drivers]
        teams = _teams(served)
        _add_names(rows, "restaurants", served, lists)
        rows["team"] = [hash(teams[names[0]]) if names else NONE for names in served]
        order_rows["team"] = [hash(teams.get(order.restaurant_id, order.restaurant_id)) for order in orders]


def _teams(served: Iterable[Sequence[str]]) -> dict[str, str]:
    """Restaurants that share a driver, even by way of others, are one team. It goes by the name of one of them."""
    leaders: dict[str, str] = {}

    def leader(name: str) -> str:
        while leaders.setdefault(name, name) != name:
            leaders[name] = leaders[leaders[name]]
            name = leaders[name]
        return name

    for names in served:
        for name in names:
            leaders[leader(name)] = leader(names[0])
    return {name: leader(name) for name in leaders}


def _add_names(rows: Rows, field: str, names: Iterable[Sequence[str]], lists: list[int]) -> None:
    """Most rows have the same names as others, and share their stretch."""
    distinct: dict[tuple[str, ...], int] = {}
    numbers = np.array([distinct.setdefault(tuple(own), len(distinct)) for own in names])
    bounds = _listed((map(hash, own) for own in distinct), lists)
    rows[f"{field}_begin"], rows[f"{field}_end"] = bounds[numbers], bounds[numbers + 1]


def _listed(stretches: Iterable[Iterable[int]], lists: list[int]) -> Indices:
    """Adds them to `lists`, and returns their bounds."""
    bounds = [len(lists)]
    for stretch in stretches:
        lists += stretch
        bounds.append(len(lists))
    return np.array(bounds)


def _numbers_of(driver_ids: Sequence[str], drivers: Sequence[Driver]) -> Iterator[int]:
    for driver_id in driver_ids:
        number = bisect_left(drivers, driver_id, key=lambda driver: driver.driver_id)
        if number < len(drivers) and drivers[number].driver_id == driver_id:
            yield number


def pack_stop_terms(route: Route, rows: Rows, settings: Settings) -> None:
    pickups = {stop.order_id: position for position, stop in enumerate(route) if stop.kind == "pickup"}
    rows["pickup"] = [pickups.get(stop.order_id, NONE) for stop in route]
    rows["deliver_after"] = [stop.deliver_after or 0 for stop in route]
    rows["max_ride_s"] = [ride_limit_s(stop, settings) for stop in route]
    rows["picked_up_at"] = [stop.picked_up_at or 0 for stop in route]
