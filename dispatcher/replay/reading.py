"""A log file as records, each with its place."""

import codecs
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, count, repeat
from pathlib import Path

from dispatcher.errors import BadRecord
from dispatcher.events.decoding import MAX_RECORD_BYTES, Record, decode, decode_plain
from dispatcher.textfiles import display_name, read_chunks

# A file's name and a line number.
Place = tuple[str, int]
OnBad = Callable[[BadRecord, Place], None]
# Input events only, or else one record alone.
Batch = Sequence[tuple[Record, Place]]

# Also a byte-order mark, as where files were joined, and the end-of-file mark of old Windows tools.
_BLANK = b" \t\x1a" + codecs.BOM_UTF8


def describe_bad_line(error: BadRecord, place: Place) -> str:
    return f"{place[0]}:{place[1]}: {error}"


def read_records(path: str | Path, on_bad: OnBad) -> Iterator[tuple[Record, Place]]:
    return chain.from_iterable(read_batches(path, on_bad))


def read_batches(path: str | Path, on_bad: OnBad) -> Iterator[Batch]:
    name = display_name(path)
    first = 1
    for lines in _read_lines(path):
        places = zip(repeat(name), count(first))
        first += len(lines)
        if events := decode_plain(lines):
            yield list(zip(events, places, strict=False))
            continue
        for line, place in zip(lines, places, strict=False):
            try:
                record = decode(line)
            except BadRecord as error:
                if line.strip(_BLANK):
                    on_bad(error, place)
            else:
                yield [(record, place)]


def _read_lines(path: str | Path) -> Iterator[list[bytes]]:
    rest = b""
    for chunk in read_chunks(path):
        data = rest + chunk
        # A carriage return at the very end may be half of a line break.
        end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
        # Of an endless line, keep just enough for the decoder to refuse it.
        rest = data[end:][-MAX_RECORD_BYTES - 2 :]
        yield data[:end].splitlines()
    yield rest.splitlines()
