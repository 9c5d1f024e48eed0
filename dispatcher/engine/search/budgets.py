"""How much effort a window gets."""

import math

from dispatcher.engine.compiling import inlined
from dispatcher.engine.layout import NONE, Indices, Record, Records
from dispatcher.engine.search.phases import Budget
from dispatcher.engine.search.plan import is_wanting
from dispatcher.engine.search.state import NOBODY, Search

# A window is budgeted as if it had this many more orders, since a small one is worth solving to the end.
BONUS_ORDERS = 450
# The budgets at an effort of 1.
_PLACING_ITERATIONS_PER_PAIR = 4
_PLACING_ITERATIONS_PER_ORDER, _PLACING_WORK_PER_ORDER = 10, 20
_SAVING_ITERATIONS_PER_ORDER, _SAVING_WORK_PER_ORDER = 6, 36
# Orders beyond this many get half the saving budget: the arrays outgrow the processor's cache, and a move takes longer.
_CACHED_ORDERS = 300
# The whole saving budget is spent once the orders change each other's costs by this share.
_FULL_STAKE = 0.02


@inlined
def budgets(effort: float, order_count: int, pairs: int) -> tuple[Budget, Budget]:
    """For placing more orders, and for lowering the cost."""
    size = order_count + BONUS_ORDERS
    iterations = min(_PLACING_ITERATIONS_PER_PAIR * pairs, _PLACING_ITERATIONS_PER_ORDER * size)
    work = _PLACING_WORK_PER_ORDER * min(iterations, size)
    placing = Budget(int(effort * iterations), int(effort * work))
    orders = effort * (order_count + min(order_count, _CACHED_ORDERS)) / 2
    return placing, Budget(int(orders * _SAVING_ITERATIONS_PER_ORDER), int(orders * _SAVING_WORK_PER_ORDER))


@inlined
def trimmed(saving: Budget, search: Search) -> Budget:
    share = _share_at_stake(search)
    return Budget(int(share * saving.iterations), int(share * saving.work))


@inlined
def _share_at_stake(search: Search) -> float:
    """Where each order costs about what it would if it were the only one, little is to gain."""
    for order in search.orders:
        if is_wanting(order):
            return 1.0
    alone = apart = 0.0
    for driver in search.drivers:
        node = search.nodes[driver.route]
        while node.size:
            least = _least_cost(search, search.orders[node.order])
            alone += abs(least)
            apart += abs(node.cost - search.nodes[node.parent].cost - least)
            node = search.nodes[node.parent]
    return apart / (_FULL_STAKE * alone) if apart < _FULL_STAKE * alone else 1.0


@inlined
def _least_cost(search: Search, order: Record) -> float:
    """Among the options of the tier that has the order."""
    least = math.inf
    for index in range(order.begin, order.end):
        if search.drivers[search.options[index].driver].tier == order.tier:
            least = min(least, search.options[index].cost)
    return least


@inlined
def contention(orders: Records, drivers: Records, suitors: Indices) -> int:
    """The pairs of orders that compete for a driver, over the drivers with whom some order would be better off."""
    pairs = 0
    for driver in drivers:
        for index in range(driver.begin, driver.end):
            holder = orders[suitors[index]].driver
            if (NOBODY if holder == NONE else drivers[holder].tier) < driver.tier:
                pairs += (driver.end - driver.begin) ** 2
                break
    return pairs
