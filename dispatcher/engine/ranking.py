"""An order's offers by cost, and the heuristics' keys that follow from them."""

import math

import numpy as np

from dispatcher.engine.circles import is_in_inner_circle
from dispatcher.engine.compiling import inlined, kernel
from dispatcher.engine.layout import GI, MRI, NEVER, RI, Indices, Record, Records


@kernel
def sort_afresh(offers: Records, order: Record, buckets: Indices) -> None:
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
def sort_again(offers: Records, order: Record) -> None:
    """After a few offers have changed."""
    _sort(offers, order.offers_begin, order.offers_end, 0)


@kernel
def _sort(offers: Records, begin: int, end: int, disorder: int) -> None:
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
def set_key(rules: Record, offers: Records, order: Record) -> bool:
    """Work out the key from sorted offers. False when nobody can take the order."""
    count, regret, weight = 0, 0.0, 1.0
    least = offers[offers[order.offers_begin].ranked].cost if order.offers_end else math.inf
    for index in range(order.offers_begin, order.offers_end):
        cost = offers[offers[index].ranked].cost
        if cost == math.inf:
            break
        if count:
            regret += (cost - least) * weight
            weight *= rules.gamma if rules.algorithm == MRI else 1.0
        count += 1
    # With one driver the paper's regret is -c1, which sorts as the cost that follows it in the key.
    order.key_regret = regret if rules.algorithm == MRI or rules.algorithm == RI else 0.0
    # An order that can stay in its inner circle has more drivers than it needs, however many that are.
    choices = NEVER if is_in_inner_circle(order) else count
    order.key_count, order.key_cost = 0 if rules.algorithm == GI else choices, least
    return count > 0


@inlined
def best_driver(offers: Records, order: Record) -> int:
    """Among the cheapest, the one whose legs grow least, and then the first."""
    best = offers[offers[order.offers_begin].ranked]
    for index in range(order.offers_begin + 1, order.offers_end):
        offer = offers[offers[index].ranked]
        if offer.cost != best.cost:
            break
        if offer.growth < best.growth or (offer.growth == best.growth and offer.driver < best.driver):
            best = offer
    return np.int64(best.driver)  # type: ignore[return-value]
