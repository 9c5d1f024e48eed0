"""What a driver's phone tells the dispatcher, and when."""

import math

from msgspec import UNSET

from dispatcher.events.inputs import DriverLocation
from dispatcher.geometry import Point
from dispatcher.settings import Settings
from producers.days.day import Shift


def sign_on(shift: Shift, ts: float, position: Point) -> DriverLocation:
    """It states every trait, so that none lingers from the driver's last shift."""
    return DriverLocation(
        ts=ts,
        zone=shift.zone,
        driver_id=shift.driver_id,
        position=position,
        restaurant_id=shift.restaurant_id,
        capacity=shift.capacity,
        speed_mps=shift.speed_mps,
        vehicle=shift.vehicle,
        shift_ends_at=shift.ends_at if shift.announces_end else None,
        skills=shift.skills,
        max_trip_m=shift.max_trip_m,
        restaurant_ids=shift.restaurant_ids,
        paused=shift.is_paused(ts),
    )


class Phone:
    """Reports every change, and otherwise just often enough that the driver never counts as silent."""

    def __init__(self, shift: Shift, settings: Settings) -> None:
        self._shift = shift
        self._quiet_s = min(settings.driver_timeout_s, settings.driver_lost_s) / 2
        self._reported_at = -math.inf
        self._position = shift.position
        self._available_at = 0
        self._is_paused = shift.is_paused(shift.starts_at)
        self._ends_at = shift.ends_at if shift.announces_end else None

    def sign_on(self, ts: float, position: Point) -> DriverLocation:
        self._reported_at, self._position = ts, position
        return sign_on(self._shift, ts, position)

    @property
    def quiet_until(self) -> float:
        """If the driver stands still and is free."""
        return self._reported_at + (0 if self._shift.pauses else self._quiet_s)

    def report(self, ts: float, position: Point, available_at: int) -> DriverLocation | None:
        shift = self._shift
        is_newly_busy = available_at != self._available_at and available_at > math.ceil(ts)
        is_newly_over = self._ends_at is None and shift.ends_at is not None and ts >= shift.ends_at
        is_switched = shift.is_paused(ts) != self._is_paused if shift.pauses else False
        has_news = is_newly_busy or is_newly_over or is_switched
        if not (has_news or ts - self._reported_at >= self._quiet_s or position != self._position):
            return None
        self._reported_at, self._position, self._available_at = ts, position, available_at
        if not has_news:
            return DriverLocation(ts=ts, zone=shift.zone, driver_id=shift.driver_id, position=position)
        self._is_paused ^= is_switched
        if is_newly_over:
            self._ends_at = shift.ends_at
        return DriverLocation(
            ts=ts,
            zone=shift.zone,
            driver_id=shift.driver_id,
            position=position,
            available_at=available_at if is_newly_busy else UNSET,
            shift_ends_at=shift.ends_at if is_newly_over else UNSET,
            paused=self._is_paused if is_switched else UNSET,
        )
