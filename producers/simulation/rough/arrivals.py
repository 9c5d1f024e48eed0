"""Events that reach the dispatcher at another time than their `ts`."""

from collections.abc import Sequence

from dispatcher.events.inputs import InputEvent

# An event after the time of its arrival.
Sent = tuple[float, InputEvent]


class Arrived(list[InputEvent]):
    """Events that know when each arrived."""

    def __init__(self, sent: Sequence[Sent]) -> None:
        super().__init__([event for _, event in sent])
        self.arrivals = [arrival for arrival, _ in sent]


def arrivals_of(events: list[InputEvent]) -> list[float]:
    """Of what a world's `advance` gave."""
    return events.arrivals if isinstance(events, Arrived) else [event.ts for event in events]
