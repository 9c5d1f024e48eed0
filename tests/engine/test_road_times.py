from dispatcher.planning.matrix import RoadTimes
from tests.support.scenes import decide, driver, dropoff, order, outcomes, point, sequence, times

ORDER = order("o", 0, 100)


def known(seconds, vehicle=None, roads=None):
    roads = roads or RoadTimes()
    roads.add_pairs([(point(a), point(b)) for a, b in seconds], list(seconds.values()), vehicle)
    return roads


def test_the_driver_who_is_nearer_by_road_wins():
    drivers = [driver("across the river", 10), driver("down the street", 300)]
    roads = known({(10, 0): 900, (0, 10): 1, (300, 0): 200})
    assert outcomes([ORDER], drivers, roads) == {"o": "down the street"}


def test_a_known_pair_is_rounded_up_and_a_missing_one_is_a_straight_line():
    assert times(decide([ORDER], [driver("d", 10)], known({(10, 0): 40.2})).routes["d"]) == [41, 141]


def test_each_vehicle_has_its_own_times():
    roads = known({(20, 0): 5}, "car", known({(10, 0): 50, (20, 0): 60}))
    assert outcomes([ORDER], [driver("bike", 10, vehicle="bike"), driver("car", 20, vehicle="car")], roads) == {
        "o": "car"
    }


def test_no_straight_line_bound_hides_a_fast_road():
    urgent = order("o", 0, 100, promised=200)
    assert outcomes([urgent], [driver("d", 50_000)], known({(50_000, 0): 30}), assign_late=False) == {"o": "d"}


def test_an_unsurveyed_driver_is_a_last_resort():
    roads = known({(10, 0): 900})
    assert outcomes([ORDER], [driver("surveyed", 10), driver("guessed", 20)], roads) == {"o": "surveyed"}
    assert outcomes([ORDER], [driver("surveyed", 10, capacity=0), driver("guessed", 20)], roads) == {"o": "guessed"}


def test_a_null_cell_affects_only_its_order():
    orders = [ORDER, order("island", 0, 200)]
    assert outcomes(orders, [driver("d", 10)], known({(0, 200): None})) == {"o": "d", "island": "unreachable"}


def test_no_straight_line_leads_to_a_pickup_that_no_surveyed_driver_can_reach():
    drivers = [driver("surveyed", 10), driver("guessed", 20)]
    assert outcomes([ORDER], drivers, known({(10, 0): None})) == {"o": "unreachable"}


def test_a_point_off_the_map_affects_only_its_driver_or_order():
    roads = RoadTimes()
    roads.mark_off_map([point(1), point(777)])
    orders, drivers = [ORDER, order("lost", 0, 777)], [driver("lost", 1), driver("d", 20)]
    assert outcomes(orders, drivers, roads) == {"o": "d", "lost": "unreachable"}


def test_an_unreachable_leg_that_a_route_has_already_is_timed_as_a_straight_line():
    route = decide([ORDER], [driver("d", 80, dropoff("a", 50))], known({(80, 50): None})).routes["d"]
    assert (sequence(route), times(route)) == ("-a +o -o", [30, 80, 180])
