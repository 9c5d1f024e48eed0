"""The drivers whom an operator might choose for an order, and when each would arrive. Nothing here changes the pool."""

from copy import copy
from typing import TypedDict

from msgspec.structs import replace

from dispatcher.geometry import Point, metres
from dispatcher.planning.foresight import may_take, neighbourhood
from dispatcher.planning.matrix import RoadSource
from dispatcher.planning.model import Route, Window
from dispatcher.planning.planner import Planner
from dispatcher.zone import learning
from dispatcher.zone.forecast import learned_times
from dispatcher.zone.lifecycle import carrier_of
from dispatcher.zone.newcomers import brought_up_to_date, expected_drivers
from dispatcher.zone.state import OrderState, PoolState

_MOST = 5


class Suggestion(TypedDict):
    driver_id: str
    pickup_at: int
    dropoff_at: int
    late_s: int
    # From where they are to the food, in a straight line.
    distance_m: int
    # Those that they have already, and by how much those would be delayed in all.
    orders: int
    delay_s: int


def suggest(
    pool: PoolState, state: OrderState, handover_at: Point | None, roads: RoadSource | None, closed_at: int
) -> list[Suggestion]:
    """Each is timed on the route that an `order_assigned` would give them at the next close.

    The best come first: those who cost customers the fewest minutes, the driver's other customers included.
    """
    pool, now = copy(pool), closed_at + pool.settings.window_s
    pool.header = replace(pool.header, closed_at=closed_at)
    order = learning.as_planned(pool, replace(state, order=state.last_stated))
    if handover_at:
        order = replace(order, pickup=handover_at, ready_at=now)
    passed_over = {state.driver_id, carrier_of(state, pool.drivers.get(state.driver_id or "")), *order.rejected_by}
    able = [
        driver
        for driver in expected_drivers(pool)
        if driver.driver_id not in passed_over
        and may_take(driver, order)
        and len(driver.stops) + 2 <= pool.settings.max_route_stops
    ]
    drivers = learning.with_slowness(pool, brought_up_to_date(pool, neighbourhood(order, able, []).drivers))
    window = Window(now=now, orders=[order], drivers=drivers)
    times = roads.fetch({pool.name: (window, pool.settings)}).get(pool.name) if roads and drivers else None
    planner = Planner(replace(pool.settings, **learned_times(pool)) if pool.learns else pool.settings)
    suggestions = []
    for driver in drivers:
        route = planner.force(now, order, driver, times)
        pickup_at, dropoff_at = [stop.at for stop in route if stop.order_id == order.order_id]
        before, after = _dropoffs(planner.retime(now, driver, times)), _dropoffs(route)
        suggestions.append(
            Suggestion(
                driver_id=driver.driver_id,
                pickup_at=pickup_at,
                dropoff_at=dropoff_at,
                late_s=max(0, dropoff_at - order.promised_at),
                distance_m=round(metres(driver.position, order.pickup)),
                orders=len(before),
                delay_s=sum(max(0, after[order_id] - at) for order_id, at in before.items()),
            )
        )
    return sorted(suggestions, key=_rank)[:_MOST]


def _rank(suggestion: Suggestion) -> tuple[int, int, str]:
    """All who would wait for the kitchen arrive together."""
    return suggestion["dropoff_at"] + suggestion["delay_s"], suggestion["distance_m"], suggestion["driver_id"]


def _dropoffs(route: Route) -> dict[str, int]:
    return {stop.order_id: stop.at for stop in route if stop.kind == "dropoff"}
