"""A zone at a glance: its counts, alerts, waiting orders and map."""

from collections import Counter

from dispatcher.board.alerts import BoardAlert
from dispatcher.board.store import ZoneCopy
from dispatcher.board.subjects import Json, position_of
from dispatcher.board.wording import reason_in_words
from dispatcher.geometry import Point
from dispatcher.report.maps import Plane
from dispatcher.zone.state import DriverState, OrderState

_MOST_LISTED = 100
# These wait by design, so they are listed after those that found no driver.
_PLANNED_WAITS = ("held", "scheduled")


def overview(
    zone: ZoneCopy, alerts: list[BoardAlert], statuses: dict[str, str], now: int, origin: Point | None
) -> Json:
    """`origin` is that of the zone's last map. It is kept where possible, so that the map does not shift."""
    drivers = [zone.drivers[driver_id] for driver_id, status in statuses.items() if status != "offline"]
    waiting = [state for state in zone.orders.values() if state.status in ("waiting", "scheduled") and state.order]
    waiting.sort(key=lambda state: (_is_planned_wait(state), state.details.promised_at, state.order_id))
    dropoffs = [stop for driver in drivers for stop in driver.stops if stop.kind == "dropoff"]
    by_status = Counter(statuses.values())
    return {
        "name": zone.name,
        "as_of": now,
        "counts": {
            "open_alerts": sum(alert.is_open for alert in alerts),
            "alerts": len(alerts),
            "waiting": len(waiting),
            "no_driver_found": sum(bool(state.reason) and not _is_planned_wait(state) for state in waiting),
            "under_way": len(dropoffs),
            "late": sum(stop.promised_at is not None and stop.at > stop.promised_at for stop in dropoffs),
            "drivers": len(drivers),
            "free": by_status["idle"],
        },
        "alerts": alerts[:_MOST_LISTED],
        "waiting": [_waiting_row(state) for state in waiting[:_MOST_LISTED]],
        "map": _map(zone, drivers, waiting, origin),
    }


def _is_planned_wait(state: OrderState) -> bool:
    return state.reason in _PLANNED_WAITS


def _waiting_row(state: OrderState) -> Json:
    return {
        "order_id": state.order_id,
        "restaurant_id": state.details.restaurant_id,
        "created_at": state.created_at,
        "promised_at": state.details.promised_at,
        "reason": state.reason,
        "reason_text": reason_in_words(state.reason),
        "is_planned_wait": _is_planned_wait(state),
    }


def _map(zone: ZoneCopy, drivers: list[DriverState], waiting: list[OrderState], origin: Point | None) -> Json | None:
    """The tables that the report's `map.js` draws, for a single frame."""
    placed = [(driver, position) for driver in drivers if (position := position_of(zone, driver))]
    points = [position for _, position in placed] + [stop.location for driver, _ in placed for stop in driver.stops]
    points += [point for state in waiting for point in (state.details.pickup, state.details.dropoff)]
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
    }
