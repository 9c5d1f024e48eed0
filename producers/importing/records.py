"""Delimited text as numbered records, and where its header is."""

import csv
import io
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

_SEPARATORS = ",;\t| "
_HEADER_SEARCH_ROWS = 50


class Layout(NamedTuple):
    separator: str
    header_row: int
    header: list[str]


def split_lines(text: str) -> list[str]:
    # Some programs end a line with two carriage returns, and DOS ends a file with Ctrl-Z.
    return io.StringIO(text.replace("\r\r\n", "\n").replace("\0", "").rstrip("\x1a"), newline=None).readlines()


def read_records(
    lines: Sequence[str], separator: str, width: int | None = None, header_row: int = 0
) -> Iterator[tuple[int, list[str]]]:
    """Each record with the row number that a spreadsheet shows for it.

    A stray quote would swallow the rows after it. So a record may span lines only if it is well formed and, below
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


def find_layout(lines: Sequence[str], count_known: Callable[[list[str]], int]) -> Layout | None:
    """The separator and the row under which the most column names are known; of equals, the widest and first."""
    candidates = [
        Layout(separator, number, [cell.strip() for cell in cells])
        for separator in _SEPARATORS
        for number, cells in islice(read_records(lines, separator), _HEADER_SEARCH_ROWS)
        if any(cell.strip() for cell in cells)
    ]

    def merit(layout: Layout) -> tuple[int, int, int]:
        known = count_known(layout.header)
        # Any sentence splits at its spaces, so a space counts only between known names with no other separator.
        if layout.separator == " " and (known < 3 or not set("".join(layout.header)).isdisjoint(_SEPARATORS)):
            return 0, 0, -layout.header_row
        return known, sum(map(bool, layout.header)), -layout.header_row

    return max(candidates, key=merit, default=None)
