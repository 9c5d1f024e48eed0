"""Log files as batches of events, with the control records between them."""

import codecs
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import cast

from dispatcher.errors import BadRecord
from dispatcher.events.batch import Batch
from dispatcher.events.batch_decoding import BatchDecoder, Oddity
from dispatcher.events.control import ControlRecord
from dispatcher.events.decoding import MAX_RECORD_BYTES
from dispatcher.textfiles import display_name, read_chunks

# A file's name and a line number.
Place = tuple[str, int]
OnBad = Callable[[BadRecord, Place], None]
Piece = Batch | tuple[ControlRecord, Place]

# Also a byte-order mark, as where files were joined, and the end-of-file mark of old Windows tools.
_BLANK = b" \t\x1a" + codecs.BOM_UTF8
# An event's origin is one number, for its file and its line.
_LINES_A_FILE = 1 << 44


def describe_bad_line(error: BadRecord, place: Place) -> str:
    return f"{place[0]}:{place[1]}: {error}"


class LogFiles:
    def __init__(self, paths: Sequence[str | Path], on_bad: OnBad) -> None:
        self._paths = paths
        self._on_bad = on_bad

    def read(self, number: int) -> Iterator[Piece]:
        decoder, origin = BatchDecoder(), number * _LINES_A_FILE + 1
        for lines in _read_lines(self._paths[number]):
            decoded = decoder.decode_lines(lines, origin)
            origin += len(decoded.batch) + len(decoded.oddities)
            for piece in decoded.in_sequence(_has_content):
                if isinstance(piece, Batch):
                    yield piece
                elif not isinstance(piece.content, BadRecord):
                    yield cast(ControlRecord, piece.content), self._place(piece.origin)
                elif _has_content(piece):
                    self.refuse(piece.content, piece.origin)

    def refuse(self, error: BadRecord, origin: int) -> None:
        self._on_bad(error, self._place(origin))

    def _place(self, origin: int) -> Place:
        number, line = divmod(int(origin), _LINES_A_FILE)
        return display_name(self._paths[number]), line


def _has_content(line: Oddity) -> bool:
    return bool(line.raw.strip(_BLANK))


def _read_lines(path: str | Path) -> Iterator[bytes]:
    """Whole lines, each ending with a newline."""
    rest = b""
    for chunk in read_chunks(path):
        data = rest + chunk
        # A carriage return at the very end may be half of a line break.
        end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
        # Of an endless line, keep just enough for the decoder to refuse it.
        rest = data[end:][-MAX_RECORD_BYTES - 2 :]
        yield _with_newlines(data[:end])
    yield _with_newlines(rest + b"\n")


def _with_newlines(lines: bytes) -> bytes:
    return lines.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in lines else lines
