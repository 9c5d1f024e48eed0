"""The judges of the engine are judged too."""

import pytest
from msgspec.structs import replace

from dispatcher.geometry import Point
from dispatcher.planning.model import Driver, Order, Window
from dispatcher.settings.dispatch import Settings
from tests.support import literal
from tests.support.legality import assert_legal
from tests.support.window_files import ALGORITHMS, EXPECTED, as_expected, load_window

HOME = Point(x=0, y=0)


def order(order_id, x, y):
    dropoff = Point(x=x, y=y)
    return Order(order_id=order_id, restaurant_id="r", pickup=HOME, dropoff=dropoff, ready_at=0, promised_at=2000)


WINDOW = Window(
    now=0, orders=[order("a", 2000, 0), order("b", 1000, 1500)], drivers=[Driver(driver_id="d", position=HOME)]
)
LENIENT = Settings(max_angle_deg=180)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("name", EXPECTED)
def test_the_literal_rules_give_the_expected_answers(name, algorithm):
    window, settings = load_window(name, algorithm=algorithm)
    decision = literal.decide(window, settings)
    assert as_expected(decision) == EXPECTED[name][algorithm]
    assert_legal(window, settings, decision)


@pytest.mark.parametrize("stricter", [{"max_angle_deg": 45}, {"capacity": 1}])
def test_the_checker_refuses_a_route_that_breaks_a_rule(stricter):
    decision = literal.decide(WINDOW, LENIENT)
    with pytest.raises(AssertionError, match="no legal insertions"):
        assert_legal(WINDOW, replace(LENIENT, **stricter), decision)


def test_the_checker_refuses_wrong_times():
    with pytest.raises(AssertionError, match="times are wrong"):
        assert_legal(WINDOW, replace(LENIENT, speed_mps=6), literal.decide(WINDOW, LENIENT))


def test_the_checker_refuses_a_lost_stop():
    busy = replace(WINDOW.drivers[0], route=literal.stops_of(order("old", 10, 10)))
    with pytest.raises(AssertionError, match="existing stops changed"):
        assert_legal(replace(WINDOW, drivers=[busy]), LENIENT, literal.decide(WINDOW, LENIENT))
