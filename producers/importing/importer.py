"""From the files to the log."""

import heapq
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo
from pathlib import Path

import msgspec

from dispatcher.errors import UsageError
from dispatcher.events.control import LOG_VERSION, LogHeader, Provenance
from dispatcher.events.inputs import DEFAULT_ZONE, DriverLocation, InputEvent, OrderCreated
from dispatcher.settings import Settings
from dispatcher.textfiles import display_name
from producers.importing.actuals import PastOrder
from producers.importing.cities import split_cities
from producers.importing.columns import share_out
from producers.importing.fields import ORDER_FIELDS, SHIFT_FIELDS
from producers.importing.file_report import FileReport
from producers.importing.heartbeats import TIMEOUTS, driver_tracks
from producers.importing.import_options import ImportOptions
from producers.importing.order_rows import OrderReader
from producers.importing.pooling import gather_in_pool, note_shared_couriers
from producers.importing.reconstruction import Reconstruction
from producers.importing.restaurants import read_restaurants
from producers.importing.shift_rows import ShiftReader
from producers.importing.table import read_table
from producers.importing.time_cells import DAY_S

Tell = Callable[[str], None]


@dataclass(frozen=True)
class Imported:
    # None where there is nothing to say.
    header: LogHeader | None
    past_orders: Sequence[PastOrder]
    shifts: Sequence[DriverLocation]
    skipped_rows: int

    @property
    def orders(self) -> list[OrderCreated]:
        return [order.created for order in self.past_orders]

    def events(self) -> Iterator[InputEvent]:
        """The log after its header, by time."""
        of_orders = sorted((event for order in self.past_orders for event in order.events()), key=lambda each: each.ts)
        return heapq.merge(*driver_tracks(self.shifts, self.orders), of_orders, key=lambda event: event.ts)


def import_files(
    orders_path: Path,
    drivers_path: Path | None,
    options: ImportOptions,
    tell: Tell,
    restaurants_path: Path | None = None,
) -> Imported:
    """Reads the files. `tell` gets the mapping, each skipped row, the totals and the assumptions, line by line."""
    columns = share_out(options.columns)
    for name, path in (("drivers", drivers_path), ("restaurants", restaurants_path)):
        if columns[name] and path is None:
            raise UsageError(f"--column: {min(columns[name])} is a field of the {name}' file, and there is no --{name}")
    reports = [report := FileReport(display_name(orders_path), tell)]
    table = read_table(orders_path, ORDER_FIELDS, columns["orders"], options.encoding, report)
    restaurants = None
    if restaurants_path:
        reports.append(FileReport(display_name(restaurants_path), tell))
        restaurants = read_restaurants(restaurants_path, table, columns["restaurants"], options, reports[-1])
        _close(reports[-1], "restaurant")
    reader = OrderReader(table, options, restaurants)
    orders = reader.read_all()
    _close(report, f"order of {options.only_day}" if options.only_day else "order")
    _tell_extent(orders, reader.timeline.timezone, report)
    zones = [order.created.zone for order in orders]
    if options.pool is not None:
        gather_in_pool(orders, options.pool)
    elif "zone" not in table.columns and options.zone == DEFAULT_ZONE:
        split_cities(orders, report)
    else:
        note_shared_couriers(orders, report)

    roster, shifts = None, []
    if drivers_path:
        reports.append(FileReport(display_name(drivers_path), tell))
        options = replace(options, usual_day_first=reader.timeline.day_first, timezone=reader.timeline.timezone)
        shift_table = read_table(drivers_path, SHIFT_FIELDS, columns["drivers"], options.encoding, reports[-1])
        roster = ShiftReader(shift_table, options, orders)
        shifts = roster.read_all()
        _close(reports[-1], "shift")
        _check_match([order.created for order in orders], shifts, reports[-1])
    if "size" not in columns["orders"]:
        _drop_impossible_sizes(orders, shifts, report)
    day = _reconstruct(orders, shifts, roster, options, tell)
    settings: dict[str, object] = {**day.settings, **(TIMEOUTS if day.shifts else {})}
    if options.pool:
        settings["pool"] = options.pool
        for order, zone in zip(orders, zones, strict=True):
            order.created = msgspec.structs.replace(order.created, zone=zone)
    header = _header(day.provenance(str(reader.timeline.timezone)), settings)
    return Imported(header, orders, day.shifts, sum(each.skipped.total() for each in reports))


def _reconstruct(
    orders: list[PastOrder],
    shifts: list[DriverLocation],
    roster: ShiftReader | None,
    options: ImportOptions,
    tell: Tell,
) -> Reconstruction:
    day = Reconstruction(orders, shifts)
    if roster:
        day.assumptions += roster.assumptions
    else:
        day.take_shifts_from_work()
    if options.fit:
        day.fit(roster.stated_speeds if roster else ())
    for assumption in day.assumptions:
        tell(assumption)
    if not day.shifts:
        tell("no --drivers file: `simulate` and `compare` make up a fleet (--fleet N), and `replay` has no drivers")
    return day


def _header(provenance: Provenance, settings: Mapping[str, object]) -> LogHeader | None:
    if not settings and provenance == Provenance():
        return None
    return LogHeader(version=LOG_VERSION, settings=dict(settings), imported=provenance)


def _close(report: FileReport, what: str) -> None:
    report.tell_totals()
    if not report.imported:
        raise UsageError(f"{report.file_name}: no {what} could be imported")


def _tell_extent(orders: Sequence[PastOrder], timezone: tzinfo, report: FileReport) -> None:
    first, last = (datetime.fromtimestamp(orders[end].created.ts, timezone) for end in (0, -1))
    hint = "; --day YYYY-MM-DD picks one day" if (last - first).total_seconds() > DAY_S else ""
    report.note(f"orders from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}, {timezone}{hint}")


def _drop_impossible_sizes(orders: Sequence[PastOrder], shifts: Sequence[DriverLocation], report: FileReport) -> None:
    """Such a size is likelier a pizza's inches than a load, and would leave the order undelivered."""
    usual = Settings().capacity
    largest = max((shift.capacity or usual for shift in shifts), default=usual)
    too_large = [order for order in orders if order.created.size > largest]
    for order in too_large:
        order.created = msgspec.structs.replace(order.created, size=1)
    if too_large:
        report.note(
            f"warning: {len(too_large)} of the orders have a size that no bag holds (over {largest}), and count as 1; "
            "if it is a load, name its column with --column size=HEADER"
        )


def _check_match(orders: Sequence[OrderCreated], shifts: Sequence[DriverLocation], report: FileReport) -> None:
    if unserved := sorted({order.zone for order in orders} - {shift.zone for shift in shifts}):
        report.note(f"no driver works in the orders' zone {', '.join(unserved[:5])}; see --column drivers.zone=HEADER")
    ends = (shift.shift_ends_at for shift in shifts)
    if shifts[0].ts > orders[-1].ts or all(isinstance(end, int) and end < orders[0].ts for end in ends):
        report.note("no shift overlaps the orders; check the dates, --date and --timezone")
    held = {skill for shift in shifts for skill in shift.skills or ()}
    if lacking := sorted({skill for order in orders for skill in order.skills} - held):
        report.note(f"no driver has the orders' skill {', '.join(lacking[:5])}; see --column drivers.skills=HEADER")
