"""A phone that reports at a steady rate, a little wrong, now and then far wrong or not at all."""

import math

from msgspec.structs import replace

from dispatcher.events.inputs import DriverLocation
from dispatcher.geometry import Point
from producers.days.day import Shift
from producers.days.noise import dice_for
from producers.days.troubles import Rough
from producers.simulation.rough.ways import shifted


class Phone:
    def __init__(self, shift: Shift, rough: Rough) -> None:
        self._shift, self._troubles = shift, rough.troubles
        self._dice = dice_for(rough.seed, "phone", shift.zone, shift.driver_id, str(shift.starts_at))
        self._silent_until = -math.inf
        self._untold_end = None if shift.announces_end else shift.ends_at
        self.next_fix_at = math.ceil(shift.starts_at) + math.ceil(self._dice.random() * self._troubles.fix_interval_s)

    def fix(self, position: Point) -> DriverLocation | None:
        """The fix that is due, of a driver who truly is at `position`."""
        ts, dice, troubles = self.next_fix_at, self._dice, self._troubles
        self.next_fix_at += troubles.fix_interval_s
        if ts < self._silent_until:
            return None
        if dice.random() < troubles.gaps_per_hour * troubles.fix_interval_s / 3600:
            self._silent_until = ts + dice.uniform(*troubles.gap_s) - troubles.fix_interval_s
        if dice.random() < troubles.jump_share:
            jump_m, angle = dice.uniform(*troubles.jump_m), dice.uniform(0, math.tau)
            position = shifted(position, jump_m * math.cos(angle), jump_m * math.sin(angle))
        elif troubles.fix_noise_m:
            position = shifted(position, dice.gauss(0, troubles.fix_noise_m), dice.gauss(0, troubles.fix_noise_m))
        fix = DriverLocation(ts=ts, zone=self._shift.zone, driver_id=self._shift.driver_id, position=position)
        if self._untold_end is not None and ts >= self._untold_end:
            fix, self._untold_end = replace(fix, shift_ends_at=self._untold_end), None
        return fix
