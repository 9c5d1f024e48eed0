"""From the heuristic's answer to the start of a search."""

import math

import numpy as np

from dispatcher.engine.compiling import allocating, inlined
from dispatcher.engine.layout import NONE, Indices, Problem, Records
from dispatcher.engine.routes import reset
from dispatcher.engine.search.plan import keep_move, set_route
from dispatcher.engine.search.route_tree import extend
from dispatcher.engine.search.state import COMMON, DRIVER, NODE, ORDER, SPECIALIZED, STATE, TRIAL, Search

# An insertion fills about two slots of the hash table, which is kept half empty.
_SLOTS_PER_INSERTION = 4


@allocating
def take_back(problem: Problem) -> tuple[Records, Records]:
    """Note who has each order, and put every route back as the window began."""
    orders, drivers = np.zeros(len(problem.orders), ORDER), np.zeros(len(problem.drivers), DRIVER)
    for index in range(len(orders)):
        orders[index].driver = problem.orders[index].driver
    for index in range(len(drivers)):
        driver = drivers[index]
        driver.route = driver.best = driver.shown = index
        driver.before = NONE
        driver.tier = COMMON if problem.drivers[index].restaurant == NONE else SPECIALIZED
        if problem.drivers[index].length > problem.drivers[index].given_stops:
            reset(problem, index)
    return orders, drivers


@allocating
def new_search(orders: Records, drivers: Records, options: Records, suitors: Indices, work: int) -> Search:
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
    return Search(state, orders, drivers, options, suitors, nodes, trials, path, loose, touched, unsaved)


@inlined
def replay(problem: Problem, search: Search, sequence: Indices) -> None:
    """The heuristic's insertions, made again in their sequence, give the first plan."""
    for order_index in sequence:
        driver_index = search.orders[order_index].driver
        if driver_index != NONE:
            set_route(search, driver_index, extend(problem, search, search.drivers[driver_index].route, order_index))
    keep_move(search)
    search.state[0].least_assigned = search.state[0].assigned
