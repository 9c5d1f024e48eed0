"""What a person must hear about a table of orders: a status that was set back, and a row that came incomplete."""

from dispatcher.events.inputs import OrderChange, OrderCreated, OrderDelivered, OrderPickedUp, OrderUpdated
from dispatcher.zone.lifecycle import Lifecycle
from dispatcher.zone.state import NOT_YET, OrderState

_STATUSES = ("open", "on its way", "delivered")
_ADVICE = "give the table REPLICA IDENTITY FULL"


def check(close: Lifecycle, state: OrderState, event: OrderChange | OrderCreated) -> None:
    """Before the event takes effect."""
    if isinstance(event, OrderUpdated) and event.unavailable:
        if event.ts == state.created_ts:
            _report_gaps(close, state, event, "it is dispatched without")
        elif state.status == "finished" and NOT_YET < state.cancelled_ts < event.ts:
            _report_gaps(close, state, event, "it stays cancelled")
    if (stops := _stops_done(event)) is None:
        return
    # The row that created the order never comes here.
    newest_ts, done = state.row_progress or (state.created_ts if state.status != "finished" else NOT_YET, 0)
    if event.ts >= newest_ts:
        state.row_progress = (event.ts, stops) if stops or state.row_progress else None
        if state.status == "finished" and state.cancelled_ts == NOT_YET and stops < done and event.ts > newest_ts:
            _report_undone(close, state, done, stops)
    elif stops and state.row_progress is None and state.status in ("scheduled", "waiting"):
        # The first row that was seen ends the order now, though a later one created it.
        _report_undone(close, state, stops, 0)


def check_unseen(close: Lifecycle, state: OrderState) -> None:
    for event in state.inbox:
        if isinstance(event, OrderUpdated) and event.unavailable and state.refused_ts == NOT_YET:
            _report_gaps(close, state, event, "it cannot be dispatched")
            close.pool.changed_orders.add(state.order_id)


def _stops_done(event: OrderChange | OrderCreated) -> int | None:
    """None if the event is not from a row."""
    if isinstance(event, OrderPickedUp | OrderDelivered):
        return 1 + isinstance(event, OrderDelivered) if event.from_row else None
    if isinstance(event, OrderCreated):
        return 0 if event.snapshot else None
    return 0 if isinstance(event, OrderUpdated) and event.unavailable else None


def _report_undone(close: Lifecycle, state: OrderState, before: int, after: int) -> None:
    change = f"the order's row was set back from {_STATUSES[before]} to {_STATUSES[after]}"
    close.alert("unconfirmed", None, f"{change}; it gets no driver, since it may have been delivered", state)


def _report_gaps(close: Lifecycle, state: OrderState, event: OrderUpdated, result: str) -> None:
    if event.ts > state.refused_ts:
        state.refused_ts = event.ts
        problem = f"Debezium left the column for {', '.join(event.unavailable)} out of the order's row"
        close.alert("edit_refused", None, f"{problem}, so {result}; {_ADVICE}", state)
