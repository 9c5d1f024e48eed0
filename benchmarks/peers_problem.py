"""A window of idle drivers as the general solvers take it, and their answers as ours."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dispatcher.planning.model import Decision, Driver, Placement, Stop, Window
from dispatcher.settings.dispatch import Settings
from tests.support.literal import Rules, stops_of

# For each driver's number, the numbers of the stops in their route.
Tours = Mapping[int, Sequence[int]]


class Answer(NamedTuple):
    decision: Decision
    seconds: float


class PeerProblem:
    """Order n has the stops 2n and 2n + 1. Matrices are over places, and their legs include service times."""

    def __init__(self, window: Window, settings: Settings) -> None:
        self.window = window
        self.rules = Rules(window.now, settings)
        self.stops: list[Stop] = [stop for order in window.orders for stop in stops_of(order)]
        places = {self._place_key(stop): stop for stop in self.stops}
        numbers = {key: number for number, key in enumerate(places)}
        self.stop_places = [numbers[self._place_key(stop)] for stop in self.stops]
        self.start_places = [len(places) + number for number in range(len(window.drivers))]
        one_of_each_speed = {driver.speed_mps: driver for driver in window.drivers}
        self.legs_by_speed = {
            speed_mps: self._legs(driver, list(places.values())) for speed_mps, driver in one_of_each_speed.items()
        }
        self.horizon_s = max(order.promised_at for order in window.orders) - window.now
        self._skills: dict[str, int] = {}

    @staticmethod
    def _place_key(stop: Stop) -> object:
        """Pickups at one point are one place. Drop-offs never are, as each takes its own service time."""
        return stop.location if stop.kind == "pickup" else stop.order_id

    def _legs(self, driver: Driver, places: list[Stop]) -> list[list[int]]:
        to_starts = [0] * len(self.window.drivers)
        between = [[0 if a is b else self.rules.leg_s(driver, a, b) for b in places] for a in places]
        starts = [
            Driver(driver_id=other.driver_id, position=other.position, speed_mps=driver.speed_mps)
            for other in self.window.drivers
        ]
        from_starts = [[self.rules.leg_s(start, None, b) for b in places] for start in starts]
        return [row + to_starts for row in between + from_starts]

    def time_window(self, stop_number: int) -> tuple[int, int]:
        order, now = self.window.orders[stop_number // 2], self.window.now
        if stop_number % 2:
            return max(0, (order.deliver_after or 0) - now), order.promised_at - now
        return max(0, order.ready_at - now), self.horizon_s

    def skill_numbers(self, skills: Sequence[str]) -> set[int]:
        return {self._skills.setdefault(skill, len(self._skills)) for skill in skills}

    def decision(self, tours: Tours) -> Decision:
        """The tours, timed by our own legs."""
        routes, assignments = {}, []
        for driver_number, tour in tours.items():
            driver, stops = self.window.drivers[driver_number], [self.stops[number] for number in tour]
            if stops:
                routes[driver.driver_id] = self.rules.timed(driver, stops)
            assignments += [Placement(s.order_id, driver.driver_id, driver.tier) for s in stops if s.kind == "pickup"]
        left = {order.order_id for order in self.window.orders} - {placement.order_id for placement in assignments}
        return Decision(
            assignments=assignments, unassigned=dict.fromkeys(left, "on_time"), routes=routes, stage_seconds={}
        )
