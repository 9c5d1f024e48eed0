"""Why an order found no driver."""

from dispatcher.engine.compiling import inlined, kernel
from dispatcher.engine.layout import (
    CAPACITY,
    DELIVERY_BEFORE_PICKUP,
    NO_DRIVER,
    NO_WAY,
    NONE,
    ON_TIME,
    SAME_DIRECTION,
    UNREACHABLE,
    Indices,
    Problem,
    Record,
)
from dispatcher.engine.legs import leg_s
from dispatcher.engine.rules import fits_after, has_room, keeps_direction, may_serve


@kernel
def note_reason(problem: Problem, order_index: int, drivers: Indices) -> None:
    """None of these drivers can take the order. Keep the rule that stopped the one who got furthest."""
    order = problem.orders[order_index]
    order.step = problem.rules[0].steps
    if order.cut_off:
        order.reason = max(order.reason, UNREACHABLE)
        return
    for index in range(len(drivers)):
        if order.reason == ON_TIME:
            return
        order.reason = max(order.reason, obstacle(problem, order_index, drivers[index]))


@kernel
def obstacle(problem: Problem, order_index: int, driver_index: int) -> int:
    """The rule that stops a driver who has no legal position. The end of the route is where they get furthest."""
    rules, order, driver = problem.rules[0], problem.orders[order_index], problem.drivers[driver_index]
    last = problem.stops[driver.last]
    if not may_serve(problem, order, driver_index):
        return NO_DRIVER
    if rules.has_roads and not _can_reach(problem, order, driver):
        return UNREACHABLE
    if not keeps_direction(rules, problem.stops, order, driver):
        return SAME_DIRECTION
    if not (has_room(rules, order, driver) and fits_after(order, driver, last)):
        return CAPACITY
    return DELIVERY_BEFORE_PICKUP if last.mid_trip and not order.near else ON_TIME


@inlined
def _can_reach(problem: Problem, order: Record, driver: Record) -> bool:
    stops, pickup = problem.stops, problem.stops[order.pickup]
    if leg_s(problem, driver.speed_mps, driver.profile, pickup, stops[order.dropoff]) == NO_WAY:
        return False
    index = driver.start
    while index != NONE and leg_s(problem, driver.speed_mps, driver.profile, stops[index], pickup) == NO_WAY:
        index = stops[index].next
    return bool(index != NONE)
