"""Which drivers to try for an order: a small circle of them first, then wider ones."""

from dispatcher.engine.constraints import may_serve
from dispatcher.engine.jit import inlined, kernel
from dispatcher.engine.kd_tree import Tree, nearest
from dispatcher.engine.legs import chord_m, is_off_map, road_s, same_point
from dispatcher.engine.problem import NO_WAY, NONE, Indices, Problem, Row
from dispatcher.engine.work import PAIR_WORK, is_spent

_WIDENING = 4
# Where drivers are to spare, this many come before the first circle. They will do while enough of them are idle.
INNER_CIRCLE, ENOUGH_IDLE = 24, 6
# Keeps float error out of the bounds.
_MARGIN_S = 1.0


@inlined
def start_circles(order: Row) -> None:
    order.circle = order.exhausted = order.cut_off = 0


@inlined
def start_at_inner_circle(order: Row) -> None:
    order.circle = -1


@inlined
def is_in_inner_circle(order: Row) -> bool:
    """Call it after `next_circle`. A circle that holds everyone in reach is a full one."""
    return bool(order.circle == 0 and not order.exhausted)


@inlined
def is_idle(problem: Problem, driver_index: int) -> bool:
    driver = problem.drivers[driver_index]
    return bool(driver.length == 0 and problem.stops[driver.start].at <= problem.rules[0].window_s)


@inlined
def has_drivers_to_spare(problem: Problem, drivers: Indices, order_count: int) -> bool:
    """Whether an inner circle is allowed, and likely to do."""
    rules, idle = problem.rules[0], 0
    if rules.has_roads or min(rules.nearest_drivers, len(drivers)) < 2 * INNER_CIRCLE:
        return False
    for index in range(len(drivers)):
        idle += is_idle(problem, drivers[index])
    return (idle - order_count) * INNER_CIRCLE >= ENOUGH_IDLE * len(drivers)


@kernel
def next_circle(problem: Problem, tree: Tree, order: Row, first_size: int) -> int:
    """Fill `tree.found` with the order's next circle, which includes the last, and count it. Size 0 means everyone.

    Left out are only the drivers who cannot meet `order.due` whatever happens to their routes.
    """
    order.circle += 1
    if is_spent(problem.rules[0]):
        order.exhausted = True
        return 0
    if problem.rules[0].has_roads:
        return _by_road(problem, tree, order)
    everyone = len(tree.drivers)
    size = first_size * _WIDENING ** (order.circle - 1) if order.circle else INNER_CIRCLE
    # To widen to most of the drivers and then to all would try most of them twice.
    takes_all = not first_size or (order.circle > 1 and 2 * size > everyone)
    limit = everyone if takes_all else min(size, everyone)
    # The latest pickup, if the trip took no time.
    latest = order.due + _MARGIN_S - problem.rules[0].dropoff_half_s - problem.rules[0].pickup_half_s
    reach_m = (latest - problem.rules[0].pickup_half_s) / tree.best_pace - order.trip_m
    in_reach = problem.stops[order.pickup].ready + order.trip_m * tree.best_pace <= latest
    count = nearest(problem, tree, order, max(0.0, reach_m) if in_reach else 0.0, limit)
    order.exhausted = count < limit or limit == everyone
    kept = 0
    for index in range(count):
        driver_index = tree.found[kept] = tree.found[index]
        kept += _could_make_it(problem, order, problem.drivers[driver_index], latest)
    return kept


@inlined
def _could_make_it(problem: Problem, order: Row, driver: Row, latest: float) -> bool:
    """By going straight to the restaurant and on to the door."""
    start, pickup = problem.stops[driver.start], problem.stops[order.pickup]
    arrival = start.at + chord_m(start, pickup) * driver.pace + problem.rules[0].pickup_half_s
    return bool(max(arrival, pickup.ready) + order.trip_m * driver.pace <= latest)


@inlined
def _by_road(problem: Problem, tree: Tree, order: Row) -> int:
    """The surveyed drivers first, then everyone. Geometry bounds nothing here, since a road may be of any speed."""
    pickup = problem.stops[order.pickup]
    count, blocked, connected = 0, False, False
    problem.rules[0].work += PAIR_WORK * len(tree.drivers)
    for member in range(len(tree.drivers)):
        driver = problem.drivers[tree.drivers[member]]
        start = problem.stops[driver.start]
        if not may_serve(problem, order, tree.drivers[member]):
            continue
        seconds = 0 if same_point(start, pickup) else road_s(problem.roads, driver.profile, start.place, pickup.place)
        if seconds == NO_WAY:
            blocked |= not is_off_map(problem.roads, driver.profile, start.place)
        elif seconds != NONE:
            connected = True
        if seconds != NONE or order.circle > 1:
            tree.found[count] = tree.drivers[member]
            count += 1
    order.cut_off = blocked and not connected
    order.exhausted = order.cut_off != 0 or order.circle > 1 or count == len(tree.drivers)
    return count
