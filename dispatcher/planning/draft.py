"""A decided window that is still in the engine's arrays, where it is cheap to look at and to change."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from dispatcher.engine.holding import hold_orders
from dispatcher.engine.layout import NONE, Problem
from dispatcher.engine.loading import link_plan
from dispatcher.planning.fleet import Fleet
from dispatcher.planning.model import Decision, Driver, Order, Stop
from dispatcher.planning.unpacking import REASONS, unpack
from dispatcher.settings.dispatch import Settings


@dataclass
class Draft:
    """With no order, or no driver for any, there is no `problem`."""

    problem: Problem | None
    orders: Sequence[Order]
    drivers: Sequence[Driver]
    stage_seconds: dict[str, float]

    @property
    def has_leftovers(self) -> bool:
        return bool(self.orders) if self.problem is None else NONE in self.problem.orders["driver"].tolist()

    def decision(self) -> Decision:
        if self.problem is not None:
            return unpack(self.problem, self.orders, self.drivers, self.stage_seconds)
        unassigned = {order.order_id: REASONS[0] for order in self.orders}
        return Decision(assignments=[], unassigned=unassigned, routes={}, stage_seconds=self.stage_seconds)

    def decision_with_holding(self, settings: Settings) -> Decision:
        """Takes the orders that can wait for the next close out of the draft."""
        if self.problem is None:
            return self.decision()
        numbers = hold_orders(self.problem, settings.hold_margin_s, settings.driver_timeout_s)
        drivers = self.drivers
        ids = drivers.ids[numbers].tolist() if type(drivers) is Fleet else [drivers[each].driver_id for each in numbers]
        return replace(self.decision(), reserved=frozenset(ids))

    def follow(self, decision: Decision) -> None:
        """Makes an undecided draft the same as a decision, which has a route for each of its drivers."""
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
        link_plan(self.problem, np.array(links, np.int64))
        reasons = [decision.unassigned.get(order.order_id, REASONS[0]) for order in self.orders]
        self.problem.orders["reason"] = [REASONS.index(reason) for reason in reasons]


def _is_same_stop(a: Stop, b: Stop) -> bool:
    return a.order_id == b.order_id and a.kind == b.kind and a.location == b.location
