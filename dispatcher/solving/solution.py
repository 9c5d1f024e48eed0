"""Solving one window."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NotRequired, TypedDict, cast

from msgspec import to_builtins
from msgspec.structs import replace

from dispatcher.errors import UsageError
from dispatcher.events.inputs import DEFAULT_ZONE
from dispatcher.planning.model import Decision, Placement, Stop, Window
from dispatcher.planning.planner import warm_up
from dispatcher.planning.policy import Policy
from dispatcher.planning.preorders import scheduled_until
from dispatcher.settings import Config, Settings, Sources
from dispatcher.solving.window_file import read_window
from dispatcher.travel.roads import open_roads
from dispatcher.values import Reason, StopKind, Tier


class AssignedOrder(TypedDict):
    order_id: str
    driver_id: str
    tier: Tier
    late_s: NotRequired[int]
    ride_over_s: NotRequired[int]
    any_direction: NotRequired[bool]


class UnassignedOrder(TypedDict):
    order_id: str
    reason: Reason
    detail: NotRequired[str]


class TimedStop(TypedDict):
    """With all that planning needs, so that a route can be given back in the next window."""

    kind: StopKind
    order_id: str
    at: int
    location: dict[str, float]
    size: int
    zone: NotRequired[str]
    restaurant_id: NotRequired[str]
    ready_at: NotRequired[int]
    promised_at: NotRequired[int]
    deliver_after: NotRequired[int]
    max_ride_s: NotRequired[int]
    picked_up_at: NotRequired[int]


class Solution(TypedDict):
    """`routes` holds every route that changed. `solve_ms` leaves out reading, compiling and fetching road times."""

    assignments: list[AssignedOrder]
    unassigned: list[UnassignedOrder]
    routes: dict[str, list[TimedStop]]
    odr: float
    solve_ms: float


def solve(
    window: Window | Mapping[str, Any] | str | Path, config_file: str | Path | None = None, **settings: object
) -> Solution:
    """Decides one window, given as objects, as parsed JSON or as a file. Keyword arguments are settings."""
    return solve_with(window, Sources.read(settings, config_file, environ={}))


def solve_with(
    source: Window | Mapping[str, Any] | str | Path, sources: Sources, announce: Callable[[str], None] | None = None
) -> Solution:
    window, config = (source, sources.config()) if isinstance(source, Window) else read_window(source, sources)
    settings = _settings_for(window, config)
    scheduled = {order.order_id for order in window.orders if scheduled_until(order, settings) > window.now}
    window = replace(window, orders=[order for order in window.orders if order.order_id not in scheduled])
    warm_up(announce, settings)
    with open_roads(config.roads) as road_source:
        roads = road_source.fetch({DEFAULT_ZONE: (window, settings)}).get(DEFAULT_ZONE) if road_source else None
    decision = Policy(settings).decide(window, roads)
    return _solution(replace(decision, unassigned=decision.unassigned | dict.fromkeys(scheduled, "scheduled")))


def _settings_for(window: Window, config: Config) -> Settings:
    """Those of the orders' pool, if they are in one."""
    pools = sorted({config.for_zone(order.zone).pool for order in window.orders if order.zone} - {""})
    if len(pools) > 1:
        raise UsageError(f"a window is of one pool, and these orders are in {' and '.join(map(repr, pools))}")
    return config.for_pool(pools[0]) if pools else config.dispatch


def _solution(decision: Decision) -> Solution:
    orders = len(decision.assignments) + len(decision.unassigned)
    specialized = sum(placement.tier == "specialized" for placement in decision.assignments)
    return Solution(
        assignments=[_assigned(placement) for placement in decision.assignments],
        unassigned=[_unassigned(order_id, decision) for order_id in sorted(decision.unassigned)],
        routes={driver_id: [_timed(stop) for stop in route] for driver_id, route in sorted(decision.routes.items())},
        odr=specialized / orders if orders else 0.0,
        solve_ms=round(decision.stage_seconds["total"] * 1000, 4),
    )


def _assigned(placement: Placement) -> AssignedOrder:
    line = AssignedOrder(order_id=placement.order_id, driver_id=placement.driver_id, tier=placement.tier)
    if placement.late_s:
        line["late_s"] = placement.late_s
    if placement.ride_over_s:
        line["ride_over_s"] = placement.ride_over_s
    if placement.any_direction:
        line["any_direction"] = True
    return line


def _unassigned(order_id: str, decision: Decision) -> UnassignedOrder:
    line = UnassignedOrder(order_id=order_id, reason=decision.unassigned[order_id])
    if order_id in decision.details:
        line["detail"] = decision.details[order_id]
    return line


def _timed(stop: Stop) -> TimedStop:
    first = {"kind": stop.kind, "order_id": stop.order_id, "at": stop.at}
    return cast(TimedStop, first | to_builtins(stop) | {"size": stop.size})
