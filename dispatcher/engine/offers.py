"""What each candidate driver would charge for an order, and the heuristics' keys that follow from it.

An order's offers are one stretch of a shared pool. A driver's offers are chained, so that a change to a route prices
only the orders that looked at it. Offers that are illegal for now stay, if an insertion could open a position.
"""

import math

import numpy as np

from dispatcher.engine.candidates import ENOUGH_IDLE, is_idle, is_in_inner_circle, next_circle
from dispatcher.engine.constraints import wins_tie
from dispatcher.engine.insertion import RULED_OUT, best_insertion
from dispatcher.engine.jit import allocating, inlined, kernel
from dispatcher.engine.kd_tree import Tree
from dispatcher.engine.problem import GI, MRI, NEVER, NONE, RI, Indices, Problem, Row, Rows
from dispatcher.engine.rides import minds_rides
from dispatcher.engine.work import OFFER_WORK, is_spent

# `ranked` is a permutation of an order's stretch: the first entry names its cheapest offer, and so on.
OFFER = np.dtype(
    [("cost", "f8"), ("growth", "i8"), ("order", "i4"), ("driver", "i4"), ("next", "i4"), ("ranked", "i4")], align=True
)


@allocating
def enlarged(offers: Rows, used: int, needed: int) -> Rows:
    larger = np.empty(2 * needed, OFFER)
    for index in range(used):
        larger[index] = offers[index]
    return larger


@inlined
def collect_offers(problem: Problem, tree: Tree, offers: Rows, used: int, order_index: int) -> int:
    """Widen the order's circle until someone in it can take the order. Return the pool's new fill."""
    order = problem.orders[order_index]
    while not order.exhausted:
        count, wanted = 0, False
        for index in range(next_circle(problem, tree, order, problem.rules[0].nearest_drivers)):
            offer, insertion = offers[used + count], best_insertion(problem, order_index, tree.found[index])
            offer.order, offer.driver = order_index, tree.found[index]
            offer.cost, offer.growth = insertion.cost, insertion.growth
            count += insertion.growth != RULED_OUT
            wanted |= insertion.cost < math.inf
        order.offers_begin, order.offers_end = used, used + count
        if wanted and not has_outgrown_circle(problem, offers, order):
            for index in range(used, used + count):
                driver = problem.drivers[offers[index].driver]
                offers[index].next, driver.first_offer = driver.first_offer, index
            problem.rules[0].work += OFFER_WORK * count
            return used + count
    withdraw_offers(order)
    return used


@inlined
def has_outgrown_circle(problem: Problem, offers: Rows, order: Row) -> bool:
    """Whether it is in its inner circle, where too few idle drivers can take it."""
    if not is_in_inner_circle(order):
        return False
    idle = 0
    for index in range(order.offers_begin, order.offers_end):
        idle += offers[index].cost < math.inf and is_idle(problem, offers[index].driver)
    return idle < ENOUGH_IDLE


@inlined
def withdraw_offers(order: Row) -> None:
    order.offers_begin = order.offers_end = 0


@inlined
def reprice(problem: Problem, offers: Rows, driver_index: int, stale: Indices, stale_count: int) -> int:
    """Price a changed route again. Add the orders whose offer changed to `stale`, and return its new length."""
    rules, driver = problem.rules[0], problem.drivers[driver_index]
    index, driver.first_offer = driver.first_offer, NONE
    while index >= 0 and not is_spent(rules):
        rules.work += 1
        offer = offers[index]
        order = problem.orders[offer.order]
        is_current = order.offers_begin <= index < order.offers_end
        if is_current and (offer.cost < math.inf or _may_have_opened(rules, order, driver)):
            insertion = best_insertion(problem, np.int64(offer.order), driver_index)  # type: ignore[arg-type]
            if not order.stale and (insertion.cost != offer.cost or insertion.growth != offer.growth):
                order.stale, stale[stale_count] = True, offer.order
                stale_count += 1
            offer.cost, offer.growth = insertion.cost, insertion.growth
        following = offer.next
        if is_current and offer.growth != RULED_OUT:
            offer.next, driver.first_offer = driver.first_offer, index
        index = following
    return stale_count


@inlined
def _may_have_opened(rules: Row, order: Row, driver: Row) -> bool:
    """Whether the driver's newest order can have made room for one that had no legal position.

    Mostly an insertion only adds time, load and directions. But a road, a quick zone or rounding where stops take no
    time can be a shortcut, and a near order can make a pickup mid-trip, which rule 4 then no longer protects. A pickup
    that gets later shortens a ride.
    """
    shortcuts = rules.irregular != 0 or rules.pickup_half_s == 0 or rules.dropoff_half_s == 0
    return shortcuts or minds_rides(order, driver) or (driver.took_near != 0 and not order.near)


