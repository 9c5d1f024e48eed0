"""Workbooks and Parquet files as grids of text, so that their cells are read as a CSV file's are."""

import io
import zipfile
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from itertools import zip_longest

from dispatcher.errors import UsageError
from producers.importing.csv_text import MAX_LINES, MAX_TABLE_MIB

Grid = list[list[str]]

_ZIP, _OLD_WORKBOOK, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"


def read_sheets(content: bytes, file_name: str) -> dict[str, Grid] | None:
    """Each sheet by its name, or None if the content is of neither kind."""
    if content.startswith((_ZIP, _OLD_WORKBOOK)):
        return _read_workbook(content, file_name)
    return {"": _read_parquet(content, file_name)} if content.startswith(_PARQUET) else None


def _read_workbook(content: bytes, file_name: str) -> dict[str, Grid]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if content.startswith(_ZIP):
            _check_size(sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()), file_name)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {name: workbook.get_sheet_by_name(name) for name in workbook.sheet_names}
        return {name: _grid(list(zip_longest(*sheet.to_python(False)))) for name, sheet in sheets.items()}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise UsageError(
            f"{file_name} is no readable workbook ({error}); unpack it, or save the table as CSV"
        ) from None


def _read_parquet(content: bytes, file_name: str) -> Grid:
    try:
        import pyarrow
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise UsageError(
            f"{file_name} is Parquet, which needs an extra: pip install 'meal-dispatcher[parquet]'"
        ) from None

    try:
        file = ParquetFile(io.BytesIO(content))
        if file.metadata.num_rows > MAX_LINES:
            raise UsageError(f"{file_name} is over the limit of {MAX_LINES:,} rows")
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        _check_size(sum(group.total_byte_size for group in groups), file_name)
        table = file.read().flatten()
        # Python's times end at microseconds.
        columns = [
            column.cast(pyarrow.timestamp("us", column.type.tz), safe=False)
            if pyarrow.types.is_timestamp(column.type)
            else column
            for column in table.columns
        ]
        return [table.column_names, *_grid([column.to_pylist() for column in columns])]
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise UsageError(f"{file_name} is no readable Parquet file: {error}") from None


def _check_size(unpacked_bytes: int, file_name: str) -> None:
    if unpacked_bytes > MAX_TABLE_MIB << 20:
        raise UsageError(f"{file_name} is over the limit of {MAX_TABLE_MIB} MiB, unpacked")


def _grid(columns: Sequence[Sequence[object]]) -> Grid:
    return [list(row) for row in zip(*map(_texts, columns), strict=True)]


def _texts(column: Sequence[object]) -> list[str]:
    """A workbook gives midnight as a bare date."""
    has_times = any(isinstance(value, datetime) for value in column)
    return [_text(datetime.combine(value, time()) if has_times and type(value) is date else value) for value in column]


def _text(value: object) -> str:
    match value:
        case None:
            return ""
        case float() if value.is_integer():
            return str(int(value))
        case datetime():
            # A workbook's times are fractions of a day, which fall just short of the second.
            return (value + timedelta(milliseconds=2)).isoformat(" ", "seconds")
        case timedelta():
            minutes, seconds = divmod(round(value.total_seconds()), 60)
            return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
        case bytes():
            return value.decode(errors="backslashreplace")
    return str(value)
