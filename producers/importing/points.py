"""One of a table's points, such as the pickup: which columns hold it, and in what unit."""

import re
from collections.abc import Mapping

from dispatcher.errors import UsageError
from dispatcher.geometry import Point
from producers.importing.cells import read_number, shown, split_point, to_degrees
from producers.importing.csv_table import Table
from producers.importing.file_report import BadRow

_MILLIONTHS = 1_000_000
_THOUSANDS_OR_DECIMALS = re.compile(r"-?[1-9]\d{0,2},\d{3}")


class PointReader:
    def __init__(self, table: Table, name: str) -> None:
        self._name = name
        degrees, plane = (f"{name}_lat", f"{name}_lon"), (f"{name}_x", f"{name}_y")
        fields = next((names for names in (degrees, (name,), plane) if table.columns.keys() >= set(names)), None)
        if fields is None:
            absent = [field for field in degrees if field not in table.columns]
            raise table.lacking(f"the {name}'s coordinates (addresses are not looked up)", *absent)
        self._fields = fields
        self.is_geographic = fields != plane
        self._per_degree = _units_per_degree(table, degrees) if fields == degrees else 1
        if fields == plane:
            _refuse_degrees_as_metres(table, name)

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
        return lat / self._per_degree, lon / self._per_degree


def _read_metres(field: str, text: str) -> float:
    if _THOUSANDS_OR_DECIMALS.fullmatch(text):
        raise BadRow("unreadable position", f"{field} is {shown(text)}, whose comma may mark thousands or decimals")
    return read_number(field, text)


def _numbers(table: Table, *fields: str) -> list[float]:
    return [number for _, text in table.values(*fields) if (number := to_degrees(text))]


def _units_per_degree(table: Table, fields: tuple[str, str]) -> int:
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
