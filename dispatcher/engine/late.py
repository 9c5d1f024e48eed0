"""Stage 3: an order that can no longer be on time goes to whoever delivers it soonest."""

from dispatcher.engine.candidates import next_circle, start_circles
from dispatcher.engine.constraints import note_reason, wins_tie
from dispatcher.engine.insertion import Insertion, best_insertion, no_insertion
from dispatcher.engine.jit import entry, inlined, kernel
from dispatcher.engine.kd_tree import Tree, build_tree
from dispatcher.engine.legs import leg_s
from dispatcher.engine.problem import NEVER, NONE, Indices, Problem, Row, Rows
from dispatcher.engine.routes import insert, refresh

# The best of this many near drivers bounds how far to look for a better one.
_FIRST_CIRCLE = 8


@entry
def assign_late(problem: Problem, orders: Indices, drivers: Indices) -> None:
    """`orders` come most urgent first. Those that are placed, or can wait for the next window, are passed over."""
    overdue = 0
    for index in range(len(orders)):
        order = problem.orders[orders[index]]
        order.overdue = order.driver == NONE and not _can_wait(problem, order)
        overdue += order.overdue
    if not overdue:
        return
    _set_late(problem, drivers, True)
    tree = build_tree(problem, drivers, overdue)
    for index in range(len(orders)):
        order = problem.orders[orders[index]]
        if order.overdue:
            order.direct = False
            driver_index, insertion = _soonest(problem, tree, orders[index])
            if driver_index == NONE and order.max_ride_s:
                order.direct = True
                driver_index, insertion = _soonest(problem, tree, orders[index])
            if driver_index == NONE:
                note_reason(problem, orders[index], drivers)
            else:
                insert(problem, orders[index], driver_index, insertion.pickup_after, insertion.dropoff_after)
    _set_late(problem, drivers, False)


@kernel
def _set_late(problem: Problem, drivers: Indices, late: bool) -> None:
    problem.rules[0].late = late
    for index in range(len(drivers)):
        refresh(problem, drivers[index])


@inlined
def _can_wait(problem: Problem, order: Row) -> bool:
    rules, pickup, dropoff = problem.rules[0], problem.stops[order.pickup], problem.stops[order.dropoff]
    trip_s = leg_s(problem, rules, pickup, dropoff)
    return bool(max(max(rules.window_s, pickup.ready) + trip_s, dropoff.ready) <= dropoff.promised)


@kernel
def _soonest(problem: Problem, tree: Tree, order_index: int) -> tuple[int, Insertion]:
    rules, order = problem.rules[0], problem.orders[order_index]
    settles_for_nearest = rules.has_roads or rules.nearest_drivers
    best_driver, best = NONE, no_insertion()
    order.due = NEVER
    start_circles(order)
    while not order.exhausted and not (settles_for_nearest and best_driver != NONE):
        for index in range(next_circle(problem, tree, order, rules.nearest_drivers or _FIRST_CIRCLE)):
            driver_index = tree.found[index]
            found = best_insertion(problem, order_index, driver_index)
            if found.pickup_after != NONE and _beats(problem.drivers, found, driver_index, best, best_driver):
                best_driver, best, order.due = driver_index, found, found.dropoff_at
    return best_driver, best


@inlined
def _beats(drivers: Rows, a: Insertion, a_driver: int, b: Insertion, b_driver: int) -> bool:
    if a.cost != b.cost:
        return a.cost < b.cost
    return a.growth < b.growth if a.growth != b.growth else wins_tie(drivers, a_driver, b_driver)
