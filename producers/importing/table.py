"""A CSV file as rows of named fields."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from dispatcher.errors import UsageError
from dispatcher.textfiles import read_chunks
from producers.importing.cells import clean, read_id
from producers.importing.charsets import decode_text
from producers.importing.columns import count_known, list_header, map_columns
from producers.importing.fields import Field
from producers.importing.ledger import BadRow, Ledger
from producers.importing.moments import is_time
from producers.importing.records import Layout, find_layout, read_records, split_lines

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
    ledger: Ledger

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
        return UsageError(f"{self.ledger.file_name}: no column holds {what}; give {flags}. {list_header(self.header)}")


def read_table(
    path: Path, fields: Sequence[Field], chosen: Mapping[str, str], encoding: str | None, ledger: Ledger
) -> Table:
    lines = split_lines(decode_text(b"".join(read_chunks(path)), encoding, ledger))
    layout = find_layout(lines, lambda header: count_known(header, fields, chosen))
    if layout is None:
        raise UsageError(f"{ledger.file_name} is empty")
    sample = [cells for _, cells in islice(_body(lines, layout), _SAMPLE_ROWS)]
    columns = map_columns(layout.header, sample, fields, chosen, ledger)
    _tell_mapping(layout, columns, ledger)
    rows = [_to_row(number, cells, layout.header, columns) for number, cells in _body(lines, layout)]
    return Table(layout.header, columns, rows, ledger)


def _body(lines: Sequence[str], layout: Layout) -> Iterator[tuple[int, list[str]]]:
    records = read_records(lines, layout.separator, len(layout.header), layout.header_row)
    return ((number, cells) for number, cells in records if number > layout.header_row and any(map(str.strip, cells)))


def _to_row(number: int, cells: list[str], header: list[str], columns: Mapping[str, int]) -> Row:
    if any(map(str.strip, cells[len(header) :])):
        detail = f"{len(cells)} cells under {len(header)} headers; a value with a separator in it needs quotes"
        return Row(number, {}, BadRow("too many cells", detail))
    if len(cells) > 1 and all(cell.strip().lstrip("\ufeff") == name for cell, name in zip(cells, header, strict=False)):
        return Row(number, {}, BadRow("repeated header"))
    values = {name: text for name, index in columns.items() if index < len(cells) and (text := clean(cells[index]))}
    return Row(number, values)


def _tell_mapping(layout: Layout, columns: Mapping[str, int], ledger: Ledger) -> None:
    ledger.note(f"header in row {layout.header_row}, separated by {layout.separator!r}")
    for name, index in columns.items():
        ledger.tell(f"  {name:<16} <- {layout.header[index]}")
    if unused := [name for index, name in enumerate(layout.header) if name and index not in columns.values()]:
        ledger.tell(f"  not used: {', '.join(unused)}")
