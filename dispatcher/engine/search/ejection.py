"""An ejection chain: force an order on a driver, and pass on whatever no longer fits."""

from dispatcher.engine.compiling import inlined
from dispatcher.engine.layout import NONE, Problem
from dispatcher.engine.search.chance import below
from dispatcher.engine.search.state import NOBODY, Search
from dispatcher.engine.search.steps import any_option, next_loose, place, refit

_MOST_LINKS = 3


@inlined
def eject(problem: Problem, search: Search, order_index: int, tier: int) -> None:
    state, order = search.state[0], search.orders[order_index]
    if order.driver != NONE:
        refit(problem, search, order.driver, NONE, order_index)
    refit(problem, search, any_option(search, order, tier).driver, order_index, NONE)
    links_left = below(state, _MOST_LINKS)
    while state.loose:
        ejected = next_loose(search)
        order = search.orders[ejected]
        if not place(problem, search, ejected) and links_left and order.best_tier != NOBODY:
            links_left -= 1
            refit(problem, search, any_option(search, order, tier).driver, ejected, NONE)
