import pytest

from tests.support.event_scenes import T0, PaperScene, Scene, gist, location, order

# The far driver makes both trips late, though each alone would fit its promise from the restaurant.
DOOMED = [location(1, x=-9000), order(1, promised_at=T0 + 600), order(1, "o2", to=3100, promised_at=T0 + 600)]


def test_doomed_orders_leave_at_once_and_together_with_their_true_lateness():
    assert gist(PaperScene().close(60, *DOOMED)) == ["unassigned o1 on_time", "unassigned o2 on_time"]
    outputs = PaperScene(plan_late=True).close(60, *DOOMED)
    assert [(output["pickup_at"] - T0, output["late_s"]) for output in outputs] == [(1060, 660), (1060, 670)]


def test_nothing_is_assigned_late_when_that_is_switched_off():
    assert {output["type"] for output in PaperScene(plan_late=True, assign_late=False).close(60, *DOOMED)} == {
        "unassigned"
    }


def test_an_order_already_given_out_is_never_made_late():
    scene = Scene(progress="planned", hold=False)
    scene.close(60, location(1), order(1, promised_at=T0 + 420))
    [assignment] = scene.close(120, order(61, "o2", x=-500, to=-600, promised_at=T0 + 130))
    assert next(stop["at"] for stop in reversed(assignment["route"]) if stop["order_id"] == "o1") == T0 + 420


def test_a_late_order_does_not_wait_for_a_far_specialized_driver():
    drivers = [location(1), location(1, "own", x=-50_000, restaurant_id="r1")]
    assert gist(Scene(progress="planned").close(60, *drivers, order(1, promised_at=T0 + 100))) == ["assignment o1 d1"]


def test_an_old_order_is_not_put_behind_newer_ones_beyond_the_limit():
    old = order(1, "old", x=0, to=-6000, promised_at=T0 + 100)
    newer = [order(1, f"o{number}", x=0, to=2000 + number, promised_at=T0 + 1800) for number in range(3)]

    def lateness_of_old(limit_s):
        scene = Scene(progress="planned", hold=False, capacity=1, max_angle_deg=180, late_limit_s=limit_s)
        return next(each["late_s"] for each in scene.close(60, location(1), old, *newer) if each["order_id"] == "old")

    assert lateness_of_old(600) <= 600 < lateness_of_old(9000)


def two_ways(promised_at, **traits):
    """The second door is reached after 900 s on a trip of its own, and after 725 s on the first."""
    north = order(1, "north", x=0, promised_at=promised_at, dropoff={"x": 0, "y": 3000})
    return location(1, **traits), order(1, "east", x=0, promised_at=promised_at), north


@pytest.mark.parametrize(("after_s", "is_waived"), [(600, True), (900, False), (0, False)])
def test_a_very_late_order_rides_in_any_direction_and_its_assignment_says_so(after_s, is_waived):
    scene = Scene(progress="planned", hold=False, any_direction_after_s=after_s)
    outputs = scene.close(60, *two_ways(T0 + 200))
    assert sorted(each["dropoff_at"] - T0 for each in outputs) == [360, 785 if is_waived else 960]
    assert sorted("any_direction" in each for each in outputs) == [False, is_waived]


def test_the_direction_rule_costs_no_dinner_at_the_end_of_the_last_shift():
    events = two_ways(T0 + 3000, shift_ends_at=T0 + 120)
    assert [each["type"] for each in Scene(any_direction_after_s=0).close(60, *events)] == ["assignment", "unassigned"]
    assert sorted(each.get("any_direction", False) for each in Scene().close(60, *events)) == [False, True]


def test_an_order_that_can_wait_for_its_own_driver_keeps_the_direction_rule():
    outputs = Scene(hold=False).close(60, *two_ways(T0 + 900, restaurant_id="r1"))
    assert [each["type"] for each in outputs] == ["assignment", "unassigned"]
