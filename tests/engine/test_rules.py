"""Each rule at its exact boundary."""

import pytest

from dispatcher.geometry import Point, metres
from tests.support.scenes import NOW, decide, driver, dropoff, order, outcomes, pickup, sequence, times


def route_of(new_order, only_driver, **settings):
    return decide([new_order], [only_driver], assign_late=False, **settings).routes[only_driver.driver_id]


def outcome(new_order, only_driver, **settings):
    return outcomes([new_order], [only_driver], assign_late=False, **settings)[new_order.order_id]


def test_half_of_each_service_time_passes_on_either_side_of_the_hand_over():
    route = route_of(order("o", 100, 300), driver("d", 0), pickup_service_s=61, dropoff_service_s=21)
    assert times(route) == [100 + 30, 130 + 30 + 200 + 10]


def test_two_pickups_at_one_point_are_one_visit():
    route = decide([order("a", 100, 300), order("b", 100, 400)], [driver("d", 0)], pickup_service_s=60).routes["d"]
    assert times(route)[:2] == [130, 130]


def test_a_route_starts_when_the_driver_is_available_and_waits_for_the_food():
    assert times(route_of(order("o", 10, 20), driver("d", 0, available_at=NOW + 50))) == [60, 70]
    assert times(route_of(order("o", 10, 20, ready=500), driver("d", 0))) == [500, 510]


@pytest.mark.parametrize(("promised", "expected"), [(300, "d"), (299, "on_time")])
def test_a_dropoff_exactly_at_its_promise_is_on_time(promised, expected):
    assert outcome(order("o", 100, 300, promised=promised), driver("d", 0)) == expected


@pytest.mark.parametrize(("shift_s", "expected"), [(100, "d"), (99, "on_time")])
def test_the_shift_must_last_until_the_pickup_only(shift_s, expected):
    assert outcome(order("o", 100, 300), driver("d", 0, shift_ends_at=NOW + shift_s)) == expected


@pytest.mark.parametrize(("capacity", "expected"), [(3, "+o +a -o -a"), (2, "+o -o +a -a")])
def test_the_load_may_equal_the_capacity(capacity, expected):
    busy = driver("d", 0, pickup("a", 100), dropoff("a", 300), capacity=capacity)
    assert sequence(route_of(order("o", 100, 200, size=2), busy)) == expected


@pytest.mark.parametrize(("door", "expected"), [((1000, 999), "d"), ((1000, 1000), "same_direction")])
def test_the_angle_must_be_below_the_limit(door, expected):
    assert outcome(order("o", 0, door), driver("d", 0, dropoff("a", 700))) == expected


@pytest.mark.parametrize(("limit", "expected"), [(180.0, "d"), (179.9, "same_direction")])
def test_an_angle_of_180_turns_the_direction_rule_off(limit, expected):
    assert outcome(order("o", 0, -700), driver("d", 0, dropoff("a", 700)), max_angle_deg=limit) == expected


@pytest.mark.parametrize(
    ("own_m", "other_m", "expected"), [(500, 900, "d"), (900, 500, "d"), (501, 501, "same_direction")]
)
def test_near_includes_its_limit_for_both_orders(own_m, other_m, expected):
    assert outcome(order("o", 0, -own_m), driver("d", 0, dropoff("a", other_m)), near_m=500.0) == expected


@pytest.mark.parametrize(("near_m", "expected"), [(0.0, "-a +o -o"), (100.0, "+o -o -a")])
def test_only_a_near_order_is_collected_mid_trip(near_m, expected):
    assert sequence(route_of(order("o", 100, 200), driver("d", 0, dropoff("a", 900)), near_m=near_m)) == expected


def test_a_new_order_makes_no_other_pickup_mid_trip():
    two_trips = driver("d", 0, pickup("a", 10), dropoff("a", 20), pickup("b", 30), dropoff("b", 40))
    assert sequence(route_of(order("o", 10, 45), two_trips)) == "+a -a +o +b -b -o"


def test_a_route_that_is_late_already_still_takes_work_behind_the_late_stop():
    late = driver("d", 0, dropoff("a", 500, promised=10))
    assert sequence(route_of(order("o", 100, 200), late, near_m=1000.0)) == "-a +o -o"


def test_a_route_has_no_cap_but_the_stated_one():
    orders = [order(f"o{number:03}", 0, 10 + number) for number in range(150)]
    assert len(decide(orders, [driver("d", 0)]).routes["d"]) == 300
    capped = decide(orders, [driver("d", 0)], max_route_stops=21)
    assert len(capped.routes["d"]) == 20
    assert set(capped.unassigned.values()) == {"capacity"}


def test_the_reason_is_the_rule_of_the_driver_who_got_furthest():
    wanted = order("o", 0, 900, promised=1000, size=2, rejected_by=("unwilling",))
    drivers = [
        ("no_driver", driver("elsewhere", 0, restaurant_id="other")),
        ("no_driver", driver("unwilling", 0)),
        ("same_direction", driver("opposite", 0, dropoff("a", -500))),
        ("capacity", driver("small", 0, capacity=1)),
        ("on_time", driver("beyond the reach of the index", 90_000)),
    ]
    for count, (reason, _) in enumerate(drivers, 1):
        assert outcomes([wanted], [each for _, each in drivers[:count]]) == {"o": reason}


def test_a_specialized_driver_comes_before_a_nearer_common_one():
    assert outcomes([order("o", 0, 10)], [driver("a", 0), driver("b", 5000, restaurant_id="r")]) == {"o": "b"}


def test_a_tie_goes_to_the_lowest_id_as_a_string():
    assert outcomes([order("o", 0, 10)], [driver("9", 5), driver("10", -5)]) == {"o": "10"}


@pytest.mark.parametrize(
    ("kitchen", "door"),
    [((52.52, 13.405), (52.53, 13.42)), ((-16.8, 179.99), (-16.81, -179.98)), ((89.99, 0.0), (89.99, 180.0))],
)
def test_latitude_and_longitude_give_great_circle_metres(kitchen, door):
    kitchen, door = (Point(lat=lat, lon=lon) for lat, lon in (kitchen, door))
    assert 0 <= times(route_of(order("o", kitchen, door), driver("d", kitchen)))[1] - metres(kitchen, door) < 1


def test_angles_on_the_globe_are_true_bearings():
    kitchen, north = Point(lat=60.0, lon=10.0), Point(lat=60.01, lon=10.0)
    # 56 degrees from north in raw degrees, and 37 on the ground.
    assert outcome(order("o", kitchen, Point(lat=60.01, lon=10.015)), driver("d", kitchen, dropoff("a", north))) == "d"


def test_a_near_order_can_open_a_position_that_rule_4_had_closed():
    route = pickup("a", 10), dropoff("a", 20), pickup("b", 30), dropoff("b", 40)
    drivers = [driver("d", 0, *route, shift_ends_at=NOW + 45), driver("spare", -50)]
    far, near = order("far", 10, 1000), order("near", 10, 35)
    settings = {"algorithm": "gi", "near_m": 100.0, "pickup_service_s": 2, "dropoff_service_s": 2}
    assert outcomes([far], drivers, **settings) == {"far": "spare"}
    assert outcomes([far, near], drivers, **settings) == {"far": "d", "near": "d"}
