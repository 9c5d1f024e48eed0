"""Moving an order before its pickup, or changing a route's sequence, when customers gain far more than it disturbs."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from msgspec.structs import replace

from dispatcher.engine.fixes.stays import GAP_S
from dispatcher.geometry import metres
from dispatcher.planning.matrix import RoadTimes
from dispatcher.planning.model import Order, Route, Window, dropoff_of
from dispatcher.planning.planner import Planner
from dispatcher.zone.chances import may_have_food
from dispatcher.zone.learning import as_planned, with_slowness
from dispatcher.zone.lifecycle import Lifecycle
from dispatcher.zone.shields import prices_of_change, use_up
from dispatcher.zone.state import DriverState, OrderState

MOST_MOVES = 2
# The old driver may need this long to notice.
_NOTICE_S = 45
# These bound a close's work. Longer routes and smaller gains wait for their turn.
_MOST_STOPS, _MOST_CANDIDATES = 16, 200


class _Candidate(NamedTuple):
    state: OrderState
    order: Order
    driver: DriverState
    # The driver's route without the order, and what that saves its customers, the order's own included.
    rest: Route
    saved_s: int


def reassign(close: Lifecycle, reserved: Collection[str]) -> None:
    """`reserved` are the drivers for whom an order is held. Each driver is disturbed once a close at most."""
    pool = close.pool
    planner = Planner(
        replace(close.planner.settings, improve=False, assign_late=False, finish_weight=0, customer_weight=1)
    )
    told = {getattr(event, "driver_id", None) for event in close.outputs if hasattr(event, "route")}
    drivers = [
        driver
        for driver in pool.busy_drivers()
        if driver.driver_id not in told
        and 1 < len(driver.route) <= _MOST_STOPS
        and close.now - driver.fix_at <= GAP_S
        and not driver.trouble
    ]
    candidates = _candidates(close, drivers)
    takers = [driver for driver in pool.drivers_on_offer(close.now) if driver.driver_id not in reserved]
    disturbed = (
        _move_orders(close, planner, candidates, with_slowness(pool, takers)) if candidates and takers else set()
    )
    for driver in drivers:
        if driver.driver_id not in disturbed:
            _resequence(close, planner, driver, [each for each in candidates if each.driver is driver])
    close.publish_routes()


def _customers_s(close: Lifecycle, route: Route) -> int:
    return sum(stop.at - close.now for stop in route if stop.kind == "dropoff")


def _candidates(close: Lifecycle, drivers: list[DriverState]) -> list[_Candidate]:
    """The orders that are free to move, and would gain enough with a driver at the restaurant's door."""
    movable = [
        (state, driver)
        for driver in drivers
        for state in close.pool.orders_of(driver)
        if not (state.is_operators_choice or close.pool.pause_of(state))
        and not may_have_food(close.pool, driver, state, close.now + _NOTICE_S)
    ]
    rests = close.timed_routes(
        [
            replace(driver, route=tuple([stop for stop in driver.route if stop.order_id != state.order_id]))
            for state, driver in movable
        ]
    )
    candidates = [
        _Candidate(
            state,
            as_planned(close.pool, state),
            driver,
            rest,
            _customers_s(close, driver.route) - _customers_s(close, rest),
        )
        for (state, driver), rest in zip(movable, rests, strict=True)
    ]
    hopes = [(each.saved_s - _least_s(close, each.order), each) for each in candidates]
    hopes.sort(key=lambda pair: -pair[0])
    return [each for hope_s, each in hopes[:_MOST_CANDIDATES] if hope_s >= close.settings.reassign_gain_s]


def _least_s(close: Lifecycle, order: Order) -> float:
    """The trip at twice the usual speed, since a better driver may be a faster one."""
    return max(0, order.ready_at - close.now) + metres(order.pickup, order.dropoff) / (
        2 * close.pool.settings_in(order.zone).speed_mps
    )


def _wanted(close: Lifecycle, candidate: _Candidate) -> Order:
    """The order, due when a move stops being worth it."""
    return replace(candidate.order, promised_at=close.now + candidate.saved_s - close.settings.reassign_gain_s)


