"""Rows of orders as `order_created` events."""

from dispatcher.events.inputs import OrderCreated
from dispatcher.geometry import Point, metres
from dispatcher.settings import Settings
from producers.importing.cells import read_count, read_id, read_number, shown
from producers.importing.csv_table import Row, Table, TimeColumns
from producers.importing.file_report import BadRow, check_event
from producers.importing.import_options import ImportOptions
from producers.importing.points import PointReader
from producers.importing.time_columns import Timeline

# A clock time up to this long before the placement is taken as written, and not as tomorrow's.
_LEAD_S = 6 * 3600
_MAX_TRIP_M = Settings().max_trip_m
_MAX_MINUTES = 30 * 24 * 60
_DEFAULTS = {
    ("order_id",): "no order id: each order is named after its row",
    ("restaurant_id",): "no restaurant id: orders with the same pickup point share a restaurant",
    ("ready_at", "ready_date", "ready_minutes"): "no ready time: an order is ready when it is placed",
    ("promised_at", "promised_date", "promised_minutes"): "no promised time: the setting default_promise_s applies",
}


class OrderReader:
    def __init__(self, table: Table, options: ImportOptions) -> None:
        self._table = table
        self._zone = options.zone
        self._pickup, self._dropoff = PointReader(table, "pickup"), PointReader(table, "dropoff")
        if self._pickup.is_geographic != self._dropoff.is_geographic:
            name = "dropoff" if self._pickup.is_geographic else "pickup"
            raise table.lacking(f"the {name} in degrees, as the other point is", f"{name}_lat", f"{name}_lon")
        placed = table.time_columns("placed_at", "date")
        if placed.time not in table.columns:
            raise table.lacking("the time at which an order was placed", "placed_at")
        self._ready = table.time_columns("ready_at", "ready_date")
        self._promised = table.time_columns("promised_at", "promised_date")
        self.timeline = Timeline(table, [placed, self._ready, self._promised], options)
        self.timeline.follow_midnight()
        self._rows_by_id: dict[tuple[str, str], int] = {}

    def read_all(self) -> list[OrderCreated]:
        """The orders by time, with the file's sequence among equals."""
        report = self._table.report
        for fields, text in _DEFAULTS.items():
            if self._table.columns.keys().isdisjoint(fields):
                report.note(text)
        orders = []
        for row in self._table.rows:
            with report.row(row.number):
                orders.append(self._read(row))
        if overdue := sum(0 < (order.promised_at or 0) < (order.ready_at or order.ts) for order in orders):
            report.note(f"due before they are ready, and kept: {overdue} of the orders; they will be late")
        return sorted(orders, key=lambda order: order.ts)

    def _read(self, row: Row) -> OrderCreated:
        order_id = self._table.read_id(row, "order_id")
        try:
            return self._read_order(row, order_id)
        except BadRow as problem:
            raise BadRow(problem.cause, f"{problem.detail} (order {shown(order_id)})") from None

    def _read_order(self, row: Row, order_id: str) -> OrderCreated:
        cells = row.cells
        placed_at = self.timeline.first(row)
        pickup, dropoff = self._pickup.read(cells), self._dropoff.read(cells)
        order = OrderCreated(
            ts=placed_at,
            zone=read_id(cells.get("zone", self._zone)),
            order_id=order_id,
            restaurant_id=read_id(cells.get("restaurant_id", "")) or _restaurant_at(pickup),
            pickup=pickup,
            dropoff=dropoff,
            ready_at=self._later(row, self._ready, "ready_minutes", placed_at),
            promised_at=self._later(row, self._promised, "promised_minutes", placed_at),
            size=read_count("size", cells["size"]) if "size" in cells else 1,
        )
        check_event(order)
        if (trip_m := metres(pickup, dropoff)) > _MAX_TRIP_M:
            raise BadRow("trip too long", f"{trip_m / 1000:,.0f} km; a coordinate is swapped or has the wrong sign")
        first_row = self._rows_by_id.setdefault((order.zone, order_id), row.number)
        if first_row != row.number:
            raise BadRow("repeated id", f"first seen in row {first_row}")
        return order

    def _later(self, row: Row, columns: TimeColumns, minutes_field: str, placed_at: int) -> int | None:
        instant = self.timeline.later(row, columns, placed_at, _LEAD_S)
        if instant is not None or minutes_field not in row.cells:
            return instant
        minutes = read_number(minutes_field, row.cells[minutes_field])
        if not 0 <= minutes <= _MAX_MINUTES:
            raise BadRow("unreadable time", f"{minutes_field} is {minutes:g}")
        return placed_at + round(minutes * 60)


def _restaurant_at(pickup: Point) -> str:
    """Points within about a metre are one restaurant."""
    return f"{pickup.lat:.5f},{pickup.lon:.5f}" if pickup.is_geographic else f"{pickup.x:.0f},{pickup.y:.0f}"
