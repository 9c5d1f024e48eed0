"""A log file as records, each with its place."""

from collections.abc import Callable, Iterator
from pathlib import Path

from dispatcher.errors import BadRecord
from dispatcher.events.decoding import MAX_RECORD_BYTES, Record, decode
from dispatcher.textfiles import display_name, read_chunks

# A file's name and a line number.
Place = tuple[str, int]
OnBad = Callable[[BadRecord, Place], None]


def read_records(path: str | Path, on_bad: OnBad) -> Iterator[tuple[Record, Place]]:
    name = display_name(path)
    number = 0
    for lines in _read_lines(path):
        for line in lines:
            number += 1
            try:
                record = decode(line)
            except BadRecord as error:
                if line.strip(b" \t\x1a\xef\xbb\xbf"):
                    on_bad(error, (name, number))
            else:
                yield record, (name, number)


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
