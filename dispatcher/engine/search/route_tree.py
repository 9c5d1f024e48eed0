"""Growing the tree of routes. The engine judges each (route, order) pair once; after that it is a table look-up."""

import numpy as np

from dispatcher.engine.insertion import best_insertion
from dispatcher.engine.jit import inlined, kernel
from dispatcher.engine.problem import NONE, Problem, Row, Rows
from dispatcher.engine.routes import link, refresh, unlink
from dispatcher.engine.search.tables import MEMBER_BITS, Search

_SHORT_ROUTE = 16
_LOOK_UP_WORK = 4
_DIGEST_PRIME = 1_000_000_007


@inlined
def extend(problem: Problem, search: Search, route: int, order: int) -> int:
    """The route with the order at its best position, or NONE."""
    problem.rules[0].work += _LOOK_UP_WORK
    trial = _find(search.trials, route, order)
    if trial.parent == NONE:
        return _enter(problem, search, trial, route, order)
    child: int = trial.child
    return child


@inlined
def is_full(search: Search) -> bool:
    """A full tree finds nothing legal that it does not know yet."""
    return bool(2 * search.state[0].trials >= len(search.trials))


@inlined
def _find(trials: Rows, route: int, order: int) -> Row:
    """The pair's entry, or the empty one where it belongs. The table's length is a power of two."""
    mask = len(trials) - 1
    slot = ((route * 0x9E37_79B1 + order * 0x85EB_CA6B) >> 11) & mask
    while trials[slot].parent != NONE and (trials[slot].parent != route or trials[slot].order != order):
        slot = (slot + 1) & mask
    return trials[slot]


@inlined
def _enter(problem: Problem, search: Search, trial: Row, route: int, order: int) -> int:
    """Fill the pair's empty entry."""
    if is_full(search):
        return NONE
    state, parent = search.state[0], search.nodes[route]
    trial.parent, trial.order, trial.child = route, order, NONE
    state.trials += 1
    if parent.size and _is_known_illegal(search.trials, parent.parent, order):
        # One more order in a route hardly ever makes room.
        return NONE
    return _judge(problem, search, trial, route, order)


@kernel
def _judge(problem: Problem, search: Search, trial: Row, route: int, order: int) -> int:
    state, parent = search.state[0], search.nodes[route]
    driver = search.drivers[parent.driver]
    if driver.shown != route or driver.stale:
        _show(problem, search, route)
    state.work += 1 + (problem.drivers[parent.driver].length // _SHORT_ROUTE) ** 2
    insertion = best_insertion(problem, order, parent.driver)
    if insertion.pickup_after != NONE:
        child = search.nodes[state.nodes]
        child.parent, child.driver, child.order, child.size = route, parent.driver, order, parent.size + 1
        child.pickup_after, child.dropoff_after = insertion.pickup_after, insertion.dropoff_after
        child.members, child.cost = parent.members ^ (1 << order % MEMBER_BITS), parent.cost + insertion.cost
        trial.child = _keep_unless_known(search)
    return np.int64(trial.child)  # type: ignore[return-value]


@inlined
def _is_known_illegal(trials: Rows, route: int, order: int) -> bool:
    trial = _find(trials, route, order)
    return bool(trial.parent != NONE and trial.child == NONE)


@inlined
def _keep_unless_known(search: Search) -> int:
    """Add the node that was just drafted, unless its orders in another sequence gave a route that costs no more.

    Sets of orders share the table with the trials, under parents below NONE.
    """
    state = search.state[0]
    draft = search.nodes[state.nodes]
    owner, digest = NONE - 1 - draft.driver, draft.members % _DIGEST_PRIME
    twin = _find(search.trials, owner, digest)
    if twin.parent == NONE:
        twin.parent, twin.order = owner, digest
        state.trials += 1
    elif search.nodes[twin.child].cost <= draft.cost and _same_orders(search.nodes, search.nodes[twin.child], draft):
        return int(twin.child)
    twin.child = state.nodes
    state.nodes += 1
    return int(twin.child)


@inlined
def _same_orders(nodes: Rows, a: Row, b: Row) -> bool:
    if a.size != b.size:
        return False
    while a.size:
        other = b
        while other.size and other.order != a.order:
            other = nodes[other.parent]
        if not other.size:
            return False
        a = nodes[a.parent]
    return True


@inlined
def show_best(problem: Problem, search: Search) -> None:
    """Leave the best plan in the engine's arrays."""
    for driver in search.drivers:
        _show(problem, search, driver.best)


@kernel
def _show(problem: Problem, search: Search, route: int) -> None:
    """Link the route up in the engine's arrays, keeping what it shares with the one that is there."""
    rules, nodes, driver_index = problem.rules[0], search.nodes, search.nodes[route].driver
    driver, shared, missing = search.drivers[driver_index], route, 0
    while shared != driver.shown:
        if nodes[shared].size > nodes[driver.shown].size:
            search.path[missing] = shared
            shared, missing = nodes[shared].parent, missing + 1
        else:
            _retract(problem, search, driver_index)
    for index in range(missing - 1, -1, -1):
        node = nodes[search.path[index]]
        order = problem.orders[node.order]
        # An order has one pair of stops, so another route that shows them must let go.
        while order.driver != NONE:
            _retract(problem, search, order.driver)
        link(problem, driver_index, order.pickup, node.pickup_after)
        link(problem, driver_index, order.dropoff, node.dropoff_after)
        order.driver, order.step, rules.steps = driver_index, rules.steps, rules.steps + 1
        driver.shown, driver.stale = search.path[index], True
    if driver.stale:
        refresh(problem, driver_index)
        driver.stale = False


@inlined
def _retract(problem: Problem, search: Search, driver_index: int) -> None:
    driver = search.drivers[driver_index]
    node = search.nodes[driver.shown]
    order = problem.orders[node.order]
    unlink(problem, driver_index, order.dropoff)
    unlink(problem, driver_index, order.pickup)
    order.driver, driver.shown, driver.stale = NONE, node.parent, True
