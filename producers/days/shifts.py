"""The shifts that a driver's events in a log amount to."""

import math
from collections.abc import Sequence

from msgspec import UNSET
from msgspec.structs import replace

from dispatcher.events.inputs import TRAITS, DriverEvent, DriverLocation, DriverOffline, DriverStatus
from producers.days.day import Shift

_PROFILE = ("restaurant_id", "capacity", "speed_mps", "vehicle", "skills", "max_trip_m", "restaurant_ids")


def shifts_of(events: Sequence[DriverEvent | DriverStatus], lost_s: int, log_ends_at: float) -> list[Shift]:
    """One driver's events, in time sequence, tell where and when each shift began and when it ended.

    Where the driver went in between is left out: it followed from another dispatcher's routes.
    """
    reader = _ShiftReader(lost_s)
    for event in events:
        if isinstance(event, DriverOffline):
            reader.go_offline(event.ts)
        elif isinstance(event, DriverStatus):
            reader.restate(event)
        else:
            reader.locate(event)
    # A driver who is listed once, as in a log written by hand, works all day.
    if len(events) > 1:
        reader.notice_silence(log_ends_at)
    return [shift for shift in reader.shifts if shift.ends_at is None or shift.ends_at > shift.starts_at]


class _ShiftReader:
    def __init__(self, lost_s: int) -> None:
        self.shifts: list[Shift] = []
        self._lost_s = lost_s
        self._profile: dict[str, object] = {}
        self._stated_end: int | None = None
        self._seen_at = 0.0
        self._is_online = self._is_paused = False

    def locate(self, event: DriverLocation) -> None:
        self.notice_silence(event.ts)
        if event.outside_zones and not self._is_online:
            return
        self._seen_at = event.ts
        profile = {name: value for name in _PROFILE if (value := getattr(event, name)) is not UNSET}
        self._profile |= profile
        stated_end = self._stated_end if event.shift_ends_at is UNSET else event.shift_ends_at
        is_over = self._stated_end is not None and event.ts >= self._stated_end
        if not self._is_online or (is_over and stated_end != self._stated_end):
            self._begin(event, None if is_over and event.shift_ends_at is UNSET else stated_end)
        elif stated_end != self._stated_end:
            self._stated_end = stated_end
            self._amend(ends_at=stated_end)
        self._amend(**profile)
        if event.paused is not UNSET:
            self._is_paused = bool(event.paused)
        self._follow_pause(event.ts)

    def restate(self, event: DriverStatus) -> None:
        """It begins no shift. Between shifts, what it says is kept for the next."""
        self.notice_silence(event.ts)
        traits = {name: getattr(event, name) for name in TRAITS}
        if self._is_online:
            place = self.shifts[-1].position
            self.locate(
                DriverLocation(ts=event.ts, zone=event.zone, driver_id=event.driver_id, position=place, **traits)
            )
        else:
            self._profile |= {name: traits[name] for name in _PROFILE if traits[name] is not UNSET}
            self._is_paused = self._is_paused if event.paused is UNSET else bool(event.paused)

    def _follow_pause(self, ts: float) -> None:
        pauses = self.shifts[-1].pauses
        was_paused = bool(pauses) and pauses[-1][1] == math.inf
        if self._is_paused != was_paused:
            self._amend(pauses=(*pauses, (ts, math.inf)) if self._is_paused else (*pauses[:-1], (pauses[-1][0], ts)))

    def notice_silence(self, ts: float) -> None:
        """A stated end holds however seldom the driver reports."""
        if self._stated_end is None and ts - self._seen_at > self._lost_s:
            self.go_offline(self._seen_at + self._lost_s)

    def go_offline(self, ts: float) -> None:
        if self._is_online and (self._stated_end is None or ts < self._stated_end):
            self._amend(ends_at=math.floor(ts), announces_end=False)
        self._is_online = False

    def _begin(self, event: DriverLocation, ends_at: int | None) -> None:
        starts_at = max(event.ts, event.available_at or 0)
        shift = Shift(
            zone=event.zone, driver_id=event.driver_id, position=event.position, starts_at=starts_at, ends_at=ends_at
        )
        self.shifts.append(replace(shift, **self._profile))
        self._is_online, self._stated_end = True, ends_at

    def _amend(self, **fields: object) -> None:
        if fields:
            self.shifts[-1] = replace(self.shifts[-1], **fields)
