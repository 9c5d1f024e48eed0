"""How much effort a window gets."""

from dispatcher.engine.compiling import inlined
from dispatcher.engine.layout import NONE, Indices, Problem, Records
from dispatcher.engine.search.phases import Budget
from dispatcher.engine.search.state import NOBODY

# A window is budgeted as if it had this many more orders, since a small one is worth solving to the end.
BONUS_ORDERS = 450
# The budgets at an effort of 1.
_PLACING_ITERATIONS_PER_PAIR = 4
_PLACING_ITERATIONS_PER_ORDER, _PLACING_WORK_PER_ORDER = 10, 20
_SAVING_ITERATIONS_PER_ORDER, _SAVING_WORK_PER_ORDER = 6, 36
# Orders beyond this many get half the saving budget: the arrays outgrow the processor's cache, and a move takes longer.
_CACHED_ORDERS = 300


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
