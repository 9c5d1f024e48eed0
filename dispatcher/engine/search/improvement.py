"""The way into the search, and how much effort a window gets."""

import math

from dispatcher.engine.compiling import entry, inlined
from dispatcher.engine.layout import NONE, Indices, Problem, Records
from dispatcher.engine.search.options import find_options, list_suitors
from dispatcher.engine.search.phases import Budget, lower_cost, place_more
from dispatcher.engine.search.route_tree import show_best
from dispatcher.engine.search.setup import new_search, replay, take_back
from dispatcher.engine.search.state import NOBODY

# A window is budgeted as if it had this many more orders, since a small one is worth solving to the end.
_BONUS_ORDERS = 450
# The budgets at an effort of 1.
_PLACING_ITERATIONS_PER_PAIR = 4
_PLACING_ITERATIONS_PER_ORDER, _PLACING_WORK_PER_ORDER = 10, 20
_SAVING_ITERATIONS_PER_ORDER, _SAVING_WORK_PER_ORDER = 6, 36
# Orders beyond this many get half the saving budget: the arrays outgrow the processor's cache, and a move takes longer.
_CACHED_ORDERS = 300
# More effort than this, times the orders, is spent in several runs. That bounds the memory.
_MOST_ORDER_EFFORT = 20_000


def improve(problem: Problem, effort: float, seed: int) -> None:
    """Change the routes that the heuristic left in `problem` for ones that are at least as good."""
    employers = problem.drivers["restaurant"]
    by_employer = employers.argsort(kind="stable")
    is_common = employers[by_employer] == NONE
    specialized, common = by_employer[~is_common], by_employer[is_common]
    grouped = problem.orders["restaurant"].argsort(kind="stable")
    runs = math.ceil(effort * (len(grouped) + _BONUS_ORDERS) / _MOST_ORDER_EFFORT)
    for run in range(runs):
        _search(problem, problem.orders["step"].argsort(), grouped, specialized, common, effort / runs, seed + run)


@entry
def _search(
    problem: Problem,
    sequence: Indices,
    grouped: Indices,
    specialized: Indices,
    common: Indices,
    effort: float,
    seed: int,
) -> None:
    orders, drivers = take_back(problem)
    options = find_options(problem, orders, grouped, specialized, common)
    suitors = list_suitors(orders, drivers, options)
    placing, saving = _budgets(effort, len(orders), _contention(orders, drivers, suitors))
    search = new_search(orders, drivers, options, suitors, placing.work + saving.work)
    search.state[0].random = seed
    replay(problem, search, sequence)
    place_more(problem, search, placing)
    lower_cost(problem, search, saving)
    show_best(problem, search)


@inlined
def _budgets(effort: float, order_count: int, contention: int) -> tuple[Budget, Budget]:
    """For placing more orders, and for lowering the cost."""
    size = order_count + _BONUS_ORDERS
    iterations = min(_PLACING_ITERATIONS_PER_PAIR * contention, _PLACING_ITERATIONS_PER_ORDER * size)
    work = _PLACING_WORK_PER_ORDER * min(iterations, size)
    placing = Budget(int(effort * iterations), int(effort * work))
    orders = effort * (order_count + min(order_count, _CACHED_ORDERS)) / 2
    return placing, Budget(int(orders * _SAVING_ITERATIONS_PER_ORDER), int(orders * _SAVING_WORK_PER_ORDER))


@inlined
def _contention(orders: Records, drivers: Records, suitors: Indices) -> int:
    """The pairs of orders that compete for a driver, over the drivers with whom some order would be better off."""
    pairs = 0
    for driver in drivers:
        for index in range(driver.begin, driver.end):
            holder = orders[suitors[index]].driver
            if (NOBODY if holder == NONE else drivers[holder].tier) < driver.tier:
                pairs += (driver.end - driver.begin) ** 2
                break
    return pairs
