"""A CSV file, a workbook or a Parquet file as rows of named fields."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from dispatcher.errors import UsageError
from dispatcher.textfiles import read_bytes
from producers.importing.cells import clean, read_id
from producers.importing.columns import count_known, list_header, map_columns
from producers.importing.csv_text import HEADER_SEARCH_ROWS, MAX_TABLE_MIB, find_dialect, read_rows, split_lines
from producers.importing.fields import Field
from producers.importing.file_report import BadRow, FileReport
from producers.importing.sheets import Grid, read_sheets
from producers.importing.time_cells import is_time

_SAMPLE_ROWS = 1000


class Row(NamedTuple):
    number: int
    # Only the fields that have a value.
    cells: dict[str, str]
    fault: BadRow | None = None


class TimeColumns(NamedTuple):
    """The fields of one time, whose date may stand in a column of its own."""

    time: str
    date: str


@dataclass(frozen=True)
class Table:
    header: list[str]
    columns: dict[str, int]
    rows: list[Row]
    report: FileReport

    def values(self, *fields: str) -> Iterator[tuple[int, str]]:
        """The row number and text of every value of these fields."""
        return ((row.number, row.cells[name]) for row in self.rows for name in fields if name in row.cells)

    def time_columns(self, time: str, date: str) -> TimeColumns:
        """A column named like a date, with no column of times beside it, may hold the time of day too."""
        holds_times = time not in self.columns and any(is_time(text) for _, text in self.values(date))
        return TimeColumns(date if holds_times else time, date)

    def read_id(self, row: Row, field: str) -> str:
        """The row's id, or its number in a table without ids. This is also where a malformed row is refused."""
        if row.fault:
            raise row.fault
        if field not in self.columns:
            return f"row-{row.number}"
        if field not in row.cells:
            raise BadRow("no id", f"{field} is empty")
        return read_id(row.cells[field])

    def lacking(self, what: str, *fields: str) -> UsageError:
        flags = " ".join(f"--column {name}=HEADER" for name in fields)
        return UsageError(f"{self.report.file_name}: no column holds {what}; give {flags}. {list_header(self.header)}")

    def require(self, lacks: Sequence[tuple[str, Sequence[str]]]) -> None:
        """Refuses the table for all that it lacks at once. Each lack comes with the fields that would mend it."""
        if lacks:
            raise self.lacking(", nor ".join(what for what, _ in lacks), *(name for _, own in lacks for name in own))


class _Layout(NamedTuple):
    description: str
    header_row: int
    header: list[str]
    # All rows, with the numbers that a spreadsheet shows.
    rows: Iterable[tuple[int, list[str]]]


def read_table(
    path: Path, fields: Sequence[Field], chosen: Mapping[str, str], encoding: str | None, report: FileReport
) -> Table:
    content = read_bytes(path, MAX_TABLE_MIB)
    known = partial(count_known, fields=fields, chosen=chosen)
    sheets = read_sheets(content, report.file_name)
    layout = _of_text(split_lines(content, encoding, report), known) if sheets is None else _of_sheets(sheets, known)
    if layout is None:
        raise UsageError(f"{report.file_name} is empty")
    body = ((number, cells) for number, cells in layout.rows if number > layout.header_row and "".join(cells).strip())
    sample = list(islice(body, _SAMPLE_ROWS))
    columns = map_columns(layout.header, [cells for _, cells in sample], fields, chosen, report)
    _tell_mapping(layout, columns, report)
    rows = [_to_row(number, cells, layout.header, columns) for number, cells in chain(sample, body)]
    return Table(layout.header, columns, rows, report)


def _of_text(lines: Sequence[str], known: Callable[[list[str]], int]) -> _Layout | None:
    if (dialect := find_dialect(lines, known)) is None:
        return None
    separator, header_row, header = dialect
    return _Layout(
        f", separated by {separator!r}", header_row, header, read_rows(lines, separator, len(header), header_row)
    )


def _of_sheets(sheets: Mapping[str, Grid], known: Callable[[list[str]], int]) -> _Layout | None:
    """The sheet and the row in which the most column names are known; of equals, the first."""
    others = f", and none of the other {len(sheets) - 1} is read" if len(sheets) > 1 else ""
    layouts = (
        _Layout(
            name and f" of the sheet {name!r}{others}", number, [cell.strip() for cell in cells], enumerate(grid, 1)
        )
        for name, grid in sheets.items()
        for number, cells in enumerate(grid[:HEADER_SEARCH_ROWS], 1)
        if any(cells)
    )
    return max(layouts, key=lambda layout: known(layout.header), default=None)


def _to_row(number: int, cells: list[str], header: list[str], columns: Mapping[str, int]) -> Row:
    if any(map(str.strip, cells[len(header) :])):
        detail = f"{len(cells)} cells under {len(header)} headers; a value with a separator in it needs quotes"
        return Row(number, {}, BadRow("too many cells", detail))
    if len(cells) > 1 and all(cell.strip().lstrip("\ufeff") == name for cell, name in zip(cells, header, strict=False)):
        return Row(number, {}, BadRow("repeated header"))
    values = {name: text for name, index in columns.items() if index < len(cells) and (text := clean(cells[index]))}
    return Row(number, values)


def _tell_mapping(layout: _Layout, columns: Mapping[str, int], report: FileReport) -> None:
    report.note(f"header in row {layout.header_row}{layout.description}")
    for name, index in columns.items():
        report.tell(f"  {name:<17} <- {layout.header[index]}")
    if unused := [name for index, name in enumerate(layout.header) if name and index not in columns.values()]:
        report.tell(f"  not used: {', '.join(unused)}")
