"""A table of orders: a row that repeats its status, one that sets it back, and one that came incomplete."""

from dispatcher.events.inputs import (
    OrderAssigned,
    OrderChange,
    OrderCreated,
    OrderDelivered,
    OrderFailed,
    OrderPickedUp,
    OrderReleased,
    OrderUpdated,
)
from dispatcher.zone.lifecycle import Lifecycle
from dispatcher.zone.state import NOT_YET, WITHOUT_DRIVER, OrderState

# A row's status is stored as a number, which grows as the order gets on.
_PROGRESS = {OrderReleased: -1, OrderPickedUp: 1, OrderDelivered: 2, OrderFailed: 3}
_STATUSES = {-1: "released", 0: "open", 1: "on its way", 2: "delivered", 3: "failed"}
_ADVICE = "give the table REPLICA IDENTITY FULL"


def is_echo(state: OrderState, event: OrderChange | OrderCreated) -> bool:
    """Whether it only repeats what the table said before a release or a return, of which the table knows nothing."""
    if not (getattr(event, "from_row", False) and (state.release or state.failed_ts != NOT_YET)):
        return False
    if isinstance(event, OrderAssigned):
        return event.driver_id == state.row_driver_id
    return state.row_progress is not None and state.row_progress[1] == _progress_of(event)


def check(close: Lifecycle, state: OrderState, event: OrderChange | OrderCreated) -> None:
    """Before the event takes effect."""
    if isinstance(event, OrderUpdated) and event.unavailable:
        if event.ts == state.created_ts:
            _report_gaps(close, state, event, "it is dispatched without")
        elif state.status == "finished" and NOT_YET < state.cancelled_ts < event.ts:
            _report_gaps(close, state, event, "it stays cancelled")
    if isinstance(event, OrderAssigned) and event.from_row and event.ts >= state.override_ts:
        state.row_driver_id = event.driver_id
    if (progress := _progress_of(event)) is None:
        return
    # The row that created the order never comes here.
    newest_ts, before = state.row_progress or (state.created_ts if state.status != "finished" else NOT_YET, 0)
    if event.ts >= newest_ts:
        state.row_progress = (event.ts, progress) if progress or state.row_progress else None
        is_over = state.status == "finished" and state.cancelled_ts == NOT_YET
        if is_over and 0 <= progress < before and event.ts > newest_ts:
            _report_undone(close, state, before, progress)
    elif progress > 0 and state.row_progress is None and state.status in WITHOUT_DRIVER and not state.release:
        # The first row that was seen ends the order now, though a later one created it.
        _report_undone(close, state, progress, 0)


def check_unseen(close: Lifecycle, state: OrderState) -> None:
    for event in state.inbox:
        if isinstance(event, OrderUpdated) and event.unavailable and state.refused_ts == NOT_YET:
            _report_gaps(close, state, event, "it cannot be dispatched")
            close.pool.changed_orders.add(state.order_id)


def _progress_of(event: OrderChange | OrderCreated) -> int | None:
    """None if the event is not from a row."""
    if type(event) in _PROGRESS:
        return _PROGRESS[type(event)] if getattr(event, "from_row", False) else None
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
