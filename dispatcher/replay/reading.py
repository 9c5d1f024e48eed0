"""A log file as batches of events, with the control records between them."""

import codecs
from collections.abc import Callable, Iterator
from dataclasses import dataclass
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


def describe_bad_line(error: BadRecord, place: Place) -> str:
    return f"{place[0]}:{place[1]}: {error}"


def read_pieces(path: str | Path, on_bad: OnBad) -> Iterator[Piece]:
    decoder, first_line = BatchDecoder(), 1
    for lines in _read_lines(path):
        decoded = decoder.decode_lines(lines, _Places(display_name(path), first_line))
        first_line += len(decoded.batch) + len(decoded.oddities)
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
