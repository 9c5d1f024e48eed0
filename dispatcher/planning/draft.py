"""A window and its plan in the engine's arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from dispatcher.engine.holding import hold_orders
from dispatcher.engine.linking import link_plan
from dispatcher.engine.problem import NO_DRIVER, REASONS, Problem
from dispatcher.errors import UsageError
from dispatcher.planning.allowance import Allowance
from dispatcher.planning.arrays import unpack
from dispatcher.planning.eligibility import nearest_misses
from dispatcher.planning.explain import verdicts_on
from dispatcher.planning.matrix import RoadTimes
from dispatcher.planning.model import Decision, Driver, Hold, Order, Stop, Verdict
from dispatcher.planning.stages import has_leftovers, run_stages
from dispatcher.planning.triage import run_triage
from dispatcher.settings.dispatch import Settings
from dispatcher.settings.pools import PoolSettings

# An order past its promise goes out once its driver sets out for it this soon, or it has been overdue for this long,
# or if less than this is left of the shift at its pickup.
_SOON_S, _PATIENCE_S, _SHIFT_LEFT_S = 600, 900, 1800


@dataclass
class Draft:
    """With no order, or no driver for any, there is no `problem`."""

    problem: Problem | None
    orders: Sequence[Order]
    drivers: Sequence[Driver]
    settings: Settings
    stage_seconds: dict[str, float] = field(default_factory=dict)
    reserved: Sequence[int] = ()
    holds: Mapping[str, Hold] = field(default_factory=dict)
    # Of the decision that it follows, which saw all the drivers.
    details: Mapping[str, str] | None = None

    def solve(self, allowance: Allowance | None = None) -> None:
        if self.problem is not None:
            if allowance:
                self.problem.rules["most_work"] = allowance.left
            self.stage_seconds = run_stages(self.problem, self.settings)
            if allowance:
                allowance.charge(self.problem)

    def triage(self, most_work: int) -> None:
        """In place of `solve`, where that takes too much work."""
        if self.problem is not None:
            self.stage_seconds = run_triage(self.problem, self.settings, most_work)

    @property
    def has_leftovers(self) -> bool:
        return bool(self.orders) if self.problem is None else has_leftovers(self.problem)

    def hold_back(self) -> None:
        """Takes the orders that can wait for the next close out of the plan."""
        if (problem := self.problem) is None:
            return
        planned = problem.orders["driver"].tolist()
        dropoffs_at = (problem.stops["at"][1 : 2 * len(planned) : 2] + problem.rules["now"]).tolist()
        problem.orders["urgent"] = _are_urgent(problem, self.settings)
        self.reserved = hold_orders(problem, self.settings.hold_margin_s, self.settings.driver_timeout_s).tolist()
        kept = problem.orders["driver"].tolist()
        self.holds = {
            order.order_id: Hold(self.drivers[before].driver_id, at)
            for order, before, after, at in zip(self.orders, planned, kept, dropoffs_at, strict=True)
            if before != after
        }

    def decision(self) -> Decision:
        if self.problem is None:
            unassigned = {order.order_id: REASONS[NO_DRIVER] for order in self.orders}
            return Decision(assignments=[], unassigned=unassigned, routes={}, stage_seconds=self.stage_seconds)
        assignments, unassigned, routes = unpack(self.problem, self.orders, self.drivers, self.settings)
        return Decision(
            assignments=assignments,
            unassigned=unassigned,
            routes=routes,
            stage_seconds=self.stage_seconds,
            reserved=frozenset([self.drivers[number].driver_id for number in self.reserved]),
            details=self._details(unassigned) if self.details is None else self.details,
            holds=self.holds,
        )

    def verdicts(self, order_id: str, roads: RoadTimes | None) -> list[Verdict]:
        """Each driver's verdict on the order. This takes the plan apart."""
        number = next((number for number, order in enumerate(self.orders) if order.order_id == order_id), None)
        if number is None:
            raise UsageError(f"the window has no order {order_id!r}")
        if self.problem is None:
            return []
        improved = "improve" in self.stage_seconds
        return verdicts_on(self.problem, number, self.orders[number], self.drivers, roads, improved)

    def _details(self, unassigned: Mapping[str, str]) -> dict[str, str]:
        if "not_eligible" not in unassigned.values():
            return {}
        refused = [order for order in self.orders if unassigned.get(order.order_id) == "not_eligible"]
        return nearest_misses(refused, self.drivers)

    def follow(self, decision: Decision) -> None:
        """In place of `solve`: takes the plan from a decision, which has a route for each of its drivers."""
        if self.problem is None:
            return
        pickups = {order.order_id: 2 * number for number, order in enumerate(self.orders)}
        links: list[int] = []
        for driver_number, start in enumerate(self.problem.drivers["start"].tolist()):
            driver, last, passed = self.drivers[driver_number], start, 0
            for stop in decision.routes[driver.driver_id]:
                if passed < len(driver.route) and _is_same_stop(stop, driver.route[passed]):
                    passed += 1
                    last = start + passed
                else:
                    number = pickups[stop.order_id] + (stop.kind == "dropoff")
                    links += driver_number, number, last
                    last = number
        self.stage_seconds, self.details = decision.stage_seconds, decision.details
        link_plan(self.problem, np.array(links, np.int64))
        reasons = [decision.unassigned.get(order.order_id, REASONS[NO_DRIVER]) for order in self.orders]
        self.problem.orders["reason"] = [REASONS.index(reason) for reason in reasons]


def _are_urgent(problem: Problem, settings: Settings) -> np.ndarray:
    """Held, an order past its promise would lose its driver to newer ones again and again.

    Behind a long route it is held a little all the same, since a driver who signs on would be far sooner.
    """
    zones = settings.zones.values() if isinstance(settings, PoolSettings) else ()
    patience_s = min(_PATIENCE_S, min(each.expire_s for each in (settings, *zones)) // 2 - settings.window_s)
    orders, pickups = problem.orders, problem.stops[problem.orders["pickup"]]
    overdue_s = problem.rules["now"] - orders["promised_at"]
    is_soon = problem.stops["at"][pickups["previous"]] <= _SOON_S
    is_last_chance = pickups["at"] + _SHIFT_LEFT_S > problem.drivers["shift_end"][orders["driver"]]
    urgent: np.ndarray = (overdue_s >= 0) & (is_soon | is_last_chance | (overdue_s >= patience_s))
    return urgent


def _is_same_stop(a: Stop, b: Stop) -> bool:
    return a.order_id == b.order_id and a.kind == b.kind and a.location == b.location
