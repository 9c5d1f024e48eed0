"""Which events an order's story keeps. It is for people to read, and no decision depends on it."""

from collections.abc import Sequence

from msgspec.structs import replace

from dispatcher.events.inputs import OrderAccepted, OrderChange, OrderCreated, OrderReady, OrderUpdated
from dispatcher.events.outputs import OutputEvent, OverrideRefused
from dispatcher.zone.state import OrderState, Remark

# Worth a line only if they say who sent them, or why.
_ROUTINE = (OrderCreated, OrderUpdated, OrderReady, OrderAccepted)


def tell(state: OrderState, event: OrderChange | OrderCreated) -> Remark | None:
    """Before the event takes effect. Gives its line, if it got one."""
    if isinstance(event, _ROUTINE) and not (event.actor or event.note):
        return None
    named_id = getattr(event, "driver_id", None)
    remark = Remark.of(event, named_id or state.driver_id)
    for earlier in state.story:
        if earlier.type == remark.type and named_id in (None, earlier.driver_id) and _repeats(event, earlier):
            return None
    state.remark(remark)
    return remark


def _repeats(event: OrderChange | OrderCreated, earlier: Remark) -> bool:
    """Each row of a table repeats its columns, with a new time."""
    if isinstance(event, OrderCreated) or getattr(event, "from_row", False):
        return event.note == earlier.note
    return (event.ts, event.actor, event.note) == (earlier.ts, earlier.actor, earlier.note)


def tell_answer(state: OrderState, remark: Remark, outputs: Sequence[OutputEvent]) -> None:
    """With the refusal in the same record, no reader of the state takes a refused command for obeyed."""
    for event in outputs:
        if isinstance(event, OverrideRefused):
            state.story = tuple(replace(each, refusal=event.cause) if each is remark else each for each in state.story)
