"""The world and a dispatcher take turns, window by window."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Protocol, runtime_checkable

import numpy as np

from dispatcher.clock.windows import window_end_of
from dispatcher.errors import BadRecord
from dispatcher.events.batch import Batch
from dispatcher.events.inputs import InputEvent, OrderCreated
from dispatcher.events.outputs import OutputEvent
from dispatcher.machine import Dispatcher
from producers.simulation.orders import OrderBook

# Without a limit, one order that is due next year would keep the day going until then.
OVERTIME_S = 86_400

# When an event reaches the dispatcher, which need not be at its `ts`, and the event.
Sent = tuple[float, InputEvent]
# Gives the order as a checkout places it.
PlaceOrder = Callable[[Dispatcher, OrderCreated], OrderCreated]


class Arrived(list[InputEvent]):
    """Events that know when each arrived."""

    def __init__(self, sent: Sequence[Sent]) -> None:
        super().__init__([event for _, event in sent])
        self.arrivals = [arrival for arrival, _ in sent]


def arrivals_of(events: list[InputEvent]) -> list[float]:
    """Of what a world's `advance` gave."""
    return events.arrivals if isinstance(events, Arrived) else [event.ts for event in events]


class Listener(Protocol):
    def add_input(self, event: InputEvent) -> None: ...
    def add_outputs(self, window_end: int, events: Iterable[OutputEvent]) -> None: ...


@runtime_checkable
class ArrivalListener(Protocol):
    """A listener that also hears, just before each input, when that arrived."""

    def add_arrival(self, arrival: float) -> None: ...


class AnyWorld(Protocol):
    """A `World` or a `RoughWorld`."""

    book: OrderBook

    @property
    def is_over(self) -> bool: ...
    @property
    def quiet_until(self) -> float: ...
    def advance(self, until: int) -> list[InputEvent]: ...
    def leave_out(self, zone: str, order_id: str) -> None: ...
    def hear(self, events: Iterable[OutputEvent]) -> None: ...


def window_ends(world: AnyWorld, window_s: int) -> Iterator[int]:
    """The next close to advance the world to, until every order is delivered, cancelled or given up."""
    previous, deadline = math.inf, math.inf
    while not world.is_over and world.quiet_until < deadline:
        window_end = window_end_of(world.quiet_until, window_s)
        if window_end - window_s > previous:
            # As in a replay, a quiet stretch gets one close, in which the dispatcher forgets what is old.
            yield window_end - window_s
        yield window_end
        previous = window_end
        if world.book.next_placement == math.inf:
            deadline = min(deadline, window_end + OVERTIME_S)


def run_day(
    world: AnyWorld, dispatcher: Dispatcher, listeners: Sequence[Listener], place: PlaceOrder | None = None
) -> None:
    arrival_listeners = [listener for listener in listeners if isinstance(listener, ArrivalListener)]
    for window_end in window_ends(world, dispatcher.config.dispatch.window_s):
        events = world.advance(window_end)
        arrivals = arrivals_of(events)
        refusals = _apply(dispatcher, events, arrivals, place)
        for row, event in enumerate(events):
            if row in refusals:
                _warn_of_refusal(event, refusals[row], world)
            else:
                for arrival_listener in arrival_listeners:
                    arrival_listener.add_arrival(arrivals[row])
                for listener in listeners:
                    listener.add_input(event)
        outputs = dispatcher.close(window_end)
        for listener in listeners:
            listener.add_outputs(window_end, outputs)
        world.hear(outputs)


def _apply(
    dispatcher: Dispatcher, events: list[InputEvent], arrivals: list[float], place: PlaceOrder | None
) -> dict[int, BadRecord]:
    """With `place`, each order in `events` is replaced, once the dispatcher has all that came before it."""
    orders = [row for row, event in enumerate(events) if isinstance(event, OrderCreated)] if place else []
    refusals: dict[int, BadRecord] = {}
    for first, end in pairwise([*sorted({0, *orders}), len(events)]):
        if place and first < end and isinstance(order := events[first], OrderCreated):
            events[first] = place(dispatcher, order)
        batch = Batch.of(events[first:end], events[first:end]).arrived(np.array(arrivals[first:end], float))
        refusals |= {first + row: refusal for row, refusal in dispatcher.apply_batch(batch).items()}
    return refusals


def _warn_of_refusal(event: InputEvent, error: BadRecord, world: AnyWorld) -> None:
    if isinstance(event, OrderCreated):
        world.leave_out(event.zone, event.order_id)
        warnings.warn(f"order {event.order_id!r} is left out: {error}", stacklevel=1)
    else:
        warnings.warn(f"the dispatcher refused simulated events: {error.cause}", stacklevel=1)
