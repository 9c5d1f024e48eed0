"""The benchmark's tab-separated tables, with errors that name the file, the line and the value."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from dispatcher.errors import UsageError
from dispatcher.textfiles import read_text
from dispatcher.values import MAX_ID_LENGTH


class Row(NamedTuple):
    place: str
    cells: dict[str, str]

    def error(self, column: str, problem: str) -> UsageError:
        return UsageError(f"{self.place}: {column} {self.cells.get(column, '')[:40]!r} {problem}")

    def text(self, column: str) -> str:
        """An id. The solution files are separated by spaces, so it may hold none."""
        value = self.cells.get(column, "")
        if len(value.split()) != 1 or len(value) > MAX_ID_LENGTH:
            raise self.error(column, f"must be one word of at most {MAX_ID_LENGTH} characters")
        return value

    def number(self, column: str, least: float, most: float) -> float:
        try:
            value = float(self.cells.get(column, ""))
        except ValueError:
            raise self.error(column, "is not a number") from None
        if not least <= value <= most:
            raise self.error(column, f"is not between {least:g} and {most:g}")
        return value


def read_table(path: Path, key: str, *others: str) -> list[Row]:
    """The rows under the header that has all these columns. No two rows may share a `key`."""
    lines = _split(path)
    for _, cells in lines:
        header = [cell.lower() for cell in cells]
        if {key, *others} <= set(header):
            break
    else:
        raise UsageError(f"{path} needs a tab-separated header with the columns {', '.join((key, *others))}")
    rows: dict[str, Row] = {}
    for number, cells in lines:
        row = Row(f"{path}, line {number}", dict(zip(header, cells, strict=False)))
        if rows.setdefault(row.cells.get(key, ""), row) is not row:
            raise row.error(key, "appears twice")
    if not rows:
        raise UsageError(f"{path} has no rows under its header")
    return list(rows.values())


def _split(path: Path) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(read_text(path).split("\n"), delimiter="\t", skipinitialspace=True)
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise UsageError(f"{path}, line {reader.line_num}: {error}") from None
