"""Planning the orders that cannot be on time like any others, with their promise waived.

Stage 3 sends each to whoever is soonest, alone, and only once the promise is out of reach. When drivers are short that
wastes them. Here such orders are bundled, costed and improved with the rest.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from dispatcher.planning.model import Decision, Driver, Order, Placement, Route, Window
from dispatcher.planning.planner import Planner
from dispatcher.settings import Settings
from dispatcher.travel.roads import RoadTimes

_WAIVER_S = 86_400
# Planning further ahead than this gains nothing, and routes that long are slow to plan.
_MOST_WAIVED_A_DRIVER = 8


class Pass(NamedTuple):
    """One call of a planner."""

    planner: Planner
    window: Window
    decision: Decision


class LatePlanning:
    def __init__(self, planner: Planner, settings: Settings) -> None:
        self._planner = planner
        self._on_time_planner = Planner(replace(settings, assign_late=False))
        self._late_penalty_s = settings.late_penalty_s

    def plan(self, window: Window, roads: RoadTimes | None) -> tuple[Decision, list[Pass]]:
        """The decision, and the passes that made it."""
        on_time = Pass(self._on_time_planner, window, self._on_time_planner.decide(window, roads))
        left = [order for order in window.orders if order.order_id in on_time.decision.unassigned]
        if not left or not window.drivers:
            return on_time.decision, [on_time]
        routes = on_time.decision.routes
        drivers = [
            replace(one, route=routes[one.driver_id]) if one.driver_id in routes else one for one in window.drivers
        ]
        candidates = [[on_time, self._waived(window.now, left, drivers, roads)]]
        if routes and len(window.orders) <= _MOST_WAIVED_A_DRIVER * len(drivers):
            # Keeping one more promise can cost other customers far more than it saves.
            candidates.append([self._waived(window.now, window.orders, window.drivers, roads)])
        plans = [(_combine(window, passes), passes) for passes in candidates]
        return min(plans, key=lambda plan: self._score(window, plan[0], roads))

    def _waived(self, now: int, orders: Sequence[Order], drivers: Sequence[Driver], roads: RoadTimes | None) -> Pass:
        # With no promise, a restaurant's own drivers would get its orders however late. Stage 3 weighs both tiers.
        employers = {driver.restaurant_id for driver in drivers}
        eligible = [order for order in orders if order.restaurant_id not in employers]
        eligible.sort(key=lambda order: (order.promised_at, order.order_id))
        chosen = {order.order_id for order in eligible[: _MOST_WAIVED_A_DRIVER * len(drivers)]}
        waived = [_waive(order, now) if order.order_id in chosen else order for order in orders]
        window = Window(now=now, orders=waived, drivers=drivers)
        return Pass(self._planner, window, self._planner.decide(window, roads))

    def _score(self, window: Window, decision: Decision, roads: RoadTimes | None) -> tuple[int, int, int]:
        changed = [driver for driver in window.drivers if driver.driver_id in decision.routes]
        before = self._planner.retime_all(window.now, changed, roads)
        cost_s = self._customers_s(window.now, decision.routes.values()) - self._customers_s(window.now, before)
        specialized = sum(placement.tier == "specialized" for placement in decision.assignments)
        return len(decision.unassigned), -specialized, cost_s

    def _customers_s(self, now: int, routes: Iterable[Route]) -> int:
        return sum(
            stop.at - now + self._late_penalty_s * (stop.promised_at is not None and stop.at > stop.promised_at)
            for route in routes
            for stop in route
            if stop.kind == "dropoff"
        )


def _waive(order: Order, now: int) -> Order:
    return replace(order, promised_at=max(now, order.ready_at, order.promised_at) + _WAIVER_S)


def _combine(window: Window, passes: list[Pass]) -> Decision:
    """The passes as one decision, with the true promises back in place."""
    promises = {order.order_id: order.promised_at for order in window.orders}
    routes = {
        driver_id: tuple(
            replace(stop, promised_at=promises[stop.order_id])
            if stop.kind == "dropoff" and stop.order_id in promises
            else stop
            for stop in route
        )
        for each in passes
        for driver_id, route in each.decision.routes.items()
    }
    dropoff_at = {stop.order_id: stop.at for route in routes.values() for stop in route if stop.kind == "dropoff"}
    seconds: Counter[str] = Counter()
    for each in passes:
        seconds.update(each.decision.stage_seconds)
    return Decision(
        assignments=[
            Placement(one.order_id, one.driver_id, one.tier, max(0, dropoff_at[one.order_id] - promises[one.order_id]))
            for each in passes
            for one in each.decision.assignments
        ],
        unassigned=passes[-1].decision.unassigned,
        routes=routes,
        stage_seconds=dict(seconds),
    )
