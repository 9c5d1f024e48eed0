import pytest

from tests.support.scenes import NOW, decide, driver, dropoff, order, outcomes, pickup, sequence


@pytest.mark.parametrize(("promised", "expected"), [(160, "on_time"), (159, "d")])
def test_an_order_waits_while_the_next_window_could_still_be_on_time(promised, expected):
    assert outcomes([order("o", 0, 100, promised=promised)], [driver("d", 5000)]) == {"o": expected}


def test_the_soonest_delivery_wins_whatever_the_tier_and_the_cost():
    drivers = [driver("own", 900, restaurant_id="r"), driver("common", 500), driver("cheap", 0, available_at=NOW + 600)]
    (placement,) = decide([order("o", 0, 100, promised=50)], drivers).assignments
    assert (placement.driver_id, placement.tier, placement.late_s) == ("common", "common", 550)


def test_the_earliest_promise_is_served_first():
    orders = [order("a", 0, 100, promised=20), order("b", 0, 100, promised=10)]
    assert outcomes(orders, [driver("near", 0, capacity=1), driver("far", 50, capacity=1)]) == {"a": "far", "b": "near"}


@pytest.mark.parametrize(("promised", "expected"), [(700, "+o -o +a -a"), (699, "+a -a +o -o"), (0, "+a -a +o -o")])
def test_no_other_order_becomes_late_or_later(promised, expected):
    busy = driver("d", 0, pickup("a", 200), dropoff("a", 500, promised=promised), capacity=1)
    assert sequence(decide([order("o", -100, 100, promised=0)], [busy]).routes["d"]) == expected


def test_a_late_order_may_be_passed_when_it_gets_no_later():
    busy = driver("d", 0, pickup("a", 200, ready=900), dropoff("a", 500, promised=0))
    assert sequence(decide([order("o", 0, 100, promised=0)], [busy]).routes["d"]) == "+o -o +a -a"


@pytest.mark.parametrize(
    ("only_driver", "reason"),
    [
        (driver("d", 50, shift_ends_at=NOW + 49), "on_time"),
        (driver("d", 0, capacity=0), "capacity"),
        (driver("d", 0, dropoff("a", -100)), "same_direction"),
    ],
)
def test_only_the_promise_is_waived(only_driver, reason):
    assert outcomes([order("o", 0, 100, promised=0)], [only_driver]) == {"o": reason}


def test_the_late_stage_can_be_turned_off():
    assert outcomes([order("o", 0, 100, promised=0)], [driver("d", 0)], assign_late=False) == {"o": "on_time"}
