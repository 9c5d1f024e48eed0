"""Rows of shifts as the `driver_location` events that start them."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime

from dispatcher.errors import UsageError
from dispatcher.events.inputs import DriverLocation
from producers.importing.cells import read_count, read_id, read_number, shown, to_number
from producers.importing.csv_table import Row, Table
from producers.importing.fields import squash
from producers.importing.file_report import BadRow, check_event
from producers.importing.import_options import ImportOptions
from producers.importing.points import PointReader
from producers.importing.time_cells import DAY_S
from producers.importing.time_columns import Timeline

_MPS_PER_UNIT = {"speed_mps": 1.0, "speed_kmh": 1 / 3.6, "speed_mph": 0.44704}
# Rough door-to-door speeds in city traffic, in metres a second along the road.
_USUAL_SPEEDS_MPS = {
    1.4: "foot onfoot walk walker walking pedestrian apie",
    4.0: "bicycle bike biker cycle cycling cyclist pushbike cargobike bicicleta bici velo fahrrad",
    5.0: "ebike ebicycle electricbike electricbicycle pedelec escooter electricscooter",
    6.5: "car auto automobile driving van truck carro coche voiture",
    7.0: "motorcycle motorbike moto motoboy motocicleta motorrad moped scooter twowheeler",
}
_BY_NAME = {name: speed_mps for speed_mps, names in _USUAL_SPEEDS_MPS.items() for name in names.split()}


class ShiftReader:
    def __init__(self, table: Table, options: ImportOptions, first_order_s: int, last_order_s: int) -> None:
        self._table = table
        self._options = options
        self._first_order_s = first_order_s
        if options.day is None and last_order_s - first_order_s < DAY_S:
            options = replace(options, day=datetime.fromtimestamp(first_order_s, options.timezone).date())
        self._position = PointReader(table, "position")
        start, self._end = table.time_columns("starts_at", "date"), table.time_columns("ends_at", "end_date")
        self._timeline = Timeline(table, [start, self._end], options)
        self._has_starts = start.time in table.columns
        self._rows_by_start: dict[tuple[str, str, float], int] = {}
        self._vehicle_speeds: dict[str, float | None] = {}

    def read_all(self) -> list[DriverLocation]:
        report = self._table.report
        _refuse_speed_without_unit(self._table)
        if not self._has_starts:
            report.note("no start of shift: drivers start with the first order")
        if self._end.time not in self._table.columns:
            report.note("no end of shift: drivers work until after the last order")
        shifts = []
        for row in self._table.rows:
            with report.row(row.number):
                shifts.append(self._read(row))
        if self._vehicle_speeds:
            used = sorted(self._vehicle_speeds.items())
            speeds = (f"{name} {speed or 'unknown (the setting speed_mps)'}" for name, speed in used)
            report.note(f"metres a second by vehicle: {', '.join(speeds)}; --vehicle-speed NAME=MPS changes one")
        return sorted(shifts, key=lambda shift: shift.ts)

    def _read(self, row: Row) -> DriverLocation:
        cells = row.cells
        driver_id = self._table.read_id(row, "driver_id")
        starts_at, ends_at = self._read_hours(row)
        vehicle = (cells.get("vehicle") or cells.get("speed", "")).casefold()
        shift = DriverLocation(
            ts=starts_at,
            zone=read_id(cells.get("zone", self._options.zone)),
            driver_id=driver_id,
            position=self._position.read(cells),
            restaurant_id=read_id(cells.get("restaurant_id", "")) or None,
            capacity=read_count("capacity", cells["capacity"]) if "capacity" in cells else None,
            speed_mps=self._read_speed(cells, vehicle),
            shift_ends_at=ends_at,
            vehicle=vehicle or None,
        )
        check_event(shift)
        first_row = self._rows_by_start.setdefault((shift.zone, driver_id, starts_at), row.number)
        if first_row != row.number:
            raise BadRow("repeated shift", f"driver {shown(driver_id)} starts at the same time in row {first_row}")
        return shift

    def _read_hours(self, row: Row) -> tuple[int, int | None]:
        starts_at = self._timeline.first(row) if self._has_starts else self._first_order_s
        ends_at = self._timeline.later(row, self._end, starts_at, lead_s=0)
        if ends_at == starts_at:
            raise BadRow("shift of zero length", "it starts and ends at the same time")
        if ends_at is not None and ends_at < starts_at:
            raise BadRow("shift of negative length", "it ends before it starts")
        return starts_at, ends_at

    def _read_speed(self, cells: Mapping[str, str], vehicle: str) -> float | None:
        for field, factor in _MPS_PER_UNIT.items():
            if field in cells:
                return round(read_number(field, cells[field]) * factor, 3)
        if not vehicle:
            return None
        speed_mps = self._options.vehicle_speeds_mps.get(vehicle) or usual_speed_mps(vehicle)
        return self._vehicle_speeds.setdefault(vehicle, speed_mps)


def _refuse_speed_without_unit(table: Table) -> None:
    for number, text in table.values("speed"):
        if to_number(text) is not None:
            header = table.header[table.columns["speed"]]
            raise UsageError(
                f"{table.report.file_name}: the speed {shown(text)} in row {number} has no unit; "
                f"give --column speed_kmh={header!r}, or speed_mps or speed_mph"
            )


def usual_speed_mps(vehicle: str) -> float | None:
    return _BY_NAME.get(squash(vehicle))
