"""Planning the orders that cannot be on time like any others, with their promise waived.

Stage 3 sends each to whoever is soonest, alone, and only once the promise is out of reach. When drivers are short that
wastes them. Here such orders are bundled, costed and improved with the rest.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from msgspec.structs import replace

from dispatcher.planning.allowance import OutOfWorkError
from dispatcher.planning.matrix import RoadTimes
from dispatcher.planning.model import Decision, Order, Placement, Route, Window
from dispatcher.planning.planner import Planner
from dispatcher.planning.preorders import usual_trip_s
from dispatcher.planning.priority import aged_priorities
from dispatcher.planning.terms import ride_over_s
from dispatcher.settings import Settings

_NO_LIMIT_S = 86_400
# Planning further ahead than this gains nothing, and routes that long are slow to plan.
_MOST_WAIVED_A_DRIVER = 8
# Each class of priority takes a pass. Where there are more priorities, neighbours share one.
_MOST_CLASSES = 8


class Pass(NamedTuple):
    """One call of a planner."""

    planner: Planner
    window: Window
    decision: Decision


class Plan(NamedTuple):
    decision: Decision
    passes: list[Pass]


class LatePlanning:
    def __init__(self, planner: Planner) -> None:
        self._planner = planner
        self.on_time_planner = planner.but(assign_late=False)
        self._late_limit_s = planner.settings.late_limit_s
        self._late_penalty_s = planner.settings.late_penalty_s

    def plan(self, on_time: Pass, roads: RoadTimes | None) -> Plan:
        """Goes on from what the `on_time_planner` made of a window."""
        window = on_time.window
        if not on_time.decision.unassigned or not window.drivers:
            return Plan(on_time.decision, [on_time])
        if any(order.priority for order in window.orders):
            # Aged here, since a waived promise no longer tells an order's age.
            aged = zip(window.orders, aged_priorities(window.now, window.orders, self._planner.settings), strict=True)
            window = replace(window, orders=[replace(order, priority=priority) for order, priority in aged])
        best = self._finish(window, [on_time], roads)
        if len(window.orders) > _MOST_WAIVED_A_DRIVER * len(window.drivers):
            return best
        score = partial(self._score, window, roads)
        # A whole plan is better than triage, even if no work is left for its rivals.
        with suppress(OutOfWorkError):
            if on_time.decision.routes:
                # Keeping one more promise can cost other customers far more than it saves.
                best = min(best, self._finish(window, [], roads), key=score)
            if very_late := self._very_late(window, best.decision):
                window = replace(window, any_direction=very_late)
                best = min(best, self._finish(window, [], roads), key=score)
            # The least total time would put one awkward order last again and again, so try it first.
            if starving := _later_than(best.decision, self._late_limit_s):
                alone = replace(window, orders=[order for order in window.orders if order.order_id in starving])
                first = _run(self.on_time_planner, _waived(alone, self._late_limit_s), roads)
                if first.decision.routes:
                    best = min(best, self._finish(window, [first], roads), key=score)
        return best

    def _very_late(self, window: Window, decision: Decision) -> frozenset[str]:
        """The orders to try without the direction rule. One that nobody can take would be later than any."""
        settings = self._planner.settings
        if not settings.any_direction_after_s or settings.max_angle_deg >= 180:
            return frozenset()
        employers = _employers(window)
        left_out = [
            order.order_id
            for order in window.orders
            if decision.unassigned.get(order.order_id) in ("same_direction", "on_time")
            and (order.restaurant_id not in employers or _is_lost(window.now, order, settings))
        ]
        return _later_than(decision, settings.any_direction_after_s).union(left_out)

    def _finish(self, window: Window, passes: list[Pass], roads: RoadTimes | None) -> Plan:
        """Adds passes for the orders that are left, with their promises waived.

        Higher priorities go first and then get their promises back, so that lower ones cannot make them later.
        """
        settings, passes = self._planner.settings, list(passes)
        rest = _waived(rest_of(window, passes[0].decision) if passes else window, _NO_LIMIT_S)
        for number, orders in enumerate(by_priority(rest.orders)):
            if number:
                rest = rest_of(rest, combine(window, passes[-1:], settings))
            passes.append(_run(self._planner, replace(rest, orders=orders), roads))
        return Plan(combine(window, passes, settings), passes)

    def _score(self, window: Window, roads: RoadTimes | None, plan: Plan) -> tuple[int, ...]:
        decision = plan.decision
        changed = [driver for driver in window.drivers if driver.driver_id in decision.routes]
        before = self._planner.retime_all(window.now, changed, roads)
        cost_s = self._customers_s(window.now, decision.routes.values()) - self._customers_s(window.now, before)
        specialized = sum(placement.tier == "specialized" for placement in decision.assignments)
        starving = len(_later_than(decision, self._late_limit_s))
        priorities = {order.order_id: order.priority for order in window.orders}
        priority_left = sum(priorities[order_id] for order_id in decision.unassigned)
        lowest = min(priorities.values())
        priority_late_s = sum((priorities[each.order_id] - lowest) * each.late_s for each in decision.assignments)
        return priority_left, len(decision.unassigned), -specialized, starving, priority_late_s, cost_s

    def _customers_s(self, now: int, routes: Iterable[Route]) -> int:
        return sum(
            stop.at - now + self._late_penalty_s * (stop.promised_at is not None and stop.at > stop.promised_at)
            for route in routes
            for stop in route
            if stop.kind == "dropoff"
        )


def plan_top_priority_first(planner: Planner, window: Window, roads: RoadTimes | None) -> Plan | None:
    """Without late planning, stage 3 comes last, so on-time orders would take every driver from a late one.

    Orders that cannot be on time go first if they have the window's top priority. None if there is no such order.
    """
    settings = planner.settings
    priorities = aged_priorities(window.now, window.orders, settings)
    top = max(priorities, default=0)
    aged = [replace(order, priority=priority) for order, priority in zip(window.orders, priorities, strict=True)]
    lost = [order for order in aged if top and order.priority == top and _is_lost(window.now, order, settings)]
    if not lost:
        return None
    first = _run(planner, replace(window, orders=lost), roads)
    passes = [first, _run(planner, rest_of(window, first.decision), roads)]
    return Plan(combine(window, passes, settings), passes)


def _later_than(decision: Decision, late_s: int) -> frozenset[str]:
    return frozenset([placement.order_id for placement in decision.assignments if placement.late_s > late_s])


def _is_lost(now: int, order: Order, settings: Settings) -> bool:
    return max(now, order.ready_at) + usual_trip_s(order, settings) > order.promised_at


def _run(planner: Planner, window: Window, roads: RoadTimes | None) -> Pass:
    return Pass(planner, window, planner.decide(window, roads))


def by_priority(orders: Sequence[Order]) -> Iterator[list[Order]]:
    """The orders in classes, the highest first."""
    priorities = sorted({order.priority for order in orders}, reverse=True)
    width = 1 + max(0, len(priorities) - 1) // _MOST_CLASSES
    for first in range(0, len(priorities), width):
        members = priorities[first : first + width]
        yield [order for order in orders if order.priority in members]


def rest_of(window: Window, decision: Decision) -> Window:
    """The orders that the decision does not place, and the drivers with the routes that it gives."""
    placed, routes = {placement.order_id for placement in decision.assignments}, decision.routes
    drivers = [replace(one, route=routes[one.driver_id]) if one.driver_id in routes else one for one in window.drivers]
    return replace(window, orders=[one for one in window.orders if one.order_id not in placed], drivers=drivers)


def _employers(window: Window) -> set[str]:
    """The restaurants whose own drivers are on offer."""
    return {name for driver in window.drivers if not driver.paused for name in driver.restaurants}


def _waived(window: Window, by_s: int) -> Window:
    # With a far promise, a restaurant's own drivers would get its orders however late. Stage 3 weighs both tiers.
    employers = _employers(window)
    eligible = [order for order in window.orders if order.restaurant_id not in employers]
    eligible.sort(key=lambda order: (-order.priority, order.promised_at, order.order_id))
    chosen = eligible[: _MOST_WAIVED_A_DRIVER * len(window.drivers)]
    waived = {order.order_id: replace(order, promised_at=order.promised_at + by_s) for order in chosen}
    return replace(window, orders=[waived.get(order.order_id, order) for order in window.orders])


def combine(window: Window, passes: list[Pass], settings: Settings) -> Decision:
    """The passes as one decision, with the true promises back in place."""
    orders = {order.order_id: order for order in window.orders}
    routes = {
        driver_id: tuple(
            replace(stop, promised_at=orders[stop.order_id].promised_at)
            if stop.kind == "dropoff" and stop.order_id in orders
            else stop
            for stop in route
        )
        for each in passes
        for driver_id, route in each.decision.routes.items()
    }
    times = {(stop.order_id, stop.kind): stop.at for route in routes.values() for stop in route}

    def retimed(placement: Placement) -> Placement:
        order = orders[placement.order_id]
        pickup_at, dropoff_at = times[order.order_id, "pickup"], times[order.order_id, "dropoff"]
        over_s = ride_over_s(order, dropoff_at - pickup_at, settings)
        return replace(placement, late_s=max(0, dropoff_at - order.promised_at), ride_over_s=over_s)

    assignments = [retimed(placement) for each in passes for placement in each.decision.assignments]
    placed = {placement.order_id for placement in assignments}
    reasons = {name: reason for each in passes for name, reason in each.decision.unassigned.items()}
    unassigned = {name: reason for name, reason in sorted(reasons.items()) if name not in placed}
    details = {name: detail for each in passes for name, detail in each.decision.details.items()}
    seconds: Counter[str] = Counter()
    for each in passes:
        seconds.update(each.decision.stage_seconds)
    return Decision(
        assignments=assignments,
        unassigned=unassigned,
        details={name: detail for name, detail in details.items() if unassigned.get(name) == "not_eligible"},
        routes=routes,
        stage_seconds=dict(seconds),
    )
