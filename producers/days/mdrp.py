"""An instance of the Meal Delivery Routing Problem (github.com/grubhub/mdrplib) as a day, with its rules."""

import math
from pathlib import Path
from typing import cast

from msgspec.structs import replace

from dispatcher.errors import UsageError
from dispatcher.events.inputs import OrderCreated
from dispatcher.geometry import MAX_PLANE_M, Point
from dispatcher.settings import Settings
from producers.days.day import INSTANT_S, MORNING, Day, ScriptedOrder, Shift
from producers.days.mdrp_tables import Row, read_table

_LONGEST_MIN = 30 * 24 * 60
# 320 m at 320 / 60 m/s must take 60 s. A rounding error upwards would make it two whole minutes.
_SPEED_NUDGE = 1 + 1e-12

_SPEED = "meters_per_minute"
_PICKUP_SERVICE = "pickup service minutes"
_DROPOFF_SERVICE = "dropoff service minutes"
_TARGET = "target click-to-door"
_MAXIMUM = "maximum click-to-door"


def read_mdrp(folder: Path) -> Day:
    if not folder.is_dir():
        raise UsageError(f"{folder} is not a folder; --mdrp takes the folder that holds one instance's orders.txt")
    parameters = _read_parameters(folder / "instance_parameters.txt")
    restaurant_rows = read_table(folder / "restaurants.txt", "restaurant", "x", "y")
    order_rows = read_table(folder / "orders.txt", "order", "x", "y", "placement_time", "restaurant", "ready_time")
    courier_rows = read_table(folder / "couriers.txt", "courier", "x", "y", "on_time", "off_time")

    restaurants = {row.text("restaurant"): _point(row) for row in restaurant_rows}
    target_s = _seconds(parameters, _TARGET)
    orders = [_order(row, restaurants, target_s) for row in order_rows]
    return Day(
        name=folder.resolve().name,
        orders=sorted(orders, key=lambda order: order.created.ts),
        shifts=sorted(map(_shift, courier_rows), key=lambda shift: shift.starts_at),
        settings=_rules(parameters),
        is_benchmark=True,
        max_click_to_door_min=_seconds(parameters, _MAXIMUM) / 60,
    )


def without_rules(day: Day) -> Day:
    """An instance's orders and shifts alone. With the default detour, a courier's usual time is the instance's."""
    speed_mps = min(1000.0, round(cast(float, day.settings["speed_mps"]) * Settings().detour, 3))
    return Day(name=day.name, orders=day.orders, shifts=[replace(shift, speed_mps=speed_mps) for shift in day.shifts])


def minute_of(ts: float) -> int:
    """The benchmark's time for one of ours."""
    return round((ts - MORNING) / 60)


def _read_parameters(path: Path) -> Row:
    rows = read_table(path, _SPEED, _PICKUP_SERVICE, _DROPOFF_SERVICE, _TARGET, _MAXIMUM)
    if len(rows) != 1:
        raise UsageError(f"{path} must have one row under its header, not {len(rows)}")
    return rows[0]


def _rules(parameters: Row) -> dict[str, object]:
    return {
        "window_s": 60,
        "speed_mps": parameters.number(_SPEED, 6, 59_000) / 60 * _SPEED_NUDGE,
        "detour": 1.0,
        "travel_step_s": 60,
        "pickup_service_s": _service_s(parameters, _PICKUP_SERVICE),
        "dropoff_service_s": _service_s(parameters, _DROPOFF_SERVICE),
        "capacity": 1_000_000,
        "max_angle_deg": 180.0,
        # A near order would be excused from "deliver everything before the next pickup".
        "near_m": 0.0,
        "no_diversion": True,
        "one_restaurant_per_trip": True,
        "one_visit_per_door": False,
        # No report is ever lost, and a trip's first order is collected only with its last.
        "overdue_s": 86_400,
        # Deliveries after the shift are free.
        "overtime_weight": 0.0,
        # An assignment is final.
        "rescue": False,
        "reassign": False,
    }


def _service_s(parameters: Row, column: str) -> int:
    """Rounded up so that each half is whole minutes, as the solution files need."""
    return math.ceil(parameters.number(column, 0, 600) / 2) * 120


def _order(row: Row, restaurants: dict[str, Point], target_s: int) -> ScriptedOrder:
    restaurant_id = row.text("restaurant")
    if restaurant_id not in restaurants:
        raise row.error("restaurant", "is not in restaurants.txt")
    placed_at, ready_at = MORNING + _seconds(row, "placement_time"), MORNING + _seconds(row, "ready_time")
    created = OrderCreated(
        # The benchmark lets an order be assigned in the minute of its placement.
        ts=placed_at - INSTANT_S,
        order_id=row.text("order"),
        restaurant_id=restaurant_id,
        pickup=restaurants[restaurant_id],
        dropoff=_point(row),
        ready_at=ready_at,
        promised_at=placed_at + target_s,
    )
    return ScriptedOrder(created=created, ready_at=ready_at)


def _shift(row: Row) -> Shift:
    on_at, off_at = MORNING + _seconds(row, "on_time"), MORNING + _seconds(row, "off_time")
    if off_at < on_at:
        raise row.error("off_time", "is before on_time")
    return Shift(driver_id=row.text("courier"), position=_point(row), starts_at=on_at - INSTANT_S, ends_at=off_at)


def _point(row: Row) -> Point:
    return Point(x=row.number("x", -MAX_PLANE_M, MAX_PLANE_M), y=row.number("y", -MAX_PLANE_M, MAX_PLANE_M))


def _seconds(row: Row, column: str) -> int:
    minutes = row.number(column, 0, _LONGEST_MIN)
    if not minutes.is_integer():
        raise row.error(column, "is not whole minutes")
    return int(minutes) * 60
