"""The search's move, ruin and recreate, and the steps that it is made of."""

import math
from typing import NamedTuple

from dispatcher.engine.jit import inlined, kernel
from dispatcher.engine.problem import NONE, Indices, Problem, Row
from dispatcher.engine.search.plan import set_route
from dispatcher.engine.search.route_tree import extend
from dispatcher.engine.search.tables import NOBODY, SPECIALIZED, Search
from dispatcher.engine.work import is_half_spent

_DRAWS = 4


class Shape(NamedTuple):
    """How large a move is."""

    most_rivals: int
    # From each route. A long one that is built again from nothing takes long, and is seldom as good.
    most_taken: int
    # This share of the other loose orders is not placed again, and must compete with all the free ones in `fill`.
    spare_percent: int
    # How often they go back by urgency, and not in a random sequence.
    urgent_percent: int


@inlined
def ruin(problem: Problem, search: Search, order_index: int, tier: int, shape: Shape) -> None:
    """Take some orders from the order's driver and from rivals of that tier, and place them again."""
    state, order = search.state[0], search.orders[order_index]
    if order.driver == NONE:
        loosen(search, order_index)
    else:
        thin(problem, search, order.driver, order_index, below(state, shape.most_taken))
    for _ in range(1 + below(state, shape.most_rivals)):
        thin(problem, search, _rival(search, order, tier), NONE, 1 + below(state, shape.most_taken))
    _shuffle(state, search.loose, state.loose)
    if below(state, 100) < shape.urgent_percent:
        _sort_loose_by_urgency(problem, search)
    while state.loose:
        loose = next_loose(search)
        if loose == order_index or below(state, 100) >= shape.spare_percent:
            place(problem, search, loose)


@inlined
def _sort_loose_by_urgency(problem: Problem, search: Search) -> None:
    """The most urgent comes last, and so is placed first."""
    loose = search.loose
    for index in range(1, search.state[0].loose):
        moving, hole = loose[index], index
        while hole and _is_more_urgent(problem.orders[loose[hole - 1]], problem.orders[moving]):
            loose[hole] = loose[hole - 1]
            hole -= 1
        loose[hole] = moving


@inlined
def _is_more_urgent(a: Row, b: Row) -> bool:
    return bool(a.priority > b.priority if a.priority != b.priority else a.due < b.due)


@inlined
def _rival(search: Search, order: Row, tier: int) -> int:
    """One of the order's options, and with luck one who has new orders to lose."""
    for _ in range(_DRAWS):
        driver_index: int = any_option(search, order, tier).driver
        if search.drivers[driver_index].route != driver_index:
            break
    return driver_index


@kernel
def clear(search: Search, driver_index: int) -> None:
    """Make all the driver's new orders loose, in the sequence of their insertions."""
    state, node = search.state[0], search.nodes[search.drivers[driver_index].route]
    begin, count = state.loose, node.size
    while node.size:
        search.loose[begin + node.size - 1] = node.order
        node = search.nodes[node.parent]
    if count:
        state.loose += count
        set_route(search, driver_index, driver_index)


@kernel
def thin(problem: Problem, search: Search, driver_index: int, chosen: int, others: int) -> None:
    """Make the chosen order loose, if there is one, and about that many others of the driver's.

    The rest go back in their old sequence, which mostly gives their old places. One that no longer fits is loose too.
    """
    state = search.state[0]
    begin = state.loose
    clear(search, driver_index)
    end, state.loose, route = state.loose, begin, driver_index
    for index in range(begin, end):
        order, longer = search.loose[index], NONE
        if order != chosen and below(state, end - index) < others:
            others -= 1
        elif order != chosen:
            longer = extend(problem, search, route, order)
        if longer == NONE:
            loosen(search, order)
        else:
            route = longer
    if route != driver_index:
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
        if cost < best_cost or (cost == best_cost < math.inf and _is_idler(problem, search, option.driver, chosen)):
            chosen, best_tier, best_cost = option.driver, driver.tier, cost
    longer = NONE if chosen == NONE else extend(problem, search, search.drivers[chosen].route, order_index)
    if longer != NONE:
        set_route(search, chosen, longer)
    return longer != NONE


@inlined
def _is_idler(problem: Problem, search: Search, a: int, b: int) -> bool:
    return _idle_s(problem, search, a) > _idle_s(problem, search, b)


@inlined
def _idle_s(problem: Problem, search: Search, driver_index: int) -> int:
    driver = problem.drivers[driver_index]
    return 0 if driver.given_stops or search.drivers[driver_index].route != driver_index else int(driver.idle_s)


@kernel
def fill(problem: Problem, search: Search) -> None:
    """Give each driver whom the move changed every order that now fits and would be better off with them."""
    done = 0
    while done < search.state[0].touched:
        _fill(problem, search, search.touched[done])
        done += 1


@inlined
def _fill(problem: Problem, search: Search, driver_index: int) -> None:
    while not is_half_spent(problem.rules[0]):
        order_index, longer = _best_addition(problem, search, search.drivers[driver_index])
        if order_index == NONE:
            return
        if search.orders[order_index].driver != NONE:
            thin(problem, search, search.orders[order_index].driver, order_index, 0)
            search.state[0].loose = 0
        set_route(search, driver_index, longer)


@inlined
def _best_addition(problem: Problem, search: Search, driver: Row) -> tuple[int, int]:
    """The order and the route with it. Within a priority the cheapest wins, since it leaves most room for more."""
    chosen, route, best_priority, best_cost = NONE, NONE, 0, math.inf
    problem.rules[0].work += driver.end - driver.begin
    for index in range(driver.begin, driver.end):
        order_index = search.orders_by_driver[index]
        order = search.orders[order_index]
        if order.tier < driver.tier and order.priority >= best_priority:
            longer = extend(problem, search, driver.route, order_index)
            if longer != NONE and (order.priority > best_priority or search.nodes[longer].cost < best_cost):
                chosen, route, best_priority, best_cost = order_index, longer, order.priority, search.nodes[longer].cost
    return chosen, route


@inlined
def any_option(search: Search, order: Row, tier: int) -> Row:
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


@inlined
def below(state: Row, bound: int) -> int:
    state.random = (state.random * 1_664_525 + 1_013_904_223) & 0xFFFF_FFFF
    drawn: int = (state.random * bound) >> 32
    return drawn


@inlined
def _shuffle(state: Row, items: Indices, count: int) -> None:
    for index in range(1, count):
        other = below(state, index + 1)
        items[index], items[other] = items[other], items[index]
