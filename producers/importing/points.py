"""One of a table's points, such as the pickup: which columns hold it, and in what unit."""

import re
from collections.abc import Mapping, Sequence
from statistics import median

from dispatcher.errors import UsageError
from dispatcher.geometry import Point
from producers.importing.cells import read_number, shown, split_point, tells_its_axes, to_degrees
from producers.importing.fields import squash
from producers.importing.file_report import BadRow
from producers.importing.table import Table

_MILLIONTHS = 1_000_000
# The latitudes between which cities lie.
_INHABITED = (-56, 71)
_THOUSANDS_OR_DECIMALS = re.compile(r"-?[1-9]\d{0,2},\d{3}")


class PointReader:
    def __init__(self, table: Table, name: str, lon_first: bool | None = None) -> None:
        """The table has the point's columns; see `absent`."""
        self._name = name
        degrees, in_one_cell, plane = _layouts(name)
        self._fields = next(fields for fields in _layouts(name) if table.columns.keys() >= set(fields))
        self.is_geographic = self._fields != plane
        self._per_degree = _units_per_degree(table, degrees) if self._fields == degrees else 1
        self._lon_first = self._fields == in_one_cell and (
            _find_lon_first(table, name) if lon_first is None else lon_first
        )
        if self._fields == plane:
            _refuse_degrees_as_metres(table, name)
        elif self._fields == degrees:
            _warn_of_swapped_columns(table, degrees[0], self._per_degree)

    @staticmethod
    def absent(table: Table, name: str) -> list[str]:
        """The fields that the table would need for the point."""
        if any(table.columns.keys() >= set(fields) for fields in _layouts(name)):
            return []
        return [field for field in _layouts(name)[0] if field not in table.columns]

    def is_in(self, cells: Mapping[str, str]) -> bool:
        return all(field in cells for field in self._fields)

    def read(self, cells: Mapping[str, str]) -> Point:
        for field in self._fields:
            if field not in cells:
                raise BadRow("no position", f"{field} is empty")
        if not self.is_geographic:
            x, y = (_read_metres(field, cells[field]) for field in self._fields)
            return Point(x=x, y=y)
        lat, lon = self._read_degrees([cells[field] for field in self._fields])
        if lat == 0 and lon == 0:
            raise BadRow("no position", f"the {self._name} is at 0, 0")
        if abs(lat) > 90 or abs(lon) > 180:
            hint = "; are they swapped?" if abs(lon) <= 90 and abs(lat) <= 180 else ""
            raise BadRow("impossible position", f"the {self._name} has latitude {lat} and longitude {lon}{hint}")
        return Point(lat=lat, lon=lon)

    def _read_degrees(self, texts: list[str]) -> tuple[float, float]:
        lat, lon = map(to_degrees, texts) if len(texts) == 2 else split_point(texts[0]) or (None, None)
        if lat is None or lon is None:
            raise BadRow("unreadable position", f"the {self._name} is at {', '.join(map(shown, texts))}")
        if self._lon_first and not tells_its_axes(texts[0]):
            return lon, lat
        return lat / self._per_degree, lon / self._per_degree


def _layouts(name: str) -> tuple[tuple[str, ...], ...]:
    return (f"{name}_lat", f"{name}_lon"), (name,), (f"{name}_x", f"{name}_y")


def _is_inhabited(latitudes: Sequence[float]) -> bool:
    return _INHABITED[0] <= median(latitudes) <= _INHABITED[1]


def _find_lon_first(table: Table, name: str) -> bool:
    """By the header, or else by which of the two numbers can be a city's latitude."""
    pairs = [pair for _, text in table.values(name) if not tells_its_axes(text) and (pair := split_point(text))]
    header = squash(table.header[table.columns[name]])
    if not pairs or re.search("lat(itude)?(lon|lng)", header):
        return False
    as_written, swapped = (_is_inhabited(numbers) for numbers in zip(*pairs, strict=True))
    if re.search("(lon|lng|long|longitude)lat", header) or (swapped and not as_written):
        table.report.note(f"{name} has the longitude first; --lat-first overrides that")
        return True
    if swapped:
        table.report.note(f"{name} is assumed to have the latitude first; if not, give --lon-first")
    return False


def _warn_of_swapped_columns(table: Table, field: str, per_degree: int) -> None:
    latitudes = [number / per_degree for number in _numbers(table, field)]
    if latitudes and not _is_inhabited(latitudes):
        table.report.note(
            f"warning: no city lies at {field} {median(latitudes):g}; if it is the longitude, see --column"
        )


def _read_metres(field: str, text: str) -> float:
    if _THOUSANDS_OR_DECIMALS.fullmatch(text):
        raise BadRow("unreadable position", f"{field} is {shown(text)}, whose comma may mark thousands or decimals")
    return read_number(field, text)


def _numbers(table: Table, *fields: str) -> list[float]:
    return [number for _, text in table.values(*fields) if (number := to_degrees(text))]


def _units_per_degree(table: Table, fields: Sequence[str]) -> int:
    """Some exports hold whole millionths of a degree, and a few hold ten-millionths."""
    numbers = _numbers(table, *fields)
    large = sorted(abs(number) for number in numbers if number.is_integer() and abs(number) > 100_000)
    if len(large) * 2 <= len(numbers):
        return 1
    units = _MILLIONTHS if large[len(large) * 9 // 10] <= 180 * _MILLIONTHS else 10 * _MILLIONTHS
    table.report.note(f"{' and '.join(fields)} are large whole numbers, so they are divided by {units:,}")
    return units


def _refuse_degrees_as_metres(table: Table, name: str) -> None:
    columns = [_numbers(table, f"{name}_{axis}") for axis in "xy"]
    if all(len(set(column)) > 1 and max(column) - min(column) < 1 and abs(column[0]) <= 180 for column in columns):
        x, y = (table.header[table.columns[f"{name}_{axis}"]] for axis in "xy")
        raise UsageError(
            f"{table.report.file_name}: {x!r} and {y!r} would be metres, but look like degrees; "
            f"if so, give --column {name}_lon={x!r} --column {name}_lat={y!r}"
        )
