"""The waiting orders by key, as a tournament: entry i holds the winner of entries 2i and 2i + 1."""

from dispatcher.engine.compiling import inlined
from dispatcher.engine.layout import NONE, Indices, Records


@inlined
def winner(bracket: Indices) -> int:
    """The order with the smallest key, or NONE."""
    first: int = bracket[1]
    return first


@inlined
def enter(bracket: Indices, orders: Records, slot: int, order_index: int) -> None:
    """Put an order with a new key in its slot, or NONE to empty the slot."""
    index = len(bracket) // 2 + slot
    bracket[index] = order_index
    while index > 1:
        index //= 2
        left, right = bracket[2 * index], bracket[2 * index + 1]
        first = left if _goes_first(orders, left, right) else right
        if first == bracket[index] and first != order_index:
            return  # The same winner with the same key changes nothing above.
        bracket[index] = first


@inlined
def _goes_first(orders: Records, left: int, right: int) -> bool:
    if left == NONE or right == NONE:
        return right == NONE
    a, b = orders[left], orders[right]
    if a.key_count != b.key_count:
        return bool(a.key_count < b.key_count)
    if a.key_regret != b.key_regret:
        return bool(a.key_regret > b.key_regret)
    return bool(a.key_cost < b.key_cost if a.key_cost != b.key_cost else left < right)
