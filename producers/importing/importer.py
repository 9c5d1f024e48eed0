"""From the files to the log."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from dispatcher.errors import UsageError
from dispatcher.events.inputs import DriverLocation, OrderCreated
from dispatcher.geometry import metres
from dispatcher.textfiles import display_name
from producers.importing.columns import share_out
from producers.importing.csv_table import read_table
from producers.importing.fields import ORDER_FIELDS, SHIFT_FIELDS
from producers.importing.file_report import FileReport
from producers.importing.heartbeats import driver_tracks
from producers.importing.import_options import ImportOptions
from producers.importing.order_rows import OrderReader
from producers.importing.shift_rows import ShiftReader

_ONE_CITY_M = 200_000


@dataclass(frozen=True)
class Imported:
    orders: Sequence[OrderCreated]
    shifts: Sequence[DriverLocation]
    skipped_rows: int

    def events(self) -> Iterator[OrderCreated | DriverLocation]:
        """The log, by time."""
        return heapq.merge(*driver_tracks(self.shifts, self.orders), self.orders, key=lambda event: event.ts)


def import_files(
    orders_path: Path, drivers_path: Path | None, options: ImportOptions, tell: Callable[[str], None]
) -> Imported:
    """Reads both files. `tell` gets the mapping, each skipped row and the totals, line by line."""
    order_columns, shift_columns = share_out(options.columns)
    if shift_columns and drivers_path is None:
        raise UsageError(f"--column: {min(shift_columns)} is a field of the drivers' file, and there is no --drivers")
    report = FileReport(display_name(orders_path), tell)
    reader = OrderReader(read_table(orders_path, ORDER_FIELDS, order_columns, options.encoding, report), options)
    orders = reader.read_all()
    _close(report, "order")
    _tell_extent(orders, options, report)
    if drivers_path is None:
        tell("no --drivers file: `simulate` and `compare` make up a fleet (--fleet N), and `replay` has no drivers")
        return Imported(orders, [], report.skipped.total())

    shift_report = FileReport(display_name(drivers_path), tell)
    table = read_table(drivers_path, SHIFT_FIELDS, shift_columns, options.encoding, shift_report)
    options = replace(options, usual_day_first=reader.timeline.day_first)
    shifts = ShiftReader(table, options, int(orders[0].ts), int(orders[-1].ts)).read_all()
    _close(shift_report, "shift")
    _check_match(orders, shifts, shift_report)
    return Imported(orders, shifts, report.skipped.total() + shift_report.skipped.total())


def _close(report: FileReport, what: str) -> None:
    report.tell_totals()
    if not report.imported:
        raise UsageError(f"{report.file_name}: no {what} could be imported")


def _tell_extent(orders: Sequence[OrderCreated], options: ImportOptions, report: FileReport) -> None:
    first, last = (datetime.fromtimestamp(orders[end].ts, options.timezone) for end in (0, -1))
    report.note(f"orders from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}, {options.timezone}")
    anchors = {order.zone: order.pickup for order in orders}
    if (spread_m := max(metres(anchors[order.zone], order.pickup) for order in orders)) > _ONE_CITY_M:
        report.note(f"one zone spans {spread_m / 1000:,.0f} km; if a column names the city, give --column zone=HEADER")


def _check_match(orders: Sequence[OrderCreated], shifts: Sequence[DriverLocation], report: FileReport) -> None:
    if orders[0].pickup.is_geographic != shifts[0].position.is_geographic:
        raise UsageError(f"{report.file_name}: one file has latitude and longitude, and the other x and y in metres")
    if unserved := sorted({order.zone for order in orders} - {shift.zone for shift in shifts}):
        report.note(f"no driver works in the orders' zone {', '.join(unserved[:5])}; see --column drivers.zone=HEADER")
    ends = (shift.shift_ends_at for shift in shifts)
    if shifts[0].ts > orders[-1].ts or all(isinstance(end, int) and end < orders[0].ts for end in ends):
        report.note("no shift overlaps the orders; check the dates, --date and --timezone")
