"""A zone's drivers: their records, kept in step with their rows of the driver table."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from dispatcher.engine.layout import NONE, Indices
from dispatcher.events.batch import Sender, objects
from dispatcher.events.inputs import DriverLocation
from dispatcher.planning.fleet import Fleet
from dispatcher.planning.model import Route
from dispatcher.planning.packing import pack_drivers, pack_route
from dispatcher.settings import Settings
from dispatcher.zone.driver_table import DriverTable
from dispatcher.zone.records import NEVER, DriverRecord


class Roster(Mapping[str, DriverRecord]):
    """A record is up to date when it is looked up. Whoever changes one must `touch` it."""

    def __init__(self, table: DriverTable, settings: Settings) -> None:
        self._table = table
        self._settings = settings
        self._members: dict[str, tuple[DriverRecord, int]] = {}
        self._by_id: tuple[NDArray[np.object_], Indices] | None = None
        self._is_geographic = False
        self._routes_as_packed: dict[str, Route] = {}
        self._unpacked: set[str] = set()
        self._unsaved: set[str] = set()

    def __len__(self) -> int:
        return len(self._members)

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __contains__(self, driver_id: object) -> bool:
        return driver_id in self._members

    def __getitem__(self, driver_id: str) -> DriverRecord:
        driver, row = self._members[driver_id]
        if self._table.is_ahead[row]:
            self._table.catch_up(driver, row)
        return driver

    def row_of(self, driver_id: str) -> int:
        return self._members[driver_id][1] if driver_id in self._members else NONE

    def add(self, driver: DriverRecord) -> None:
        self._members[driver.driver_id], self._by_id = (driver, self._table.take_row()), None
        self.touch(driver)

    def remove(self, driver_id: str) -> DriverRecord:
        driver = self[driver_id]
        self._table.free_row(self._members.pop(driver_id)[1])
        self._by_id = None
        self._routes_as_packed.pop(driver_id, None)
        self._unpacked.discard(driver_id)
        self._unsaved.add(driver_id)
        return driver

    def touch(self, driver: DriverRecord) -> None:
        self._unpacked.add(driver.driver_id)
        self._unsaved.add(driver.driver_id)

    def hear(self, event: DriverLocation, sender: Sender | None) -> None:
        driver = self[event.driver_id]
        if event.ts >= driver.seen_at:
            self._table.link(self._members[driver.driver_id][1], sender, event.ts)
        driver.hear(event)
        self.touch(driver)

    def on_offer(self, now: int) -> Fleet:
        """The drivers who are online, and were heard from lately."""
        ids, rows = self._packed_rows()
        table, chosen = self._table, self._is_on_offer(rows, now)
        rows = rows[chosen]
        packed = table.packed.take(rows)
        return Fleet(ids[chosen], packed, table.packed_routes[rows], self._is_geographic, self.__getitem__)

    def count_on_offer(self, now: int) -> tuple[int, int]:
        """The specialized drivers and the common ones."""
        _, rows = self._packed_rows()
        employers = self._table.packed["restaurant"][rows[self._is_on_offer(rows, now)]]
        common = int(np.count_nonzero(employers == NONE))
        return len(employers) - common, common

    def due_or_silent(self, now: int, silent_since: int) -> list[DriverRecord]:
        """By id, the drivers with a route whose next stop is due, or who have sent no location since then."""
        ids, rows = self._packed_rows()
        next_stop_at = self._table.status["next_stop_at"][rows]
        is_silent = (self._table.packed["seen_at"][rows] <= silent_since) & (next_stop_at < math.inf)
        return [self[driver_id] for driver_id in ids[(next_stop_at <= now) | is_silent].tolist()]

    def unsaved(self) -> set[str]:
        """The drivers who changed or were removed since `mark_saved`."""
        ids, rows = self._sorted_rows()
        return self._unsaved.union(ids[self._table.status["is_unsaved"][rows]].tolist())

    def mark_saved(self) -> None:
        self._unsaved.clear()
        self._table.status["is_unsaved"][self._sorted_rows()[1]] = False

    def _is_on_offer(self, rows: Indices, now: int) -> NDArray[np.bool_]:
        silent_since = np.maximum(self._table.status["offline_at"][rows], now - self._settings.driver_timeout_s)
        is_on_offer: NDArray[np.bool_] = self._table.packed["seen_at"][rows] > silent_since
        return is_on_offer

    def _sorted_rows(self) -> tuple[NDArray[np.object_], Indices]:
        if self._by_id is None:
            ids = sorted(self._members)
            self._by_id = objects(ids), np.array([self._members[driver_id][1] for driver_id in ids], np.int64)
        return self._by_id

    def _packed_rows(self) -> tuple[NDArray[np.object_], Indices]:
        if self._unpacked:
            self._pack([self[driver_id] for driver_id in self._unpacked])
            self._unpacked.clear()
        return self._sorted_rows()

    def _pack(self, drivers: list[DriverRecord]) -> None:
        # A driver who has only ever signed off has no position. Their row stays as it was taken, and is never on offer.
        located = [driver for driver in drivers if driver.seen_at != NEVER]
        if located:
            self._is_geographic = geographic = located[0].position.is_geographic
            for driver, packed in zip(located, pack_drivers(located, geographic, self._settings), strict=True):
                row = self._members[driver.driver_id][1]
                self._table.write(row, driver, packed)
                if self._routes_as_packed.get(driver.driver_id) is not driver.route:
                    self._routes_as_packed[driver.driver_id] = driver.route
                    self._table.packed_routes[row] = pack_route(driver.route, geographic)
