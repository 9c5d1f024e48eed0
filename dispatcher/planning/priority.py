"""Priorities as a window sees them: an order past its promise catches up with the highest, so that it never starves."""

from collections.abc import Sequence

from dispatcher.planning.model import Order
from dispatcher.settings.dispatch import Settings


def aged_priorities(now: int, orders: Sequence[Order], settings: Settings) -> list[int]:
    """One for each order. Where all are equal none goes before another, and all count as 0."""
    top = max((order.priority for order in orders), default=0)
    # It must have caught up well before it expires.
    span_s = max(1, min(settings.priority_ageing_s, settings.expire_s // 2))
    aged = [
        order.priority + (top - order.priority) * min(max(0, now - order.promised_at), span_s) // span_s
        for order in orders
    ]
    return aged if len(set(aged)) > 1 else [0] * len(aged)
