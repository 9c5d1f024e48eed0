"""Prices on the orders, at which the drivers' favourite routes hardly overlap: a Lagrangian bound on set packing."""

import math

import numpy as np
from numpy.typing import NDArray

from dispatcher.engine.compiling import allocating, inlined
from dispatcher.engine.layout import Indices
from dispatcher.engine.search.state import Search

Reals = NDArray[np.float64]

_ROUNDS = 60
_STEP_DECAY = 0.94
_ROUNDING = 1e-6


@allocating
def set_prices(search: Search, tier: int, prices: Reals, profits: Reals, favourites: Indices, goal: int) -> float:
    """Adjust `prices`, and return a bound on the orders that known routes of this tier can hold together.

    A route's profit is 1 less the price for each of its orders. It stops once the bound is below `goal`.
    """
    surplus, step = np.empty(len(prices), np.float64), 1.0
    for round_number in range(_ROUNDS + 1):
        bound = _choose_favourites(search, tier, prices, profits, favourites)
        if bound < goal or round_number == _ROUNDS:
            break
        length = _count_surplus(search, prices, favourites, surplus)
        for order in range(len(prices)):
            change = step * (bound - goal + 0.5) * surplus[order] / length
            prices[order] = min(1.0, max(0.0, prices[order] + change))
        step *= _STEP_DECAY
    return bound


@inlined
def _choose_favourites(search: Search, tier: int, prices: Reals, profits: Reals, favourites: Indices) -> float:
    driver_count, bound = len(search.drivers), _ROUNDING
    for root in range(driver_count):
        favourites[root], profits[root] = root, 0.0
    for route in range(driver_count, search.state[0].nodes):
        node = search.nodes[route]
        profits[route] = profits[node.parent] + 1 - prices[node.order]
        if search.drivers[node.driver].tier != tier:
            profits[route] = -math.inf
        if profits[route] > profits[favourites[node.driver]]:
            favourites[node.driver] = route
    for root in range(driver_count):
        bound += profits[favourites[root]]
    for price in prices:
        bound += price
    return bound


@inlined
def _count_surplus(search: Search, prices: Reals, favourites: Indices, surplus: Reals) -> float:
    """How many drivers too many want each order. Return the squared length of that, at least 1."""
    for order in range(len(surplus)):
        surplus[order] = -1.0
    for route in favourites:
        node = search.nodes[route]
        while node.size:
            surplus[node.order] += 1
            node = search.nodes[node.parent]
    length = 0.0
    for order in range(len(surplus)):
        if prices[order] > 0 or surplus[order] > 0:
            length += surplus[order] ** 2
    return max(1.0, length)
