"""Logs as the windows that they hold."""

from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from dispatcher.clock.event_clock import EventClock, Step
from dispatcher.clock.feed import Feed
from dispatcher.errors import BadRecord, Cause, UsageError
from dispatcher.events.arrivals import unpack_arrivals
from dispatcher.events.batch import Batch
from dispatcher.events.control import (
    LOG_VERSION,
    Arrivals,
    ControlRecord,
    EndMark,
    LogHeader,
    StateRecord,
    TimeMark,
    WindowClose,
)
from dispatcher.events.encoding import type_name
from dispatcher.replay.reading import OnBad, Piece, Place, read_pieces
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
        self.config = (sources or Sources()).for_logs().config(self.header.settings, self.header.zones)

    def steps(self) -> Iterator[Step]:
        return self._recorded_steps() if self.header.recorded else self._clocked_steps()

    def _open(self, path: str | Path) -> Iterator[Piece]:
        pieces = read_pieces(path, self.on_bad)
        for piece in pieces:
            match piece:
                case LogHeader() as header, place:
                    self._take_header(header, place)
                case StateRecord() as record, _:
                    self.state.append(record)
                case _:
                    return chain([piece], pieces)
        return pieces

    def _take_header(self, header: LogHeader, place: Place) -> None:
        if header.version > LOG_VERSION:
            raise UsageError(f"{place[0]} has log format {header.version}; this release reads up to {LOG_VERSION}")
        self.header = LogHeader(
            version=header.version,
            recorded=header.recorded or self.header.recorded,
            settings=self.header.settings | header.settings,
            zones=self.header.zones | header.zones,
        )

    def _recorded_steps(self) -> Iterator[Step]:
        """An event with no stated arrival, as in format 1, arrives at its close."""
        batches: list[Batch] = []
        arrivals = np.empty(0)
        for piece in self._inputs[0]:
            if isinstance(piece, Batch):
                stated, arrivals = arrivals[: len(piece)], arrivals[len(piece) :]
                batches.append(piece.arrived(np.concatenate([stated, piece.arrivals[len(stated) :]])))
            elif isinstance(record := piece[0], Arrivals):
                try:
                    arrivals = unpack_arrivals(record)
                except BadRecord as error:
                    self.on_bad(error, piece[1])
            elif isinstance(close := piece[0], WindowClose):
                yield Step(close.ts, Batch.joined(batches), close.final, close.zones)
                batches, arrivals = [], np.empty(0)
            else:
                self._refuse(*piece)

    def _clocked_steps(self) -> Iterator[Step]:
        clock = EventClock(self.config.dispatch, len(self._inputs), self.on_bad)
        while (slowest := clock.slowest()) is not None:
            self._read_past_next_window(self._inputs[slowest], clock.feeds[slowest])
            self.late_events = sum(feed.late_events for feed in clock.feeds)
            yield from clock.steps()

    def _read_past_next_window(self, pieces: Iterator[Piece], feed: Feed) -> None:
        passed = feed.passed
        for piece in pieces:
            if isinstance(piece, Batch):
                feed.push(piece)
            elif isinstance(mark := piece[0], TimeMark | EndMark):
                feed.mark(mark)
            else:
                self._refuse(*piece)
            if feed.passed != passed:
                return
        feed.fall_idle()

    def _refuse(self, record: ControlRecord, place: Place) -> None:
        self.on_bad(BadRecord(Cause.UNKNOWN_TYPE, f"a {type_name(record)} record does not belong here"), place)
