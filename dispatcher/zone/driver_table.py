"""The drivers of all zones as rows of arrays, so that a batch of locations or a close takes a few array operations.

A driver is linked to the `Sender` of their newest location. A further location of that sender can change nothing but
the time and the position, so it is only written to the row. The driver's record catches up when it is next read.
"""

import math
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dispatcher.engine.layout import DRIVER, NONE, Indices, Records
from dispatcher.events.batch import Batch, Sender
from dispatcher.zone.records import NEVER, DriverRecord

_STATUS = np.dtype([("offline_at", "f8"), ("next_stop_at", "f8"), ("is_ahead", "?"), ("is_unsaved", "?")], align=True)
_FIRST_ROWS = 64


class DriverTable:
    def __init__(self) -> None:
        self.packed: Records = np.zeros(0, DRIVER)
        self.status: Records = np.zeros(0, _STATUS)
        self.packed_routes: NDArray[np.object_] = np.zeros(0, object)
        self._free: list[int] = []
        self._rows: dict[object, int] = {}
        self._senders: dict[int, Sender] = {}
        self._grow()

    def take_row(self) -> int:
        if not self._free:
            self._grow()
        row = self._free.pop()
        self._seen_at[row], self._next_stop_at[row], self._offline_at[row] = NEVER, math.inf, NEVER
        return row

    def free_row(self, row: int) -> None:
        self.link(row, None, 0)
        self.packed_routes[row], self._is_unsaved[row] = b"", False
        self._free.append(row)

    def write(self, row: int, driver: DriverRecord, packed: bytes) -> None:
        self._bytes[row * len(packed) : (row + 1) * len(packed)] = packed
        self._offline_at[row] = driver.offline_at
        self._next_stop_at[row] = driver.route[0].at if driver.route else math.inf

    def link(self, row: int, sender: Sender | None, ts: float) -> None:
        """The driver's record has just heard its newest location."""
        if old := self._senders.pop(row, None):
            del self._rows[old]
        if sender:
            self._senders[row], self._rows[sender], self._seen_at[row] = sender, row, ts

    def linked_rows(self, batch: Batch) -> Indices:
        """For each event, the row that its sender is linked to, or NONE."""
        return np.fromiter(map(self._rows.get, batch.contents.tolist(), repeat(NONE)), np.int64, len(batch))

    def hear(self, rows: Indices, batch: Batch) -> None:
        """Takes the locations whose row is not NONE."""
        is_news = (rows != NONE) & (batch.ts >= self.packed["seen_at"][rows])
        news = is_news.nonzero()[0]
        # Of several values for one row, numpy keeps the last.
        news = news[batch.ts[news].argsort(kind="stable")]
        rows = rows[news]
        self.packed["seen_at"][rows] = batch.ts[news]
        self.packed["east"][rows], self.packed["north"][rows] = batch.east[news], batch.north[news]
        self.status["is_ahead"][rows] = self.status["is_unsaved"][rows] = True

    def catch_up(self, driver: DriverRecord, row: int) -> None:
        """As if the record heard the newest location. Only for a row that `is_ahead`."""
        sender, self.is_ahead[row] = self._senders[row], False
        driver.seen_at, driver.position = self._seen_at[row], sender.position(self._east[row], self._north[row])
        for name in sender.traits:
            driver.stated_at[name] = driver.seen_at

    def _grow(self) -> None:
        old, added = len(self.packed), max(len(self.packed), _FIRST_ROWS)
        self.packed = np.concatenate([self.packed, np.zeros(added, DRIVER)])
        self.status = np.concatenate([self.status, np.zeros(added, _STATUS)])
        self.packed_routes = np.concatenate([self.packed_routes, np.full(added, b"", object)])
        self._free += reversed(range(old, old + added))
        # A memoryview reads and writes one value several times faster than an array does.
        self._bytes = self.packed.view(np.uint8).data
        self._seen_at, self._east, self._north = _views(self.packed, "seen_at", "east", "north")
        self._offline_at, self._next_stop_at = _views(self.status, "offline_at", "next_stop_at")
        self.is_ahead, self._is_unsaved = _views(self.status, "is_ahead", "is_unsaved")


def _views(records: Records, *fields: str) -> list[Any]:
    return [records[field].data for field in fields]
