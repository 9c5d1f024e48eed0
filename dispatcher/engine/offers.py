"""What each driver in an order's circle would charge for it, and the heuristics' keys that follow from that.

An order's offers are one stretch of a shared pool. A driver's offers are chained, so that a change to a route prices
only the orders that looked at it. Offers that are illegal for now stay, since an insertion can open a position.
"""

import math

import numpy as np

from dispatcher.engine.circles import next_circle
from dispatcher.engine.compiling import allocating, inlined, kernel
from dispatcher.engine.insertion import best_insertion
from dispatcher.engine.layout import GI, MRI, RI, Indices, Problem, Record, Records
from dispatcher.engine.spatial import Tree

# `ranked` is a permutation of an order's stretch: the first entry names its best offer, and so on.
OFFER = np.dtype(
    [("cost", "f8"), ("growth", "i8"), ("order", "i4"), ("driver", "i4"), ("next", "i4"), ("ranked", "i4")], align=True
)


@allocating
def enlarged(offers: Records, used: int, needed: int) -> Records:
    larger = np.empty(2 * needed, OFFER)
    for index in range(used):
        larger[index] = offers[index]
    return larger


@inlined
def collect_offers(problem: Problem, tree: Tree, offers: Records, used: int, order_index: int) -> int:
    """Widen the order's circle until someone in it can take the order. Return the pool's new fill."""
    order = problem.orders[order_index]
    while not order.exhausted:
        count = next_circle(problem, tree, order, problem.rules[0].nearest_drivers)
        wanted = False
        for index in range(count):
            offer = offers[used + index]
            offer.order, offer.driver, offer.ranked = order_index, tree.found[index], used + index
            insertion = best_insertion(problem, order_index, tree.found[index])
            offer.cost, offer.growth = insertion.cost, insertion.growth
            wanted |= insertion.cost < math.inf
        if wanted:
            order.offers_begin, order.offers_end = used, used + count
            for index in range(used, used + count):
                driver = problem.drivers[offers[index].driver]
                offers[index].next, driver.first_offer = driver.first_offer, index
            return used + count
    withdraw_offers(order)
    return used


@inlined
def withdraw_offers(order: Record) -> None:
    order.offers_begin = order.offers_end = 0


@inlined
def reprice(problem: Problem, offers: Records, driver_index: int, stale: Indices, stale_count: int) -> int:
    """Price a changed route again. Add the orders whose offer changed to `stale`, and return its new length."""
    rules, driver = problem.rules[0], problem.drivers[driver_index]
    index = driver.first_offer
    while index >= 0:
        offer = offers[index]
        order = problem.orders[offer.order]
        is_current = order.offers_begin <= index < order.offers_end
        if is_current and (offer.cost < math.inf or _may_have_opened(rules, order, driver)):
            insertion = best_insertion(problem, np.int64(offer.order), driver_index)  # type: ignore[arg-type]
            if not order.stale and (insertion.cost != offer.cost or insertion.growth != offer.growth):
                order.stale, stale[stale_count] = True, offer.order
                stale_count += 1
            offer.cost, offer.growth = insertion.cost, insertion.growth
        index = offer.next
    return stale_count


@inlined
def _may_have_opened(rules: Record, order: Record, driver: Record) -> bool:
    """Whether the driver's newest order can have made room for one that had no legal position.

    Mostly an insertion only adds time, load and directions. But a road can be a shortcut, as can rounding where stops
    take no time, and a near order can make a pickup mid-trip, which rule 4 then no longer protects.
    """
    shortcuts = rules.has_roads != 0 or rules.pickup_half_s == 0 or rules.dropoff_half_s == 0
    return shortcuts or (driver.took_near != 0 and not order.near)


@inlined
def best_driver(offers: Records, order: Record) -> int:
    return np.int64(offers[offers[order.offers_begin].ranked].driver)  # type: ignore[return-value]


@kernel
def rank(rules: Record, offers: Records, order: Record, nearly_sorted: bool) -> bool:
    """Sort the order's offers and work out its key. False when nobody can take it."""
    _sort(offers, order.offers_begin, order.offers_end, nearly_sorted)
    count, regret, weight = 0, 0.0, 1.0
    for index in range(order.offers_begin, order.offers_end):
        cost = offers[offers[index].ranked].cost
        if cost == math.inf:
            break
        if count == 0:
            order.key_cost = cost
        else:
            regret += (cost - order.key_cost) * weight
            weight *= rules.gamma if rules.algorithm == MRI else 1.0
        count += 1
    # With one driver the paper's regret is -c1, which sorts as the cost that follows it in the key.
    order.key_regret = regret if rules.algorithm == MRI or rules.algorithm == RI else 0.0
    order.key_count = 0 if rules.algorithm == GI else count
    return count > 0


@inlined
def _sort(offers: Records, begin: int, end: int, nearly_sorted: bool) -> None:
    """Shellsort, whose last pass alone mends a list in which a few offers have changed."""
    gap = 1
    while not nearly_sorted and 9 * gap < end - begin:
        gap = 3 * gap + 1
    while gap:
        for index in range(begin + gap, end):
            moving, hole = offers[index].ranked, index
            while hole - gap >= begin and _is_better(offers[moving], offers[offers[hole - gap].ranked]):
                offers[hole].ranked = offers[hole - gap].ranked
                hole -= gap
            offers[hole].ranked = moving
        gap //= 3


@inlined
def _is_better(a: Record, b: Record) -> bool:
    if a.cost != b.cost:
        return bool(a.cost < b.cost)
    return bool(a.growth < b.growth if a.growth != b.growth else a.driver < b.driver)
