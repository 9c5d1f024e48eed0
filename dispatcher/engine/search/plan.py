"""The current plan, the move that is changing it, and the best plan so far."""

from dispatcher.engine.jit import inlined, kernel
from dispatcher.engine.problem import NONE, Row
from dispatcher.engine.search.tables import NOBODY, SPECIALIZED, Search

# More than the rounding error that the running cost can gather.
_LEAST_SAVING = 1e-4


@inlined
def is_wanting(order: Row) -> bool:
    """It has no driver though one could take it, or a common one though a specialized one could."""
    return bool(order.tier < order.best_tier)


@inlined
def set_route(search: Search, driver_index: int, route: int) -> None:
    """No other driver's route may hold an order of the new one."""
    state, driver = search.state[0], search.drivers[driver_index]
    if driver.before == NONE:
        driver.before, search.touched[state.touched] = driver.route, driver_index
        state.touched += 1
    _count(search, driver.route, -1)
    _count(search, route, 1)
    driver.route = route


@inlined
def _count(search: Search, route: int, sign: int) -> None:
    """Add the route's orders to the plan, or with a sign of -1 take them out."""
    state, node = search.state[0], search.nodes[route]
    driver_index, tier = node.driver, search.drivers[node.driver].tier
    state.cost += sign * node.cost
    state.assigned += sign * node.size
    state.specialized += sign * node.size * (tier == SPECIALIZED)
    while node.size:
        order = search.orders[node.order]
        state.priority += sign * order.priority
        order.driver, order.tier = (driver_index, tier) if sign > 0 else (NONE, NOBODY)
        node = search.nodes[node.parent]


@inlined
def end_move(search: Search, most_cost: float) -> bool:
    """Keep the move if it places more orders than the best plan, or as many within that cost. Otherwise undo it."""
    state = search.state[0]
    keeps_up = state.assigned >= state.least_assigned or state.priority > state.least_priority
    kept: bool = keeps_up and _beats_best(state, most_cost)
    if kept:
        keep_move(search)
    else:
        _undo_move(search)
    return kept


@inlined
def _beats_best(state: Row, cost: float) -> bool:
    """The objective: most priority, most orders to specialized drivers, most orders, and then the lowest cost."""
    if state.priority != state.best_priority:
        return bool(state.priority > state.best_priority)
    if state.specialized != state.best_specialized:
        return bool(state.specialized > state.best_specialized)
    return bool(state.assigned > state.best_assigned if state.assigned != state.best_assigned else state.cost < cost)


@kernel
def _undo_move(search: Search) -> None:
    state = search.state[0]
    for index in range(state.touched):
        _count(search, search.drivers[search.touched[index]].route, -1)
    for index in range(state.touched):
        driver = search.drivers[search.touched[index]]
        driver.route, driver.before = driver.before, NONE
        _count(search, driver.route, 1)
    state.touched = 0


@kernel
def keep_move(search: Search) -> None:
    state = search.state[0]
    for index in range(state.touched):
        driver = search.drivers[search.touched[index]]
        driver.before = NONE
        if not driver.unsaved:
            driver.unsaved, search.unsaved[state.unsaved] = True, search.touched[index]
            state.unsaved += 1
    state.touched = 0
    if _beats_best(state, state.best_cost - _LEAST_SAVING):
        _save_best(search)


@inlined
def _save_best(search: Search) -> None:
    state = search.state[0]
    for index in range(state.unsaved):
        driver = search.drivers[search.unsaved[index]]
        driver.best, driver.unsaved = driver.route, False
    state.unsaved = 0
    state.best_priority = state.priority
    state.best_specialized, state.best_assigned, state.best_cost = state.specialized, state.assigned, state.cost


@kernel
def return_to_best(search: Search) -> None:
    state = search.state[0]
    for index in range(state.unsaved):
        driver = search.drivers[search.unsaved[index]]
        driver.before, driver.unsaved, search.touched[index] = driver.best, False, search.unsaved[index]
    state.touched, state.unsaved = state.unsaved, 0
    _undo_move(search)
