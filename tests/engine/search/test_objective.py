"""Small scenes in which the greedy choice is the wrong one."""

from tests.support.scenes import driver, order, outcomes

GREEDY = {"algorithm": "gi", "assign_late": False}
# Both are due so soon that nobody can deliver the two.
EAST, WEST = order("east", 0, 100, promised=250), order("west", 0, -200, promised=250)


def test_an_order_moves_aside_for_one_that_has_no_other_driver():
    drivers = [driver("near", 0), driver("far", 100)]
    assert outcomes([EAST, WEST], drivers, **GREEDY) == {"east": "near", "west": "on_time"}
    assert outcomes([EAST, WEST], drivers, improve=True, **GREEDY) == {"east": "far", "west": "near"}


def test_a_specialized_driver_is_preferred_to_a_cheaper_common_one():
    drivers = [driver("near", 0, restaurant_id="r"), driver("far", 100, restaurant_id="r"), driver("common", 0)]
    assert outcomes([EAST, WEST], drivers, **GREEDY) == {"east": "near", "west": "common"}
    assert outcomes([EAST, WEST], drivers, improve=True, **GREEDY) == {"east": "far", "west": "near"}


def test_orders_change_tiers_so_that_both_are_served():
    drivers = [driver("own", 0, restaurant_id="r"), driver("common", 100)]
    assert outcomes([EAST, WEST], drivers, **GREEDY)["west"] == "on_time"
    assert outcomes([EAST, WEST], drivers, improve=True, **GREEDY) == {"east": "common", "west": "own"}


def test_two_drivers_swap_orders_when_that_is_cheaper():
    orders = [order("a", 0, (0, 500)), order("b", 300, (300, -600), restaurant="s")]
    drivers = [driver("between", 100), driver("outside", -150)]
    assert outcomes(orders, drivers, **GREEDY) == {"a": "between", "b": "outside"}
    assert outcomes(orders, drivers, improve=True, **GREEDY) == {"a": "outside", "b": "between"}


def test_an_order_that_the_search_gives_up_has_a_reason():
    orders = [order("one", 0, -100, promised=300), order("a", 0, 200, promised=300), order("b", 0, 250, promised=300)]
    assert outcomes(orders, [driver("d", 0)], **GREEDY)["one"] == "d"
    assert outcomes(orders, [driver("d", 0)], improve=True, **GREEDY) == {"a": "d", "b": "d", "one": "same_direction"}


def test_the_search_is_dropped_when_it_would_leave_an_overdue_order_no_driver():
    # The search prefers two orders to the west, after which the direction rule bars all three to the east.
    west = [order(f"west{metres}", 0, -metres) for metres in (200, 250)]
    overdue = [order(f"overdue{metres}", 0, metres, promised=0) for metres in (300, 400)]
    scene = [order("east", 0, 100), *west, *overdue], [driver("d", 0)]

    def served(**settings):
        return {
            name
            for name, outcome in outcomes(*scene, algorithm="gi", improve=True, **settings).items()
            if outcome == "d"
        }

    assert served(assign_late=False) == {"west200", "west250"}
    assert served() == {"east", "overdue300", "overdue400"}
