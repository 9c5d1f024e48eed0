"""Who may take an order, the rules of capacity, direction and trips, and which of them stopped a driver.

Deadlines are kept in `routes` and checked in `insertion`. Ride limits are in `rides`.
"""

from dispatcher.engine.jit import inlined, kernel
from dispatcher.engine.legs import chord_m, leg_s, same_point, surface_m
from dispatcher.engine.problem import (
    CAPACITY,
    DELIVERY_BEFORE_PICKUP,
    DROPOFF,
    NO_DRIVER,
    NO_WAY,
    NONE,
    NOT_ELIGIBLE,
    ON_TIME,
    PICKUP,
    SAME_DIRECTION,
    UNREACHABLE,
    Indices,
    Problem,
    Row,
    Rows,
)
from dispatcher.engine.work import PAIR_WORK, is_spent

# An angle of exactly `max_angle_deg` is not below it, whichever way its cosine was rounded.
_COSINE_TOLERANCE = 1e-12


@inlined
def may_serve(problem: Problem, order: Row, driver_index: int) -> bool:
    driver = problem.drivers[driver_index]
    if driver.restricted or order.restricted:
        return _is_on_offer(problem.lists, order, driver, driver_index) and _is_eligible(problem.lists, order, driver)
    return is_on_team(order, driver.team)


@inlined
def is_on_team(order: Row, team: int) -> bool:
    return bool((team == NONE) | (team == order.team))


@kernel
def _is_on_offer(lists: Indices, order: Row, driver: Row, driver_index: int) -> bool:
    if driver.paused or _holds(lists, order.rejections_begin, order.rejections_end, driver_index):
        return False
    begin, end = driver.restaurants_begin, driver.restaurants_end
    return is_on_team(order, driver.team) and bool(begin == end or _holds(lists, begin, end, order.restaurant))


@kernel
def _is_eligible(lists: Indices, order: Row, driver: Row) -> bool:
    for index in range(order.skills_begin, order.skills_end):
        if not _holds(lists, driver.skills_begin, driver.skills_end, lists[index]):
            return False
    return not (driver.restricted and order.trip_m > driver.max_trip_m)


@inlined
def _holds(lists: Indices, begin: int, end: int, value: int) -> bool:
    found = False
    for index in range(begin, end):
        found |= lists[index] == value
    return found


@inlined
def wins_tie(drivers: Rows, a: int, b: int) -> bool:
    """Between equal offers: the driver who has been idle longest, and then the first."""
    return a < b if idle_s(drivers[a]) == idle_s(drivers[b]) else idle_s(drivers[a]) > idle_s(drivers[b])


@inlined
def idle_s(driver: Row) -> int:
    return 0 if driver.length else int(driver.idle_s)


@inlined
def has_room(rules: Row, order: Row, driver: Row) -> bool:
    return bool(order.size <= driver.capacity and driver.length + 2 <= rules.max_route_stops)


@inlined
def fits_after(order: Row, driver: Row, stop: Row) -> bool:
    """Rule 1, as the driver leaves this stop with the order on board."""
    return bool(stop.load + order.size <= driver.capacity)


@inlined
def keeps_direction(rules: Row, stops: Rows, order: Row, driver: Row) -> bool:
    """Rule 3, over the whole route."""
    if rules.direction_per_trip or not _minds_direction(rules, order):
        return True
    index = stops[driver.start].next
    while index != NONE:
        if _points_elsewhere(rules, stops, order, stops[index]):
            return False
        index = stops[index].next
    return True


@inlined
def _minds_direction(rules: Row, order: Row) -> bool:
    return bool(rules.min_cosine >= -1 and not (order.near | order.any_direction))


@inlined
def _points_elsewhere(rules: Row, stops: Rows, order: Row, stop: Row) -> bool:
    if stop.kind != DROPOFF:
        return False
    origin, own = stops[order.pickup], stops[order.dropoff]
    chord = chord_m(origin, stop)
    dot = (own.x - origin.x) * (stop.x - origin.x) + (own.y - origin.y) * (stop.y - origin.y)
    dot += (own.z - origin.z) * (stop.z - origin.z)
    aligned = dot > (rules.min_cosine + _COSINE_TOLERANCE) * chord * chord_m(origin, own)
    return bool(not aligned and surface_m(rules, chord) > rules.near_m)


