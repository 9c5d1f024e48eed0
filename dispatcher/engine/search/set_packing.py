"""Set packing: among all the routes seen so far, find ones that share no order and hold more than the plan does.

It is a depth-first search, cut by Lagrangian prices on the orders.
The bound, less each chosen route's shortfall from its driver's favourite,
less the price of each order left out, is the value of the orders held. So those losses share a small allowance.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dispatcher.engine.jit import allocating, inlined, kernel
from dispatcher.engine.problem import NONE, Indices, Problem, Rows
from dispatcher.engine.search.moves import clear, next_loose, place, thin
from dispatcher.engine.search.plan import set_route
from dispatcher.engine.search.tables import MEMBER_BITS, Search

# Only this many of a driver's routes are tried.
_WIDTH = 128
_CHOICE = np.dtype([("loss", "f8"), ("route", "i8"), ("members", "i8")], align=True)
# One driver's turn. `lost` and `taken` sum up the turns before, and `ahead` has the orders of this and later turns.
_TURN = np.dtype(
    [("lost", "f8")] + [(name, "i8") for name in ("driver", "count", "choice", "taken", "ahead")], align=True
)
Reals = NDArray[np.float64]

_ROUNDS = 20
_STEP_DECAY = 0.94
_ROUNDING = 1e-6


@inlined
def set_values(search: Search) -> float:
    """Value the orders at 1 on average, a point of priority above any count. Return the least gain there can be."""
    total = 0
    for order in search.orders:
        total += 1 + MEMBER_BITS * order.priority
    least_gain = len(search.orders) / total
    for order in search.orders:
        order.value = (1 + MEMBER_BITS * order.priority) * least_gain
    return least_gain


@allocating
def repack(problem: Problem, search: Search, tier: int, prices: Reals, least_gain: float, most_steps: int) -> bool:
    """Make the move if there is one. The window must have no more orders than `members` has bits."""
    state, driver_count = search.state[0], len(search.drivers)
    goal = least_gain
    for order in search.orders:
        goal += order.value * (order.tier == tier)
    profits, favourites = np.empty(state.nodes, np.float64), np.empty(driver_count, np.int64)
    allowance = set_prices(search, tier, prices, profits, favourites, goal) - goal
    if allowance < 0:
        return False
    choices, turns = np.empty((driver_count, _WIDTH), _CHOICE), np.zeros(driver_count + 1, _TURN)
    _list_choices(search, profits, favourites, allowance, choices, turns)
    _sort_turns(choices, turns)
    if not _find_packing(choices, turns, prices, allowance, most_steps):
        return False
    _adopt(problem, search, tier, choices, turns)
    return True


@kernel
def _list_choices(
    search: Search, profits: Reals, favourites: Indices, allowance: float, choices: Rows, turns: Rows
) -> None:
    """Each driver's routes by rising loss. For now, turn n is driver n's."""
    for route in range(len(profits)):
        node = search.nodes[route]
        loss = profits[favourites[node.driver]] - profits[route]
        if loss <= allowance:
            row, turn = choices[node.driver], turns[node.driver]
            hole = turn.count
            turn.count = min(turn.count + 1, _WIDTH - 1)
            while hole and row[hole - 1].loss > loss:
                row[hole] = row[hole - 1]
                hole -= 1
            row[hole].loss, row[hole].route, row[hole].members = loss, route, node.members


@inlined
def _sort_turns(choices: Rows, turns: Rows) -> None:
    """Drivers with fewer choices go first."""
    for driver in range(len(choices)):
        hole, count = driver, turns[driver].count
        while hole and turns[hole - 1].count > count:
            turns[hole].driver, turns[hole].count = turns[hole - 1].driver, turns[hole - 1].count
            hole -= 1
        turns[hole].driver, turns[hole].count = driver, count
    for depth in range(len(choices) - 1, -1, -1):
        turn = turns[depth]
        turn.ahead = turns[depth + 1].ahead
        for index in range(turn.count):
            turn.ahead |= choices[turn.driver, index].members


@kernel
def _find_packing(choices: Rows, turns: Rows, prices: Reals, allowance: float, most_steps: int) -> bool:
    """Leave the packing in each turn's `choice`."""
    depth, turns[0].choice = 0, NONE
    turns[0].lost = _price_of(prices, ~turns[0].ahead)
    for _ in range(most_steps):
        if depth < 0 or depth == len(choices):
            break
        turn, following = turns[depth], turns[depth + 1]
        turn.choice += 1
        choice = choices[turn.driver, turn.choice]
        if turn.choice == turn.count or turn.lost + choice.loss > allowance:
            depth -= 1
        elif not choice.members & turn.taken:
            following.taken, following.choice = turn.taken | choice.members, NONE
            left_out = turn.ahead & ~following.ahead & ~following.taken
            following.lost = turn.lost + choice.loss + _price_of(prices, left_out)
            depth += following.lost <= allowance
    return depth == len(choices)


@inlined
def _price_of(prices: Reals, members: int) -> float:
    total, order = 0.0, 0
    while members and order < len(prices):
        total += prices[order] * (members & 1)
        members, order = members >> 1, order + 1
    return total


@kernel
def _adopt(problem: Problem, search: Search, tier: int, choices: Rows, turns: Rows) -> None:
    for driver in range(len(choices)):
        if search.drivers[driver].tier == tier:
            clear(search, driver)
    for order in range(len(search.orders)):
        if turns[len(choices)].taken >> order & 1 and search.orders[order].driver != NONE:
            thin(problem, search, search.orders[order].driver, order, 0)
    for depth in range(len(choices)):
        turn = turns[depth]
        if search.drivers[turn.driver].tier == tier:
            set_route(search, turn.driver, choices[turn.driver, turn.choice].route)
    while search.state[0].loose:
        order = next_loose(search)
        if search.orders[order].driver == NONE:
            place(problem, search, order)


@allocating
def set_prices(search: Search, tier: int, prices: Reals, profits: Reals, favourites: Indices, goal: float) -> float:
    """Adjust `prices`, and return a bound on the value that known routes of this tier can hold together.

    A route's profit is the value less the price of each of its orders. It stops once the bound is below `goal`.
    """
    surplus, step = np.empty(len(prices), np.float64), 1.0
    for round_number in range(_ROUNDS + 1):
        bound = _choose_favourites(search, tier, prices, profits, favourites)
        if bound < goal or round_number == _ROUNDS:
            break
        length = _count_surplus(search, prices, favourites, surplus)
        for order in range(len(prices)):
            change = step * (bound - goal + 0.5) * surplus[order] / length
            prices[order] = min(search.orders[order].value, max(0.0, prices[order] + change))
        step *= _STEP_DECAY
    return bound


@inlined
def _choose_favourites(search: Search, tier: int, prices: Reals, profits: Reals, favourites: Indices) -> float:
    driver_count, bound = len(search.drivers), _ROUNDING
    for root in range(driver_count):
        favourites[root], profits[root] = root, 0.0
    for route in range(driver_count, search.state[0].nodes):
        node = search.nodes[route]
        profits[route] = profits[node.parent] + search.orders[node.order].value - prices[node.order]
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
