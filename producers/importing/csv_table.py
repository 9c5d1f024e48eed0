"""A CSV file as rows of named fields."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from dispatcher.errors import UsageError
from producers.importing.cells import clean, read_id
from producers.importing.columns import count_known, list_header, map_columns
from producers.importing.csv_text import Dialect, find_dialect, read_lines, read_rows
from producers.importing.fields import Field
from producers.importing.file_report import BadRow, FileReport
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


def read_table(
    path: Path, fields: Sequence[Field], chosen: Mapping[str, str], encoding: str | None, report: FileReport
) -> Table:
    lines = read_lines(path, encoding, report)
    dialect = find_dialect(lines, lambda header: count_known(header, fields, chosen))
    if dialect is None:
        raise UsageError(f"{report.file_name} is empty")
    sample = [cells for _, cells in islice(_body(lines, dialect), _SAMPLE_ROWS)]
    columns = map_columns(dialect.header, sample, fields, chosen, report)
    _tell_mapping(dialect, columns, report)
    rows = [_to_row(number, cells, dialect.header, columns) for number, cells in _body(lines, dialect)]
    return Table(dialect.header, columns, rows, report)


def _body(lines: Sequence[str], dialect: Dialect) -> Iterator[tuple[int, list[str]]]:
    rows = read_rows(lines, dialect.separator, len(dialect.header), dialect.header_row)
    return ((number, cells) for number, cells in rows if number > dialect.header_row and any(map(str.strip, cells)))


def _to_row(number: int, cells: list[str], header: list[str], columns: Mapping[str, int]) -> Row:
    if any(map(str.strip, cells[len(header) :])):
        detail = f"{len(cells)} cells under {len(header)} headers; a value with a separator in it needs quotes"
        return Row(number, {}, BadRow("too many cells", detail))
    if len(cells) > 1 and all(cell.strip().lstrip("\ufeff") == name for cell, name in zip(cells, header, strict=False)):
        return Row(number, {}, BadRow("repeated header"))
    values = {name: text for name, index in columns.items() if index < len(cells) and (text := clean(cells[index]))}
    return Row(number, values)


def _tell_mapping(dialect: Dialect, columns: Mapping[str, int], report: FileReport) -> None:
    report.note(f"header in row {dialect.header_row}, separated by {dialect.separator!r}")
    for name, index in columns.items():
        report.tell(f"  {name:<16} <- {dialect.header[index]}")
    if unused := [name for index, name in enumerate(dialect.header) if name and index not in columns.values()]:
        report.tell(f"  not used: {', '.join(unused)}")
