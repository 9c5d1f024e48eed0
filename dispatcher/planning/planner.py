"""The way into the engine: a window in, a decision out."""

import gc
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from operator import attrgetter
from time import perf_counter
from typing import TypeVar

from msgspec.structs import replace

from dispatcher.engine.fixes import phones
from dispatcher.engine.jit import count_functions, on_compile
from dispatcher.geometry import Point
from dispatcher.planning.allowance import Allowance
from dispatcher.planning.arrays import PackCache, Packer
from dispatcher.planning.draft import Draft
from dispatcher.planning.matrix import RoadTimes
from dispatcher.planning.model import Decision, Driver, Order, Route, Verdict, Window, dropoff_of, pickup_of
from dispatcher.progress import progress_bar
from dispatcher.settings.dispatch import Settings
from dispatcher.values import MAX_UNIX_S

_Item = TypeVar("_Item", Order, Driver)
_ORDER_ID, _DRIVER_ID = attrgetter("order_id"), attrgetter("driver_id")


class Planner:
    """Decides one pool's windows, on one thread at a time. What it remembers saves time and changes no answer."""

    def __init__(self, settings: Settings, allowance: Allowance | None = None, cache: PackCache | None = None) -> None:
        self.settings = settings
        self._allowance = allowance
        self._packer = Packer(settings, cache)

    def but(self, **changes: object) -> "Planner":
        """A planner with these settings changed. It shares this one's allowance, and what it remembers."""
        settings = replace(self.settings, **changes)
        cache = self._packer.cache if settings.max_ride_s == self.settings.max_ride_s else None
        return Planner(settings, self._allowance, cache)

    def decide(self, window: Window, roads: RoadTimes | None = None) -> Decision:
        started = perf_counter()
        draft = self.draft(window, roads)
        draft.solve(self._allowance)
        decision = draft.decision()
        decision.stage_seconds["total"] = perf_counter() - started
        return decision

    def draft(self, window: Window, roads: RoadTimes | None = None) -> Draft:
        """The window, packed and not yet solved."""
        orders, drivers = _take_part(window)
        problem = self._packer.pack(window.now, orders, drivers, roads) if orders and drivers else None
        if problem is not None and window.any_direction:
            problem.orders["any_direction"] = [order.order_id in window.any_direction for order in orders]
        self._packer.cache.forget_others(window.drivers)
        return Draft(problem, orders, drivers, self.settings)

    def redraft(self, window: Window, decision: Decision, roads: RoadTimes | None = None) -> Draft:
        """A decision about the window, as a draft."""
        changed = [driver for driver in window.drivers if driver.driver_id in decision.routes]
        any_direction = frozenset([each.order_id for each in decision.assignments if each.any_direction])
        draft = self.draft(replace(window, drivers=changed, any_direction=any_direction), roads)
        draft.follow(decision)
        return draft

    def retime(self, now: int, driver: Driver, roads: RoadTimes | None = None) -> Route:
        """The driver's route with fresh times."""
        return self.retime_all(now, [driver], roads)[0] if driver.route else ()

    def retime_all(self, now: int, drivers: Sequence[Driver], roads: RoadTimes | None = None) -> list[Route]:
        """As `retime` for each driver, for little more than the cost of one."""
        if not drivers:
            return []
        times = iter((self._packer.pack(now, [], drivers, roads).stops["at"] + now).tolist())
        routes = []
        for driver in drivers:
            next(times)  # The route's start.
            route = tuple(
                [stop if stop.at == at else replace(stop, at=at) for stop, at in zip(driver.route, times, strict=False)]
            )
            self._packer.cache.note_retimed(driver, route)
            routes.append(route)
        return routes

    def force(self, now: int, order: Order, driver: Driver, roads: RoadTimes | None = None) -> Route:
        """The route with the order at its least harmful position. No other order becomes late, or later than it was.

        In sequence: a legal position; one that ignores direction, trips and the shift's end; the soonest delivery;
        and the end of the route. Whether the driver is eligible is not asked.
        """
        order = replace(order, rejected_by=(), skills=())
        willing = replace(driver, restaurant_id=None, restaurant_ids=None, max_trip_m=None, paused=None)
        tireless = replace(willing, shift_ends_at=None)
        strict = replace(self.settings, improve=False, assign_late=False)
        # No order can wait for a window this long, so stage 3 takes it up.
        lenient = replace(strict, near_m=math.inf, assign_late=True, window_s=MAX_UNIX_S)
        for settings, candidate in ((strict, willing), (lenient, tireless)):
            decision = Planner(settings).decide(Window(now=now, orders=[order], drivers=[candidate]), roads)
            if decision.routes:
                return decision.routes[driver.driver_id]
        return self.retime(now, replace(driver, route=(*driver.route, pickup_of(order), dropoff_of(order))), roads)

    def explain(self, window: Window, order_id: str, roads: RoadTimes | None = None) -> list[Verdict]:
        """A verdict for each driver who serves the order's restaurant: the chosen one, then by cost, then the rest."""
        draft = self.draft(window, roads)
        draft.solve()
        return draft.verdicts(order_id, roads)


