"""Completes an export's day from what happened in it, and says what was fitted, assumed or left unknown."""

from collections.abc import Collection, Sequence
from statistics import median

from msgspec.structs import replace

from dispatcher.events.control import Provenance
from dispatcher.events.inputs import DriverLocation
from dispatcher.settings import Settings
from producers.importing.actuals import PastOrder
from producers.importing.fit import Pace, fit_cooking, fit_pace
from producers.importing.work import BREAK_S, EARLY_S, LATE_S, Courier, shifts_from_work


class Reconstruction:
    def __init__(self, orders: Sequence[PastOrder], shifts: Sequence[DriverLocation]) -> None:
        self.orders, self.shifts = orders, list(shifts)
        self.assumptions: list[str] = []
        self._unknowns: list[str] = []
        self._fitted: dict[str, float] = {}

    def provenance(self, timezone: str) -> Provenance:
        return Provenance(timezone=timezone, assumptions=self.assumptions, unknowns=self._unknowns, fitted=self._fitted)

    @property
    def settings(self) -> dict[str, float]:
        return {name: value for name, value in self._fitted.items() if name in Settings.__struct_fields__}

    def take_shifts_from_work(self) -> None:
        self.shifts = shifts_from_work(self.orders)
        if not self.shifts:
            return
        self.assumptions.append(
            f"There is no roster, so each courier works from {EARLY_S // 60} minutes before their first order to "
            f"{LATE_S // 60} after their last delivery, and goes home in a gap of over {BREAK_S // 3600} hours. "
            "Couriers who got no order are missing."
        )
        if bound := len({(shift.zone, shift.driver_id) for shift in self.shifts if shift.restaurant_id}):
            self.assumptions.append(
                f"{bound} couriers served one restaurant only, and are taken to be its own drivers."
            )
        delivered = [order for order in self.orders if order.delivered_at]
        if (unnamed := sum(not order.courier_id for order in delivered)) * 10 > len(delivered):
            self._unknowns.append(f"{unnamed:,} deliveries name no courier")

    def fit(self, stated_speeds: Collection[Courier]) -> None:
        """A speed that the user stated stands."""
        pace = fit_pace(self.orders)
        if pace:
            self._adopt(pace, stated_speeds)
        if cooking_s := fit_cooking(self.orders, pace or Pace()):
            self._fitted["cooking_s"] = round(median(cooking_s))
            has_pickups = sum(bool(order.picked_up_at) for order in self.orders) * 2 >= len(self.orders)
            self.assumptions.append(
                f"{len(cooking_s):,} orders have no ready time. Cooking is estimated from the "
                f"{'pickup times' if has_pickups else 'delivery times and promises, less a direct ride'}: a median of "
                f"{median(cooking_s) / 60:.0f} minutes, which may include time spent waiting for a courier."
            )
            if not has_pickups and len(cooking_s) * 2 > len(self.orders):
                self._unknowns.append("cooking times are unknown")

    def _adopt(self, pace: Pace, stated_speeds: Collection[Courier]) -> None:
        service = dict.fromkeys(("pickup_service_s", "dropoff_service_s"), pace.service_s)
        self._fitted |= {"speed_mps": pace.speed_mps, **service}
        self.shifts = [
            shift
            if (courier := (shift.zone, shift.driver_id)) in stated_speeds
            else replace(shift, speed_mps=pace.own_speeds_mps.get(courier))
            for shift in self.shifts
        ]
        own = f" {len(pace.own_speeds_mps):,} couriers have a speed of their own." if pace.own_speeds_mps else ""
        self.assumptions.append(
            f"Travel is fitted to {pace.rides:,} actual rides: {pace.speed_mps * 3.6:.1f} km/h "
            f"({pace.speed_mps} m/s), and {pace.service_s} seconds at each stop.{own}"
        )