def _move_orders(
    close: Lifecycle, planner: Planner, candidates: list[_Candidate], takers: list[DriverState]
) -> set[str]:
    """One decision proposes a driver for each, and each proposal is then judged on its own."""
    candidates = [each for each in candidates if each.state.better_plans < MOST_MOVES]
    orders = [
        replace(_wanted(close, each), rejected_by=(*each.state.details.rejected_by, each.driver.driver_id))
        for each in candidates
    ]
    window = Window(now=close.now, orders=orders, drivers=takers)
    roads = close.fetch_roads(window) if orders else None
    proposals = {each.order_id: each.driver_id for each in planner.decide(window, roads).assignments}
    disturbed: set[str] = set()
    for candidate in candidates:
        state, taker_id = candidate.state, proposals.get(candidate.state.order_id)
        if taker_id is None or not disturbed.isdisjoint((taker_id, candidate.driver.driver_id)):
            continue
        taker = close.pool.drivers[taker_id]
        route = _with_order(close, planner, taker, candidate, roads)
        added_s = _customers_s(close, route) - _customers_s(close, taker.route)
        prices = prices_of_change(close.pool, taker.route + candidate.driver.route, route)
        if route and prices is not None and candidate.saved_s - added_s >= close.settings.reassign_gain_s:
            use_up(close.pool, prices)
            disturbed |= {taker_id, candidate.driver.driver_id}
            state.better_plans += 1
            close.release(state, "better_plan")
            close.publish_routes(roads)
            close.pool.set_route(taker, route)
            close.assign(state, taker)
    return disturbed


def _with_order(
    close: Lifecycle, planner: Planner, driver: DriverState, candidate: _Candidate, roads: RoadTimes | None
) -> Route:
    """The driver's route with the order at its best place, or nothing if there is none that keeps its promise."""
    order = candidate.order
    wanted = _wanted(close, candidate)
    dropoff_at = next(stop.at for stop in reversed(candidate.driver.route) if stop.order_id == order.order_id)
    wanted = replace(wanted, promised_at=min(wanted.promised_at, max(order.promised_at, dropoff_at)))
    routes = planner.decide(Window(now=close.now, orders=[wanted], drivers=[driver]), roads).routes
    route = tuple(
        dropoff_of(order) if (stop.order_id, stop.kind) == (order.order_id, "dropoff") else stop
        for stop in routes.get(driver.driver_id, ())
    )
    return close.timed_routes([replace(driver, route=route)], roads)[0] if route else ()


def _resequence(close: Lifecycle, planner: Planner, driver: DriverState, candidates: list[_Candidate]) -> None:
    if sum(stop.kind == "dropoff" for stop in driver.route) < 2:
        return
    routes = close.timed_routes([replace(driver, route=route) for route in _with_earlier_dropoff(close, driver)])
    for each in candidates:
        if not any(stop.order_id == each.state.order_id for stop in driver.route[: driver.pinned_stops]):
            routes.append(_with_order(close, planner, replace(driver, route=each.rest), each, None))
    late = _late_orders(driver.route)
    fair = [route for route in routes if route and _late_orders(route) <= late]
    fair = [route for route in fair if prices_of_change(close.pool, driver.route, route) is not None]
    best = min(fair, key=lambda route: _customers_s(close, route), default=driver.route)
    if _customers_s(close, driver.route) - _customers_s(close, best) >= close.settings.reassign_gain_s:
        use_up(close.pool, prices_of_change(close.pool, driver.route, best) or {})
        close.reroute(driver, best)


def _with_earlier_dropoff(close: Lifecycle, driver: DriverState) -> Iterator[Route]:
    """To deliver sooner never fills a bag. Nor may it split a run of pickups."""
    route, first = driver.route, max(driver.pinned_stops, close.settings.no_diversion)
    for index, stop in enumerate(route):
        for place in range(index - 1, first - 1, -1) if stop.kind == "dropoff" else ():
            if route[place].order_id == stop.order_id:
                break
            splits_pickups = place > 0 and route[place].kind == route[place - 1].kind == "pickup"
            if not splits_pickups:
                yield (*route[:place], stop, *route[place:index], *route[index + 1 :])


def _late_orders(route: Route) -> set[str]:
    return {stop.order_id for stop in route if stop.promised_at is not None and stop.at > stop.promised_at}
