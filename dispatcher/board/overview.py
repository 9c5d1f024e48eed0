"""A pool, or one of its zones, at a glance: the counts, alerts, late and waiting orders, drivers and map."""

import heapq

from dispatcher.board.alerts import BoardAlert
from dispatcher.board.lateness import LateOrder
from dispatcher.board.store import PoolCopy
from dispatcher.board.subjects import Json, pauses_json, position_of
from dispatcher.board.wording import DRIVER_STATUSES, reason_in_words
from dispatcher.geometry import Point
from dispatcher.planning.model import Stop
from dispatcher.report.maps import Plane
from dispatcher.zone.state import WITHOUT_DRIVER, DriverState, OrderState

_MOST_LISTED = 100
# These wait by design, so they are listed after those that found no driver.
_PLANNED_WAITS = ("held", "scheduled", "paused")
_DRIVER_RANKS = {
    status: rank for rank, status in enumerate(("silent", "holding", "cooling_off", "paused", "busy", "idle"))
}


def overview(
    pool: PoolCopy,
    zone: str | None,
    alerts: list[BoardAlert],
    late: list[LateOrder],
    statuses: dict[str, str],
    now: int,
    origin: Point | None,
) -> Json:
    """An order counts in its own zone and a driver where they are, so the zones add up to the pool.

    `origin` is that of the pool's last map. It is kept where possible, so that the map does not shift.
    """

    def is_here(state: OrderState | DriverState | Stop) -> bool:
        return zone is None or pool.zone_of(state) == zone

    online = [pool.drivers[driver_id] for driver_id, status in statuses.items() if status != "offline"]
    present = list(filter(is_here, online))
    # With those who work for the zone from across a border.
    drivers = [driver for driver in online if is_here(driver) or any(map(is_here, driver.stops))]
    waiting = [state for state in pool.orders.values() if state.status in WITHOUT_DRIVER and state.order]
    waiting = sorted(
        filter(is_here, waiting), key=lambda state: (_is_planned_wait(state), state.details.promised_at, state.order_id)
    )
    dropoffs = [stop for driver in drivers for stop in driver.stops if stop.kind == "dropoff" and is_here(stop)]
    alerts = [alert for alert in alerts if alert.concerns(zone)]
    late = [order for order in late if zone in (None, order.zone)]
    pauses = [pause for pause in pool.pauses.values() if pause.scope != "zone" or zone in (None, pause.name)]
    alerted = {alert.driver_id for alert in alerts if alert.is_open}

    def rank(driver: DriverState) -> tuple[bool, int, str]:
        return driver.driver_id not in alerted, _DRIVER_RANKS[statuses[driver.driver_id]], driver.driver_id

    return {
        "name": zone or pool.name,
        "pool": pool.name,
        "zone": zone,
        "as_of": now,
        "counts": {
            "open_alerts": sum(alert.is_open for alert in alerts),
            "alerts": len(alerts),
            "waiting": len(waiting),
            "no_driver_found": sum(bool(state.reason) and not _is_planned_wait(state) for state in waiting),
            "under_way": len(dropoffs),
            "late": sum(order.late_s > 0 and order.driver_id is not None for order in late),
            "late_with_no_driver": sum(order.late_s > 0 and order.driver_id is None for order in late),
            "nearly_late": sum(order.late_s <= 0 for order in late),
            "drivers": len(present),
            "free": sum(statuses[driver.driver_id] == "idle" for driver in present),
            "drivers_elsewhere": len(drivers) - len(present),
        },
        "alerts": alerts[:_MOST_LISTED],
        "late": late[:_MOST_LISTED],
        "pauses": pauses_json(pauses, now),
        "waiting": [_waiting_row(pool, state) for state in waiting[:_MOST_LISTED]],
        "drivers": [
            _driver_row(pool, driver, statuses[driver.driver_id], has_alert=driver.driver_id in alerted)
            for driver in heapq.nsmallest(_MOST_LISTED, drivers, rank)
        ],
        "map": _map(pool, drivers, waiting, late, origin),
    }


def _is_planned_wait(state: OrderState) -> bool:
    return state.reason in _PLANNED_WAITS


def _driver_row(pool: PoolCopy, driver: DriverState, status: str, *, has_alert: bool) -> Json:
    return {
        "driver_id": driver.driver_id,
        "zone": pool.zone_of(driver),
        "status": status,
        "status_text": DRIVER_STATUSES[status],
        "orders": sum(stop.kind == "dropoff" for stop in driver.stops),
        "has_alert": has_alert,
    }


def _waiting_row(pool: PoolCopy, state: OrderState) -> Json:
    return {
        "order_id": state.order_id,
        "zone": pool.zone_of(state),
        "restaurant_id": state.details.restaurant_id,
        "created_at": state.created_at,
        "promised_at": state.details.promised_at,
        "reason": state.reason,
        "reason_text": reason_in_words(state.reason),
        "dropoff_at": state.hold and state.hold.dropoff_at,
        "is_planned_wait": _is_planned_wait(state),
    }


def _map(
    pool: PoolCopy, drivers: list[DriverState], waiting: list[OrderState], late: list[LateOrder], origin: Point | None
) -> Json | None:
    """The tables that the report's `map.js` draws, for a single frame."""
    placed = [(driver, position) for driver in drivers if (position := position_of(pool, driver))]
    points = [position for _, position in placed] + [stop.location for driver, _ in placed for stop in driver.stops]
    points += [point for state in waiting for point in (state.details.pickup, state.details.dropoff)]
    doors = [pool.orders[order.order_id].details.dropoff for order in late]
    points += doors
    if not points:
        return None
    plane = Plane(points, origin)
    stops: list[object] = []
    positions = []
    for row, (driver, position) in enumerate(placed):
        positions.append([row, *plane.project(position), *range(len(stops), len(stops) + len(driver.stops))])
        stops += map(plane.stop_row, driver.stops)
    return {
        "origin": plane.origin,
        "view": plane.view,
        "positions": positions,
        "drivers": [(driver.driver_id, driver.restaurant_id) for driver, _ in placed],
        "stops": stops,
        "orders": [plane.order_row(state.details, state.reason) for state in waiting],
        "late": [(each.order_id, each.late_s, *plane.project(door)) for each, door in zip(late, doors, strict=True)],
    }
