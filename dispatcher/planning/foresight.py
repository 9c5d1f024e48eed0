"""When new orders would arrive: a quick plan of their neighbourhood, which they join after the orders that wait."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from msgspec.structs import replace

from dispatcher.engine.heuristics import run_heuristic
from dispatcher.engine.problem import DROPOFF, NEVER, NO_DRIVER, NONE, REASONS, Problem
from dispatcher.geometry import Point
from dispatcher.planning.eligibility import lacks, serves
from dispatcher.planning.matrix import RoadTimes
from dispatcher.planning.model import Driver, Order, Window
from dispatcher.planning.planner import Planner
from dispatcher.values import MAX_UNIX_S, Reason

# A neighbourhood has at most this many drivers and waiting orders, and the nearest few who may take the order itself.
_MOST_DRIVERS, _MOST_RIVALS, _ELIGIBLE = 64, 128, 4
# A driver whose shift ends sooner than this takes only a part of the backlog.
_STAYING_S = 2700
# Whatever the policy weighs, a quote is about the customer's time. A driver who is full or rides elsewhere will
# come free.
_RULES = {"algorithm": "mri", "customer_weight": 1.0, "finish_weight": 0.1, "travel_weight": 0.1, "busy_weight": 0.0}
_RULES |= {"direction_per_trip": True, "max_route_stops": NEVER, "nearest_drivers": 12}

_Driver = TypeVar("_Driver", bound=Driver, covariant=True)


class Neighbourhood(NamedTuple, Generic[_Driver]):
    """A part of a pool with as many waiting orders for each driver as the whole, or more where they crowd."""

    drivers: Sequence[_Driver]
    # The nearest first.
    rivals: Sequence[Order]
    # Above 1 where even one driver's share is too much to plan: each rival then stands for this many.
    scale: float = 1.0


class Sight(NamedTuple):
    dropoff_at: int
    # From the time when the order could first move.
    way_s: int
    # For how long after that time the drivers who serve its restaurant are booked, on average. None for a pre-order.
    backlog_s: int | None


def neighbourhood(order: Order, drivers: Sequence[_Driver], rivals: Sequence[Order]) -> Neighbourhood[_Driver]:
    if not drivers:
        return Neighbourhood([], [])
    order_ranks, order_ways = _ranked(order.pickup, [each.pickup for each in rivals])
    count, share = len(drivers), len(rivals)
    if count > _MOST_DRIVERS or share > _MOST_RIVALS:
        ranks, ways = _ranked(order.pickup, [one.route[-1].location if one.route else one.position for one in drivers])
        count = max(1, min(count, _MOST_DRIVERS, _MOST_RIVALS * count // max(1, share)))
        eligible = islice((rank for rank in ranks if may_take(drivers[rank], order)), min(count, _ELIGIBLE))
        inside = int(np.count_nonzero(order_ways <= ways[ranks[count - 1]]))
        share = max(round(share * count / len(drivers)), min(inside, _MOST_RIVALS))
        drivers = [drivers[rank] for rank in {*ranks[:count], *eligible}]
    return Neighbourhood(
        drivers, [rivals[rank] for rank in order_ranks[: min(share, _MOST_RIVALS)]], max(1, share / _MOST_RIVALS)
    )


def _ranked(centre: Point, points: Sequence[Point]) -> tuple[list[int], np.ndarray]:
    """The points' numbers, the nearest first, and their distances in no particular unit."""
    east, north = centre.east_north
    if centre.is_geographic:
        easts = (np.array([point.lon for point in points], float) - east + 180) % 360 - 180
        ways = np.hypot(easts * math.cos(math.radians(north)), np.array([point.lat for point in points], float) - north)
    else:
        easts, norths = np.array([point.x for point in points], float), np.array([point.y for point in points], float)
        ways = np.hypot(easts - east, norths - north)
    return ways.argsort(kind="stable").tolist(), ways


def may_take(driver: Driver, order: Order) -> bool:
    has_room = driver.capacity is None or driver.capacity >= order.size
    return serves(driver, order.restaurant_id) and has_room and _is_on_shift(driver, order) and not lacks(driver, order)


