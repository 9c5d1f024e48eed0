"""The two phases of the search: more orders first, then a lower cost."""

import math
from typing import NamedTuple

import numpy as np

from dispatcher.engine.jit import allocating, inlined, kernel
from dispatcher.engine.problem import NONE, Indices, Problem
from dispatcher.engine.search.moves import Shape, any_option, below, fill, ruin
from dispatcher.engine.search.plan import end_move, is_wanting, return_to_best
from dispatcher.engine.search.route_tree import is_full
from dispatcher.engine.search.set_packing import repack, set_values
from dispatcher.engine.search.tables import COMMON, MEMBER_BITS, NOBODY, Search
from dispatcher.engine.work import is_half_spent

# At an effort of 1, and at most. A longer search has time to come back from further uphill.
_FIRST_THRESHOLD, _HIGHEST_THRESHOLD = 0.02, 0.15
# Each lap of moves ends with set packing.
_LAP_ITERATIONS, _MOST_LAPS = 500, 8
_PACKING_STEPS_PER_ITERATION = 100
_ORDERS_PASSED_PER_WORK = 256


class Budget(NamedTuple):
    """A phase ends with whichever runs out first. `work` bounds the insertions judged, which take most of the time."""

    iterations: int
    work: int


# Small moves gain soonest, so the first laps make no others. Only wide ones reach every plan.
_SMALL, _WIDE, _SAVING = Shape(1, 3, 50, 50), Shape(2, 5, 35, 50), Shape(3, 4, 0, 0)
_SMALL_LAPS = 2


@allocating
def place_more(problem: Problem, search: Search, budget: Budget) -> None:
    """Wander among the plans that place as much, whatever they cost, until one places more."""
    top_tier, prices = NOBODY, np.empty(len(search.orders), np.float64)
    least_gain = set_values(search)
    for index in range(len(prices)):
        top_tier, prices[index] = max(top_tier, search.orders[index].best_tier), search.orders[index].value / 2
    laps = min((budget.iterations + _LAP_ITERATIONS - 1) // _LAP_ITERATIONS, _MOST_LAPS)
    for number in range(laps):
        lap = Budget(budget.iterations // laps, budget.work // laps)
        if not _wander(problem, search, lap, number >= _SMALL_LAPS):
            break
        steps = _PACKING_STEPS_PER_ITERATION * lap.iterations
        while len(prices) <= MEMBER_BITS and repack(problem, search, top_tier, prices, least_gain, steps):
            fill(problem, search)
            if not end_move(search, math.inf):
                break
    return_to_best(search)


@kernel
def _wander(problem: Problem, search: Search, budget: Budget, wide: bool) -> bool:
    """False when no order is left wanting."""
    state = search.state[0]
    most_work = state.work + budget.work
    for _ in range(budget.iterations):
        if state.work > most_work or is_full(search) or is_half_spent(problem.rules[0]):
            break
        order_index = _next_wanting(search, below(state, len(search.orders)))
        if order_index == NONE:
            return False
        order = search.orders[order_index]
        # An order that has nobody gains by a driver of either tier.
        tier = COMMON if order.driver == NONE and below(state, 2) else order.best_tier
        if wide and below(state, 2):
            # Start from a competitor of the order instead.
            driver = search.drivers[any_option(search, order, tier).driver]
            order_index = search.orders_by_driver[driver.begin + below(state, driver.end - driver.begin)]
        _move(problem, search, order_index, tier, _WIDE if wide else _SMALL, math.inf)
    return True


@inlined
def _next_wanting(search: Search, index: int) -> int:
    for passed in range(len(search.orders)):
        if is_wanting(search.orders[index]):
            search.state[0].work += passed // _ORDERS_PASSED_PER_WORK
            return index
        index = index + 1 if index + 1 < len(search.orders) else 0
    return NONE


@kernel
def lower_cost(problem: Problem, search: Search, budget: Budget, around: Indices, effort: float) -> None:
    """Threshold accepting: a move may raise the cost by a share of an order's cost that falls to nothing."""
    state = search.state[0]
    share = min(_FIRST_THRESHOLD * max(1.0, effort), _HIGHEST_THRESHOLD)
    first_threshold = share * abs(state.cost) / max(1, state.assigned)
    first_work = state.work
    for iteration in range(budget.iterations):
        spent = max(iteration / budget.iterations, (state.work - first_work) / budget.work)
        if spent >= 1 or is_full(search) or is_half_spent(problem.rules[0]):
            break
        order_index = around[iteration % len(around)]
        most_cost = state.cost + first_threshold * (1 - spent)
        _move(problem, search, order_index, search.orders[order_index].tier, _SAVING, most_cost)


@kernel
def _move(problem: Problem, search: Search, order_index: int, tier: int, shape: Shape, most_cost: float) -> None:
    """Try one move around the order, among its drivers of that tier."""
    if search.orders[order_index].best_tier == NOBODY:
        return
    ruin(problem, search, order_index, tier, shape)
    fill(problem, search)
    end_move(search, most_cost)
