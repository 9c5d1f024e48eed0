"""The engine gives what the slow, literal rules give. ENGINE_TEST_WINDOWS sets how many windows each test draws."""

import os
from random import Random

import pytest

from dispatcher.planning.planner import Planner
from tests.support import literal
from tests.support.random_windows import random_fleet_settings, random_roads, random_settings, random_window, with_terms

WINDOWS = int(os.environ.get("ENGINE_TEST_WINDOWS", "200"))


def draws(count=WINDOWS):
    return ((seed, Random(seed)) for seed in range(count))


def facts(decision):
    return decision.assignments, decision.routes, decision.unassigned


@pytest.mark.parametrize("geographic", [False, True])
@pytest.mark.parametrize("draw_settings", [random_settings, random_fleet_settings])
def test_drivers_routes_times_and_reasons_agree(draw_settings, geographic):
    for seed, random in draws():
        window, settings = random_window(random, geographic=geographic), draw_settings(random)
        assert facts(Planner(settings).decide(window)) == facts(literal.decide(window, settings)), seed


@pytest.mark.parametrize("draw_settings", [random_settings, random_fleet_settings])
def test_they_agree_on_road_times_that_are_neither_symmetric_nor_metric(draw_settings):
    for seed, random in draws():
        window, settings = random_window(random), draw_settings(random)
        roads, travel = random_roads(random, window)
        assert facts(Planner(settings).decide(window, roads)) == facts(literal.decide(window, settings, travel)), seed


@pytest.mark.parametrize("by_road", [False, True])
@pytest.mark.parametrize("draw_settings", [random_settings, random_fleet_settings])
def test_they_agree_with_skills_chains_priorities_delivery_windows_and_ride_limits(draw_settings, by_road):
    for seed, random in draws():
        window, settings = with_terms(random, random_window(random, most_drivers=6), draw_settings(random))
        roads, travel = random_roads(random, window) if by_road else (None, None)
        assert facts(Planner(settings).decide(window, roads)) == facts(literal.decide(window, settings, travel)), seed


def test_they_agree_on_routes_when_some_pairs_are_unreachable():
    for seed, random in draws():
        window, settings = random_window(random), random_fleet_settings(random)
        roads, travel = random_roads(random, window, unreachable=0.25)
        assert Planner(settings).decide(window, roads).routes == literal.decide(window, settings, travel).routes, seed


def test_pruning_changes_no_answer_in_a_wide_zone():
    for seed, random in draws(WINDOWS // 40):
        window, settings = random_window(random, most_orders=40, most_drivers=60, spread=24), random_settings(random)
        assert facts(Planner(settings).decide(window)) == facts(literal.decide(window, settings)), seed
