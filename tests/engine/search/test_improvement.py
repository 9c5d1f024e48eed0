"""What `improve` promises on every window."""

from concurrent.futures import ThreadPoolExecutor
from random import Random
from statistics import mean

import pytest
from msgspec.structs import replace

from benchmarks.windows import city_window, restaurant_window
from dispatcher.planning.planner import Planner
from dispatcher.settings.dispatch import Settings
from tests.support.legality import assert_legal
from tests.support.literal import Rules
from tests.support.random_windows import random_fleet_settings, random_roads, random_settings, random_window
from tests.support.window_files import ALGORITHMS, EXPECTED, load_window

PAPER_WINDOWS = [name for name in EXPECTED if "optimum" in EXPECTED[name]]
CUSTOMER_COST = Settings(finish_weight=0, customer_weight=1, travel_weight=0.3, nearest_drivers=24)


def counts(decision):
    return sum(placement.tier == "specialized" for placement in decision.assignments), len(decision.assignments)


def outcome(decision):
    return decision.assignments, decision.unassigned, decision.routes


def cost(window, settings, decision, travel=None):
    """Of all routes. It is comparable between decisions that assign the same orders."""
    rules = Rules(window.now, settings, travel)
    routes = [(driver, decision.routes.get(driver.driver_id, driver.route)) for driver in window.drivers]
    return sum(rules.weighted(*rules.cost(driver, route)) for driver, route in routes)


def improved(window, settings, roads=None, **changes):
    return Planner(replace(settings, improve=True, **changes)).decide(window, roads)


def assert_legal_and_no_worse(window, settings, roads=None, travel=None):
    plain, better = Planner(settings).decide(window, roads), improved(window, settings, roads)
    assert_legal(window, settings, better, travel)
    assert counts(better)[0] >= counts(plain)[0]
    assert counts(better)[1] >= counts(plain)[1]
    if not settings.assign_late and counts(better) == counts(plain) and set(better.unassigned) == set(plain.unassigned):
        assert cost(window, settings, better, travel) <= cost(window, settings, plain, travel) + 1e-6
    return plain, better


def test_the_paper_windows_end_within_three_tenths_of_a_point_of_the_optimum():
    gaps = []
    for name in PAPER_WINDOWS:
        window, settings = load_window(name)
        gaps.append((EXPECTED[name]["optimum"] - len(improved(window, settings).assignments)) / len(window.orders))
    assert min(gaps) == 0
    assert 100 * mean(gaps) <= 0.3


def test_other_windows_of_that_kind_end_as_close_to_a_much_longer_search():
    settings, gaps = Settings(detour=1, assign_late=False), []
    for window in map(restaurant_window, range(1000, 1100)):
        usual, long = improved(window, settings), improved(window, settings, improve_effort=10, seed=2)
        gaps.append((len(long.assignments) - len(usual.assignments)) / len(window.orders))
    assert 100 * mean(gaps) <= 0.3


@pytest.mark.parametrize("assign_late", [False, True])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_fixtures_stay_legal_and_get_no_worse(algorithm, assign_late):
    for name in EXPECTED:
        assert_legal_and_no_worse(*load_window(name, algorithm=algorithm, assign_late=assign_late))


@pytest.mark.parametrize("geographic", [False, True])
@pytest.mark.parametrize("draw_settings", [random_settings, random_fleet_settings])
def test_awkward_windows_stay_legal_and_get_no_worse(draw_settings, geographic):
    gains = 0
    for random in map(Random, range(400)):
        settings = replace(draw_settings(random), improve_effort=random.choice((0.01, 0.3, 1.0)))
        window = random_window(random, geographic=geographic, most_orders=14, most_drivers=6)
        plain, better = assert_legal_and_no_worse(window, settings)
        gains += counts(better) > counts(plain)
    assert gains > 10


def test_routes_stay_legal_on_roads_where_leaving_out_a_stop_can_take_longer():
    for random in map(Random, range(300)):
        window = random_window(random, most_orders=10)
        assert_legal_and_no_worse(window, random_settings(random), *random_roads(random, window, unreachable=0.1))


def test_a_city_with_both_tiers_gives_more_orders_to_specialized_drivers():
    plain, better = assert_legal_and_no_worse(city_window(300, 600, 4000, specialized=0.3), CUSTOMER_COST)
    assert counts(better)[0] > counts(plain)[0]


def test_a_city_with_drivers_to_spare_gets_cheaper():
    window = city_window(100, 300, 3000)
    plain, better = assert_legal_and_no_worse(window, CUSTOMER_COST)
    assert not plain.unassigned
    assert cost(window, CUSTOMER_COST, better) < cost(window, CUSTOMER_COST, plain)


def test_the_answer_depends_on_neither_the_thread_nor_the_sequence_of_the_input():
    window, settings = load_window("mixed-03.json")
    backwards = replace(window, orders=window.orders[::-1], drivers=window.drivers[::-1])
    with ThreadPoolExecutor(2) as pool:
        first, *others = pool.map(lambda one: outcome(improved(one, settings)), [window, backwards] * 3)
    assert all(other == first for other in others)


def test_another_seed_is_another_search():
    window, settings = restaurant_window(0, idle=True), Settings(near_m=1e9)
    assert improved(window, settings, seed=1).routes != improved(window, settings, seed=2).routes


def test_no_effort_leaves_the_heuristics_answer():
    window, settings = load_window("paper-04.json")
    assert improved(window, settings, improve_effort=0).routes == Planner(settings).decide(window).routes


def test_an_effort_that_takes_several_runs_reaches_the_optimum():
    window, settings = load_window("paper-12.json")
    decision = improved(window, settings, improve_effort=50)
    assert_legal(window, settings, decision)
    assert len(decision.assignments) == EXPECTED["paper-12.json"]["optimum"]
