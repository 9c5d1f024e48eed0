"""What keeps a fleet efficient when drivers are short."""

from random import Random

import numpy as np
import pytest

from dispatcher.engine.way_back import measure_ways_back
from dispatcher.planning.matrix import RoadTimes
from tests.support.scenes import (
    NOW,
    decide,
    driver,
    dropoff,
    order,
    outcomes,
    pickup,
    planner,
    point,
    sequence,
    times,
    window,
)

CUSTOMERS = {"finish_weight": 0, "customer_weight": 1}


@pytest.mark.parametrize(("busy_weight", "expected"), [(0, "near"), (0.6, "far")])
def test_a_driver_who_has_to_ride_back_anyway_spares_one_who_is_among_the_restaurants(busy_weight, expected):
    drivers = [driver("near", 0), driver("far", -600)]
    assert outcomes([order("o", 0, 1000, ready=500)], drivers, **CUSTOMERS, busy_weight=busy_weight) == {"o": expected}


@pytest.mark.parametrize(("busy_weight", "expected"), [(0, "fresh"), (0.6, "leaving")])
def test_a_long_trip_goes_to_the_driver_who_will_not_come_back(busy_weight, expected):
    drivers = [driver("fresh", 0), driver("leaving", 100, shift_ends_at=NOW + 200)]
    assert outcomes([order("o", 0, 2000)], drivers, **CUSTOMERS, busy_weight=busy_weight) == {"o": expected}


def test_in_a_large_pool_the_way_back_is_close_to_that_by_all_pickups():
    random = Random(1)
    places = np.array([[random.uniform(0, 20_000) for _ in range(4)] for _ in range(1000)])
    orders = [order(f"o{n:04}", tuple(row[:2]), tuple(row[2:])) for n, row in enumerate(places.tolist())]
    problem = planner().draft(window(orders, [driver("d", 0)])).problem
    measure_ways_back(problem)
    distances_m = np.linalg.norm(places[:, None, 2:] - places[:, :2], axis=2)
    ratios = problem.stops["way_back_m"][1:2000:2] / (1.5 * np.sort(distances_m)[:, :8].mean(axis=1))
    assert ratios.min() == pytest.approx(1)
    assert ratios.mean() < 1.02


@pytest.mark.parametrize(
    ("plan_late", "ready", "expected"),
    [(False, 0, "+late -late +o -o"), (True, 0, "+o +late -late -o"), (True, 101, "+late -late +o -o")],
)
def test_an_order_joins_the_trip_of_a_late_one_only_if_that_gets_no_later(plan_late, ready, expected):
    busy = driver("d", -100, pickup("late", 0), dropoff("late", 1000, promised=500))
    route = decide([order("o", 0, 1200, ready=ready)], [busy], plan_late=plan_late).routes["d"]
    assert sequence(route) == expected


@pytest.mark.parametrize(("one_visit", "expected"), [(False, [0, 0, 1060, 1180]), (True, [0, 0, 1060, 1060])])
def test_two_orders_for_one_door(one_visit, expected):
    orders = [order("a", 0, 1000), order("b", 0, 1000)]
    decision = decide(orders, [driver("d", 0)], dropoff_service_s=120, one_visit_per_door=one_visit)
    assert times(decision.routes["d"]) == expected


def test_by_road_the_way_back_is_as_quick_as_the_roads_whatever_the_stated_speed():
    places, roads = [-6000, 0, 5000], RoadTimes()
    roads.add(list(map(point, places)), list(map(point, places)), [[abs(a - b) / 4 for b in places] for a in places])
    drivers = [driver("near", 0), driver("far", -6000)]
    assert outcomes([order("o", 0, 5000)], drivers, roads, **CUSTOMERS, busy_weight=0.6) == {"o": "near"}
