from random import Random

import pytest
from msgspec.structs import replace

from dispatcher.errors import UsageError
from dispatcher.planning.matrix import RoadTimes
from dispatcher.planning.planner import Planner
from tests.support.random_windows import random_fleet_settings, random_window
from tests.support.scenes import NOW, driver, dropoff, order, planner, point, window


def test_each_driver_of_the_restaurant_gets_a_cost_or_a_rule():
    drivers = [
        driver("far", 50),
        driver("near", 10),
        driver("opposite", 0, dropoff("a", -500)),
        driver("stranger", 0, restaurant_id="other"),
        driver("unwilling", 0),
    ]
    verdicts = planner().explain(window([order("o", 0, 100, rejected_by=("unwilling",))], drivers), "o")
    assert [(each.driver_id, each.chosen, each.cost, each.rule) for each in verdicts] == [
        ("near", True, 110, None),
        ("far", False, 150, None),
        ("opposite", False, None, "same_direction"),
        ("unwilling", False, None, "rejected"),
    ]
    assert (verdicts[0].pickup_at, verdicts[0].dropoff_at) == (NOW + 10, NOW + 110)


def test_verdicts_see_the_orders_that_were_placed_before():
    both = window([order("first", 0, 100), order("second", 0, -900)], [driver("d", 0)])
    assert [each.rule for each in planner().explain(both, "first")] == [None]
    assert [each.rule for each in planner().explain(both, "second")] == ["same_direction"]


def test_a_late_order_is_judged_by_its_time_of_delivery():
    (verdict,) = planner().explain(window([order("o", 0, 100, promised=5)], [driver("d", 10)]), "o")
    assert (verdict.chosen, verdict.late, verdict.cost) == (True, True, 110)


def test_a_driver_with_no_road_time_is_marked():
    roads = RoadTimes()
    roads.add([point(10)], [point(0)], [[500]])
    verdicts = planner().explain(window([order("o", 0, 100)], [driver("a", 10), driver("b", 20)]), "o", roads)
    assert [(each.driver_id, each.estimated) for each in verdicts] == [("a", False), ("b", True)]


@pytest.mark.parametrize("improve", [False, True])
def test_the_chosen_driver_is_the_one_of_the_decision_and_could_take_the_order(improve):
    for seed in range(100):
        random = Random(seed)
        drawn, zone = (
            random_window(random, most_orders=12),
            Planner(replace(random_fleet_settings(random), improve=improve)),
        )
        for placement in zone.decide(drawn).assignments:
            first = zone.explain(drawn, placement.order_id)[0]
            assert (first.driver_id, first.chosen, first.rule) == (placement.driver_id, True, None), seed


def test_an_unknown_order_is_refused():
    with pytest.raises(UsageError, match="no order 'x'"):
        planner().explain(window([order("o", 0, 1)], []), "x")
