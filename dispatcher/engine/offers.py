"""What each driver in an order's circle would charge for it.

An order's offers are one stretch of a shared pool. A driver's offers are chained, so that a change to a route prices
only the orders that looked at it. Offers that are illegal for now stay, since an insertion can open a position.
"""

import math

import numpy as np

from dispatcher.engine.circles import ENOUGH_IDLE, is_idle, is_in_inner_circle, next_circle
from dispatcher.engine.compiling import allocating, inlined
from dispatcher.engine.insertion import best_insertion
from dispatcher.engine.layout import Indices, Problem, Record, Records
from dispatcher.engine.spatial import Tree

# `ranked` is a permutation of an order's stretch: the first entry names its cheapest offer, and so on.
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
            offer.order, offer.driver = order_index, tree.found[index]
            insertion = best_insertion(problem, order_index, tree.found[index])
            offer.cost, offer.growth = insertion.cost, insertion.growth
            wanted |= insertion.cost < math.inf
        order.offers_begin, order.offers_end = used, used + count
        if wanted and not has_outgrown_circle(problem, offers, order):
            for index in range(used, used + count):
                driver = problem.drivers[offers[index].driver]
                offers[index].next, driver.first_offer = driver.first_offer, index
            return used + count
    withdraw_offers(order)
    return used


@inlined
def has_outgrown_circle(problem: Problem, offers: Records, order: Record) -> bool:
    """Whether it is in its inner circle, where too few idle drivers can take it."""
    if not is_in_inner_circle(order):
        return False
    idle = 0
    for index in range(order.offers_begin, order.offers_end):
        idle += offers[index].cost < math.inf and is_idle(problem, offers[index].driver)
    return idle < ENOUGH_IDLE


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