@inlined
def _minds_trips(rules: Row, order: Row) -> bool:
    return bool(rules.one_restaurant_per_trip or not order.near)


@inlined
def may_collect_after(rules: Row, order: Row, stop: Row) -> bool:
    """Rule 4: the new pickup is not mid-trip. Nor does it join a closed trip."""
    return not (stop.mid_trip and _minds_trips(rules, order)) and not (stop.closed and stop.carried > 0)


@inlined
def may_carry_past(rules: Row, order: Row, stop: Row, delivering: bool) -> bool:
    """Rule 4: once a drop-off was passed, the order on board makes no later pickup mid-trip."""
    spoils = delivering and stop.kind == PICKUP and not stop.mid_trip and _minds_trips(rules, order)
    return not stop.closed and not (spoils and (order.size > 0 or rules.one_restaurant_per_trip != 0))


@inlined
def may_deliver_before(rules: Row, stops: Rows, order: Row, stop: Row) -> bool:
    """Rule 4: a drop-off that splits a run does not make the rest of it mid-trip."""
    return not (stop.kind == PICKUP and not stop.mid_trip and stops[stop.previous].laden and _minds_trips(rules, order))


@kernel
def close_trips(rules: Row, stops: Rows, order: Row, driver: Row) -> None:
    """Mark the stops of each trip that the order may not share. A trip ends when the last order on board is gone."""
    first = driver.start
    while first != NONE:
        last, closed = first, _closes_trip(rules, stops, order, stops[first])
        while stops[last].carried > 0 and stops[last].next != NONE:
            last = stops[last].next
            closed = closed or _closes_trip(rules, stops, order, stops[last])
        while first != stops[last].next:
            stops[first].closed = closed
            first = stops[first].next


@inlined
def _closes_trip(rules: Row, stops: Rows, order: Row, stop: Row) -> bool:
    if stop.kind == PICKUP and rules.one_restaurant_per_trip:
        # A stop that names no restaurant is told by its point.
        same = same_point(stop, stops[order.pickup]) if stop.restaurant == NONE else stop.restaurant == order.restaurant
        return bool(stop.mid_trip or not same)
    per_trip = rules.direction_per_trip != 0 and _minds_direction(rules, order)
    return per_trip and _points_elsewhere(rules, stops, order, stop)


@kernel
def note_reason(problem: Problem, order_index: int, drivers: Indices) -> None:
    """None of these drivers can take the order. Keep the rule that stopped the one who got furthest."""
    order = problem.orders[order_index]
    order.step = problem.rules[0].steps
    if order.cut_off:
        order.reason = max(order.reason, UNREACHABLE)
        return
    for index in range(len(drivers)):
        if order.reason == ON_TIME or is_spent(problem.rules[0]):
            return
        problem.rules[0].work += PAIR_WORK + problem.drivers[drivers[index]].length
        order.reason = max(order.reason, obstacle(problem, order_index, drivers[index]))


@kernel
def obstacle(problem: Problem, order_index: int, driver_index: int) -> int:
    """The rule that stops a driver who has no legal position. The end of the route is where they get furthest."""
    rules, order, driver = problem.rules[0], problem.orders[order_index], problem.drivers[driver_index]
    last = problem.stops[driver.last]
    if not may_serve(problem, order, driver_index):
        return NOT_ELIGIBLE if _is_on_offer(problem.lists, order, driver, driver_index) else NO_DRIVER
    if rules.has_roads and not _can_reach(problem, order, driver):
        return UNREACHABLE
    if not keeps_direction(rules, problem.stops, order, driver):
        return SAME_DIRECTION
    if not (has_room(rules, order, driver) and fits_after(order, driver, last)):
        return CAPACITY
    return DELIVERY_BEFORE_PICKUP if last.mid_trip and not order.near else ON_TIME


@inlined
def _can_reach(problem: Problem, order: Row, driver: Row) -> bool:
    stops, pickup = problem.stops, problem.stops[order.pickup]
    if leg_s(problem, driver, pickup, stops[order.dropoff]) == NO_WAY:
        return False
    index = driver.start
    while index != NONE and leg_s(problem, driver, stops[index], pickup) == NO_WAY:
        index = stops[index].next
    return bool(index != NONE)
