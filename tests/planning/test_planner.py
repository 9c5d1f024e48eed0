import copy
from random import Random

import pytest
from msgspec.structs import replace

from benchmarks.windows import city_window
from dispatcher.errors import UsageError
from dispatcher.geometry import Point
from dispatcher.planning import arrays, stages
from dispatcher.planning.planner import Planner
from dispatcher.settings import Settings
from dispatcher.values import MAX_UNIX_S
from tests.support.random_windows import random_fleet_settings, random_window
from tests.support.scenes import NOW, decide, driver, dropoff, order, outcomes, pickup, planner, sequence, times, window


def facts(decision):
    return decision.assignments, list(decision.routes.items()), list(decision.unassigned.items())


@pytest.mark.parametrize("nearest_drivers", [0, 2])
def test_the_answer_depends_on_neither_the_sequence_of_the_input_nor_earlier_windows(nearest_drivers):
    settings = replace(random_fleet_settings(Random(1)), nearest_drivers=nearest_drivers)
    veteran = Planner(settings)
    for seed in range(100):
        random = Random(seed)
        drawn = random_window(random, geographic=seed % 3 == 0, most_orders=30, most_drivers=30)
        for now in (NOW, NOW + 60):
            untouched = replace(copy.deepcopy(drawn), now=now)
            orders, drivers = (random.sample(items, len(items)) for items in (drawn.orders, drawn.drivers))
            shuffled = replace(untouched, orders=orders, drivers=drivers)
            assert facts(veteran.decide(shuffled)) == facts(Planner(settings).decide(untouched)), seed
            assert drawn.drivers == untouched.drivers


def test_only_a_changed_route_is_packed_again(monkeypatch):
    packed, pack_route = [], arrays.pack_route
    monkeypatch.setattr(arrays, "pack_route", lambda route, *rest: packed.append(route) or pack_route(route, *rest))
    same, changing, zone = driver("a", 0, dropoff("x", 50)), driver("b", 0, dropoff("y", 60)), planner()
    zone.decide(window([order("o", 0, 100)], [same, changing]))
    packed.clear()
    changing.route = (dropoff("z", 70),)
    zone.decide(window([order("o", 0, 100)], [replace(same, position=Point(x=5, y=0)), changing]))
    assert packed == [changing.route]


def test_a_pass_with_a_few_drivers_forgets_no_route_of_a_large_fleet(monkeypatch):
    fleet, zone = [driver(f"d{number}", 0, dropoff(f"o{number}", 50)) for number in range(1100)], planner()
    zone.draft(window([order("o", 0, 100)], fleet))
    packed, pack_route = [], arrays.pack_route
    monkeypatch.setattr(arrays, "pack_route", lambda route, *rest: packed.append(route) or pack_route(route, *rest))
    for drivers in (fleet[:1], fleet):
        zone.draft(window([order("o", 0, 100)], drivers))
    assert not packed


def test_a_planner_with_other_settings_packs_a_route_again_only_for_another_ride_limit(monkeypatch):
    packed, pack_route = [], arrays.pack_route
    monkeypatch.setattr(arrays, "pack_route", lambda route, *rest: packed.append(route) or pack_route(route, *rest))
    busy, zone = driver("a", 0, dropoff("x", 50)), planner()
    busy.route = zone.retime(NOW, busy)
    assert zone.but(speed_mps=0.5).retime(NOW, busy)[0].at == NOW + 100
    assert len(packed) == 1
    zone.but(max_ride_s=600).retime(NOW, busy)
    assert len(packed) == 2


def test_a_window_may_lack_orders_or_drivers():
    assert outcomes([], [driver("d", 0)]) == {}
    assert outcomes([order("o", 0, 1)], []) == {"o": "no_driver"}


def test_new_stops_name_their_restaurant():
    assert [stop.restaurant_id for stop in decide([order("o", 0, 1)], [driver("d", 0)]).routes["d"]] == ["r", "r"]


def test_a_repeated_id_counts_once_and_spoils_nothing_else():
    orders, drivers = [order("a", 0, 10), order("a", 0, 20), order("b", 0, 30)], [driver("d", 0), driver("d", 5)]
    decision = decide(orders, drivers)
    assert [placement.order_id for placement in decision.assignments] == ["a", "b"]
    assert facts(decision) == facts(decide(orders[::-1], drivers[::-1]))


def test_mixed_kinds_of_point_are_refused():
    with pytest.raises(UsageError, match="all lat and lon or all x and y"):
        decide([order("o", Point(lat=1.0, lon=1.0), Point(lat=1.0, lon=1.1))], [driver("d", 0)])


def test_the_largest_times_and_distances_do_not_overflow():
    far = replace(order("o", 10**8, -(10**8)), ready_at=MAX_UNIX_S - 1, promised_at=0)
    route = decide([far], [driver("d", -(10**8))], speed_mps=0.125, detour=100.0).routes["d"]
    assert times(route) == [160 * 10**9, 320 * 10**9]


def test_a_planned_route_keeps_its_times_when_it_comes_back():
    for seed in range(100):
        random = Random(seed)
        drawn, zone = random_window(random), Planner(random_fleet_settings(random))
        routes = zone.decide(drawn).routes
        for each in drawn.drivers:
            if route := routes.get(each.driver_id):
                assert zone.retime(NOW, replace(each, route=route)) == route, seed


def test_a_decision_comes_back_from_a_draft_as_it_was():
    for seed in range(100):
        random = Random(seed)
        drawn, zone = random_window(random), Planner(random_fleet_settings(random))
        if (decision := zone.decide(drawn)).assignments:
            assert facts(zone.redraft(drawn, decision).decision()) == facts(decision), seed


def test_retiming_starts_from_the_position_and_the_time_given():
    assert times(planner().retime(NOW + 60, driver("d", 10, pickup("a", 20, ready=100), dropoff("a", 50)))) == [
        100,
        130,
    ]
    assert planner().retime(NOW, driver("d", 0)) == ()


def test_a_forced_order_takes_a_legal_position_if_there_is_one():
    unwilling = driver("d", 0, dropoff("a", 900), restaurant_id="other")
    assert sequence(planner().force(NOW, order("o", 100, 200, rejected_by=("d",)), unwilling)) == "-a +o -o"


@pytest.mark.parametrize(("others_promise", "expected"), [(2000, "+o -o -a"), (900, "+o -a -o")])
def test_a_forced_order_breaks_other_rules_before_it_makes_someone_late(others_promise, expected):
    busy = driver("d", 0, dropoff("a", 900, promised=others_promise), shift_ends_at=NOW - 1)
    assert sequence(planner().force(NOW, order("o", 0, -200, promised=300), busy)) == expected


def test_a_forced_order_that_fits_nowhere_goes_last():
    route = planner().force(NOW, order("o", 0, 100, size=99), driver("d", 0, dropoff("a", 50)))
    assert (sequence(route), times(route)) == ("-a +o -o", [50, 100, 200])


def test_pricing_many_orders_by_neighbourhood_changes_no_answer(monkeypatch):
    city = city_window(300, 200, 5000)
    grouped = Planner(Settings(nearest_drivers=8)).decide(city)
    monkeypatch.setattr(stages, "_MANY_ORDERS", 1000)
    assert facts(Planner(Settings(nearest_drivers=8)).decide(city)) == facts(grouped)
