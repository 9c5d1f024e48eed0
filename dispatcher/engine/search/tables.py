"""The arrays of one search.

The search never edits a route. A route is a node of a tree: a driver's root is the route that the window began with,
and a child is its parent after one legal insertion. So every route that the search can name keeps all the rules,
including those that depend on the sequence of insertions, and a plan is just one node for each driver.
"""

from typing import Any, NamedTuple

import numpy as np

from dispatcher.engine.problem import Indices, Rows

# Who has an order, from worst to best.
NOBODY, COMMON, SPECIALIZED = range(3)
# A node's `members` has bit `order % MEMBER_BITS` flipped for each of its orders.
MEMBER_BITS = 62


def _row_type(*integers: str, reals: tuple[str, ...] = (), width: str = "i8") -> np.dtype[Any]:
    return np.dtype([(name, "f8") for name in reals] + [(name, width) for name in integers], align=True)


# Driver n's root is node n. `size`, in orders, and `cost` count from the root.
NODE = _row_type("parent", "driver", "order", "pickup_after", "dropoff_after", "size", "members", reals=("cost",))
# The outcome of trying an order in a route: `child` is NONE where it has no legal position.
TRIAL = _row_type("parent", "order", "child", width="i4")
# A driver who could take an order if they got no other, and the cost of that.
OPTION = _row_type("driver", reals=("cost",))

ORDER = _row_type(
    "driver",
    "tier",
    "priority",
    "best_tier",  # among its options
    # Its stretch of `options`: specialized drivers up to `middle`, then common ones.
    "begin",
    "middle",
    "end",
    reals=("value",),  # what set packing gains by placing it
)
DRIVER = _row_type(
    "tier",
    "begin",  # of their stretch of `orders_by_driver`
    "end",
    "route",  # in the current plan
    "before",  # the route before this move, or NONE while the move has left it alone
    "best",  # the route in the best plan
    "unsaved",  # they are listed in `Search.unsaved`
    "shown",  # the route that is linked up in the engine's arrays
    "stale",  # that route needs a `refresh`
)
STATE = _row_type(
    "random",
    "work",  # insertions judged so far; one in a long route counts for more
    # How full the lists of these names are.
    "nodes",
    "trials",
    "loose",
    "touched",
    "unsaved",
    # The scores of the current plan and of the best.
    "priority",
    "specialized",
    "assigned",
    "best_priority",
    "best_specialized",
    "best_assigned",
    # What the heuristic reached.
    "least_priority",
    "least_assigned",
    reals=("cost", "best_cost"),
)


class Search(NamedTuple):
    state: Rows  # a single row
    orders: Rows
    drivers: Rows
    options: Rows
    orders_by_driver: Indices  # the orders that have a driver as an option
    nodes: Rows
    trials: Rows  # a hash table
    path: Indices  # scratch space for a chain of nodes
    loose: Indices  # the orders that a move has yet to place
    touched: Indices  # the drivers whom this move changed
    unsaved: Indices  # the drivers changed since the best plan
