"""A zone's records, with the indexes that let a close touch only what has work in it."""

import heapq
from collections.abc import Iterator
from typing import Literal

from dispatcher.planning.model import Route
from dispatcher.settings import Settings
from dispatcher.zone.driver_table import DriverTable
from dispatcher.zone.records import DriverRecord, OrderRecord, Status, ZoneRecord
from dispatcher.zone.roster import Roster

Subject = Literal["order", "driver"]


class Ledger:
    def __init__(self, zone: str, settings: Settings, table: DriverTable) -> None:
        self.zone = zone
        self.settings = settings
        self.header = ZoneRecord()
        self.orders: dict[str, OrderRecord] = {}
        self.drivers = Roster(table, settings)

        # All that follows is derived from the records above.
        self.waiting: set[str] = set()
        self.unseen: set[str] = set()
        self.stranded: set[str] = set()
        self.busy: set[str] = set()
        self.orders_with_mail: set[str] = set()
        self.drivers_with_mail: set[str] = set()
        self._by_status = {"waiting": self.waiting, "unseen": self.unseen, "stranded": self.stranded}
        self._alarms: list[tuple[float, Subject, str]] = []

        # What the changelog has not seen yet.
        self.changed_orders: set[str] = set()
        self.header_changed = False

    def add_order(self, record: OrderRecord) -> None:
        self.orders[record.order_id] = record
        self.move(record, record.status, record.deadline)
        if record.inbox:
            self.orders_with_mail.add(record.order_id)

    def add_driver(self, driver: DriverRecord) -> None:
        self.drivers.add(driver)
        self.set_route(driver, driver.route)
        self.set_alarm(driver.last_heard_at + self.settings.forget_driver_s, "driver", driver.driver_id)
        if driver.inbox:
            self.drivers_with_mail.add(driver.driver_id)

    def forget_order(self, order_id: str) -> None:
        self.move(self.orders.pop(order_id), "finished")

    def forget_driver(self, driver_id: str) -> None:
        self.header.version_floor = max(self.header.version_floor, self.drivers.remove(driver_id).route_version)
        self.header_changed = True

    def move(self, record: OrderRecord, status: Status, deadline: int | None = None) -> None:
        if record.status in self._by_status:
            self._by_status[record.status].discard(record.order_id)
        if status in self._by_status:
            self._by_status[status].add(record.order_id)
        record.status, record.deadline = status, deadline
        if deadline is not None:
            self.set_alarm(deadline, "order", record.order_id)
        self.changed_orders.add(record.order_id)

    def set_route(self, driver: DriverRecord, route: Route) -> None:
        driver.route = route
        if route:
            self.busy.add(driver.driver_id)
        else:
            self.busy.discard(driver.driver_id)
        self.drivers.touch(driver)

    def set_alarm(self, at: float, subject: Subject, key: str) -> None:
        heapq.heappush(self._alarms, (at, subject, key))

    def alarms_due(self, now: int) -> Iterator[tuple[Subject, str]]:
        """An alarm is only a hint to look: the record's own deadline may have moved since."""
        while self._alarms and self._alarms[0][0] <= now:
            _, subject, key = heapq.heappop(self._alarms)
            yield subject, key

    @property
    def is_settled(self) -> bool:
        return not (self.waiting or self.busy or self.stranded or self.orders_with_mail or self.drivers_with_mail)

    def has_work(self, now: int) -> bool:
        return not self.is_settled or (bool(self._alarms) and self._alarms[0][0] <= now)

    def mark_saved(self) -> None:
        self.changed_orders.clear()
        self.drivers.mark_saved()
        self.header_changed = False
