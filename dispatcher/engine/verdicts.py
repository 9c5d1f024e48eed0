"""One order against every driver, for explanations."""

import numpy as np

from dispatcher.engine.constraints import obstacle
from dispatcher.engine.insertion import best_insertion
from dispatcher.engine.jit import entry
from dispatcher.engine.problem import NEVER, NONE, Indices, Problem, Rows
from dispatcher.engine.routes import refresh, remove

# `reason` is NONE for a driver who can take the order.
_VERDICT = np.dtype([("reason", "i8"), ("cost", "f8"), ("pickup_at", "i8"), ("dropoff_at", "i8")], align=True)


@entry
def judge(problem: Problem, order_index: int, undone: Indices, late: bool) -> Rows:
    """Take the `undone` orders off their routes, then give each driver's verdict on the order."""
    rules, order = problem.rules[0], problem.orders[order_index]
    for index in range(len(undone)):
        remove(problem, undone[index])
    rules.late = late
    order.due = NEVER if late else problem.stops[order.dropoff].promised
    verdicts = np.empty(len(problem.drivers), _VERDICT)
    for index in range(len(verdicts)):
        refresh(problem, index)
        insertion, verdict = best_insertion(problem, order_index, index), verdicts[index]
        verdict.reason = obstacle(problem, order_index, index) if insertion.pickup_after == NONE else NONE
        verdict.cost = insertion.cost
        verdict.pickup_at, verdict.dropoff_at = rules.now + insertion.pickup_at, rules.now + insertion.dropoff_at
    return verdicts
