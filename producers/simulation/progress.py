"""A progress bar that follows a day's orders."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from dispatcher.events.inputs import InputEvent, OrderCreated
from dispatcher.events.outputs import OutputEvent
from dispatcher.progress import progress_bar
from producers.days.day import Day
from producers.simulation.loop import Listener


class _OrderCounter:
    def __init__(self, show: Callable[[float], None]) -> None:
        self._show = show
        self._placed = 0

    def add_input(self, event: InputEvent) -> None:
        self._placed += isinstance(event, OrderCreated)

    def add_outputs(self, window_end: int, events: Iterable[OutputEvent]) -> None:
        self._show(self._placed)


@contextmanager
def showing_progress(label: str, day: Day) -> Iterator[Listener]:
    with progress_bar(label, len(day.orders)) as show:
        yield _OrderCounter(show)
