"""The steps that moves are made of."""

import math

from dispatcher.engine.compiling import inlined, kernel
from dispatcher.engine.layout import NONE, Problem, Record
from dispatcher.engine.search.chance import below, shuffle
from dispatcher.engine.search.plan import set_route
from dispatcher.engine.search.route_tree import extend
from dispatcher.engine.search.state import NOBODY, SPECIALIZED, Search


@kernel
def clear(search: Search, driver_index: int) -> None:
    """Make all the driver's new orders loose."""
    node = search.nodes[search.drivers[driver_index].route]
    while node.size:
        loosen(search, node.order)
        node = search.nodes[node.parent]
    if search.drivers[driver_index].route != driver_index:
        set_route(search, driver_index, driver_index)


@kernel
def refit(problem: Problem, search: Search, driver_index: int, first: int, spared: int) -> None:
    """Rebuild the route from `first`, if there is one, and then its orders but `spared`. Misfits become loose."""
    state = search.state[0]
    begin = state.loose
    clear(search, driver_index)
    shuffle(state, search.loose, begin, state.loose)
    if first != NONE:
        loosen(search, first)
        search.loose[state.loose - 1], search.loose[begin] = search.loose[begin], first
    end, state.loose, route = state.loose, begin, driver_index
    for index in range(begin, end):
        order = search.loose[index]
        if order != spared:
            longer = extend(problem, search, route, order)
            if longer == NONE:
                loosen(search, order)
            else:
                route = longer
    set_route(search, driver_index, route)


@kernel
def place(problem: Problem, search: Search, order_index: int) -> bool:
    """Give a free order to the cheapest driver of the best tier that has room for it."""
    order = search.orders[order_index]
    chosen, best_tier, best_cost = NONE, NOBODY, math.inf
    for index in range(order.begin, order.end):
        option = search.options[index]
        driver, cost = search.drivers[option.driver], option.cost
        if driver.tier < best_tier:
            break
        if driver.route != option.driver:
            longer = extend(problem, search, driver.route, order_index)
            cost = math.inf if longer == NONE else search.nodes[longer].cost - search.nodes[driver.route].cost
        if cost < best_cost:
            chosen, best_tier, best_cost = option.driver, driver.tier, cost
    longer = NONE if chosen == NONE else extend(problem, search, search.drivers[chosen].route, order_index)
    if longer != NONE:
        set_route(search, chosen, longer)
    return longer != NONE


@kernel
def fill(problem: Problem, search: Search) -> None:
    """Give each driver whom the move changed every order that now fits and would be better off with them."""
    done = 0
    while done < search.state[0].touched:
        _fill(problem, search, search.touched[done])
        done += 1


@inlined
def _fill(problem: Problem, search: Search, driver_index: int) -> None:
    driver = search.drivers[driver_index]
    count = driver.end - driver.begin
    index = driver.begin + below(search.state[0], count)
    for _ in range(count):
        index = index + 1 if index + 1 < driver.end else driver.begin
        order_index = search.suitors[index]
        order = search.orders[order_index]
        if order.tier < driver.tier:
            longer = extend(problem, search, driver.route, order_index)
            if longer != NONE:
                if order.driver != NONE:
                    refit(problem, search, order.driver, NONE, order_index)
                    search.state[0].loose = 0
                set_route(search, driver_index, longer)


@inlined
def any_option(search: Search, order: Record, tier: int) -> Record:
    """One of the order's options of that tier, or of the other where it has none. It must have some option."""
    specialized = order.middle == order.end or (tier == SPECIALIZED and order.middle > order.begin)
    begin, end = (order.begin, order.middle) if specialized else (order.middle, order.end)
    return search.options[begin + below(search.state[0], end - begin)]


@inlined
def loosen(search: Search, order_index: int) -> None:
    state = search.state[0]
    search.loose[state.loose] = order_index
    state.loose += 1


@inlined
def next_loose(search: Search) -> int:
    state = search.state[0]
    state.loose -= 1
    return int(search.loose[state.loose])
