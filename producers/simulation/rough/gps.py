"""A driver's phone: when it takes a fix, how wrong that is, and when it sends it."""

import math
from random import Random

from msgspec.structs import replace

from dispatcher.events.inputs import DriverLocation
from dispatcher.geometry import Point, metres
from producers.days.day import Shift
from producers.days.noise import among, dice_for
from producers.days.troubles import Rough
from producers.simulation.loop import Sent
from producers.simulation.rough.ways import scattered, shifted

# A phone that reports by distance looks this often how far it has come.
_LOOK_S = 5


class Receiver:
    """It is a little wrong, now and then far wrong, and now and then has nothing."""

    def __init__(self, shift: Shift, rough: Rough, interval_s: int, name: str) -> None:
        self._troubles, self._interval_s = rough.troubles, interval_s
        self._dice = dice_for(rough.seed, name, shift.zone, shift.driver_id, str(shift.starts_at))
        self._silent_until = -math.inf
        self.next_at = math.ceil(shift.starts_at) + math.ceil(self._dice.random() * interval_s)

    def tick(self) -> bool:
        """Whether there is a signal at the look that is due."""
        ts, troubles = self.next_at, self._troubles
        self.next_at += self._interval_s
        if ts < self._silent_until:
            return False
        if self._dice.random() < troubles.gaps_per_hour * self._interval_s / 3600:
            self._silent_until = ts + self._dice.uniform(*troubles.gap_s) - self._interval_s
        return True

    def measure(self, position: Point) -> Point:
        dice, noise_m = self._dice, self._troubles.fix_noise_m
        if dice.random() < self._troubles.jump_share:
            return scattered(position, self._troubles.jump_m, dice)
        return shifted(position, dice.gauss(0, noise_m), dice.gauss(0, noise_m)) if noise_m else position


class Phone:
    """The one that the driver carries. Its habits are the driver's, and so the same in each shift."""

    def __init__(self, shift: Shift, rough: Rough, sent: list[Sent]) -> None:
        self._shift, self._sent, troubles = shift, sent, rough.troubles
        self._step_m = self._batch_s = self._clock_error_s = 0
        self._heartbeat_s, self._is_newest_first = math.inf, False
        if dice := habit_of(shift, rough, "by distance", troubles.by_distance_share):
            self._step_m = dice.randint(*troubles.distance_step_m)
            if dice.random() < troubles.heartbeat_share:
                self._heartbeat_s = dice.randint(*troubles.heartbeat_s)
        if dice := habit_of(shift, rough, "batches", troubles.batch_share):
            self._batch_s = dice.randint(*troubles.batch_s)
            self._is_newest_first = dice.random() < troubles.newest_first_share
        if dice := habit_of(shift, rough, "clock", troubles.wrong_clock_share):
            self._clock_error_s = dice.choice((-1, 1)) * dice.randint(*troubles.wrong_clock_s)
        self.receiver = Receiver(shift, rough, _LOOK_S if self._step_m else troubles.fix_interval_s, "phone")
        self._untold_end = None if shift.announces_end else shift.ends_at
        # When, and where truly, the latest fix was taken.
        self._fixed_at, self._fixed = shift.starts_at, shift.position
        self._held: list[DriverLocation] = []
        self._batch_at = shift.starts_at + self._batch_s

    def look(self, position: Point, is_indoors: bool) -> None:
        """The look that is due, at a driver who truly is at `position`."""
        ts = self.receiver.next_at
        if self.receiver.tick() and (not self._step_m or self._has_news(ts, position)):
            # Indoors too, so that the later fixes are those of the same day without that habit.
            measured = self.receiver.measure(position)
            if not is_indoors:
                self._fixed_at, self._fixed = ts, position
                self._held.append(self._fix(ts, measured))
        if ts >= self._batch_at:
            self.send(ts)

    def send(self, ts: float) -> None:
        for fix in reversed(self._held) if self._is_newest_first else self._held:
            self._sent.append((ts, fix))
        self._held.clear()
        self._batch_at = ts + self._batch_s

    def _has_news(self, ts: int, position: Point) -> bool:
        shift = self._shift
        return (
            ts - self._fixed_at >= self._heartbeat_s
            or (position != self._fixed and metres(position, self._fixed) >= self._step_m)
            or (self._untold_end is not None and ts >= self._untold_end)
            or (bool(shift.pauses) and shift.is_paused(ts) != shift.is_paused(self._fixed_at))
        )

    def _fix(self, ts: int, position: Point) -> DriverLocation:
        shift, stamp = self._shift, max(0, ts + self._clock_error_s)
        fix = DriverLocation(ts=stamp, zone=shift.zone, driver_id=shift.driver_id, position=position)
        if self._untold_end is not None and ts >= self._untold_end:
            fix, self._untold_end = replace(fix, shift_ends_at=self._untold_end), None
        # Any one fix may be ignored, so each says whether the driver is on a break.
        return replace(fix, paused=shift.is_paused(ts)) if shift.pauses else fix


class SecondPhone:
    """It is signed in to the same account, and lies where the shift began."""

    def __init__(self, shift: Shift, rough: Rough, sent: list[Sent], position: Point, interval_s: int) -> None:
        self._shift, self._sent, self._position = shift, sent, position
        self._receiver = Receiver(shift, rough, interval_s, "second phone")

    def report(self, until: float) -> None:
        zone, driver_id = self._shift.zone, self._shift.driver_id
        while (ts := self._receiver.next_at) < until:
            if self._receiver.tick():
                position = self._receiver.measure(self._position)
                self._sent.append((ts, DriverLocation(ts=ts, zone=zone, driver_id=driver_id, position=position)))


def habit_of(shift: Shift, rough: Rough, name: str, share: float) -> Random | None:
    return among(share, rough.seed, name, shift.zone, shift.driver_id)
