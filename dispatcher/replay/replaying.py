"""Driving a dispatcher from logs."""

from collections.abc import Iterator
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

from dispatcher.clock.watermark import Step
from dispatcher.clock.windows import empty_windows
from dispatcher.errors import DispatcherError, UsageError
from dispatcher.events.batch import Batch
from dispatcher.events.outputs import OutputEvent
from dispatcher.machine import Dispatcher
from dispatcher.replay.reading import Logs, OnBad, raise_bad_record
from dispatcher.settings import Sources
from dispatcher.travel.roads import open_roads


class ClosedWindow(NamedTuple):
    window_end: int
    inputs: Batch
    outputs: list[OutputEvent]
    close_s: float


def replay_logs(
    *paths: str | Path, on_bad: OnBad = raise_bad_record, config_file: str | Path | None = None, **settings: object
) -> Iterator[OutputEvent]:
    """The output events for some logs. An unusable line raises `BadRecord`, unless `on_bad` takes it."""
    logs = Logs(paths, Sources.read(settings, config_file, environ={}), on_bad)
    with open_roads(logs.config.roads) as roads:
        for window in replay_windows(logs, Dispatcher(logs.config, roads=roads)):
            yield from window.outputs


def replay_windows(logs: Logs, dispatcher: Dispatcher) -> Iterator[ClosedWindow]:
    _restore(logs, dispatcher)
    window_s = logs.config.dispatch.window_s
    closed: int | None = None
    for step in logs.steps():
        if not logs.header.recorded:
            for end in empty_windows(closed, step.window_end, window_s, lambda: dispatcher.is_settled):
                yield _close(logs, dispatcher, Step(end))
        closed = step.window_end
        yield _close(logs, dispatcher, step)


def _close(logs: Logs, dispatcher: Dispatcher, step: Step) -> ClosedWindow:
    refusals = dispatcher.apply_batch(step.batch)
    for row, error in refusals.items():
        logs.on_bad(error, step.batch.origin(row))
    started = perf_counter()
    outputs = dispatcher.close(step.window_end, final=step.final, zones=step.zones, input_delay_s=step.input_delay_s)
    return ClosedWindow(step.window_end, step.batch.without(list(refusals)), outputs, perf_counter() - started)


def _restore(logs: Logs, dispatcher: Dispatcher) -> None:
    for record in logs.state:
        dispatcher.restore(record.key.encode(errors="replace"), record.value.encode(errors="replace"))
    try:
        dispatcher.load_restored()
    except DispatcherError as error:
        raise UsageError(f"the log's snapshot is unusable: {error}") from None
