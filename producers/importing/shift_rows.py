"""Rows of shifts as the `driver_location` events that start them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

from dispatcher.errors import UsageError
from dispatcher.events.inputs import DEFAULT_ZONE, DriverLocation
from producers.importing.actuals import PastOrder
from producers.importing.cells import read_count, read_id, read_names, read_number, shown, to_flag, to_number
from producers.importing.fields import squash
from producers.importing.file_report import BadRow, check_event
from producers.importing.import_options import ImportOptions
from producers.importing.points import PointReader
from producers.importing.table import Row, Table
from producers.importing.time_cells import DAY_S
from producers.importing.time_columns import Timeline
from producers.importing.work import Courier
from producers.importing.workplaces import Workplaces

_MPS_PER_UNIT = {"speed_mps": 1.0, "speed_kmh": 1 / 3.6, "speed_mph": 0.44704}
_METRES_PER_UNIT = {"max_trip_m": 1, "max_trip_km": 1000}
# A shift that starts this soon after the last order may still deliver it.
_LAST_DELIVERY_S = 3600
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
    def __init__(self, table: Table, options: ImportOptions, orders: Sequence[PastOrder]) -> None:
        self._table = table
        self._options = options
        self._first_order_s, self._last_order_s = int(orders[0].created.ts), int(orders[-1].created.ts)
        if options.day is None and self._last_order_s - self._first_order_s < DAY_S:
            options = replace(options, day=datetime.fromtimestamp(self._first_order_s, options.timezone).date())
        absent = PointReader.absent(table, "position")
        if len(absent) == 1:
            raise table.lacking("the position's other coordinate", *absent)
        self._position = None if absent else PointReader(table, "position", options.lon_first)
        if self._position and self._position.is_geographic != orders[0].created.pickup.is_geographic:
            raise UsageError(
                f"{table.report.file_name}: one file has latitude and longitude, and the other x and y in metres"
            )
        start, self._end = table.time_columns("starts_at", "date"), table.time_columns("ends_at", "end_date")
        self._has_starts = start.time in table.columns
        if not (self._position or self._has_starts or "driver_id" in table.columns):
            raise table.lacking("a driver, a start of shift or a position", "driver_id", "starts_at")
        self._timeline = Timeline(table, [start, self._end], options)
        self._places = Workplaces(orders)
        self._rows_by_start: dict[tuple[str, str, float], int] = {}
        self._vehicle_speeds: dict[str, float | None] = {}
        # The drivers whose speed is no guess of ours.
        self.stated_speeds: set[Courier] = set()
        self.assumptions = ["The roster has no positions, so drivers start at restaurants."] if absent else []

    def read_all(self) -> list[DriverLocation]:
        report = self._table.report
        _refuse_speed_without_unit(self._table)
        if not self._has_starts:
            report.note("no start of shift: drivers start with the first order")
        if self._end.time not in self._table.columns:
            report.note("no end of shift: drivers work until after the last order")
        rows = [row for row in self._table.rows if not self._is_of_another_day(row)]
        if others := len(self._table.rows) - len(rows):
            report.note(f"--day leaves out {others:,} rows of other days")
        shifts = []
        for row in rows:
            with report.row(row.number):
                shifts.append(self._read(row))
        self._timeline.unset.tell_totals()
        if self._vehicle_speeds:
            used = sorted(self._vehicle_speeds.items())
            speeds = (f"{name} {speed or 'unknown (the setting speed_mps)'}" for name, speed in used)
            report.note(f"metres a second by vehicle: {', '.join(speeds)}; --vehicle-speed NAME=MPS changes one")
        named = {shift.restaurant_id for shift in shifts if shift.restaurant_id}
        if idle := sorted(name for name in named if name not in self._places.restaurants):
            report.note(f"no order comes from {', '.join(map(shown, idle[:5]))}, so its own drivers will stand idle")
        return sorted(shifts, key=lambda shift: shift.ts)

    def _is_of_another_day(self, row: Row) -> bool:
        with suppress(BadRow):
            if self._options.only_day:
                starts_at, ends_at = self._read_hours(row)
                is_over = (ends_at or starts_at + DAY_S) < self._first_order_s
                return is_over or starts_at > self._last_order_s + _LAST_DELIVERY_S
        return False

    def _read(self, row: Row) -> DriverLocation:
        cells, places = row.cells, self._places
        driver_id = places.couriers.match(self._table.read_id(row, "driver_id"))
        starts_at, ends_at = self._read_hours(row)
        vehicle = (cells.get("vehicle") or cells.get("speed", "")).casefold()
        restaurant_id = places.restaurants.match(read_id(cells.get("restaurant_id", ""))) or None
        chain = tuple(map(places.restaurants.match, read_names(cells.get("restaurant_ids", ""))))
        zone = places.zones.match(read_id(cells["zone"])) if "zone" in cells else None
        if self._position:
            position = self._position.read(cells)
            zone = zone or (places.zone_near(position) if self._is_split else self._options.zone)
        else:
            first = places.first_order(driver_id, restaurant_id or next(iter(chain), None), zone)
            position, zone = first.pickup, zone or first.zone
        zone = self._options.pool or zone
        shift = DriverLocation(
            ts=starts_at,
            zone=zone,
            driver_id=driver_id,
            position=position,
            restaurant_id=restaurant_id,
            capacity=read_count("capacity", cells["capacity"]) if "capacity" in cells else None,
            speed_mps=self._read_speed(cells, vehicle),
            shift_ends_at=ends_at,
            vehicle=vehicle or None,
            **self._read_limits(cells, chain),
        )
        check_event(shift)
        first_row = self._rows_by_start.setdefault((shift.zone, driver_id, starts_at), row.number)
        if first_row != row.number:
            raise BadRow("repeated shift", f"driver {shown(driver_id)} starts at the same time in row {first_row}")
        if vehicle in self._options.vehicle_speeds_mps or not cells.keys().isdisjoint(_MPS_PER_UNIT):
            self.stated_speeds.add((zone, driver_id))
        return shift

    @property
    def _is_split(self) -> bool:
        """Whether the orders have zones that the roster cannot have meant by naming none."""
        return self._options.zone == DEFAULT_ZONE and DEFAULT_ZONE not in self._places.zones

    def _read_limits(self, cells: Mapping[str, str], chain: tuple[str, ...]) -> dict[str, Any]:
        """An empty cell clears what the driver's last shift set, and a field without a column is not sent."""
        trips_m = (read_number(name, cells[name]) * unit for name, unit in _METRES_PER_UNIT.items() if name in cells)
        limits = {
            "skills": read_names(cells.get("skills", "").casefold()),
            "restaurant_ids": chain,
            "max_trip_m": next(trips_m, None),
            "paused": to_flag(cells.get("paused", "")),
        }
        given = {name.replace("_km", "_m") for name in self._table.columns}
        return {name: value or None for name, value in limits.items() if name in given}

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
