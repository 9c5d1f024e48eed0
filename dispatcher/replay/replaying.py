"""Driving a dispatcher from logs."""

from collections.abc import Iterator
from typing import NamedTuple

from dispatcher.clock.windows import empty_windows
from dispatcher.errors import BadRecord, DispatcherError, UsageError
from dispatcher.events.inputs import InputEvent
from dispatcher.events.outputs import OutputEvent
from dispatcher.machine import Dispatcher
from dispatcher.replay.logs import Logs


class ClosedWindow(NamedTuple):
    window_end: int
    inputs: list[InputEvent]
    outputs: list[OutputEvent]


def replay_windows(logs: Logs, dispatcher: Dispatcher) -> Iterator[ClosedWindow]:
    _restore(logs, dispatcher)
    window_s = logs.config.dispatch.window_s
    closed: int | None = None
    for step in logs.steps():
        if not logs.header.recorded:
            for end in empty_windows(closed, step.window_end, window_s, lambda: dispatcher.is_settled):
                yield ClosedWindow(end, [], dispatcher.close(end))
        applied = []
        for event, place in step.entries:
            try:
                dispatcher.apply(event)
            except BadRecord as error:
                logs.on_bad(error, place)
            else:
                applied.append(event)
        closed = step.window_end
        yield ClosedWindow(closed, applied, dispatcher.close(closed, final=step.final, zones=step.zones))


def _restore(logs: Logs, dispatcher: Dispatcher) -> None:
    for record in logs.state:
        dispatcher.restore(record.key.encode(errors="replace"), record.value.encode(errors="replace"))
    try:
        dispatcher.load_restored()
    except DispatcherError as error:
        raise UsageError(f"the log's snapshot is unusable: {error}") from None
