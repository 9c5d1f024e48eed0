"""Holding an order until its driver would have to leave.

An assignment is for good, but a plan is not: a held order is planned afresh at the next close, with the orders and
drivers that have come since. It is held only if the driver in today's plan could still do it then, no later.
"""

import math
from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

from msgspec.structs import replace

from dispatcher.planning.model import Decision, Driver, Route, Window
from dispatcher.planning.planner import Planner
from dispatcher.settings import Settings
from dispatcher.travel.roads import RoadTimes


class HeldDecision(Decision, frozen=True, kw_only=True):
    # The drivers for whom an order is held.
    reserved: frozenset[str]


class _Cut(NamedTuple):
    """A new pickup in a driver's plan. `held` are the new orders from there on, and `kept` the other stops."""

    driver: Driver
    index_in_route: int
    held: set[str]
    kept: Route


class Holding:
    def __init__(self, planner: Planner, settings: Settings, window: Window, roads: RoadTimes | None) -> None:
        self._planner = planner
        self._settings = settings
        self._window = window
        self._roads = roads
        self._next_close = window.now + settings.window_s
        self._earliest_start = self._next_close + settings.hold_margin_s

    def hold_back(self, decision: Decision) -> Decision:
        routes = dict(decision.routes)
        held: set[str] = set()
        reserved: set[str] = set()
        for cut in self._cuts_that_can_wait(decision):
            driver_id = cut.driver.driver_id
            if driver_id in reserved or (rest := self._rest_of(routes[driver_id], cut)) is None:
                continue
            held |= cut.held
            reserved.add(driver_id)
            routes[driver_id] = rest
            if len(rest) == len(cut.driver.route):
                del routes[driver_id]
        return HeldDecision(
            assignments=[placement for placement in decision.assignments if placement.order_id not in held],
            unassigned=decision.unassigned | dict.fromkeys(sorted(held), "held"),
            routes=routes,
            stage_seconds=decision.stage_seconds,
            reserved=frozenset(reserved),
        )

    def _cuts_that_can_wait(self, decision: Decision) -> list[_Cut]:
        """Where a route could still go on as planned after the next close, earliest first."""
        cuts: list[_Cut] = []
        standing, trials = [], []
        for cut in self._cuts(decision):
            route = decision.routes[cut.driver.driver_id]
            if cut.index_in_route and route[cut.index_in_route - 1].at > self._earliest_start:
                cuts.append(cut)
            elif not cut.kept:
                standing.append(cut)
                trials.append(self._standing_by(cut.driver, route, cut.index_in_route))
        delayed = self._planner.retime_all(self._earliest_start, trials, self._roads)
        cuts += compress(standing, map(_loses_nothing, trials, delayed))
        return sorted(cuts, key=lambda cut: cut.index_in_route)

    def _cuts(self, decision: Decision) -> Iterator[_Cut]:
        # An order past its promise goes out at once. Held, it would lose its driver to newer orders again and again.
        may_wait = {order.order_id for order in self._window.orders if order.promised_at > self._window.now}
        urgent = {placement.order_id for placement in decision.assignments} - may_wait
        for driver in self._window.drivers:
            route = decision.routes.get(driver.driver_id)
            if route is None or not self._stays_on_offer(driver):
                continue
            pickups = [(at, stop.order_id) for at, stop in enumerate(route) if stop.kind == "pickup"]
            new_pickups = [(at, order_id) for at, order_id in pickups if order_id in may_wait]
            for number, (index, _) in enumerate(new_pickups):
                held = {order_id for _, order_id in new_pickups[number:]}
                kept = tuple([stop for stop in route[index:] if stop.order_id not in held])
                if not any(stop.order_id in urgent for stop in kept):
                    yield _Cut(driver, index, held, kept)

    def _stays_on_offer(self, driver: Driver) -> bool:
        return driver.seen_at is None or driver.seen_at + self._settings.driver_timeout_s > self._next_close

    def _standing_by(self, driver: Driver, route: Route, index: int) -> Driver:
        """The driver at their position or their last stop, with the rest of the plan still to do."""
        last = route[index - 1] if index else None
        return Driver(
            driver_id=driver.driver_id,
            position=last.location if last else driver.position,
            speed_mps=driver.speed_mps,
            vehicle=driver.vehicle,
            available_at=last.at + self._settings.dropoff_service_s // 2 if last else driver.available_at,
            shift_ends_at=driver.shift_ends_at,
            route=route[index:],
        )

    def _rest_of(self, route: Route, cut: _Cut) -> Route | None:
        """The route without the held orders. None if that makes a stop later, as it may by road."""
        rest = route[: cut.index_in_route] + cut.kept
        if not cut.kept or len(rest) == len(cut.driver.route):
            return rest
        rest = self._planner.retime(self._window.now, replace(cut.driver, route=rest), self._roads)
        is_no_later = all(new.at <= old.at for new, old in zip(rest[cut.index_in_route :], cut.kept, strict=True))
        return rest if is_no_later else None


def _loses_nothing(driver: Driver, delayed: Route) -> bool:
    shift_end = math.inf if driver.shift_ends_at is None else driver.shift_ends_at
    planned = zip(delayed, driver.route, strict=True)
    return all(new.at <= (shift_end if new.kind == "pickup" else old.at) for new, old in planned)
