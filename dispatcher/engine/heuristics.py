"""MRI, MGI, RI and GI: one loop, which differs in the key and in the length of a walk.

The waiting orders stand in a tournament by key: entry i of the bracket holds the winner of entries 2i and 2i + 1.
"""

import numpy as np

from dispatcher.engine.candidates import has_drivers_to_spare, start_at_inner_circle, start_circles
from dispatcher.engine.constraints import note_reason
from dispatcher.engine.insertion import best_insertion
from dispatcher.engine.jit import entry, inlined
from dispatcher.engine.kd_tree import build_tree
from dispatcher.engine.offers import (
    OFFER,
    best_driver,
    collect_offers,
    enlarged,
    has_outgrown_circle,
    reprice,
    set_key,
    sort_afresh,
    sort_again,
    withdraw_offers,
)
from dispatcher.engine.problem import GI, NONE, RI, Indices, Problem, Rows
from dispatcher.engine.routes import insert
from dispatcher.engine.work import is_spent

# The pool begins with room for this many offers an order, and grows as needed.
_USUAL_OFFERS, _MOST_RESERVED_OFFERS = 32, 128


@entry
def run_heuristic(problem: Problem, orders: Indices, drivers: Indices) -> None:
    """Give those of the orders that are still free to these drivers, and note a reason for the rest."""
    rules = problem.rules[0]
    bracket, stale = np.empty(2 * len(orders) + 2, np.int64), np.empty(len(orders), np.int64)
    served, buckets = np.empty(len(drivers), np.int64), np.empty(len(drivers), np.int64)
    stale_count = _begin(problem, orders, drivers, bracket, stale)
    tree = build_tree(problem, drivers, stale_count)
    reserved = min(len(drivers), rules.nearest_drivers or _USUAL_OFFERS, _MOST_RESERVED_OFFERS)
    offers, used = np.empty(stale_count * reserved + len(drivers), OFFER), 0
    while True:
        for index in range(stale_count):
            order = problem.orders[stale[index]]
            order.stale = False
            rules.work += order.offers_end - order.offers_begin
            sort_again(offers, order)
            wanted = set_key(rules, offers, order) and not has_outgrown_circle(problem, offers, order)
            if not wanted:
                if used + len(drivers) > len(offers) and not order.exhausted:
                    offers = enlarged(offers, used, used + len(drivers))
                used = collect_offers(problem, tree, offers, used, stale[index])
                sort_afresh(offers, order, buckets)
                wanted = set_key(rules, offers, order)
            if not wanted:
                note_reason(problem, stale[index], drivers)
            enter(bracket, problem.orders, order.slot, stale[index] if wanted else NONE)
        if winner(bracket) == NONE or is_spent(rules):
            return
        stale_count = 0
        for index in range(_walk(problem, offers, bracket, served)):
            problem.drivers[served[index]].served = False
            stale_count = reprice(problem, offers, served[index], stale, stale_count)


@inlined
def _begin(problem: Problem, orders: Indices, drivers: Indices, bracket: Indices, stale: Indices) -> int:
    """Forget the last stage, and list the free orders in `stale`."""
    for index in range(len(bracket)):
        bracket[index] = NONE
    for index in range(len(drivers)):
        problem.drivers[drivers[index]].first_offer = NONE
    count = 0
    for index in range(len(orders)):
        order = problem.orders[orders[index]]
        if order.driver == NONE:
            start_circles(order)
            withdraw_offers(order)
            order.slot, stale[count] = count, orders[index]
            count += 1
    for index in range(count if has_drivers_to_spare(problem, drivers, count) else 0):
        start_at_inner_circle(problem.orders[stale[index]])
    return count


@inlined
def _walk(problem: Problem, offers: Rows, bracket: Indices, served: Indices) -> int:
    """Insert orders by key until one wants a driver who just got another. List those drivers, and count them."""
    algorithm = problem.rules[0].algorithm
    count = 0
    while winner(bracket) != NONE and not (count and algorithm in (GI, RI)):
        order_index = winner(bracket)
        order = problem.orders[order_index]
        driver_index = best_driver(problem.drivers, offers, order)
        driver = problem.drivers[driver_index]
        if driver.served:
            break
        insertion = best_insertion(problem, order_index, driver_index)
        insert(problem, order_index, driver_index, insertion.pickup_after, insertion.dropoff_after)
        withdraw_offers(order)
        enter(bracket, problem.orders, order.slot, NONE)
        driver.served, driver.took_near, served[count] = True, order.near, driver_index
        count += 1
    return count


@inlined
def winner(bracket: Indices) -> int:
    """The order with the smallest key, or NONE."""
    first: int = bracket[1]
    return first


@inlined
def enter(bracket: Indices, orders: Rows, slot: int, order_index: int) -> None:
    """Put an order with a new key in its slot, or NONE to empty the slot."""
    index = len(bracket) // 2 + slot
    bracket[index] = order_index
    while index > 1:
        index //= 2
        left, right = bracket[2 * index], bracket[2 * index + 1]
        first = left if _goes_first(orders, left, right) else right
        if first == bracket[index] and first != order_index:
            return  # The same winner with the same key changes nothing above.
        bracket[index] = first


@inlined
def _goes_first(orders: Rows, left: int, right: int) -> bool:
    if left == NONE or right == NONE:
        return right == NONE
    a, b = orders[left], orders[right]
    if a.priority != b.priority:
        return bool(a.priority > b.priority)
    if a.key_count != b.key_count:
        return bool(a.key_count < b.key_count)
    if a.key_regret != b.key_regret:
        return bool(a.key_regret > b.key_regret)
    return bool(a.key_cost < b.key_cost if a.key_cost != b.key_cost else left < right)
