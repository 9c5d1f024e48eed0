"""The world and a dispatcher take turns, window by window."""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

from dispatcher.clock.windows import window_end_of
from dispatcher.errors import BadRecord
from dispatcher.events.inputs import InputEvent, OrderCreated
from dispatcher.events.outputs import OutputEvent
from producers.simulation.world import World

# Without a limit, one order that is due next year would keep the day going until then.
OVERTIME_S = 86_400


class Dispatching(Protocol):
    """A `Dispatcher`, or a service behind a broker."""

    def apply(self, event: InputEvent) -> None: ...
    def close(self, window_end: int) -> list[OutputEvent]: ...


class Listener(Protocol):
    def add_input(self, event: InputEvent) -> None: ...
    def add_outputs(self, window_end: int, events: Iterable[OutputEvent]) -> None: ...


def run_day(
    world: World,
    dispatcher: Dispatching,
    window_s: int,
    listeners: Sequence[Listener],
    on_progress: Callable[[float], None] | None = None,
) -> None:
    """Runs until every order is delivered, cancelled or given up. `on_progress` hears how many have been placed."""
    placed, deadline = 0, math.inf
    while not world.is_over and world.quiet_until < deadline:
        window_end = window_end_of(world.quiet_until, window_s)
        for event in world.advance(window_end):
            placed += isinstance(event, OrderCreated)
            if _is_accepted(event, dispatcher, world):
                for listener in listeners:
                    listener.add_input(event)
        outputs = dispatcher.close(window_end)
        for listener in listeners:
            listener.add_outputs(window_end, outputs)
        world.hear(outputs)
        if world.book.next_placement == math.inf:
            deadline = min(deadline, window_end + OVERTIME_S)
        if on_progress:
            on_progress(placed)


def _is_accepted(event: InputEvent, dispatcher: Dispatching, world: World) -> bool:
    try:
        dispatcher.apply(event)
    except BadRecord as error:
        if isinstance(event, OrderCreated):
            world.book.finish(event.zone, event.order_id)
            warnings.warn(f"order {event.order_id!r} is left out: {error}", stacklevel=1)
        else:
            warnings.warn(f"the dispatcher refused simulated events: {error.cause}", stacklevel=1)
        return False
    return True