def _is_on_shift(driver: Driver, order: Order) -> bool:
    return driver.shift_ends_at is None or driver.shift_ends_at >= max(order.ready_at, driver.available_at or 0)


def foresee(
    planner: Planner, now: int, orders: Sequence[Order], around: Neighbourhood[Driver], roads: RoadTimes | None
) -> Iterator[Sight | Reason]:
    """For each of the orders in turn, as if the later ones had not come yet. None is among the rivals."""
    # A quote must not depend on the promise that it is asked for.
    patient = [replace(order, promised_at=2 * MAX_UNIX_S) for order in (*orders, *around.rivals)]
    draft = planner.but(**_RULES).draft(Window(now=now, orders=patient, drivers=around.drivers), roads)
    if (problem := draft.problem) is None:
        yield from [REASONS[NO_DRIVER]] * len(orders)
        return
    numbers = {order.order_id: number for number, order in enumerate(draft.orders)}
    everyone, least = np.arange(len(draft.drivers)), min(order.priority for order in orders)
    pinned = problem.drivers["pinned_stops"].copy()
    if ahead := [numbers[order.order_id] for order in around.rivals if order.priority >= least]:
        _place(problem, np.array(ahead), everyone)
    for order in orders:
        number, moves_s = numbers[order.order_id], max(0, order.ready_at - now)
        serving = [serves(driver, order.restaurant_id) for driver in draft.drivers]
        ends_s = problem.stops["at"][problem.drivers["last"][serving]]
        if not planner.settings.direction_per_trip:
            problem.drivers["pinned_stops"] = np.maximum(pinned, _stops_elsewhere(problem, number))
        _place(problem, np.array([number]), everyone)
        if problem.orders["driver"][number] == NONE:
            yield REASONS[problem.orders["reason"][number]]
            continue
        staying = np.clip((problem.drivers["shift_end"][serving] - moves_s) / _STAYING_S, 0, 1).sum()
        backlog_s = float(np.maximum(0, ends_s - moves_s).sum() / max(1, staying))
        dropoff_at = now + int(problem.stops["at"][2 * number + 1]) + round(backlog_s * (around.scale - 1))
        # To wait at the door for `deliver_after` leaves time in hand.
        way_s = dropoff_at - max(now + moves_s, order.deliver_after or 0)
        yield Sight(dropoff_at, way_s, round(backlog_s * around.scale))


def foresee_preorder(
    planner: Planner, now: int, order: Order, driver: Driver, roads: RoadTimes | None
) -> Sight | Reason:
    """Today's routes say nothing of its hour, and it will be planned early enough to have a `driver` there."""
    [sight] = foresee(planner, now, [order], Neighbourhood([driver], []), roads)
    return sight._replace(backlog_s=None) if isinstance(sight, Sight) else sight


def _stops_elsewhere(problem: Problem, number: int) -> np.ndarray:
    """For each driver, the stops that they must make before the direction rule lets them take this order."""
    rules, stops, starts = problem.rules[0], problem.stops, problem.drivers["start"]
    if problem.orders["near"][number]:
        return np.zeros_like(starts)
    ways = np.array([stops[axis] - stops[axis][2 * number] for axis in "xyz"])
    own, ways_m = ways[:, 2 * number + 1, None], np.sqrt((ways * ways).sum(axis=0))
    is_aside = (ways * own).sum(axis=0) <= max(-2, rules["min_cosine"]) * ways_m * ways_m[2 * number + 1]
    is_elsewhere = is_aside & (stops["kind"] == DROPOFF) & (ways_m > rules["near_m"])
    last: np.ndarray = np.maximum.reduceat(np.arange(len(stops)) * is_elsewhere, starts) - starts
    return last.clip(0)


def _place(problem: Problem, orders: np.ndarray, drivers: np.ndarray) -> None:
    """With both tiers at once. As in a close, an order whose ride limit nobody can keep goes direct."""
    run_heuristic(problem, orders, drivers)
    rows = problem.orders
    if NONE in rows["driver"][orders].tolist():
        left = orders[(rows["driver"][orders] == NONE) & (rows["max_ride_s"][orders] > 0)]
        if len(left):
            rows["direct"][left] = True
            run_heuristic(problem, left, drivers)
