"""The fleet table: a row for each driver's phone, and the records that wait to be read into it."""

import struct
from collections.abc import Iterable
from math import inf, nan
from typing import Any, NamedTuple, TypeVar

import numpy as np
from msgspec import UNSET

from dispatcher.engine.fixes.phones import find_places, read_fixes
from dispatcher.engine.fixes.rows import FIX, HEARD, NOT_YET, PHONE, READING, STAY
from dispatcher.engine.problem import Rows
from dispatcher.events.inputs import DriverEvent, DriverLocation, DriverStatus
from dispatcher.settings import Settings

# A driver's record with its arrival, where None is the next close.
Report = tuple[DriverEvent, float | None]
# A row of the table, with the fields of `PHONE`.
Phone = Any
_Seconds = TypeVar("_Seconds", float, Rows)

STARTING = Settings()
# A phone that sends nothing while it stands counts as there for this long.
LONGEST_REST_S = 4 * 3600
# In multiples of `stop_radius_m`: how far one strays while standing.
_STANDING = 1.5
# A feed fails with this many phones at the least, whose last records lie this close together.
_FEWEST_PHONES, _TOGETHER_S = 5, 180
# Beyond `overdue_s`. Phones that are silent for longer are taken for gone.
_LONGEST_OUTAGE_S = 3600

_pack_fix = struct.Struct("q7d24x").pack
_NAMES: tuple[str, ...] = PHONE.dtype.names or ()
_BLANK = {name: NOT_YET if name.endswith(("_at", "_since")) else 0.0 for name in _NAMES} | {"available_at": 0.0}


def new_phone(**fields: float) -> tuple[float, ...]:
    return tuple((_BLANK | fields).values())


_NEW_PHONE = new_phone()


def has_traits(event: DriverLocation | DriverStatus) -> bool:
    """Spelt out, since a loop over the names would cost as much as all the rest of taking a location in."""
    return not (
        UNSET is event.available_at is event.paused is event.restaurant_id is event.capacity is event.speed_mps
        and UNSET is event.shift_ends_at is event.vehicle is event.skills is event.max_trip_m is event.restaurant_ids
    )


def least_move_m(settings: Settings) -> float:
    """A wide radius is for wrong pins, and makes no slow driver a standing one."""
    return min(settings.stop_radius_m, STARTING.stop_radius_m)


def _usual_silence_s(interval_s: _Seconds) -> _Seconds:
    return 1.5 * interval_s + 30


class Reading(NamedTuple):
    reports: list[Report]
    # The records that do more than give a position: their place in `reports`, their rank and their time.
    others: list[tuple[int, float, float]]
    # Rows of `HEARD` and of `STAY`.
    heard: list[Any]
    stays: list[Any]
    ignored: dict[Any, int]


