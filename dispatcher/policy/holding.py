"""Holding an order until its driver would have to leave.

An assignment is for good, but a plan is not: a held order is planned afresh at the next close, with the orders and
drivers that have come since. It is held only if the driver in today's plan could still do it then, no later.
"""

from msgspec.structs import replace

from dispatcher.planning.model import Decision, Driver, Route, Window
from dispatcher.planning.planner import Planner
from dispatcher.settings import Settings
from dispatcher.travel.roads import RoadTimes


class HeldDecision(Decision, frozen=True, kw_only=True):
    # The drivers for whom an order is held.
    reserved: frozenset[str]


class Holding:
    def __init__(self, planner: Planner, settings: Settings, window: Window, roads: RoadTimes | None) -> None:
        self._planner = planner
        self._settings = settings
        self._window = window
        self._roads = roads
        self._next_close = window.now + settings.window_s
        self._earliest_start = self._next_close + settings.hold_margin_s

    def hold_back(self, decision: Decision) -> Decision:
        # An order past its promise goes out at once. Held, it would lose its driver to newer orders again and again.
        may_wait = {order.order_id for order in self._window.orders if order.promised_at > self._window.now}
        urgent = {placement.order_id for placement in decision.assignments} - may_wait
        routes = dict(decision.routes)
        held: set[str] = set()
        for driver in self._window.drivers:
            if driver.driver_id not in routes or not self._stays_on_offer(driver):
                continue
            holdable, rest = self._split(driver, routes[driver.driver_id], may_wait, urgent)
            held |= holdable
            if len(rest) == len(driver.route):
                del routes[driver.driver_id]
            else:
                routes[driver.driver_id] = rest
        return HeldDecision(
            assignments=[placement for placement in decision.assignments if placement.order_id not in held],
            unassigned=decision.unassigned | dict.fromkeys(sorted(held), "held"),
            routes=routes,
            stage_seconds=decision.stage_seconds,
            reserved=frozenset(placement.driver_id for placement in decision.assignments if placement.order_id in held),
        )

    def _stays_on_offer(self, driver: Driver) -> bool:
        return driver.seen_at is None or driver.seen_at + self._settings.driver_timeout_s > self._next_close

    def _split(self, driver: Driver, route: Route, may_wait: set[str], urgent: set[str]) -> tuple[set[str], Route]:
        """The new orders from the first pickup that can wait, and the route without them."""
        for index, stop in enumerate(route):
            if stop.kind != "pickup" or stop.order_id not in may_wait:
                continue
            tail = route[index:]
            holdable = {later.order_id for later in tail if later.kind == "pickup" and later.order_id in may_wait}
            kept = tuple(later for later in tail if later.order_id not in holdable)
            if any(later.order_id in urgent for later in kept) or not self._can_wait(driver, route, index, bool(kept)):
                continue
            rest = route[:index] + kept
            if not kept or len(rest) == len(driver.route):
                return holdable, rest
            rest = self._planner.retime(self._window.now, replace(driver, route=rest), self._roads)
            # By road, leaving a stop out can make the next one later.
            if all(new.at <= old.at for new, old in zip(rest[index:], kept, strict=True)):
                return holdable, rest
        return set(), route

    def _can_wait(self, driver: Driver, route: Route, index: int, moves_on: bool) -> bool:
        """Whether the route from `index` on could still begin at the next close."""
        previous = route[index - 1] if index else None
        if previous and previous.at > self._earliest_start:
            return True
        if moves_on:
            return False
        # The driver will stand still meanwhile, at their position or their last stop.
        free_at = driver.available_at or 0
        if previous:
            free_at = previous.at + self._settings.dropoff_service_s // 2
        waiting = Driver(
            driver_id=driver.driver_id,
            position=previous.location if previous else driver.position,
            speed_mps=driver.speed_mps,
            vehicle=driver.vehicle,
            available_at=free_at,
            route=route[index:],
        )
        delayed = self._planner.retime(self._earliest_start, waiting, self._roads)
        shift_end = driver.shift_ends_at
        return all(
            new.at <= old.at or (new.kind == "pickup" and (shift_end is None or new.at <= shift_end))
            for new, old in zip(delayed, waiting.route, strict=True)
        )
