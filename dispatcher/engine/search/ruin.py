"""Ruin and recreate: clear a few drivers who compete for an order, then place their orders afresh."""

from dispatcher.engine.compiling import inlined
from dispatcher.engine.layout import NONE, Problem, Record
from dispatcher.engine.search.chance import below, shuffle
from dispatcher.engine.search.state import Search
from dispatcher.engine.search.steps import any_option, clear, loosen, next_loose, place

_MOST_RIVALS = 3
_DRAWS = 4


@inlined
def ruin(problem: Problem, search: Search, order_index: int, tier: int) -> None:
    state, order = search.state[0], search.orders[order_index]
    if order.driver == NONE:
        loosen(search, order_index)
    else:
        clear(search, order.driver)
    for _ in range(1 + below(state, _MOST_RIVALS)):
        clear(search, _rival(search, order, tier))
    shuffle(state, search.loose, 0, state.loose)
    while state.loose:
        place(problem, search, next_loose(search))


@inlined
def _rival(search: Search, order: Record, tier: int) -> int:
    """One of the order's options, and with luck one who has new orders to lose."""
    for _ in range(_DRAWS):
        driver_index: int = any_option(search, order, tier).driver
        if search.drivers[driver_index].route != driver_index:
            break
    return driver_index
