"""A checkout that promises each order the `dropoff_by` of its quote."""

import warnings
from collections.abc import Iterable

from msgspec import to_builtins
from msgspec.structs import replace

from dispatcher.errors import BadRecord
from dispatcher.events.inputs import InputEvent, OrderCreated
from dispatcher.events.outputs import OutputEvent
from dispatcher.machine import Dispatcher
from dispatcher.zone.quotes import Quote
from producers.simulation.loop import Listener


class Checkout:
    """An order that gets no time is placed all the same, with the promise that it came with."""

    def __init__(self) -> None:
        # By zone, id and time, since an id may come into use again.
        self.quotes: dict[tuple[str, str, float], Quote] = {}

    def place(self, dispatcher: Dispatcher, order: OrderCreated) -> OrderCreated:
        try:
            self.quotes[_key(order)] = dispatcher.quote(to_builtins(replace(order, promised_at=None)))
        except BadRecord:
            return order  # Its own refusal will say why.
        return self.as_promised(order)

    def as_promised(self, order: OrderCreated) -> OrderCreated:
        quote = self.quotes.get(_key(order))
        return replace(order, promised_at=quote["dropoff_by"]) if quote and not quote["reason"] else order

    def warn_of_unquoted(self) -> None:
        if reasons := [str(quote["reason"]) for quote in self.quotes.values() if quote["reason"]]:
            why = ", ".join(sorted(set(reasons)))
            warnings.warn(f"{len(reasons)} orders got no quote ({why}), and kept their own promise", stacklevel=1)


class Promised:
    """For a listener that hears of orders from the world itself, which knows nothing of their quotes."""

    def __init__(self, listener: Listener, checkout: Checkout) -> None:
        self._listener, self._checkout = listener, checkout

    def add_input(self, event: InputEvent) -> None:
        self._listener.add_input(self._checkout.as_promised(event) if isinstance(event, OrderCreated) else event)

    def add_outputs(self, window_end: int, events: Iterable[OutputEvent]) -> None:
        self._listener.add_outputs(window_end, events)


def _key(order: OrderCreated) -> tuple[str, str, float]:
    return order.zone, order.order_id, order.ts
