"""Short ways to write a window. Times are seconds from NOW, and a number stands for a point on the x axis."""

from dispatcher.geometry import Point
from dispatcher.planning.model import Driver, Order, Stop, Window
from dispatcher.planning.planner import Planner
from dispatcher.settings.dispatch import Settings

NOW = 1_800_000_000
# A metre takes a second, and a stop takes none.
PLAIN = {"speed_mps": 1.0, "detour": 1.0, "pickup_service_s": 0, "dropoff_service_s": 0, "near_m": 0.0}


def point(where):
    if isinstance(where, Point):
        return where
    x, y = where if isinstance(where, tuple) else (where, 0)
    return Point(x=x, y=y)


def order(name, pickup, dropoff, *, ready=0, promised=100_000, restaurant="r", **fields):
    places = {"pickup": point(pickup), "dropoff": point(dropoff)}
    times = {"ready_at": NOW + ready, "promised_at": NOW + promised}
    return Order(order_id=name, restaurant_id=restaurant, **places, **times, **fields)


def driver(name, position, *route, **fields):
    return Driver(driver_id=name, position=point(position), route=route, **fields)


def pickup(name, where, *, ready=0, **fields):
    return Stop(kind="pickup", order_id=name, location=point(where), ready_at=NOW + ready, **fields)


def dropoff(name, where, *, promised=100_000, **fields):
    return Stop(kind="dropoff", order_id=name, location=point(where), promised_at=NOW + promised, **fields)


def planner(**settings):
    return Planner(Settings(**PLAIN | settings))


def window(orders, drivers):
    return Window(now=NOW, orders=orders, drivers=drivers)


def decide(orders, drivers, roads=None, **settings):
    return planner(**settings).decide(window(orders, drivers), roads)


def outcomes(orders, drivers, roads=None, **settings):
    """Each order's driver, or its reason."""
    decision = decide(orders, drivers, roads, **settings)
    return {placement.order_id: placement.driver_id for placement in decision.assignments} | decision.unassigned


def sequence(route):
    """Such as "+a +b -a -b", where + is a pickup."""
    return " ".join(("+" if stop.kind == "pickup" else "-") + stop.order_id for stop in route)


def times(route):
    return [stop.at - NOW for stop in route]
