"""Where zones differ in speed, a leg differs from its way back and a stop may be a shortcut. No bound may forget it."""

import random
from itertools import combinations_with_replacement

import pytest
from msgspec.structs import asdict, replace

from dispatcher.geometry import Point
from dispatcher.planning.model import Driver, Order, Window, dropoff_of, pickup_of
from dispatcher.planning.planner import Planner
from dispatcher.settings import Settings
from dispatcher.settings.pools import Locality, PoolSettings

LOCALITIES = {"slow": Locality(240, 180, 2, 1.5, 1.2), "quick": Locality(10, 20, 20, 1.0, 0.8)}
LOOSE = Settings(near_m=1e9, capacity=9, assign_late=False, finish_weight=0, travel_weight=1)


@pytest.mark.parametrize("seed", range(60))
def test_an_order_gets_the_cheapest_place_that_keeps_every_promise(seed):
    draw, planner = random.Random(seed), Planner(PoolSettings(**asdict(LOOSE), localities=LOCALITIES))

    def point():
        return Point(x=draw.uniform(0, 4000), y=draw.uniform(0, 4000))

    def new_order(name):
        zone, promised_at = draw.choice([None, *LOCALITIES]), draw.randint(500, 3500)
        trip = {"restaurant_id": name, "pickup": point(), "dropoff": point()}
        return Order(order_id=name, ready_at=0, promised_at=promised_at, zone=zone, **trip)

    def new_driver(name):
        held = [new_order(f"{name}-{number}") for number in range(draw.randint(0, 2))]
        route = (*map(pickup_of, held), *map(dropoff_of, held))
        driver = Driver(driver_id=name, position=point(), speed_mps=draw.choice([None, None, 8]), route=route)
        timed = planner.retime(0, driver)
        slack = (replace(s, promised_at=s.at + draw.randint(0, 400)) if s.promised_at else s for s in timed)
        return replace(driver, route=tuple(slack))

    def added_s(driver, route):
        return route[-1].at - (driver.route[-1].at if driver.route else 0)

    order, drivers, costs = new_order("new"), {f"d{n}": new_driver(f"d{n}") for n in range(4)}, []
    for driver in drivers.values():
        old = driver.route
        for first, second in combinations_with_replacement(range(len(old) + 1), 2):
            tried = (*old[:first], pickup_of(order), *old[first:second], dropoff_of(order), *old[second:])
            route = planner.retime(0, replace(driver, route=tried))
            if all(stop.at <= (stop.promised_at or stop.at) for stop in route):
                costs.append(added_s(driver, route))

    decision = planner.decide(Window(now=0, orders=[order], drivers=list(drivers.values())))

    assert [added_s(drivers[name], route) for name, route in decision.routes.items()] == sorted(costs)[:1]
