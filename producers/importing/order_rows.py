"""Rows of orders as `order_created` events, each with what became of it."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime

from msgspec.structs import replace

from dispatcher.events.inputs import OrderCreated
from dispatcher.geometry import Point, metres
from dispatcher.settings import Settings
from producers.importing.actuals import ACTUAL_TIMES, ActualsReader, PastOrder
from producers.importing.cells import read_count, read_id, read_names, shown, to_flag, to_number
from producers.importing.fields import Names
from producers.importing.file_report import BadRow, check_event
from producers.importing.import_options import ImportOptions
from producers.importing.later_times import Durations, LaterTime
from producers.importing.points import PointReader
from producers.importing.table import Row, Table, TimeColumns
from producers.importing.time_columns import Timeline

_MAX_TRIP_M = Settings().max_trip_m
# An order that reached dispatch this long after its placement is a pre-order, with or without a column that says so.
_PREORDER_LEAD_S = 30 * 60
# A pre-order with no other times may arrive this long before its promise.
_PREORDER_WINDOW_S = 15 * 60
_PRIORITIES = {"low": 0, "normal": 0, "standard": 0, "medium": 25, "high": 50, "express": 50, "urgent": 100}
_DEFAULTS = {
    ("order_id",): "no order id: each order is named after its row",
    ("restaurant_id",): "no restaurant id: orders with the same pickup point share a restaurant",
    ("ready_at", "ready_date", "ready_minutes", "picked_up_at", "delivered_at", "delivered_minutes"): (
        "no ready time: an order is ready when it is placed"
    ),
    ("promised_at", "promised_date", "promised_minutes"): "no promised time: the setting default_promise_s applies",
}


class OrderReader:
    def __init__(self, table: Table, options: ImportOptions, restaurants: Mapping[str, Point] | None = None) -> None:
        self._table, self._options = table, options
        self._restaurants, self._restaurant_names = restaurants or {}, Names(restaurants or ())
        has_pickups = not PointReader.absent(table, "pickup")
        self._pickup = PointReader(table, "pickup", options.lon_first) if has_pickups else None
        placed = table.time_columns("placed_at", "date")
        self._require_columns(placed)
        self._dropoff = PointReader(table, "dropoff", options.lon_first)
        if self._pickup and self._pickup.is_geographic != self._dropoff.is_geographic:
            name = "dropoff" if self._pickup.is_geographic else "pickup"
            raise table.lacking(f"the {name} in degrees, as the other point is", f"{name}_lat", f"{name}_lon")
        ready, promised = (table.time_columns(f"{name}_at", f"{name}_date") for name in ("ready", "promised"))
        earliest, released = TimeColumns("deliver_after", ""), TimeColumns("released_at", "")
        self.timeline = Timeline(table, [placed, ready, promised, earliest, released, *ACTUAL_TIMES], options)
        self.timeline.follow_midnight()
        self._ready = LaterTime(table, self.timeline, ready, "ready_minutes")
        self._promised = LaterTime(table, self.timeline, promised, "promised_minutes")
        self._earliest, self._released = (LaterTime(table, self.timeline, each) for each in (earliest, released))
        self._max_ride = Durations(table, "max_ride")
        self._actuals = ActualsReader(table, self.timeline)
        self._orders: dict[tuple[str, str], tuple[int, PastOrder]] = {}
        self._remarks: Counter[str] = Counter()

    def read_all(self) -> list[PastOrder]:
        """The orders by time, with the file's sequence among equals."""
        report = self._table.report
        for fields, text in _DEFAULTS.items():
            if self._table.columns.keys().isdisjoint(fields):
                report.note(text)
        rows = [row for row in self._table.rows if not self._is_of_another_day(row)]
        if others := len(self._table.rows) - len(rows):
            report.note(f"--day leaves out {others:,} rows of other days")
        for row in rows:
            with report.row(row.number):
                self._read(row)
        self.timeline.unset.tell_totals()
        self._actuals.tell_totals()
        for remark, count in (+self._remarks).items():
            report.note(remark.format(f"{count} of the orders"))
        return sorted((order for _, order in self._orders.values()), key=lambda order: order.created.ts)

    def _require_columns(self, placed: TimeColumns) -> None:
        table, lacks = self._table, []
        if not self._pickup and not self._restaurants:
            what = "the pickup's coordinates (addresses are not looked up; --restaurants joins a file of them)"
            lacks.append((what, PointReader.absent(table, "pickup")))
        if absent := PointReader.absent(table, "dropoff"):
            lacks.append(("the dropoff's coordinates (addresses are not looked up)", absent))
        if placed.time not in table.columns:
            lacks.append(("the time at which an order was placed", ["placed_at"]))
        table.require(lacks)

    def _is_of_another_day(self, row: Row) -> bool:
        """A row with no readable time may be of this day, so it is reported."""
        options = self._options
        with suppress(BadRow):
            if options.only_day:
                placed_at = self.timeline.first(row)
                counted_at = (self._late_release(row, placed_at) or placed_at) - (options.day_starts_s or 0)
                return datetime.fromtimestamp(counted_at, self.timeline.timezone).date() != options.only_day
        return False

    def _read(self, row: Row) -> None:
        order_id = self._table.read_id(row, "order_id")
        try:
            placed_at = self.timeline.first(row)
            self._keep(row, self._actuals.read(row, self._read_order(row, order_id, placed_at), placed_at))
        except BadRow as problem:
            raise BadRow(problem.cause, f"{problem.detail} (order {shown(order_id)})") from None

    def _keep(self, row: Row, order: PastOrder) -> None:
        """An export may have a row for each offer of an order. All but one of them were declined."""
        created = order.created
        first_row, first = self._orders.setdefault((created.zone, created.order_id), (row.number, order))
        if first is order:
            if 0 < (created.promised_at or 0) < (created.ready_at or created.ts):
                self._remarks["due before they are ready, and kept: {}; they will be late"] += 1
            return
        declined, taken = (order, first) if first.delivered_at or not order.courier_id else (first, order)
        if declined.courier_id not in (None, taken.courier_id) and not declined.delivered_at:
            declined.rejections.append((declined.courier_id or "", declined.assigned_at or int(created.ts)))
        elif declined.courier_id or "accepted" not in row.cells:
            raise BadRow("repeated id", f"first seen in row {first_row}")
        taken.rejections = sorted({*taken.rejections, *declined.rejections})
        self._orders[created.zone, created.order_id] = (first_row, taken)
        self._remarks["further rows were declined offers for {}"] += len(taken.rejections) == 1

    def _read_order(self, row: Row, order_id: str, placed_at: int) -> OrderCreated:
        cells = row.cells
        pickup, dropoff = self._read_pickup(cells), self._dropoff.read(cells)
        if pickup.is_geographic != dropoff.is_geographic:
            raise BadRow("impossible position", "one point is in degrees, and the other in metres")
        order = OrderCreated(
            ts=placed_at,
            zone=read_id(cells.get("zone", self._options.zone)),
            order_id=order_id,
            restaurant_id=read_id(cells.get("restaurant_id", "")) or _restaurant_at(pickup),
            pickup=pickup,
            dropoff=dropoff,
            ready_at=self._read_ready(row, placed_at),
            promised_at=self._promised.read(row, placed_at),
            size=self._read_size(cells.get("size", "1")),
            deliver_after=self._earliest.read(row, placed_at),
            skills=read_names(cells.get("skills", "").casefold()),
            priority=self._read_priority(cells.get("priority", "0")),
            max_ride_s=self._max_ride.seconds(row) or None,
        )
        order = self._as_preorder(row, order, placed_at)
        if order.promised_at and order.promised_at < order.ts:
            self._remarks["promised before they were placed, and so due at once: {}; check --timezone"] += 1
            order = replace(order, promised_at=int(order.ts))
        check_event(order)
        if (trip_m := metres(pickup, dropoff)) > _MAX_TRIP_M:
            raise BadRow("trip too long", f"{trip_m / 1000:,.0f} km; a coordinate is swapped or has the wrong sign")
        return order

    def _read_pickup(self, cells: Mapping[str, str]) -> Point:
        name = read_id(cells.get("restaurant_id", ""))
        listed = self._restaurants.get(self._restaurant_names.match(name))
        if self._pickup and (listed is None or self._pickup.is_in(cells)):
            return self._pickup.read(cells)
        if listed is None:
            raise BadRow("unknown restaurant", f"--restaurants has no {shown(name)}")
        return listed

    def _read_ready(self, row: Row, placed_at: int) -> int | None:
        try:
            return self._ready.read(row, placed_at)
        except BadRow as problem:
            if problem.cause != "unreadable number":
                raise
        self._remarks["a cooking time that is no duration is left out: {}"] += 1
        return None

    def _read_size(self, text: str) -> int:
        if to_number(text) is None:
            self._remarks["a size that is no number counts as 1: {}"] += 1
            return 1
        return read_count("size", text)

    def _read_priority(self, text: str) -> int:
        if (number := to_number(text)) is not None:
            self._remarks["a priority is kept between 0 and 100: {}"] += not 0 <= number <= 100
            return round(min(100, max(0, number)))
        if (flag := to_flag(text)) is not None:
            return _PRIORITIES["high"] * flag
        if text.casefold() not in _PRIORITIES:
            self._remarks["a priority that is no number or known word counts as 0: {}"] += 1
        return _PRIORITIES.get(text.casefold(), 0)

    def _late_release(self, row: Row, placed_at: int) -> int | None:
        released_at = self._released.read(row, placed_at) or placed_at
        lead_s = 0 if to_flag(row.cells.get("preorder", "")) else _PREORDER_LEAD_S
        return released_at if released_at - placed_at > lead_s else None

    def _as_preorder(self, row: Row, order: OrderCreated, placed_at: int) -> OrderCreated:
        """It enters the log when it reached dispatch. Its `deliver_after` keeps it out of click-to-door."""
        if released_at := self._late_release(row, placed_at):
            self._remarks["pre-orders enter the log when they were released to dispatch: {}"] += 1
            return replace(order, ts=released_at, deliver_after=order.deliver_after or released_at)
        if to_flag(row.cells.get("preorder", "")) and order.deliver_after is None:
            self._remarks["pre-orders arrive once ready, or else from 15 minutes before their promise: {}"] += 1
            earliest = order.ready_at or (order.promised_at or 0) - _PREORDER_WINDOW_S
            return replace(order, deliver_after=max(placed_at, earliest))
        return order


def _restaurant_at(pickup: Point) -> str:
    """Points within about a metre are one restaurant."""
    return f"{pickup.lat:.5f},{pickup.lon:.5f}" if pickup.is_geographic else f"{pickup.x:.0f},{pickup.y:.0f}"
