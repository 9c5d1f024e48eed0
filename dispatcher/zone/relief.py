"""The orders that a driver who is getting on had better not fetch: for a break, a late kitchen or the shift's end."""

from collections.abc import Iterator

from msgspec.structs import replace

from dispatcher.planning.matrix import RoadTimes
from dispatcher.planning.model import Route, Window
from dispatcher.planning.planner import Planner
from dispatcher.values import MAX_UNIX_S, Reassignment
from dispatcher.zone import learning
from dispatcher.zone.chances import may_have_food
from dispatcher.zone.lifecycle import Lifecycle
from dispatcher.zone.state import DriverState, OrderState

# A delay is worth acting on from here.
_WORTH_S = 120


def orders_to_move(close: Lifecycle, drivers: list[DriverState], roads: RoadTimes | None) -> dict[str, Reassignment]:
    """With the cause of each. The routes have just been retimed."""
    causes: dict[str, Reassignment] = {}
    off_shift = []
    for driver in drivers:
        for stop in driver.route:
            if stop.kind != "pickup":
                continue
            state = close.pool.orders[stop.order_id]
            if _is_put_off(close, driver, state):
                causes[stop.order_id] = "driver_gone"
            elif stop.at == stop.ready_at and state.details.ready_at > state.tracked.ready_at:
                causes |= dict.fromkeys(_holding_others_up(close, driver, state, causes, roads), "order_changed")
            is_past_shift = driver.shift_ends_at is not None and stop.at > driver.shift_ends_at + _WORTH_S
            if is_past_shift and not (state.is_operators_choice or may_have_food(close.pool, driver, state, close.now)):
                off_shift.append(state)
    for order_id in _with_other_takers(close, off_shift) if off_shift else ():
        causes.setdefault(order_id, "driver_gone")
    return causes


def _is_put_off(close: Lifecycle, driver: DriverState, state: OrderState) -> bool:
    if driver.paused:
        return not state.is_operators_choice
    is_away = (driver.available_at or 0) >= max(close.now, state.tracked.pickup_at) + close.settings.stall_s
    return is_away and driver.position != driver.route[0].location


def _holding_others_up(
    close: Lifecycle, driver: DriverState, state: OrderState, leaving: dict[str, Reassignment], roads: RoadTimes | None
) -> Iterator[str]:
    """The order, if its kitchen's delay is what makes another one miss its promise."""
    rest = tuple([stop for stop in driver.route if stop.order_id != state.order_id and stop.order_id not in leaving])
    if _lateness_s(rest):
        [rest_alone] = close.timed_routes([replace(driver, route=rest)], roads)
        if not _lateness_s(rest_alone) or _lateness_s(rest) - _lateness_s(rest_alone) >= _WORTH_S:
            yield state.order_id


def _lateness_s(route: Route) -> int:
    return sum(max(0, stop.at - stop.promised_at) for stop in route if stop.promised_at is not None)


def _with_other_takers(close: Lifecycle, orders: list[OrderState]) -> list[str]:
    """A pickup a little after the shift beats none at all."""
    patient = [
        replace(state.details, promised_at=MAX_UNIX_S, rejected_by=(*state.details.rejected_by, str(state.driver_id)))
        for state in orders
    ]
    window = Window(
        now=close.now,
        orders=patient,
        drivers=learning.with_slowness(close.pool, list(close.pool.drivers_on_offer(close.now))),
    )
    trial = Planner(replace(close.planner.settings, improve=False, assign_late=False)).decide(window)
    return [placement.order_id for placement in trial.assignments]
