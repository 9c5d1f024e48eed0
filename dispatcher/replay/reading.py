"""Reading logs: a file's lines as batches and control records, and those as the windows to close."""

import codecs
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import cast

import numpy as np

from dispatcher.clock.watermark import EventClock, Step, Watermark
from dispatcher.errors import BadRecord, Cause, UsageError
from dispatcher.events.batch import Batch
from dispatcher.events.codec import MAX_RECORD_BYTES, Excluded
from dispatcher.events.control import (
    LOG_VERSION,
    Arrivals,
    ControlRecord,
    EndMark,
    LogHeader,
    StateRecord,
    TimeMark,
    WindowClose,
    unpack_arrivals,
)
from dispatcher.events.encoding import type_name
from dispatcher.feeds import Feeds, with_district_pools
from dispatcher.replay.lines import LogFile
from dispatcher.settings import Sources
from dispatcher.textfiles import display_name, read_chunks

# A file's name and a line number.
Place = tuple[str, int]
OnBad = Callable[[BadRecord, Place], None]
Piece = Batch | tuple[ControlRecord, Place]

# Also a byte-order mark, as where files were joined, and the end-of-file mark of old Windows tools.
_BLANK = b" \t\x1a" + codecs.BOM_UTF8
# What is left of a Schema Registry frame whose id, 10 or 13, reads as a line break.
_CUT_FRAME = bytes(4)


def describe_bad_line(error: BadRecord, place: Place) -> str:
    return f"{place[0]}:{place[1]}: {error}"


def read_pieces(log: LogFile, on_bad: OnBad) -> Iterator[Piece]:
    first_line = 1
    for lines in _header_apart(_read_lines(log.path)):
        decoded = log.decode(lines, _Places(display_name(log.path), first_line))
        first_line += len(lines)
        for piece in decoded.in_sequence(_has_content):
            if isinstance(piece, Batch):
                yield piece
            elif not isinstance(piece.content, BadRecord):
                yield cast(ControlRecord, piece.content), piece.origin
            elif _has_content(piece):
                on_bad(piece.content, piece.origin)


@dataclass(frozen=True)
class _Places:
    name: str
    first_line: int

    def __getitem__(self, index: int) -> Place:
        return self.name, self.first_line + index


def _has_content(line: Excluded) -> bool:
    return bool(line.raw.strip(_BLANK)) and line.raw != _CUT_FRAME


def _read_lines(path: str | Path) -> Iterator[list[bytes]]:
    """Whole lines, a chunk of the file at a time."""
    rest = b""
    for chunk in read_chunks(path):
        data = rest + chunk
        # A carriage return at the very end may be half of a line break.
        end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
        # Of an endless line, keep just enough for the decoder to refuse it.
        rest = data[end:][-MAX_RECORD_BYTES - 2 :]
        yield data[:end].splitlines()
    yield (rest + b"\n").splitlines()


def _header_apart(chunks: Iterator[list[bytes]]) -> Iterator[list[bytes]]:
    """So that it is taken before the events after it are decoded."""
    lines = next(filter(None, chunks), [])
    yield from (lines[:1], lines[1:]) if lines and b"log_header" in lines[0] else (lines,)
    yield from chunks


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
        self._sources = (sources or Sources()).for_logs()
        # How a log is read is the user's to say, and never its header's.
        self.config = own = with_district_pools(self._sources.config())
        self.feeds = Feeds(own)
        self._inputs = [self._open(LogFile(path, own, self.feeds)) for path in paths]
        if self.header.recorded and len(paths) > 1:
            raise UsageError("a recorded log holds its own closes, so it cannot be merged with other logs")

    def steps(self) -> Iterator[Step]:
        yield from self._recorded_steps() if self.header.recorded else self._clocked_steps()
        self.feeds.finish()

    def _open(self, log: LogFile) -> Iterator[Piece]:
        pieces = read_pieces(log, self.on_bad)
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
            imported=header.imported or self.header.imported,
        )
        config = self._sources.config(self.header.settings, self.header.zones)
        self.config = config if self.header.recorded else with_district_pools(config)
        self.feeds.pool_of = self.config.pool_of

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
                yield Step(close.ts, Batch.joined(batches), close.final, close.zones, close.input_delay_s)
                batches, arrivals = [], np.empty(0)
            else:
                self._refuse(*piece)

    def _clocked_steps(self) -> Iterator[Step]:
        clock = EventClock(self.config.dispatch, len(self._inputs), self.on_bad)
        while (slowest := clock.slowest()) is not None:
            self._read_past_next_window(self._inputs[slowest], clock.watermarks[slowest])
            self.late_events = sum(watermark.late_events for watermark in clock.watermarks)
            yield from clock.steps()

    def _read_past_next_window(self, pieces: Iterator[Piece], watermark: Watermark) -> None:
        passed = watermark.passed
        for piece in pieces:
            if isinstance(piece, Batch):
                watermark.push(piece)
            elif isinstance(mark := piece[0], TimeMark | EndMark):
                watermark.mark(mark)
            else:
                self._refuse(*piece)
            if watermark.passed != passed:
                return
        watermark.fall_idle()

    def _refuse(self, record: ControlRecord, place: Place) -> None:
        self.on_bad(BadRecord(Cause.UNKNOWN_TYPE, f"a {type_name(record)} record does not belong here"), place)
