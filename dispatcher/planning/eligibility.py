"""What a driver lacks for an order, in words. `engine/constraints.py` holds the same rules for deciding."""

import math
from collections.abc import Iterable, Sequence

from dispatcher.geometry import metres
from dispatcher.planning.model import Driver, Order


def serves(driver: Driver, restaurant_id: str) -> bool:
    own = driver.restaurants
    return not own or restaurant_id in own


def lacks(driver: Driver, order: Order) -> str:
    """Such as "skills: alcohol". It is empty for a driver who is eligible."""
    if driver.paused:
        return "paused"
    lacking = []
    if skills := _missing_skills(driver, order):
        lacking.append(f"skills: {', '.join(skills)}")
    if driver.max_trip_m is not None and (trip_m := metres(order.pickup, order.dropoff)) > driver.max_trip_m:
        lacking.append(f"max_trip_m: {math.ceil(trip_m)}")
    return "; ".join(lacking)


def nearest_misses(orders: Iterable[Order], drivers: Sequence[Driver]) -> dict[str, str]:
    """For each order, what the driver lacks who comes nearest to being eligible."""
    kinds = {(one.restaurants, one.skills, one.max_trip_m): one for one in drivers if not one.paused}.values()
    details = {}
    for order in orders:
        misses = [
            (len(_missing_skills(driver, order)), len(lacking), lacking)
            for driver in kinds
            if serves(driver, order.restaurant_id) and (lacking := lacks(driver, order))
        ]
        if misses:
            details[order.order_id] = min(misses)[-1]
    return details


def _missing_skills(driver: Driver, order: Order) -> list[str]:
    return sorted(set(order.skills).difference(driver.skills or ()))
