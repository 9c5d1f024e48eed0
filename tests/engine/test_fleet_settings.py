import pytest

from tests.support.scenes import decide, driver, dropoff, order, outcomes, pickup, sequence, times


def sequence_of(new_order, only_driver, **settings):
    return sequence(decide([new_order], [only_driver], **settings).routes["d"])


@pytest.mark.parametrize("metres_a_minute", [314, 320, 427])
def test_travel_of_exactly_whole_steps_is_not_rounded_up(metres_a_minute):
    for minutes in range(1, 60):
        orders = [order("o", minutes * metres_a_minute, 2 * minutes * metres_a_minute + 1)]
        route = decide(orders, [driver("d", 0)], speed_mps=metres_a_minute / 60, travel_step_s=60).routes["d"]
        assert times(route) == [60 * minutes, 60 * (2 * minutes + 1)]


def test_the_weights_choose_between_the_driver_and_the_customer():
    orders, drivers = [order("o", 0, 100)], [driver("idle", -200), driver("passing", 900, dropoff("a", 0))]
    assert outcomes(orders, drivers) == {"o": "passing"}
    assert outcomes(orders, drivers, finish_weight=0.0, customer_weight=1.0) == {"o": "idle"}


def test_per_trip_the_direction_rule_forbids_sharing_but_not_following():
    opposite, busy = order("o", 0, -100), driver("d", 0, pickup("a", 0), dropoff("a", 50))
    assert outcomes([opposite], [busy]) == {"o": "same_direction"}
    assert sequence_of(opposite, busy, direction_per_trip=True) == "+a -a +o -o"


@pytest.mark.parametrize("near_m", [0.0, 1e9])
@pytest.mark.parametrize(("restaurant", "expected"), [("r", "+o +a -a -o"), ("next door", "+a -a +o -o")])
def test_a_trip_has_one_restaurant_even_for_a_near_order(restaurant, expected, near_m):
    busy = driver("d", 0, pickup("a", 10, restaurant_id="r"), dropoff("a", 500))
    new_order = order("o", 10, 600, restaurant=restaurant)
    assert sequence_of(new_order, busy, one_restaurant_per_trip=True, near_m=near_m) == expected


def test_a_driver_on_the_way_keeps_the_next_stop_but_an_order_may_join_it():
    busy = driver("d", 0, pickup("a", 500), dropoff("a", 900))
    assert sequence_of(order("o", 100, 200), busy).startswith("+o")
    assert sequence_of(order("o", 100, 200), busy, no_diversion=True).startswith("+a")
    assert sequence_of(order("o", 500, 800), busy, no_diversion=True) == "+a +o -o -a"


def test_the_nearest_drivers_are_tried_first():
    orders, drivers = [order("o", 0, 100)], [driver("slow", 10, speed_mps=0.1), driver("fast", 20)]
    assert outcomes(orders, drivers) == {"o": "fast"}
    assert outcomes(orders, drivers, nearest_drivers=1) == {"o": "slow"}


@pytest.mark.parametrize("promised", [5000, 0])
def test_the_circle_widens_before_an_order_is_given_up(promised):
    drivers = [driver(f"small{number}", number, capacity=1) for number in range(200)] + [driver("large", 900)]
    assert outcomes([order("o", 0, 100, size=2, promised=promised)], drivers, nearest_drivers=2) == {"o": "large"}


def test_the_circle_widens_when_its_drivers_fill_up():
    orders = [order(f"o{number}", 0, 1000, promised=1100) for number in range(30)]
    drivers = [driver(f"d{number}", number, capacity=1) for number in range(30)]
    assert not decide(orders, drivers, nearest_drivers=2, assign_late=False).unassigned


def crowd(**traits):
    """Sixty slow drivers near the origin, and a fast one behind them."""
    slow = [driver(f"slow{number}", 10 + number, speed_mps=0.1, **traits) for number in range(60)]
    return [*slow, driver("fast", 80)]


def test_with_idle_drivers_to_spare_an_order_looks_no_further_than_its_inner_circle():
    assert outcomes([order("o", 0, 100)], crowd(), nearest_drivers=96) == {"o": "slow0"}
    assert outcomes([order("o", 0, 100)], crowd()) == {"o": "fast"}


def test_the_inner_circle_will_not_do_when_few_of_its_idle_drivers_can_take_the_order():
    drivers = [driver("near", 5, speed_mps=0.1), *crowd(capacity=1)]
    assert outcomes([order("o", 0, 100, size=2)], drivers, nearest_drivers=96) == {"o": "fast"}


def test_the_inner_circle_is_left_as_its_drivers_get_orders():
    orders = [order(f"o{number}", 0, 100) for number in range(22)]
    assert "fast" in outcomes(orders, crowd(capacity=1), nearest_drivers=96).values()
