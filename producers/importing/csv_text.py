"""A CSV file's text, whatever program saved it: its encoding, its separator, its header and its numbered rows."""

import csv
import io
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import charset_normalizer

from dispatcher.errors import UsageError
from producers.importing.file_report import FileReport

MAX_TABLE_MIB, MAX_LINES, MAX_LINE_LENGTH = 256, 5_000_000, 10_000_000

_SEPARATORS = ",;\t| "
HEADER_SEARCH_ROWS = 50
_WESTERN = "cp1252"
_SAMPLE_LINES = 500


class Dialect(NamedTuple):
    separator: str
    header_row: int
    header: list[str]


def split_lines(content: bytes, encoding: str | None, report: FileReport) -> list[str]:
    if max(content.count(b"\n"), content.count(b"\r") - content.count(b"\r\r\n")) > MAX_LINES:
        raise UsageError(f"{report.file_name} is over the limit of {MAX_LINES:,} lines")
    text = _decode_text(content, encoding, report)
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


def _decode_text(content: bytes, encoding: str | None, report: FileReport) -> str:
    """`content` comes from `read_whole`, which has already turned UTF-16 and UTF-32 into UTF-8."""
    if encoding is not None and encoding.startswith("utf"):
        encoding = "utf-8"
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    guess = None if encoding else _guess_encoding(content)
    if guess is None:
        raise UsageError(f"{report.file_name}: line {line} is not {encoding or 'utf-8'}; name the right --encoding")
    report.note(
        f"line {line} is not valid UTF-8; the file is read as {guess}, and if names look wrong, give --encoding"
    )
    return content.decode(guess, errors="backslashreplace")


def _guess_encoding(content: bytes) -> str | None:
    sample = b"\n".join([line for line in content.splitlines() if not line.isascii()][:_SAMPLE_LINES])
    as_utf8 = sample.decode(errors="replace")
    damaged = as_utf8.count("\ufffd")
    if damaged * 2 <= sum(not character.isascii() for character in as_utf8) - damaged:
        return "utf-8"
    if _looks_western(sample):
        return _WESTERN
    best = charset_normalizer.from_bytes(sample).best()
    return best.encoding if best else None


def _looks_western(sample: bytes) -> bool:
    """Accents stand among plain letters, while other scripts fill whole words. Detectors miss that in short files."""
    foreign = [index for index, byte in enumerate(sample) if byte > 127]
    in_runs = sum(not sample[index + 1 : index + 2].isascii() for index in foreign)
    return in_runs * 3 <= len(foreign) and "\ufffd" not in sample.decode(_WESTERN, errors="replace")