@kernel
def sort_afresh(offers: Rows, order: Row, buckets: Indices) -> None:
    """Deal new offers into as many buckets by cost, which nearly sorts them without a comparison."""
    begin, end = order.offers_begin, order.offers_end
    lowest, highest = math.inf, -math.inf
    for index in range(begin, end):
        cost = offers[index].cost
        lowest, highest = min(lowest, cost), max(highest, cost if cost < math.inf else highest)
        buckets[index - begin] = 0
    last = end - begin - 1
    scale = (last - 1) / (highest - lowest + 1)
    for index in range(begin, end):
        buckets[_bucket(offers[index].cost, lowest, scale, last)] += 1
    place, fullest = begin, 0
    for bucket in range(last + 1):
        fullest = max(fullest, buckets[bucket] if bucket < last else 0)
        buckets[bucket], place = place, place + buckets[bucket]
    for index in range(begin, end):
        bucket = _bucket(offers[index].cost, lowest, scale, last)
        offers[buckets[bucket]].ranked = index
        buckets[bucket] += 1
    _sort(offers, begin, end, fullest)


@inlined
def _bucket(cost: float, lowest: float, scale: float, last: int) -> int:
    """Illegal offers have the last one."""
    return int(min((cost - lowest) * scale, last)) if cost < math.inf else last


@inlined
def sort_again(offers: Rows, order: Row) -> None:
    """After a few offers have changed."""
    _sort(offers, order.offers_begin, order.offers_end, 0)


@kernel
def _sort(offers: Rows, begin: int, end: int, disorder: int) -> None:
    """Shellsort. It is quickest if most offers are within `disorder` places of their own."""
    gap = 1
    while 30 * gap < disorder:
        gap = 3 * gap + 1
    while gap:
        for index in range(begin + gap, end):
            moving, hole = offers[index].ranked, index
            cost = offers[moving].cost
            while hole - gap >= begin and cost < offers[offers[hole - gap].ranked].cost:
                offers[hole].ranked = offers[hole - gap].ranked
                hole -= gap
            offers[hole].ranked = moving
        gap //= 3


@kernel
def set_key(rules: Row, offers: Rows, order: Row) -> bool:
    """Work out the key from sorted offers. False when nobody can take the order."""
    count = _count_legal(offers, order)
    least = offers[offers[order.offers_begin].ranked].cost if count else math.inf
    # With one driver the paper's regret is -c1, which sorts as the cost that follows it in the key.
    has_regret = count > 1 and (rules.algorithm == MRI or rules.algorithm == RI)
    gamma = rules.gamma if rules.algorithm == MRI else 1.0
    order.key_regret = _regret(offers, order.offers_begin, count, gamma) if has_regret else 0.0
    # An order that can stay in its inner circle has more drivers than it needs, however many that are.
    choices = NEVER if is_in_inner_circle(order) else count
    order.key_count, order.key_cost = 0 if rules.algorithm == GI else choices, least
    return count > 0


@inlined
def _count_legal(offers: Rows, order: Row) -> int:
    """By bisection, as the illegal offers are ranked last."""
    low, high = order.offers_begin, order.offers_end
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if offers[offers[middle].ranked].cost < math.inf else (low, middle)
    return int(low - order.offers_begin)


@inlined
def _regret(offers: Rows, begin: int, count: int, gamma: float) -> float:
    least, most = offers[offers[begin].ranked].cost, offers[offers[begin + count - 1].ranked].cost
    regret, weight = 0.0, 1.0
    for index in range(begin + 1, begin + count):
        if regret + (most - least) * weight == regret:
            break  # What is left is lost in rounding.
        regret += (offers[offers[index].ranked].cost - least) * weight
        weight *= gamma
    return regret


@inlined
def best_driver(drivers: Rows, offers: Rows, order: Row) -> int:
    """Among the cheapest, the one whose legs grow least."""
    best = offers[offers[order.offers_begin].ranked]
    for index in range(order.offers_begin + 1, order.offers_end):
        offer = offers[offers[index].ranked]
        if offer.cost != best.cost:
            break
        if offer.growth < best.growth or (offer.growth == best.growth and wins_tie(drivers, offer.driver, best.driver)):
            best = offer
    return np.int64(best.driver)  # type: ignore[return-value]