class Fleet:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._phones: Rows = np.empty(0, PHONE.dtype)
        self._rows: dict[str, int] = {}
        # The driver of each row. A forgotten one's row is used again.
        self.driver_ids: list[str] = []
        self._spare_rows: list[int] = []
        self._is_quiet_usual: bool | None = None
        self.unread: list[Report] = []
        self._fixes = bytearray()
        self._others: list[int] = []
        # The places in `unread` at which the changelog's records begin and end, and the starts of those since read.
        self.stored: list[int] = [0]
        self.outdated: set[int] = set()

    def enrol(self, driver_id: str, phone: tuple[float, ...] = _NEW_PHONE) -> int:
        row = self._rows[driver_id] = self._spare_rows.pop() if self._spare_rows else len(self.driver_ids)
        if row == len(self._phones):
            self._phones = np.concatenate([self._phones, np.array([_NEW_PHONE], PHONE.dtype).repeat(row + 8)])
        self.driver_ids[row : row + 1] = [driver_id]
        if phone is not _NEW_PHONE:
            self._phones[row] = phone
        return row

    def forget(self, driver_id: str) -> None:
        if (row := self._rows.pop(driver_id, None)) is not None:
            self._phones[row], self._is_quiet_usual = _NEW_PHONE, None
            self._spare_rows.append(row)

    def numbers(self, driver_id: str) -> tuple[float, ...]:
        """The driver's row, or nothing if they have none."""
        return self._phones.item(self._rows[driver_id]) if driver_id in self._rows else ()

    def phone(self, driver_id: str) -> Phone:
        return self._phones[self._rows[driver_id]]

    def restate(self, driver_id: str, available_at: int | None, speed_mps: float | None) -> None:
        """The two optional fields by which fixes are judged."""
        row = self._rows[driver_id] if driver_id in self._rows else self.enrol(driver_id)
        self._phones["available_at"][row], self._phones["speed_mps"][row] = available_at or 0, speed_mps or 0

    def post(self, event: DriverEvent, arrival: float | None) -> None:
        row, place = self._rows.get(event.driver_id), len(self.unread)
        row = self.enrol(event.driver_id) if row is None else row
        arrived_at = nan if arrival is None else arrival
        self.unread.append((event, arrival))
        if type(event) is not DriverLocation:
            self._others.append(place)
            self._fixes += _pack_fix(row, event.ts, arrived_at, nan, nan, 0, nan, nan)
            return
        point, available_at, speed_mps = event.position, nan, nan
        if has_traits(event):
            self._others.append(place)
            available_at = nan if event.available_at is UNSET else event.available_at or 0
            speed_mps = nan if event.speed_mps is UNSET else event.speed_mps or 0
        east, north = (point.x, point.y) if point.lat is None else (point.lon, point.lat)
        self._fixes += _pack_fix(row, event.ts, arrived_at, east, north, event.accuracy_m or 0, available_at, speed_mps)

    def read(self, now: float, busy_ids: set[str], *, is_geographic: bool, is_feed_silent: bool) -> Reading:
        settings, fixes = self._settings, FIX.array(self._fixes)
        rules = READING.given(
            now=now,
            geographic=is_geographic,
            window_s=settings.window_s,
            max_accuracy_m=settings.max_accuracy_m,
            standing_m=_STANDING * least_move_m(settings),
            speed_mps=settings.speed_mps,
            detour=settings.detour,
            is_feed_silent=is_feed_silent,
        )
        rules, busy = READING.array(READING.pack([rules])), np.zeros(len(self._phones), bool)
        busy[[self._rows[driver_id] for driver_id in busy_ids]] = True
        # A fix ends one stay and one gap at the most, and each phone may have a stay under way.
        heard, stays = np.zeros(min(len(fixes), len(busy)), HEARD.dtype), np.zeros(3 * len(fixes), STAY.dtype)
        find_places(fixes, len(busy), float(now))
        count = read_fixes(rules, self._phones, busy, fixes, np.lexsort((fixes["place"], fixes["phone"])), heard, stays)
        *_, jump, inaccurate, stale, found = rules.item(0)
        stamps, times = fixes["stamp"], fixes["at"]
        others = [(index, stamps.item(index), times.item(index)) for index in self._others]
        ignored = {"jump": jump, "inaccurate": inaccurate, "stale": stale}
        reading = Reading(self.unread, others, heard[:count].tolist(), stays[:found].tolist(), ignored)
        self.outdated.update(self.stored[:-1])
        self.unread, self._fixes, self._others, self.stored, self._is_quiet_usual = [], bytearray(), [], [0], None
        return reading

    @property
    def heard_at(self) -> float:
        """From any phone."""
        return float(self._phones["seen_at"].max(initial=NOT_YET))

    def is_quiet(self, driver_id: str) -> bool:
        """Whether the phone sends nothing while it stands. One that has not shown it yet may do so, if many do."""
        quietness = self.phone(driver_id)["quietness"]
        return bool(quietness > 0 or (quietness > -2 and quietness > self._most_quietness()))

    def _most_quietness(self) -> int:
        """Of a phone that is expected to report while it stands."""
        if self._is_quiet_usual is None:
            column = self._phones["quietness"]
            self._is_quiet_usual = bool(20 * np.count_nonzero(column > 0) > np.count_nonzero(column))
        return -2 if self._is_quiet_usual else 0

    def timeout_s(self, driver_id: str, *, may_rest: bool = True) -> float:
        """`driver_timeout_s` for this phone."""
        if self._settings.driver_timeout_s != STARTING.driver_timeout_s or driver_id not in self._rows:
            return self._settings.driver_timeout_s
        if may_rest and self.is_quiet(driver_id):
            rest_s = 2.5 * float(self.phone(driver_id)["heartbeat_s"]) or LONGEST_REST_S
            return min(rest_s, LONGEST_REST_S, self._settings.driver_lost_s if self._is_lost_stated else inf)
        return max(STARTING.driver_timeout_s, _usual_silence_s(float(self.phone(driver_id)["interval_s"])))

    def overdue_s(self, driver_id: str) -> float:
        """After this much silence the phone has skipped a fix, if it is on the way."""
        return float(min(2 * self.phone(driver_id)["interval_s"] + 30, self.timeout_s(driver_id, may_rest=False)))

    def lost_s(self, driver_id: str) -> float:
        """`driver_lost_s` for this phone."""
        lost_s = self._settings.driver_lost_s
        return lost_s if self._is_lost_stated else lost_s + self.timeout_s(driver_id) - self._settings.driver_timeout_s

    @property
    def _is_lost_stated(self) -> bool:
        return self._settings.driver_lost_s != STARTING.driver_lost_s

    def silent_since(self, now: int, riding_ids: Iterable[str], known_since: float) -> float:
        """When most phones fell silent together, or NOT_YET. A quiet phone counts only if its driver was riding."""
        phones, seen_at = self._phones, self._phones["seen_at"]
        is_silent = seen_at <= now - min(
            self._settings.driver_timeout_s, self._settings.driver_lost_s, STARTING.driver_timeout_s
        )
        if np.count_nonzero(is_silent & (seen_at > 0)) < _FEWEST_PHONES:
            return NOT_YET
        is_online = (phones["stamped_at"] > phones["offline_at"]) & (
            seen_at > now - self._settings.overdue_s - _LONGEST_OUTAGE_S
        )
        is_silent &= is_online & (now - seen_at >= _usual_silence_s(phones["interval_s"]))
        is_due = phones["quietness"] <= self._most_quietness()
        is_due[[self._rows[driver_id] for driver_id in riding_ids]] = True
        times = seen_at[is_silent & is_due]
        since = float(times.max(initial=NOT_YET)) if known_since == NOT_YET else known_since
        fallen = np.count_nonzero(times >= since - _TOGETHER_S)
        # Quiet phones at rest are on neither side, until they are heard again.
        return since if fallen >= _FEWEST_PHONES and fallen > np.count_nonzero(is_online & ~is_silent) else NOT_YET
