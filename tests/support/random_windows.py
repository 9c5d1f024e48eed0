"""Small, awkward windows: coarse grids full of ties, shared points, empty orders, late and tangled routes."""

import math
from itertools import pairwise
from random import Random

from msgspec.structs import replace

from dispatcher.geometry import Point
from dispatcher.planning.matrix import RoadTimes
from dispatcher.settings.dispatch import Settings
from tests.support import scenes
from tests.support.scenes import NOW


def random_settings(random: Random, **fixed):
    choices = {
        "algorithm": ("mri", "mgi", "ri", "gi"),
        "gamma": (0.5, 0.25, 1.0, 0.0),
        "detour": (1.0, 1.3),
        "pickup_service_s": (0, 45, 120),
        "dropoff_service_s": (0, 120),
        "near_m": (0.0, 500.0, 1000.0, 1e9),
        "max_angle_deg": (45.0, 90.0, 135.0, 180.0),
        "assign_late": (True, True, False),
        "max_route_stops": (1000, 1000, 7),
    }
    return Settings(**{name: random.choice(values) for name, values in choices.items()} | fixed)


def random_fleet_settings(random: Random):
    switches = ("direction_per_trip", "no_diversion", "one_restaurant_per_trip", "one_visit_per_door", "plan_late")
    weights = ("finish_weight", "customer_weight", "travel_weight")
    return random_settings(
        random,
        travel_step_s=random.choice((1, 60)),
        leg_overhead_s=random.choice((0, 0, 90)),
        **{name: random.random() < 0.5 for name in switches},
        **{name: random.choice((0.0, 0.3, 1.0)) for name in weights},
    )


def random_window(random: Random, *, geographic=False, most_orders=7, most_drivers=4, spread=4):
    def anywhere():
        if geographic:
            return Point(lat=60 + random.uniform(-0.01, 0.01), lon=(random.uniform(-0.02, 0.02) + 360) % 360 - 180)
        return Point(x=250 * random.randint(-spread, spread), y=250 * random.randint(-spread, spread))

    kitchens = {f"r{number}": anywhere() for number in range(random.randint(1, 3))}
    names = [f"d{number}" for number in range(random.randint(1, most_drivers))]
    drivers = [_driver(random, name, kitchens, anywhere) for name in names]
    orders = []
    for number in range(random.randint(1, most_orders)):
        restaurant = random.choice(list(kitchens))
        fields = {
            "ready": 60 * random.randint(-5, 15),
            "promised": 60 * random.randint(0, 50),
            "size": random.choice((0, 1, 1, 1, 2, 3)),
            "rejected_by": tuple(name for name in names if random.random() < 0.1),
        }
        orders.append(scenes.order(f"o{number}", kitchens[restaurant], anywhere(), restaurant=restaurant, **fields))
    return scenes.window(orders, drivers)


def _driver(random, name, kitchens, anywhere):
    route = []
    for number in range(random.choice((0, 0, 1, 2, 3))):
        restaurant, size = random.choice(list(kitchens)), random.choice((0, 1, 1, 2))
        last = random.choice((len(route), random.randint(0, len(route))))
        route.insert(
            last, scenes.dropoff(f"{name}-{number}", anywhere(), promised=60 * random.randint(0, 60), size=size)
        )
        if random.random() < 0.7:
            fields = {"ready": 60 * random.randint(-5, 25), "restaurant_id": random.choice((restaurant, None))}
            first = random.choice((last, random.randint(0, last)))
            route.insert(first, scenes.pickup(f"{name}-{number}", kitchens[restaurant], size=size, **fields))
    return scenes.driver(
        name,
        anywhere(),
        *route,
        restaurant_id=random.choice((None, None, *kitchens)),
        capacity=random.choice((None, None, 0, 2, 3)),
        speed_mps=random.choice((None, None, 2.5, 8.0)),
        slowness=random.choice((1.0, 1.0, 0.5, 1.5)),
        available_at=random.choice((None, None, NOW - 100, NOW + 300)),
        shift_ends_at=random.choice((None, None, NOW + 60 * random.randint(0, 30))),
    )


def with_terms(random: Random, window, settings):
    """The window and its settings, with each optional term stated here and there."""

    def sometimes(*values, otherwise=None):
        return random.choice(values) if random.random() < 0.35 else otherwise

    def door_terms():
        return {"deliver_after": sometimes(*range(NOW - 60, NOW + 1800, 60)), "max_ride_s": sometimes(0, 240, 480, 900)}

    def with_stop_terms(stop):
        if stop.kind == "pickup":
            return stop
        return replace(stop, picked_up_at=random.choice((None, NOW - 60, NOW - 600)), **door_terms())

    orders = [
        replace(
            order,
            skills=sometimes(("car",), ("alcohol",), ("car", "alcohol"), otherwise=()),
            priority=sometimes(1, 10, 100, otherwise=0),
            promised_at=order.promised_at - sometimes(0, 0, 900, otherwise=0),
            **door_terms(),
        )
        for order in window.orders
    ]
    drivers = [
        replace(
            driver,
            route=tuple(map(with_stop_terms, driver.route)),
            position=sometimes(window.drivers[0].position, otherwise=driver.position),
            skills=random.choice((None, ("car",), ("alcohol", "car"), ("bike", "car", "alcohol"))),
            max_trip_m=sometimes(0.0, 1000.0, 1500.0, 2000.0),
            restaurant_ids=sometimes((), ("r0", "r1"), ("r1", "r2"), ("elsewhere", "r2"), ("elsewhere",)),
            paused=sometimes(True, False, False),
            idle_since=random.choice((None, NOW - 60, NOW - 600)),
        )
        for driver in window.drivers
    ]
    changes = {
        "max_ride_s": sometimes(300, 900, otherwise=0),
        "overtime_weight": random.choice((0.0, 0.5)),
        "longest_idle_first": random.random() < 0.5,
        "max_own_delay_s": sometimes(1, 300, otherwise=0),
    }
    return replace(window, orders=orders, drivers=drivers), replace(settings, **changes)


def random_roads(random: Random, window, *, unreachable=0.0):
    """Times between all the window's points that obey no geometry, and the same as the literal rules take them."""
    paths = [(driver.position, *(stop.location for stop in driver.route)) for driver in window.drivers]
    driven = {leg for path in paths for leg in pairwise(path)}
    trips = [(order.pickup, order.dropoff) for order in window.orders]
    points = list(dict.fromkeys(point for path in paths + trips for point in path))

    def draw(a, b):
        closed = (a, b) not in driven and random.random() < unreachable
        return 0 if a == b else None if closed else random.choice((1, 60, 300, 900)) * random.random()

    seconds = {(a, b): draw(a, b) for a in points for b in points}
    roads = RoadTimes()
    roads.add_pairs(list(seconds), list(seconds.values()))
    return roads, lambda _driver, a, b: None if seconds[a, b] is None else math.ceil(seconds[a, b])
