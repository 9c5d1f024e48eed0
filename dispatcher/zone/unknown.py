"""Commands that name an order or an alert which the pool does not know. They are refused aloud."""

from dispatcher.events.encoding import type_name
from dispatcher.events.inputs import OrderAssigned, OrderFailed, OrderReleased
from dispatcher.zone.lifecycle import Lifecycle
from dispatcher.zone.state import OrderState, SentAlert

# An order may still be on its way through another topic.
PATIENCE_S = 300


def await_order(close: Lifecycle, state: OrderState) -> None:
    """The order is unseen, and has new mail. Of the pools that get a copy, only one is meant to know it."""
    state.refusals_due += tuple(
        close.now + PATIENCE_S
        if isinstance(event, OrderAssigned | OrderFailed | OrderReleased) and not event.copy_number
        else 0
        for event in state.inbox[len(state.refusals_due) :]
    )
    close.pool.set_status(state, "unseen", state.deadline or close.now + close.settings.forget_order_s)


def is_for_another(state: OrderState, event: OrderFailed | OrderReleased) -> bool:
    """Nobody can have seen this order fail or stall long before it was placed: the id was mistyped."""
    return event.ts < state.creation_ts - PATIENCE_S


def refuse_unknown(close: Lifecycle) -> None:
    """A command about an order is kept all the same, for when the order comes."""
    pool = close.pool
    for state in [pool.orders[order_id] for order_id in sorted(pool.awaited)]:
        is_forgotten = (state.deadline or 0) <= close.now
        are_due = [at > 0 and (at <= pool.heard_until or is_forgotten) for at in state.refusals_due]
        due = [event for event, is_due in zip(state.inbox, are_due, strict=False) if is_due]
        for event in sorted(due, key=lambda event: (event.ts, type_name(event))):
            names = {"order_id": state.order_id, "driver_id": getattr(event, "driver_id", None)}
            close.refuse(type_name(event), "unknown_order", is_last=True, **names)
        if due:
            state.refusals_due = tuple(
                at * (not is_due) for at, is_due in zip(state.refusals_due, are_due, strict=True)
            )
            pool.set_status(state, "unseen", state.deadline)
    for alert_id in sorted(pool.unknown_alerts):
        close.refuse("alert_acknowledged", "unknown_alert", is_last=True, alert_id=alert_id)
        # It is remembered, so that a duplicate is not refused again.
        pool.add_alert(SentAlert(alert_id, close.now))
