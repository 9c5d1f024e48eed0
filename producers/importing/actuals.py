"""What an export says became of each order: its courier, its pickup and delivery, or its cancellation."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from dispatcher.events.inputs import (
    OrderAccepted,
    OrderCancelled,
    OrderChange,
    OrderCreated,
    OrderDelivered,
    OrderPickedUp,
    OrderRejected,
)
from dispatcher.values import MAX_ID_LENGTH
from producers.importing.cells import read_id, shown, to_flag
from producers.importing.file_report import BadRow
from producers.importing.later_times import LaterTime
from producers.importing.statuses import Outcome, read_status
from producers.importing.table import Row, Table, TimeColumns
from producers.importing.time_columns import Timeline

ACTUAL_TIMES = [
    TimeColumns(f"{name}_at", f"{name}_date") for name in ("assigned", "picked_up", "delivered", "cancelled")
]

_MOST_NOTES = 10


@dataclass(kw_only=True)
class PastOrder:
    created: OrderCreated
    courier_id: str | None = None
    assigned_at: int | None = None
    picked_up_at: int | None = None
    delivered_at: int | None = None
    cancelled_at: int | None = None
    # Who declined it, and when.
    rejections: list[tuple[str, int]] = field(default_factory=list)

    def events(self) -> Iterator[OrderCreated | OrderChange]:
        ts, zone, order_id = self.created.ts, self.created.zone, self.created.order_id
        yield self.created
        for courier_id, at in self.rejections:
            yield OrderRejected(ts=at, zone=zone, order_id=order_id, driver_id=courier_id)
        if self.courier_id:
            yield OrderAccepted(ts=self.assigned_at or ts, zone=zone, order_id=order_id, driver_id=self.courier_id)
        if self.picked_up_at:
            yield OrderPickedUp(ts=self.picked_up_at, zone=zone, order_id=order_id)
        if self.delivered_at:
            yield OrderDelivered(ts=self.delivered_at, zone=zone, order_id=order_id)
        if self.cancelled_at:
            yield OrderCancelled(ts=self.cancelled_at, zone=zone, order_id=order_id)


class ActualsReader:
    """A fault in these columns costs the order that fact alone, since it can be simulated without it."""

    def __init__(self, table: Table, timeline: Timeline) -> None:
        self._table = table
        self._times = {
            columns.time: LaterTime(table, timeline, columns, columns.time.replace("_at", "_minutes"))
            for columns in ACTUAL_TIMES
        }
        self._faults = 0
        self._statuses: dict[str, Outcome] = {}

    def read(self, row: Row, created: OrderCreated, placed_at: int) -> PastOrder:
        assigned_at, picked_up_at, delivered_at, cancelled_at = (
            self._time(row, name, placed_at, created.ts) for name in self._times
        )
        courier_id = read_id(row.cells.get("courier_id", ""))[:MAX_ID_LENGTH] or None
        if to_flag(row.cells.get("accepted", "")) is False:
            rejections = [(courier_id, assigned_at or int(created.ts))] if courier_id else []
            return PastOrder(created=created, rejections=rejections)
        outcome = read_status(status := row.cells.get("status", ""))
        if status:
            self._statuses[status] = outcome
        if outcome is Outcome.NOT_DELIVERED or (outcome is Outcome.REFUNDED and not delivered_at):
            # Many systems stamp the delivery's column whenever an order closes.
            cancelled_at, delivered_at = cancelled_at or delivered_at or int(created.ts), None
        elif outcome is Outcome.OPEN:
            delivered_at = None
        elif delivered_at == placed_at:
            self._note_fault(row, "the delivery took no time")
            delivered_at = None
        if picked_up_at and delivered_at and picked_up_at > delivered_at:
            self._note_fault(row, "picked_up_at is after the delivery")
            picked_up_at = None
        return PastOrder(
            created=created,
            courier_id=courier_id,
            assigned_at=assigned_at,
            picked_up_at=picked_up_at,
            delivered_at=delivered_at,
            cancelled_at=None if delivered_at else cancelled_at,
        )

    def tell_totals(self) -> None:
        report = self._table.report
        if self._faults > _MOST_NOTES:
            report.note(f"{self._faults} actual times in all are left out")
        for outcome in Outcome:
            if statuses := [shown(status) for status, read in self._statuses.items() if read is outcome]:
                more = f" or one of {len(statuses) - _MOST_NOTES} more" if len(statuses) > _MOST_NOTES else ""
                report.note(f"an order is {outcome.value}, with the status {', '.join(statuses[:_MOST_NOTES])}{more}")

    def _time(self, row: Row, name: str, placed_at: int, earliest: float) -> int | None:
        try:
            instant = self._times[name].read(row, placed_at)
        except BadRow as problem:
            self._note_fault(row, problem.detail)
            return None
        if instant is not None and instant < earliest:
            self._note_fault(row, f"{name} is before the order")
            return None
        return instant

    def _note_fault(self, row: Row, fault: str) -> None:
        self._faults += 1
        if self._faults <= _MOST_NOTES:
            self._table.report.note(f"a time in row {row.number} is left out: {fault}")
