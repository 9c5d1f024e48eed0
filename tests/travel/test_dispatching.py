"""Decisions on road times, from a real osrm-routed."""

import math

import pytest

from benchmarks.roads import town_window
from dispatcher.events.inputs import DriverLocation, OrderCreated
from dispatcher.geometry import Point
from dispatcher.planning.matrix import RoadTimes
from dispatcher.planning.model import Order, Window
from dispatcher.planning.planner import Planner
from dispatcher.settings import make_config
from dispatcher.travel.roads import open_roads
from tests.support.town import NOW, driver, on_a_route, open_town, order, outcomes, river_case, whole_table
from tools.osrm.town import place

ISLAND, OFF_THE_MAP = (51, 51), (-300, 20)


@pytest.mark.parametrize("policy", ["paper", "tuned"])
def test_the_order_goes_to_the_driver_who_is_nearer_by_road(osrm_url, policy):
    assert outcomes(river_case(), policy=policy) == {"o1": "across"}
    assert outcomes(river_case(), policy=policy, osrm_url=osrm_url) == {"o1": "same-bank"}


def test_a_one_way_street_counts_in_its_own_direction(osrm_url):
    events = [driver("just-past", (6, 40)), driver("upstream", (1, 40)), order("o1", (5, 40), (12, 36))]
    assert outcomes(events) == {"o1": "just-past"}
    assert outcomes(events, osrm_url=osrm_url) == {"o1": "upstream"}


def test_the_times_of_an_assignment_are_the_servers(osrm_url):
    table = whole_table(osrm_url, [place(14, 30), place(19, 30), place(15, 25)])
    with open_town(osrm_url=osrm_url, pickup_service_s=0, dropoff_service_s=0) as town:
        assignment = town.outputs(river_case())[0]
    assert assignment.pickup_at == NOW + math.ceil(table[0][1])
    assert assignment.dropoff_at == assignment.pickup_at + math.ceil(table[1][2])


def test_a_crowd_across_the_river_does_not_hide_the_driver_on_this_bank(osrm_url):
    crowd = [driver(f"across-{number}", (20 + number % 3, 29 + number / 30)) for number in range(60)]
    assert outcomes([*crowd, *river_case()], osrm_url=osrm_url) == {"o1": "same-bank"}


def test_a_driver_who_is_at_the_kitchen_gets_the_order(osrm_url):
    assert outcomes([driver("there", (19, 30)), *river_case()], osrm_url=osrm_url) == {"o1": "there"}


@pytest.mark.parametrize("server_options", [(), ("--default-radius=500",)])
@pytest.mark.parametrize("nowhere", [ISLAND, OFF_THE_MAP])
def test_an_unroutable_point_affects_only_its_order_or_driver(start_osrm, server_options, nowhere):
    events = [
        *river_case(),
        driver("lost", nowhere),
        order("to-nowhere", (19, 30), nowhere),
        order("from-nowhere", (nowhere[0] + 1, nowhere[1]), (15, 25)),
    ]
    assert outcomes(events, osrm_url=start_osrm(*server_options).url) == {
        "o1": "same-bank",
        "to-nowhere": "unreachable",
        "from-nowhere": "unreachable",
    }


def test_a_busy_driver_who_was_not_asked_about_cannot_take_an_unreachable_order(osrm_url):
    with open_town(osrm_url=osrm_url, osrm_nearest_drivers=1, max_angle_deg=180) as town:
        assert town.outcomes([driver("busy", (2, 2)), order("old", (3, 3), (3, 15))]) == {"old": "busy"}
        idle = [driver(f"idle-{number}", (19, 29 - number / 10), NOW + 60) for number in range(9)]
        later = [*idle, order("to-island", (19, 30), ISLAND, NOW + 60)]
        assert town.outcomes(later, NOW + 60) == {"to-island": "unreachable"}


def test_a_server_with_another_citys_map_gives_way_to_straight_lines(osrm_url):
    with open_town(osrm_url=osrm_url) as town:
        events = [driver("d1", (-300, 0)), order("o1", (-301, 0), (-305, 0))]
        assert town.outcomes(events) == {"o1": "d1"}
    assert town.fallbacks == ["wrong_map"]


