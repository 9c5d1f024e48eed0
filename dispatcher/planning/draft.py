"""A window and its plan in the engine's arrays, and the stages that make the plan."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from time import perf_counter

import numpy as np

from dispatcher.engine.heuristics import run_heuristic
from dispatcher.engine.holding import hold_orders
from dispatcher.engine.late import assign_late
from dispatcher.engine.linking import link_plan
from dispatcher.engine.problem import NO_DRIVER, NONE, REASONS, Indices, Problem
from dispatcher.planning.arrays import unpack
from dispatcher.planning.model import Decision, Driver, Order, Stop
from dispatcher.settings.dispatch import Settings

_MANY_ORDERS = 100
_NEIGHBOURHOOD_M = 1000


@dataclass
class Draft:
    """With no order, or no driver for any, there is no `problem`."""

    problem: Problem | None
    orders: Sequence[Order]
    drivers: Sequence[Driver]
    settings: Settings
    stage_seconds: dict[str, float] = field(default_factory=dict)
    reserved: Sequence[int] = ()

    def solve(self) -> None:
        if self.problem is not None:
            self.stage_seconds = run_stages(self.problem, self.settings)

    @property
    def has_leftovers(self) -> bool:
        return bool(self.orders) if self.problem is None else has_leftovers(self.problem)

    def hold_back(self) -> None:
        """Takes the orders that can wait for the next close out of the plan."""
        if self.problem is not None:
            margin_s, timeout_s = self.settings.hold_margin_s, self.settings.driver_timeout_s
            self.reserved = hold_orders(self.problem, margin_s, timeout_s).tolist()

    def decision(self) -> Decision:
        if self.problem is None:
            unassigned = {order.order_id: REASONS[NO_DRIVER] for order in self.orders}
            return Decision(assignments=[], unassigned=unassigned, routes={}, stage_seconds=self.stage_seconds)
        assignments, unassigned, routes = unpack(self.problem, self.orders, self.drivers)
        return Decision(
            assignments=assignments,
            unassigned=unassigned,
            routes=routes,
            stage_seconds=self.stage_seconds,
            reserved=frozenset(self.drivers[number].driver_id for number in self.reserved),
        )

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
        self.stage_seconds = decision.stage_seconds
        link_plan(self.problem, np.array(links, np.int64))
        reasons = [decision.unassigned.get(order.order_id, REASONS[NO_DRIVER]) for order in self.orders]
        self.problem.orders["reason"] = [REASONS.index(reason) for reason in reasons]


def _is_same_stop(a: Stop, b: Stop) -> bool:
    return a.order_id == b.order_id and a.kind == b.kind and a.location == b.location


def run_stages(problem: Problem, settings: Settings) -> dict[str, float]:
    """Change the routes in `problem`, and return the seconds that each stage took."""
    seconds = _assign_on_time(problem)
    plain = None
    # A lone order has the best driver already.
    if settings.improve and len(problem.orders) > 1:
        started = perf_counter()
        if settings.assign_late and has_leftovers(problem):
            plain = Problem(*[array.copy() for array in problem])
        _improve(problem, settings)
        seconds["improve"] = perf_counter() - started
    if settings.assign_late:
        started = perf_counter()
        _assign_late(problem)
        if plain is not None:
            _fall_back_if_worse(problem, plain)
        seconds["late"] = perf_counter() - started
    return seconds


def _assign_on_time(problem: Problem) -> dict[str, float]:
    """Stages 1 and 2, for the orders that have no driver."""
    employers = problem.drivers["restaurant"]
    common = (employers == NONE).nonzero()[0]
    started = perf_counter()
    if len(common) < len(employers):
        _serve_own_restaurants(problem, employers.tolist())
    specialized_done = perf_counter()
    if len(common):
        run_heuristic(problem, _by_neighbourhood(problem), common)
    return {"specialized": specialized_done - started, "common": perf_counter() - specialized_done}


def _by_neighbourhood(problem: Problem) -> Indices:
    """All orders, neighbours together. That changes no answer, and keeps their drivers in the processor's cache."""
    if len(problem.orders) < _MANY_ORDERS:
        return np.arange(len(problem.orders))
    pickups = problem.orders["pickup"]
    return np.lexsort([problem.stops[axis][pickups] // _NEIGHBOURHOOD_M for axis in "xyz"])


def _assign_late(problem: Problem) -> None:
    assign_late(problem, problem.orders["promised_at"].argsort(kind="stable"), np.arange(len(problem.drivers)))


def _improve(problem: Problem, settings: Settings) -> None:
    # Imported here, so that settings without the search never load it.
    from dispatcher.engine.search.improvement import improve

    improve(problem, settings.improve_effort, settings.seed)
    if has_leftovers(problem):
        # The search looks at near drivers only, and gives no reasons.
        problem.orders["reason"] = NO_DRIVER
        _assign_on_time(problem)


def _fall_back_if_worse(problem: Problem, plain: Problem) -> None:
    """Fuller routes can leave stage 3 less room, and the search must never cost an order or a point of ODR."""
    _assign_late(plain)
    if any(ours < theirs for ours, theirs in zip(_counts(problem), _counts(plain), strict=True)):
        for array, plain_array in zip(problem, plain, strict=True):
            array[:] = plain_array


def has_leftovers(problem: Problem) -> bool:
    return NONE in problem.orders["driver"].tolist()


def _counts(problem: Problem) -> tuple[int, int]:
    """The orders that have a specialized driver, and those that have any."""
    holders = problem.orders["driver"]
    employers = problem.drivers["restaurant"][holders[holders != NONE]]
    return int((employers != NONE).sum()), len(employers)


def _serve_own_restaurants(problem: Problem, employers: list[int]) -> None:
    teams = _numbers_by_value(employers)
    for restaurant, orders in _numbers_by_value(problem.orders["restaurant"].tolist()).items():
        if restaurant in teams:
            run_heuristic(problem, np.array(orders), np.array(teams[restaurant]))


def _numbers_by_value(values: list[int]) -> dict[int, list[int]]:
    numbers = defaultdict(list)
    for number, value in enumerate(values):
        numbers[value].append(number)
    return numbers
