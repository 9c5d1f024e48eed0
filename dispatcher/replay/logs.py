"""Logs as the windows that they hold."""

from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import cast

from dispatcher.clock.event_clock import EventClock, Step
from dispatcher.clock.feed import Feed
from dispatcher.errors import BadRecord, Cause, UsageError
from dispatcher.events.control import LOG_VERSION, EndMark, LogHeader, StateRecord, TimeMark, WindowClose
from dispatcher.events.decoding import Record
from dispatcher.events.encoding import type_name
from dispatcher.events.inputs import Event, InputEvent
from dispatcher.replay.reading import Batch, OnBad, Place, read_batches
from dispatcher.settings import Sources


def raise_bad_record(error: BadRecord, place: Place) -> None:
    raise BadRecord(error.cause, f"{place[0]}:{place[1]}: {error.detail}")


class Logs:
    """One log, or several merged by time. `config` has the user's settings over those that the logs bring."""

    def __init__(
        self, paths: Sequence[str | Path], sources: Sources | None = None, on_bad: OnBad = raise_bad_record
    ) -> None:
        self.on_bad = on_bad
        self.header = LogHeader(version=LOG_VERSION)
        self.state: list[StateRecord] = []
        self.late_events = 0
        self._inputs = [self._open(path) for path in paths]
        if self.header.recorded and len(paths) > 1:
            raise UsageError("a recorded log holds its own closes, so it cannot be merged with other logs")
        self.config = (sources or Sources()).config(self.header.settings, self.header.zones)

    def steps(self) -> Iterator[Step[Place]]:
        return self._recorded_steps() if self.header.recorded else self._clocked_steps()

    def _open(self, path: str | Path) -> Iterator[Batch]:
        batches = read_batches(path, self.on_bad)
        for batch in batches:
            record, place = batch[0]
            if isinstance(record, LogHeader):
                self._take_header(record, place)
            elif isinstance(record, StateRecord):
                self.state.append(record)
            else:
                return chain([batch], batches)
        return batches

    def _take_header(self, header: LogHeader, place: Place) -> None:
        if header.version > LOG_VERSION:
            raise UsageError(f"{place[0]} has log format {header.version}; this release reads up to {LOG_VERSION}")
        self.header = LogHeader(
            version=header.version,
            recorded=header.recorded or self.header.recorded,
            settings=self.header.settings | header.settings,
            zones=self.header.zones | header.zones,
        )

    def _recorded_steps(self) -> Iterator[Step[Place]]:
        entries: list[tuple[InputEvent, Place]] = []
        for record, place in chain.from_iterable(self._inputs[0]):
            if isinstance(record, Event):
                entries.append((record, place))
            elif isinstance(record, WindowClose):
                yield Step(record.ts, entries, record.final, record.zones)
                entries = []
            else:
                self._refuse(record, place)

    def _clocked_steps(self) -> Iterator[Step[Place]]:
        clock = EventClock(self.config.dispatch, len(self._inputs), self.on_bad)
        while (slowest := clock.slowest()) is not None:
            self._read_past_next_window(self._inputs[slowest], clock.feeds[slowest])
            self.late_events = sum(feed.late_events for feed in clock.feeds)
            yield from clock.steps()

    def _read_past_next_window(self, batches: Iterator[Batch], feed: Feed[Place]) -> None:
        passed = feed.passed
        for batch in batches:
            record, place = batch[0]
            if isinstance(record, Event):
                feed.push_all(cast("list[tuple[InputEvent, Place]]", batch))
            elif isinstance(record, TimeMark | EndMark):
                feed.mark(record)
            else:
                self._refuse(record, place)
            if feed.passed != passed:
                return
        feed.fall_idle()

    def _refuse(self, record: Record, place: Place) -> None:
        self.on_bad(BadRecord(Cause.UNKNOWN_TYPE, f"a {type_name(record)} record does not belong here"), place)
