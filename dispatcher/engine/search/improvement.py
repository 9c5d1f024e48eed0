"""The way into the search: its start from the heuristic's answer, and how much effort a window gets."""

import math

import numpy as np

from dispatcher.engine.jit import allocating, entry, inlined
from dispatcher.engine.problem import NONE, Indices, Problem, Rows
from dispatcher.engine.routes import reset
from dispatcher.engine.search.options import find_options, list_orders_by_driver
from dispatcher.engine.search.phases import Budget, lower_cost, place_more
from dispatcher.engine.search.plan import keep_move, set_route
from dispatcher.engine.search.route_tree import extend, show_best
from dispatcher.engine.search.tables import COMMON, DRIVER, NOBODY, NODE, ORDER, SPECIALIZED, STATE, TRIAL, Search

# More effort than this, times the orders, is spent in several runs. That bounds the memory.
_MOST_ORDER_EFFORT = 20_000
# An insertion fills about two slots of the hash table, which is kept half empty.
_SLOTS_PER_INSERTION = 4
# A window is budgeted as if it had this many more orders, since a small one is worth solving to the end.
BONUS_ORDERS = 450
# The budgets at an effort of 1.
_PLACING_ITERATIONS_PER_PAIR = 4
_PLACING_ITERATIONS_PER_ORDER, _PLACING_WORK_PER_ORDER = 10, 20
_SAVING_ITERATIONS_PER_ORDER, _SAVING_WORK_PER_ORDER = 6, 36
# Orders beyond this many get half the saving budget: the arrays outgrow the processor's cache, and a move takes longer.
_CACHED_ORDERS = 300


def improve(problem: Problem, effort: float, seed: int) -> None:
    """Change the routes that the heuristic left in `problem` for ones that are at least as good."""
    teams = problem.drivers["team"]
    pressed = pressed_orders(problem)
    if not len(pressed) and not np.count_nonzero(teams != NONE):
        return
    by_team = teams.argsort(kind="stable")
    is_common = teams[by_team] == NONE
    specialized, common = by_team[~is_common], by_team[is_common]
    grouped = problem.orders["team"].argsort(kind="stable")
    runs = math.ceil(effort * (len(grouped) + BONUS_ORDERS) / _MOST_ORDER_EFFORT)
    for run in range(runs):
        if problem.rules["work"][0] > problem.rules["most_work"][0] // 2:
            return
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
    options = find_options(problem, orders, grouped, specialized, common, effort)
    orders_by_driver = list_orders_by_driver(orders, drivers, options)
    placing, saving = budgets(effort, len(orders), len(pressed), contention(orders, drivers, orders_by_driver))
    search = new_search(orders, drivers, options, orders_by_driver, placing.work + saving.work)
    search.state[0].random = seed
    replay(problem, search, sequence)
    place_more(problem, search, placing)
    lower_cost(problem, search, saving, pressed, effort)
    show_best(problem, search)


@allocating
def take_back(problem: Problem) -> tuple[Rows, Rows]:
    """Note who has each order, and put every route back as the window began."""
    orders, drivers = np.zeros(len(problem.orders), ORDER), np.zeros(len(problem.drivers), DRIVER)
    for index in range(len(orders)):
        orders[index].driver, orders[index].priority = problem.orders[index].driver, problem.orders[index].priority
    for index in range(len(drivers)):
        driver = drivers[index]
        driver.route = driver.best = driver.shown = index
        driver.before = NONE
        driver.tier = COMMON if problem.drivers[index].team == NONE else SPECIALIZED
        if problem.drivers[index].length > problem.drivers[index].given_stops:
            reset(problem, index)
    return orders, drivers


@allocating
def new_search(orders: Rows, drivers: Rows, options: Rows, orders_by_driver: Indices, work: int) -> Search:
    """Every driver at their root, with room for the heuristic's routes and for that much work."""
    slots = 16
    while slots < _SLOTS_PER_INSERTION * (len(orders) + work + 1):
        slots *= 2
    state, trials, nodes = np.zeros(1, STATE), np.empty(slots, TRIAL), np.empty(len(drivers) + slots // 2, NODE)
    for index in range(slots):
        trials[index].parent = NONE
    for index in range(len(drivers)):
        root = nodes[index]
        root.parent, root.driver, root.size, root.members, root.cost = NONE, index, 0, 0, 0.0
    state[0].nodes, state[0].best_cost = len(drivers), math.inf
    path, loose = np.empty(len(orders), np.int64), np.empty(len(orders), np.int64)
    touched, unsaved = np.empty(len(drivers), np.int64), np.empty(len(drivers), np.int64)
    return Search(state, orders, drivers, options, orders_by_driver, nodes, trials, path, loose, touched, unsaved)


@inlined
def replay(problem: Problem, search: Search, sequence: Indices) -> None:
    """The heuristic's insertions, made again in their sequence, give the first plan."""
    for order_index in sequence:
        driver_index = search.orders[order_index].driver
        if driver_index != NONE:
            set_route(search, driver_index, extend(problem, search, search.drivers[driver_index].route, order_index))
    keep_move(search)
    state = search.state[0]
    state.least_priority, state.least_assigned = state.priority, state.assigned


def pressed_orders(problem: Problem) -> Indices:
    """Those that the heuristic did not place in their inner circle. Moving the others gains next to nothing."""
    return (problem.orders["circle"] | problem.orders["exhausted"]).nonzero()[0]  # type: ignore[no-any-return]


@inlined
def budgets(effort: float, order_count: int, pressed: int, pairs: int) -> tuple[Budget, Budget]:
    """For placing more orders, and for lowering the cost."""
    size = order_count + BONUS_ORDERS
    iterations = min(_PLACING_ITERATIONS_PER_PAIR * pairs, _PLACING_ITERATIONS_PER_ORDER * size)
    work = _PLACING_WORK_PER_ORDER * min(iterations, size)
    placing = Budget(int(effort * iterations), int(effort * work))
    orders = effort * (pressed + min(pressed, _CACHED_ORDERS)) / 2
    return placing, Budget(int(orders * _SAVING_ITERATIONS_PER_ORDER), int(orders * _SAVING_WORK_PER_ORDER))


@inlined
def contention(orders: Rows, drivers: Rows, orders_by_driver: Indices) -> int:
    """The pairs of orders that compete for a driver, over the drivers with whom some order would be better off."""
    pairs = 0
    for driver in drivers:
        for index in range(driver.begin, driver.end):
            holder = orders[orders_by_driver[index]].driver
            if (NOBODY if holder == NONE else drivers[holder].tier) < driver.tier:
                pairs += (driver.end - driver.begin) ** 2
                break
    return pairs