def test_each_vehicle_is_timed_by_its_own_server(osrm_url, start_osrm):
    events = [driver("walker", (17, 30), vehicle="Foot"), driver("motorist", (14, 30), vehicle="car"), river_case()[2]]
    on_foot = {"foot": start_osrm(profile="foot").url}
    assert outcomes(events, osrm_url=osrm_url) == {"o1": "walker"}
    assert outcomes(events, osrm_url=osrm_url, osrm_vehicle_urls=on_foot) == {"o1": "motorist"}


def test_a_vehicle_without_a_server_competes_on_straight_lines(osrm_url):
    events = [driver("cyclist", (20, 30), vehicle="bicycle"), driver("motorist", (4, 30), vehicle="car")]
    assert outcomes([*events, river_case()[2]], osrm_vehicle_urls={"car": osrm_url}) == {"o1": "cyclist"}


def test_a_zone_on_a_plane_asks_nothing(start_http):
    server = start_http(lambda request, _: request.reply(500))
    events = [
        DriverLocation(ts=NOW - 9, driver_id="d1", position=Point(x=0, y=0)),
        OrderCreated(ts=NOW - 5, order_id="o1", restaurant_id="r", pickup=Point(x=9, y=9), dropoff=Point(x=900, y=0)),
    ]
    assert outcomes(events, osrm_url=server.url) == {"o1": "d1"}
    assert server.requests == []


def _decide(window, **settings):
    config = make_config(policy="paper", osrm_timeout_s=120, **settings)
    with open_roads(config.roads) as source:
        roads = source.fetch({"town": (window, config.dispatch)})["town"]
    decision = Planner(config.dispatch).decide(window, roads)
    return decision.assignments, decision.routes


@pytest.mark.parametrize("seed", range(3))
def test_the_pairs_asked_for_give_the_decision_of_the_whole_table(start_osrm, seed):
    url, window = start_osrm("--max-table-size=500").url, town_window(15, 20, seed)
    points = {point for each in window.orders for point in (each.pickup, each.dropoff)}
    for each in window.drivers:
        points |= {each.position, *(stop.location for stop in each.route)}
    everything = RoadTimes()
    everything.add([*points], [*points], whole_table(url, [*points]))
    expected = Planner(make_config(policy="paper").dispatch).decide(window, everything)
    assert len(expected.assignments) > 5
    assert _decide(window, osrm_url=url) == (expected.assignments, expected.routes)


def test_a_table_over_the_servers_limit_is_split(osrm_url, start_osrm):
    window = town_window(12, 40, seed=1)
    assert _decide(window, osrm_url=start_osrm("--max-table-size=7").url) == _decide(window, osrm_url=osrm_url)


def _fetch(osrm_url, orders, drivers):
    config = make_config(osrm_url=osrm_url)
    with open_roads(config.roads) as source:
        return source.fetch({"z": (Window(now=NOW, orders=orders, drivers=drivers), config.dispatch)})["z"]


def test_a_window_with_no_orders_gets_the_legs_of_its_routes(osrm_url):
    drivers = [on_a_route("d1", shift_ends_at=NOW - 1), on_a_route("d2", capacity=0)]
    points = [drivers[0].position, *(stop.location for stop in drivers[0].route)]
    roads, table = _fetch(osrm_url, [], drivers), whole_table(osrm_url, points)
    assert [roads.seconds(*points[:2]), roads.seconds(*points[1:])] == [table[0][1], table[1][2]]


def test_an_operator_s_choice_gets_road_times_though_the_driver_works_elsewhere(osrm_url):
    chosen, pickup, dropoff = on_a_route(restaurant_id="elsewhere"), place(3, 3), place(5, 8)
    job = Order(order_id="o1", restaurant_id="r", pickup=pickup, dropoff=dropoff, ready_at=NOW, promised_at=NOW + 3600)
    roads = _fetch(osrm_url, [job], [chosen])
    assert roads.seconds(chosen.position, pickup) == whole_table(osrm_url, [chosen.position, pickup])[0][1]
