"""Events written by hand, for tests of what watches a dispatcher."""

from dispatcher.events.inputs import DriverLocation, OrderCreated
from dispatcher.events.outputs import Assignment, RouteStop, Unassigned
from dispatcher.geometry import Point
from dispatcher.planning.model import Decision, Window
from dispatcher.report import History
from dispatcher.settings import make_config

START = 1_800_000_000
KITCHEN = Point(x=0, y=0)
HOME = Point(x=2000, y=1000)


def located(driver_id="d1", position=KITCHEN, ts=START, **fields):
    return DriverLocation(ts=ts, driver_id=driver_id, position=position, **fields)


def created(order_id="o1", ts=START, **fields):
    fields = {"restaurant_id": "r1", "pickup": KITCHEN, "dropoff": HOME, **fields}
    return OrderCreated(ts=ts, order_id=order_id, **fields)


def assigned(order_id="o1", driver_id="d1", now=START + 60, pickup=KITCHEN, dropoff=HOME, **fields):
    """The pickup is planned two minutes on, and the drop-off ten."""
    route = (RouteStop("pickup", order_id, pickup, now + 120), RouteStop("dropoff", order_id, dropoff, now + 600))
    fields = {"zone": "default", "tier": "common", "attempt": 1, "late_s": 0, "wait_s": 60, **fields}
    times = {"window_end": now, "pickup_at": route[0].at, "dropoff_at": route[1].at}
    return Assignment(
        event_id="e", order_id=order_id, driver_id=driver_id, route_version=1, route=route, **times, **fields
    )


def left(order_id="o1", reason="no_driver", now=START + 60, final=False, zone="default"):
    return Unassigned(event_id="e", zone=zone, window_end=now, order_id=order_id, reason=reason, final=final)


def decided(now=START + 60, seconds=0.001, orders=(), unassigned=None, zone="default"):
    """The arguments of an observer."""
    decision = Decision(assignments=[], unassigned=unassigned or {}, routes={}, stage_seconds={"total": seconds})
    return zone, Window(now=now, orders=orders, drivers=[]), decision


def short_run(driver_id="d1", order_id="o1", restaurant_id="r1", zone="default", tier="specialized"):
    """Ten minutes: a driver carries one order from KITCHEN to HOME, and another order waits all the while."""
    history = History(make_config(progress="planned"))
    history.add_input(created(order_id, restaurant_id=restaurant_id, zone=zone))
    history.add_input(created(f"{order_id}+", restaurant_id=restaurant_id, zone=zone, dropoff=Point(x=0, y=1500)))
    outputs = [assigned(order_id, driver_id, tier=tier, zone=zone), left(f"{order_id}+", "capacity", zone=zone)]
    serves = restaurant_id if tier == "specialized" else None
    for minute in range(1, 11):
        now, position = START + 60 * minute, Point(x=180 * minute, y=90 * minute)
        history.add_input(located(driver_id, position, now - 1, restaurant_id=serves, zone=zone))
        history.add_decision(*decided(now, 0.001 * minute, zone=zone))
        history.add_outputs(now, outputs if minute == 1 else [])
    return history
