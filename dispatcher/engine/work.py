"""Counting the engine's work, so that it can be bounded alike on every machine.

The unit is about the time of looking at one driver's position. Once the allowance is spent every stage returns early.
The routes are legal then, but the reasons of the orders that are left mean nothing.
"""

from dispatcher.engine.jit import inlined
from dispatcher.engine.problem import Row

# Trying an order with a driver, and each stop that is passed on the way.
PAIR_WORK, STOP_WORK = 6, 2
# An offer that is kept. This is more than its time, and so bounds the memory too.
OFFER_WORK = 48


@inlined
def is_spent(rules: Row) -> bool:
    return bool(rules.work > rules.most_work)


@inlined
def is_half_spent(rules: Row) -> bool:
    """The search ends here, and leaves the rest to the stages that must follow it."""
    return bool(rules.work > rules.most_work // 2)
