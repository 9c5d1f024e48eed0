"""The cap on what the preference for a restaurant's own drivers may cost a customer."""

from dispatcher.engine.candidates import next_circle, start_circles
from dispatcher.engine.insertion import best_insertion
from dispatcher.engine.jit import entry
from dispatcher.engine.kd_tree import build_tree
from dispatcher.engine.problem import NEVER, NONE, Indices, Problem


@entry
def cap_own_delay(problem: Problem, orders: Indices, common: Indices, most_s: int) -> None:
    """An own driver must deliver each order within `most_s` of the soonest offer from a common driver."""
    tree = build_tree(problem, common, len(orders))
    for order_index in orders:
        order, soonest = problem.orders[order_index], NEVER
        start_circles(order)
        while soonest == NEVER and not order.exhausted:
            for index in range(next_circle(problem, tree, order, problem.rules[0].nearest_drivers)):
                offer = best_insertion(problem, order_index, tree.found[index])
                if offer.pickup_after != NONE:
                    soonest = min(soonest, offer.dropoff_at)
        problem.stops[order.dropoff].own_due = min(soonest + most_s, NEVER)
