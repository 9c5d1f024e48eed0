"""Planning the orders that cannot be on time like any others, with their promise waived.

Stage 3 sends each to whoever is soonest, alone, and only once the promise is out of reach. When drivers are short that
wastes them. Here such orders are bundled, costed and improved with the rest.
"""

from collections import Counter
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

from msgspec.structs import replace

from dispatcher.planning.matrix import RoadTimes
from dispatcher.planning.model import Decision, Placement, Route, Window
from dispatcher.planning.planner import Planner
from dispatcher.settings import Settings

_NO_LIMIT_S = 86_400
# Planning further ahead than this gains nothing, and routes that long are slow to plan.
_MOST_WAIVED_A_DRIVER = 8


class Pass(NamedTuple):
    """One call of a planner."""

    planner: Planner
    window: Window
    decision: Decision


class Plan(NamedTuple):
    decision: Decision
    passes: list[Pass]


class LatePlanning:
    def __init__(self, planner: Planner, settings: Settings) -> None:
        self._planner = planner
        self.on_time_planner = Planner(replace(settings, assign_late=False))
        self._late_limit_s = settings.late_limit_s
        self._late_penalty_s = settings.late_penalty_s

    def plan(self, on_time: Pass, roads: RoadTimes | None) -> Plan:
        """Goes on from what the `on_time_planner` made of a window."""
        window = on_time.window
        if not on_time.decision.unassigned or not window.drivers:
            return Plan(on_time.decision, [on_time])
        plans = [self._finish(window, [on_time], roads)]
        if len(window.orders) > _MOST_WAIVED_A_DRIVER * len(window.drivers):
            return plans[0]
        if on_time.decision.routes:
            # Keeping one more promise can cost other customers far more than it saves.
            plans.append(self._finish(window, [], roads))
        score = partial(self._score, window, roads)
        best = min(plans, key=score)
        # The least total time would put one awkward order last again and again, so try it first.
        starving = {each.order_id for each in best.decision.assignments if each.late_s > self._late_limit_s}
        if not starving:
            return best
        alone = replace(window, orders=[order for order in window.orders if order.order_id in starving])
        first = _run(self.on_time_planner, _waived(alone, self._late_limit_s), roads)
        return min(best, self._finish(window, [first], roads), key=score) if first.decision.routes else best

    def _finish(self, window: Window, passes: list[Pass], roads: RoadTimes | None) -> Plan:
        """Adds a pass for the orders that are left, with their promises waived."""
        rest = _rest_of(window, passes[0].decision) if passes else window
        passes = [*passes, _run(self._planner, _waived(rest, _NO_LIMIT_S), roads)]
        return Plan(_combine(window, passes), passes)

    def _score(self, window: Window, roads: RoadTimes | None, plan: Plan) -> tuple[int, int, int, int]:
        decision = plan.decision
        changed = [driver for driver in window.drivers if driver.driver_id in decision.routes]
        before = self._planner.retime_all(window.now, changed, roads)
        cost_s = self._customers_s(window.now, decision.routes.values()) - self._customers_s(window.now, before)
        specialized = sum(placement.tier == "specialized" for placement in decision.assignments)
        starving = sum(placement.late_s > self._late_limit_s for placement in decision.assignments)
        return len(decision.unassigned), -specialized, starving, cost_s

    def _customers_s(self, now: int, routes: Iterable[Route]) -> int:
        return sum(
            stop.at - now + self._late_penalty_s * (stop.promised_at is not None and stop.at > stop.promised_at)
            for route in routes
            for stop in route
            if stop.kind == "dropoff"
        )


def _run(planner: Planner, window: Window, roads: RoadTimes | None) -> Pass:
    return Pass(planner, window, planner.decide(window, roads))


def _rest_of(window: Window, decision: Decision) -> Window:
    """The orders that the decision does not place, and the drivers with the routes that it gives."""
    placed, routes = {placement.order_id for placement in decision.assignments}, decision.routes
    drivers = [replace(one, route=routes[one.driver_id]) if one.driver_id in routes else one for one in window.drivers]
    return Window(now=window.now, orders=[one for one in window.orders if one.order_id not in placed], drivers=drivers)


def _waived(window: Window, by_s: int) -> Window:
    # With a far promise, a restaurant's own drivers would get its orders however late. Stage 3 weighs both tiers.
    employers = {driver.restaurant_id for driver in window.drivers}
    eligible = [order for order in window.orders if order.restaurant_id not in employers]
    eligible.sort(key=lambda order: (order.promised_at, order.order_id))
    chosen = eligible[: _MOST_WAIVED_A_DRIVER * len(window.drivers)]
    waived = {order.order_id: replace(order, promised_at=order.promised_at + by_s) for order in chosen}
    return replace(window, orders=[waived.get(order.order_id, order) for order in window.orders])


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
