"""The few near drivers that the search considers for each order."""

import math

import numpy as np

from dispatcher.engine.candidates import next_circle, start_circles
from dispatcher.engine.insertion import best_insertion
from dispatcher.engine.jit import allocating, inlined, kernel
from dispatcher.engine.kd_tree import Tree, build_tree
from dispatcher.engine.problem import NONE, Indices, Problem, Row, Rows
from dispatcher.engine.search.tables import OPTION

# A restaurant's orders all have the same nearest drivers, so its circle grows with their number.
_LEAST_CIRCLE, _CIRCLE_PER_ORDER, _MOST_CIRCLE = 12, 2, 128


@allocating
def find_options(
    problem: Problem, orders: Rows, grouped: Indices, specialized: Indices, common: Indices, effort: float
) -> Rows:
    """Routes must be as the window began. `grouped` orders and `specialized` drivers come by rising team."""
    # A longer search has time for drivers who are further off.
    least = int(_LEAST_CIRCLE * math.sqrt(max(1.0, effort)))
    options = np.empty(_reserve(problem, orders, grouped, least), OPTION)
    common_tree = build_tree(problem, common, len(orders))
    begin = team_end = 0
    while begin < len(grouped):
        team, end = problem.orders[grouped[begin]].team, _group_end(problem, grouped, begin)
        team_begin = team_end = _first_from(problem, specialized, team_end, team)
        while team_end < len(specialized) and problem.drivers[specialized[team_end]].team == team:
            team_end += 1
        team_tree = build_tree(problem, specialized[team_begin:team_end], end - begin)
        for index in range(begin, end):
            order, circle = orders[grouped[index]], _circle(least, end - begin)
            _add_options(problem, team_tree, options, order, grouped[index], circle)
            order.middle = order.end
            _add_options(problem, common_tree, options, order, grouped[index], circle)
        begin = end
    return options


@inlined
def _circle(least: int, order_count: int) -> int:
    return min(least + _CIRCLE_PER_ORDER * order_count, _MOST_CIRCLE)


@inlined
def _group_end(problem: Problem, grouped: Indices, begin: int) -> int:
    end = begin
    while end < len(grouped) and problem.orders[grouped[end]].team == problem.orders[grouped[begin]].team:
        end += 1
    return end


@inlined
def _first_from(problem: Problem, specialized: Indices, index: int, team: int) -> int:
    while index < len(specialized) and problem.drivers[specialized[index]].team < team:
        index += 1
    return index


@inlined
def _reserve(problem: Problem, orders: Rows, grouped: Indices, least: int) -> int:
    """Give each order room for a circle of each tier and for its present driver. Return the room needed in all."""
    begin = room = 0
    while begin < len(grouped):
        end = _group_end(problem, grouped, begin)
        for index in range(begin, end):
            orders[grouped[index]].begin = orders[grouped[index]].end = room
            room += min(2 * _circle(least, end - begin) + 1, len(problem.drivers))
        begin = end
    return room


@kernel
def _add_options(problem: Problem, tree: Tree, options: Rows, order: Row, order_index: int, circle: int) -> None:
    """Add the drivers of one tier. The circle widens only while nobody in it can take the order."""
    if not len(tree.drivers):
        return
    first = order.end
    same_tier = order.driver != NONE and (problem.drivers[order.driver].team == problem.drivers[tree.drivers[0]].team)
    start_circles(problem.orders[order_index])
    while order.end == first and not problem.orders[order_index].exhausted:
        for index in range(next_circle(problem, tree, problem.orders[order_index], circle)):
            if order.end - first < circle and tree.found[index] != order.driver:
                _add_option(problem, options, order, order_index, tree.found[index])
    if same_tier:
        _add_option(problem, options, order, order_index, order.driver)


@inlined
def _add_option(problem: Problem, options: Rows, order: Row, order_index: int, driver_index: int) -> None:
    cost = best_insertion(problem, order_index, driver_index).cost
    if cost < math.inf:
        options[order.end].driver, options[order.end].cost = driver_index, cost
        order.end += 1


@allocating
def list_orders_by_driver(orders: Rows, drivers: Rows, options: Rows) -> Indices:
    """Turn the options around, into each driver's orders. Also note the best tier that each order can hope for."""
    for order in orders:
        for index in range(order.begin, order.end):
            driver = drivers[options[index].driver]
            driver.end += 1
            order.best_tier = max(order.best_tier, driver.tier)
    total = 0
    for driver in drivers:
        driver.begin, driver.end, total = total, total, total + driver.end
    orders_by_driver = np.empty(total, np.int64)
    for order_index in range(len(orders)):
        for index in range(orders[order_index].begin, orders[order_index].end):
            driver = drivers[options[index].driver]
            orders_by_driver[driver.end] = order_index
            driver.end += 1
    return orders_by_driver
