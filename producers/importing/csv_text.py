"""A CSV file's text, whatever program saved it: its encoding, its separator, its header and its numbered rows."""

import codecs
import csv
import io
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import chardetng_py
import webencodings

from dispatcher.errors import UsageError
from producers.importing.file_report import FileReport

MAX_TABLE_MIB, MAX_LINES, MAX_LINE_LENGTH = 256, 5_000_000, 10_000_000

_SEPARATORS = ",;\t| "
HEADER_SEARCH_ROWS = 50


class Dialect(NamedTuple):
    separator: str
    header_row: int
    header: list[str]


def split_lines(content: bytes, encoding: str | None, report: FileReport) -> list[str]:
    text = _read_text(content, encoding, report)
    if max(text.count("\n"), text.count("\r") - text.count("\r\r\n")) > MAX_LINES:
        raise UsageError(f"{report.file_name} is over the limit of {MAX_LINES:,} lines")
    # Some programs end a line with two carriage returns, and DOS ends a file with Ctrl-Z.
    lines = io.StringIO(text.replace("\r\r\n", "\n").replace("\0", "").rstrip("\x1a"), newline=None).readlines()
    if max(map(len, lines), default=0) > MAX_LINE_LENGTH:
        raise UsageError(f"{report.file_name} has a line over the limit of {MAX_LINE_LENGTH:,} characters")
    return lines


def read_rows(
    lines: Sequence[str], separator: str, width: int | None = None, header_row: int = 0
) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number that a spreadsheet shows for it.

    A stray quote would swallow the rows after it. So a row may span lines only if it is well formed and, below
    the header, has `width` cells; otherwise its first line stands alone.
    """
    position = number = 0
    while position < len(lines):
        rest = map(lines.__getitem__, range(position, len(lines)))
        reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
        start = position
        try:
            for cells in reader:
                spans_lines = start + reader.line_num > position + 1
                if spans_lines and number >= header_row and width not in (None, len(cells)):
                    break
                position, number = start + reader.line_num, number + 1
                yield number, cells
        except csv.Error:
            pass
        if position < len(lines):
            number += 1
            yield number, _read_alone(lines[position].rstrip("\n"), separator)
            position += 1


def _read_alone(line: str, separator: str) -> list[str]:
    try:
        if line.count('"') % 2 == 0:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        pass
    return line.split(separator)


def find_dialect(lines: Sequence[str], count_known: Callable[[list[str]], int]) -> Dialect | None:
    """The separator and the row under which the most column names are known; of equals, the widest and first."""
    candidates = [
        Dialect(separator, number, [cell.strip() for cell in cells])
        for separator in _SEPARATORS
        for number, cells in islice(read_rows(lines, separator), HEADER_SEARCH_ROWS)
        if any(cell.strip() for cell in cells)
    ]

    def merit(dialect: Dialect) -> tuple[int, int, int]:
        known = count_known(dialect.header)
        # Any sentence splits at its spaces, so a space counts only between known names with no other separator.
        if dialect.separator == " " and (known < 3 or not set("".join(dialect.header)).isdisjoint(_SEPARATORS)):
            return 0, 0, -dialect.header_row
        return known, sum(map(bool, dialect.header)), -dialect.header_row

    return max(candidates, key=merit, default=None)


def decode_text(content: bytes, named: str | None = None) -> tuple[str, str]:
    """The text and its encoding's name, as a browser finds them. A byte-order mark outranks the one that is named."""
    name = named or chardetng_py.detect(content, allow_utf8=True)
    # The detector speaks in the web's names, whose Shift_JIS and EUC-KR are wider than Python's.
    codec = (not named and webencodings.lookup(name)) or webencodings.Encoding(name, codecs.lookup(name))
    text, used = webencodings.decode(content, codec, errors="strict")
    return text, used.name


def _read_text(content: bytes, named: str | None, report: FileReport) -> str:
    try:
        text, encoding = decode_text(content, named)
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        # Python calls every single-byte code page "charmap".
        what = error.encoding if error.encoding != "charmap" else named or "in the detected code page"
        raise UsageError(f"{report.file_name}: line {line} is not {what}; name the right --encoding") from None
    is_guess = named is None and not encoding.startswith("utf")
    report.note(f"read as {encoding}" + ("; if names look wrong, give --encoding" if is_guess else ""))
    return text
