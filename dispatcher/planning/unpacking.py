"""The engine's arrays as a decision."""

from collections.abc import Sequence
from itertools import islice
from typing import get_args

from msgspec.structs import replace

from dispatcher.engine.layout import Problem
from dispatcher.engine.loading import changed_routes
from dispatcher.planning.model import Driver, Order, Placement, Route, Stop
from dispatcher.values import Reason

# The engine numbers its reasons in the sequence in which they are declared.
REASONS: tuple[Reason, ...] = get_args(Reason)


def unpack(
    problem: Problem, orders: Sequence[Order], drivers: Sequence[Driver]
) -> tuple[list[Placement], dict[str, Reason], dict[str, Route]]:
    """The assignments, the reasons for the other orders, and the changed routes."""
    placements: list[Placement | None] = [None] * len(orders)
    routes: dict[str, Route] = {}
    numbers = iter(changed_routes(problem).tolist())
    pairs = zip(numbers, numbers, strict=True)
    new_stops = 2 * len(orders)
    for driver_number, length in pairs:
        driver = drivers[driver_number]
        given, tier, route = iter(driver.route), driver.tier, []
        for number, at in islice(pairs, length):
            if number >= new_stops:
                route.append(replace(next(given), at=at))
                continue
            order = orders[number // 2]
            if number % 2:
                late_s = at - order.promised_at if at > order.promised_at else 0
                placements[number // 2] = Placement(order.order_id, driver.driver_id, tier, late_s)
                route.append(dropoff_of(order, at))
            else:
                route.append(pickup_of(order, at))
        routes[driver.driver_id] = tuple(route)
    reasons = zip(orders, placements, problem.orders["reason"].tolist(), strict=True)
    unassigned = {order.order_id: REASONS[reason] for order, placement, reason in reasons if placement is None}
    return [placement for placement in placements if placement is not None], unassigned, routes


def pickup_of(order: Order, at: int = 0) -> Stop:
    return Stop(
        kind="pickup",
        order_id=order.order_id,
        location=order.pickup,
        size=order.size,
        ready_at=order.ready_at,
        restaurant_id=order.restaurant_id,
        at=at,
    )


def dropoff_of(order: Order, at: int = 0) -> Stop:
    return Stop(
        kind="dropoff",
        order_id=order.order_id,
        location=order.dropoff,
        size=order.size,
        promised_at=order.promised_at,
        restaurant_id=order.restaurant_id,
        at=at,
    )
