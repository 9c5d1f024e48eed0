"""The way into the search."""

import math

import numpy as np

from dispatcher.engine.compiling import entry
from dispatcher.engine.layout import NONE, Indices, Problem
from dispatcher.engine.search.budgets import BONUS_ORDERS, budgets, contention, pressed_orders
from dispatcher.engine.search.options import find_options, list_suitors
from dispatcher.engine.search.phases import lower_cost, place_more
from dispatcher.engine.search.route_tree import show_best
from dispatcher.engine.search.setup import new_search, replay, take_back

# More effort than this, times the orders, is spent in several runs. That bounds the memory.
_MOST_ORDER_EFFORT = 20_000


def improve(problem: Problem, effort: float, seed: int) -> None:
    """Change the routes that the heuristic left in `problem` for ones that are at least as good."""
    employers = problem.drivers["restaurant"]
    pressed = pressed_orders(problem)
    if not len(pressed) and not np.count_nonzero(employers != NONE):
        return
    by_employer = employers.argsort(kind="stable")
    is_common = employers[by_employer] == NONE
    specialized, common = by_employer[~is_common], by_employer[is_common]
    grouped = problem.orders["restaurant"].argsort(kind="stable")
    runs = math.ceil(effort * (len(grouped) + BONUS_ORDERS) / _MOST_ORDER_EFFORT)
    for run in range(runs):
        sequence = problem.orders["step"].argsort()
        _search(problem, sequence, grouped, pressed, specialized, common, effort / runs, seed + run)


@entry
def _search(
    problem: Problem,
    sequence: Indices,
    grouped: Indices,
    pressed: Indices,
    specialized: Indices,
    common: Indices,
    effort: float,
    seed: int,
) -> None:
    orders, drivers = take_back(problem)
    options = find_options(problem, orders, grouped, specialized, common)
    suitors = list_suitors(orders, drivers, options)
    placing, saving = budgets(effort, len(orders), len(pressed), contention(orders, drivers, suitors))
    search = new_search(orders, drivers, options, suitors, placing.work + saving.work)
    search.state[0].random = seed
    replay(problem, search, sequence)
    place_more(problem, search, placing)
    lower_cost(problem, search, saving, pressed)
    show_best(problem, search)
