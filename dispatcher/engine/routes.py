"""Changing a route, and keeping the sums from which any position is judged in constant time."""

from dispatcher.engine.jit import inlined, kernel
from dispatcher.engine.legs import leg_s, straight_leg_s
from dispatcher.engine.problem import DROPOFF, NEVER, NO_WAY, NONE, PICKUP, Problem, Row, Rows


@kernel
def insert(problem: Problem, order_index: int, driver_index: int, pickup_after: int, dropoff_after: int) -> None:
    """Put the order's stops behind these two. `dropoff_after` may be the order's own pickup."""
    rules, order = problem.rules[0], problem.orders[order_index]
    link(problem, driver_index, order.pickup, pickup_after)
    link(problem, driver_index, order.dropoff, dropoff_after)
    order.driver, order.pickup_after, order.dropoff_after = driver_index, pickup_after, dropoff_after
    order.step = rules.steps
    rules.steps += 1
    refresh(problem, driver_index)


@kernel
def remove(problem: Problem, order_index: int) -> None:
    """Take an order off its route. It checks nothing: by road, the stops that remain may get later."""
    order = problem.orders[order_index]
    unlink(problem, order.driver, order.dropoff)
    unlink(problem, order.driver, order.pickup)
    refresh(problem, order.driver)
    order.driver = NONE


@kernel
def reset(problem: Problem, driver_index: int) -> None:
    """Go back to the route that the window began with."""
    index = problem.drivers[driver_index].start
    while index != NONE:
        stop = problem.stops[index]
        if stop.order != NONE:
            problem.orders[stop.order].driver = NONE
            unlink(problem, driver_index, index)
        index = stop.next
    refresh(problem, driver_index)


@inlined
def link(problem: Problem, driver_index: int, index: int, after: int) -> None:
    """Add one stop. The route needs a `refresh` afterwards."""
    _join(problem, driver_index, index, problem.stops[after].next)
    _join(problem, driver_index, after, index)


@inlined
def unlink(problem: Problem, driver_index: int, index: int) -> None:
    """Drop one stop. The route needs a `refresh` afterwards."""
    _join(problem, driver_index, problem.stops[index].previous, problem.stops[index].next)


@inlined
def _join(problem: Problem, driver_index: int, first: int, second: int) -> None:
    driver, a = problem.drivers[driver_index], problem.stops[first]
    a.next = second
    if second != NONE:
        b = problem.stops[second]
        b.previous = first
        b.leg_s = route_leg_s(problem, driver, a, b)


@inlined
def route_leg_s(problem: Problem, driver: Row, a: Row, b: Row) -> int:
    """A leg that is in a route has to be driven somehow, road or no road."""
    seconds = leg_s(problem, driver, a, b)
    return straight_leg_s(problem.rules[0], driver, a, b) if seconds == NO_WAY else seconds


@kernel
def refresh(problem: Problem, driver_index: int) -> None:
    rules, driver = problem.rules[0], problem.drivers[driver_index]
    _sum_forwards(rules, driver, problem.stops)
    _sum_backwards(rules, driver, problem.stops)


@inlined
def _sum_forwards(rules: Row, driver: Row, stops: Rows) -> None:
    driver.last, driver.length, driver.limited_rides = driver.start, 0, False
    stop = stops[driver.start]
    stop.laden = stop.mid_trip = _is_laden(rules, stop)
    while stop.next != NONE:
        driver.last = stop.next
        driver.length += 1
        previous, stop = stop, stops[stop.next]
        stop.at = max(previous.at + stop.leg_s, stop.ready)
        driver.limited_rides |= stop.max_ride_s != 0
        stop.load = previous.load + stop.load_change
        stop.carried = previous.carried + (1 if stop.kind == PICKUP else -1)
        stop.laden = _is_laden(rules, stop)
        stop.mid_trip = previous.mid_trip if stop.kind == PICKUP else stop.laden


@inlined
def _is_laden(rules: Row, stop: Row) -> int:
    # Rule 4 goes by the load, which an order of size 0 does not raise. A strict trip goes by the orders.
    return int((stop.carried if rules.one_restaurant_per_trip else stop.load) > 0)


@inlined
def _sum_backwards(rules: Row, driver: Row, stops: Rows) -> None:
    latest, legs_after_s, earliest_end, dropoffs_left = NEVER, 0, 0, 0
    index = driver.last
    while index != NONE:
        stop = stops[index]
        stop.deadline = _deadline(rules, driver, stop)
        latest = min(latest, stop.deadline)
        if stop.ready > latest:
            latest = -NEVER
        earliest_end = max(earliest_end, stop.ready + legs_after_s)
        dropoffs_left += stop.kind == DROPOFF
        stop.latest, stop.legs_after_s = latest, legs_after_s
        stop.earliest_end, stop.dropoffs_left = earliest_end, dropoffs_left
        latest -= stop.leg_s
        legs_after_s += stop.leg_s
        index = stop.previous


@inlined
def _deadline(rules: Row, driver: Row, stop: Row) -> int:
    due = due_with(rules, driver, stop, stop.promised)
    if rules.late or rules.plan_late:
        # A drop-off that is late already may stay as late as it is.
        due = max(due, stop.at)
    return driver.shift_end if stop.kind == PICKUP else due


@inlined
def due_with(rules: Row, driver: Row, dropoff: Row, due: int) -> int:
    """The latest drop-off by this driver."""
    return due if driver.team == NONE or rules.late else int(min(due, dropoff.own_due))


@inlined
def weigh(rules: Row, finish_s: int, customer_s: int, legs_s: int) -> float:
    cost: float = rules.finish_weight * finish_s + rules.customer_weight * customer_s + rules.travel_weight * legs_s
    return cost