def _take_part(window: Window) -> tuple[list[Order], Sequence[Driver]]:
    """The orders, and the drivers who could serve any of them, by rising id."""
    orders = _by_id(window.orders, _ORDER_ID)
    if not orders:
        return [], []
    employers = {None, *[order.restaurant_id for order in orders]}
    return orders, [
        driver
        for driver in _by_id(window.drivers, _DRIVER_ID)
        if (
            not employers.isdisjoint(driver.restaurants) if driver.restaurant_ids else driver.restaurant_id in employers
        )
    ]


def _by_id(items: Sequence[_Item], id_of: Callable[[_Item], str]) -> list[_Item]:
    if len(set(map(id_of, items))) < len(items):
        # Of two with one id only one counts, and which one must not depend on their sequence.
        items = list({id_of(item): item for item in sorted(items, key=repr)}.values())
    return sorted(items, key=id_of)


def warm_up(announce: Callable[[str], None] | None = None, settings: Settings | None = None) -> None:
    """Load all of the engine that a close can use, or compile it and say so. With `settings`, only their parts."""
    here, there = Point(x=0, y=0), Point(x=1, y=0)
    order = Order(order_id="o", restaurant_id="r", pickup=here, dropoff=there, ready_at=0, promised_at=3600)
    # With a driver of each tier, no stage is skipped for having nothing to do.
    drivers = [Driver(driver_id="common", position=here), Driver(driver_id="own", position=here, restaurant_id="r")]
    window = Window(now=0, orders=[order, replace(order, order_id="p")], drivers=drivers)
    roads = RoadTimes()
    roads.add([here], [there], [[1]])
    used = settings or Settings(improve=True, max_own_delay_s=1, hold=True, learn=True)
    with announcing_compiles(announce):
        busy_weight = 1.0 if used.learn else used.busy_weight
        planner = Planner(Settings(improve=used.improve, max_own_delay_s=used.max_own_delay_s, busy_weight=busy_weight))
        decision = planner.decide(window, roads)
        if used.progress != "planned":
            phones.warm_up()
        if used.hold:
            planner.redraft(window, decision).hold_back()


@contextmanager
def announcing_compiles(announce: Callable[[str], None] | None) -> Iterator[None]:
    """If the block has to compile, say so and show how far that has come."""
    with ExitStack() as stack:
        show: Callable[[float], None] | None = None

        def report(done: int) -> None:
            nonlocal show
            if announce and not done:
                announce("Compiling the engine. This takes up to a minute, and the result is kept for next time.")
                show = stack.enter_context(progress_bar("Compiling", count_functions()))
            if not done and gc.isenabled():
                # The compiler keeps most of what it makes, so looking for garbage only takes time.
                gc.disable()
                stack.callback(gc.enable)
            if show:
                show(done)

        with on_compile(report):
            yield
