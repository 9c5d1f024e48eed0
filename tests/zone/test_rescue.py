"""When an order leaves its driver, and when it must not."""

import pytest

from dispatcher import Dispatcher, make_config
from dispatcher.planning.matrix import RoadTimes
from tests.support.event_scenes import T0, Scene, change, gist, location, offline, order, stops
from tests.support.rides import AS_PLANNED, USUAL, play, ride, without_etas

SPARE = ride({0: -500}, 9000, "d2")


def story(until, *events, **settings):
    return gist(without_etas(play(until, order(1), *events, **settings)))


def test_a_driver_who_heads_away_loses_the_order():
    assert story(420, *ride({0: 0, 60: 0, 660: -3000}, 420), *SPARE)[1:] == [
        "alert o1 d1 off_route",
        "route_changed d1",
        "assignment o1 d2 stalled",
    ]


def test_a_detour_is_no_wrong_way():
    assert story(900, *ride({0: 0, 60: 0, 360: -600, 900: 1000}, 900), *SPARE) == ["assignment o1 d1"]


def test_where_the_streets_have_shown_detours_a_longer_one_is_no_wrong_way():
    around_a_block, around_a_river = {0: 0, 60: 0, 240: -900, 420: 0}, {720: -1500, 1220: 1000}
    assert story(1200, *ride(around_a_block | around_a_river, 1200), *SPARE) == ["assignment o1 d1"]
    assert "alert o1 d1 off_route" in story(1200, *ride({0: 0, 60: 0, 360: -1500, 860: 1000}, 1200), *SPARE)


def test_waiting_at_the_restaurant_is_not_stalling():
    waiting = *ride({0: 0, 60: 0, 260: 1000}, 1800), *SPARE
    assert story(1080, *waiting) == ["assignment o1 d1"]
    assert story(1800, *waiting) == ["assignment o1 d1", "alert o1 d1 long_wait"]


def test_standing_beside_the_door_of_food_that_is_not_collected_is_a_stall():
    reported = change("picked_up", 320), change("delivered", 840)
    outputs = play(3000, order(1), *reported, order(1201, "o2", to=3050), *ride(AS_PLANNED, 3000))
    first = next(each for each in outputs if each["type"] == "alert")
    assert (gist([first]), first["window_end"] - T0) == (["alert o2 d1 stalled"], 1560)


def test_waiting_at_a_later_restaurant_is_a_stall_once_its_food_is_long_overdue():
    later = order(1, "o2", x=0, to=-500, restaurant_id="r2", ready_at=T0 + 900)
    outputs = play(2400, order(1, to=500), later, *ride({0: 0}, 2400))
    assert outputs[1]["route"][0]["order_id"] == "o1"
    first = next(each for each in outputs if each["type"] == "alert")
    assert (first["kind"], first["window_end"] - T0) == ("stalled", 1980)


def test_a_driver_who_need_not_leave_yet_has_not_stalled():
    outputs = play(1200, order(1, ready_at=T0 + 1400), *ride({0: 0}, 1200), *SPARE)
    assert gist(outputs) == ["assignment o1 d1"]


def test_a_stall_with_food_on_board_gets_one_alert_and_keeps_the_route():
    resumes = {0: 0, 60: 0, 260: 1000, 380: 1000, 580: 2000, 3000: 2000, 3200: 3000}
    assert story(3900, *ride(resumes, 3900), *SPARE)[1:] == [
        "stop_done o1 d1 pickup",
        "alert o1 d1 stalled",
        "unassigned o1 stranded",
        "stop_done o1 d1 dropoff",
    ]


def test_a_silent_driver_who_may_have_the_food_keeps_it_until_its_final_reason():
    assert story(9000, *ride(AS_PLANNED, 200), *SPARE)[1:] == [
        "alert o1 d1 silent",
        "unassigned o1 stranded",
        "unassigned o1 stranded final",
        "route_changed d1",
    ]


def test_a_sign_off_after_a_gap_at_the_restaurant_is_not_given_out_again():
    outputs = story(600, *ride(AS_PLANNED, 500, gaps=[(200, 480)]), offline(510), *SPARE)
    assert outputs[1:] == ["alert o1 d1 unconfirmed", "unassigned o1 stranded", "route_changed d1"]


def test_a_pause_frees_the_order():
    outputs = story(120, location(1), location(70, paused=True), *SPARE)
    assert outputs[1:] == ["route_changed d1", "assignment o1 d2 driver_gone"]


def test_rescue_can_be_turned_off():
    assert story(600, *ride({0: 0}, 600), *SPARE, rescue=False)[1:] == ["alert o1 d1 stalled"]


def test_an_offer_lapses_unless_it_is_accepted():
    moving = *ride(AS_PLANNED, 180), *SPARE
    assert story(180, *moving, offer_timeout_s=90)[1:] == ["route_changed d1", "assignment o1 d2 no_answer"]
    assert story(180, *moving, change("accepted", 80, driver_id="d1"), offer_timeout_s=90) == ["assignment o1 d1"]
    assert len(story(180, *moving, change("accepted", 80, driver_id="d2"), offer_timeout_s=90)) == 3


def test_an_order_may_return_to_who_did_not_answer_after_a_cool_off_that_grows():
    outputs = play(1500, order(1), *ride({0: 0}, 1500), offer_timeout_s=60)
    offered_at = [output["window_end"] - T0 for output in outputs if output["type"] == "assignment"]
    assert offered_at == [60, 180, 360, 660, 1200]


def test_a_stalled_driver_who_moves_is_back_at_once():
    outputs = play(480, order(1), *ride({0: 0, 370: 0, 470: 500}, 480))
    assert (gist(outputs)[-1], outputs[-1]["window_end"]) == ("assignment o1 d1 stalled", T0 + 420)


def test_a_pickup_past_the_shift_stays_if_nobody_else_can_take_it():
    events = location(2, shift_ends_at=T0 + 400), change("updated", 70, ready_at=T0 + 900), *ride({0: 0}, 180)
    assert story(180, *events) == ["assignment o1 d1", "route_changed d1"]


def test_a_pickup_that_crossed_with_the_rescue_returns_the_order_to_who_has_it():
    events = location(1), location(70, paused=True), change("picked_up", 130), *SPARE
    assert story(180, *events)[-2:] == ["route_changed d2", "assignment o1 d1 order_changed"]


def test_a_driver_who_never_takes_one_of_two_orders_to_its_door_is_asked_again():
    outputs = story(1800, order(2, "o2", to=5000), *ride(AS_PLANNED, 1800), *SPARE)
    assert "assignment o2 d1 no_answer" in outputs
    assert not [line for line in outputs if "d2" in line]


def test_an_order_moves_for_a_better_plan_at_most_twice():
    starts = {"d1": (0, -20_000), "d2": (60, -14_000), "d3": (120, -8000), "d4": (180, 900)}
    fixes = [fix for name, (at, x) in starts.items() for fix in ride({0: x}, 300, name, gaps=[(0, at)])]
    outputs = gist(play(300, order(1, promised_at=T0 + 9000), *fixes, reassign=True))
    moves = [line for line in outputs if line.startswith("assignment")]
    assert moves == ["assignment o1 d1", "assignment o1 d2 better_plan", "assignment o1 d3 better_plan"]


def test_a_small_gain_moves_nothing():
    assert story(180, *ride(AS_PLANNED, 180), location(70, "d2", x=1000), reassign=True) == ["assignment o1 d1"]


def test_no_order_moves_from_a_driver_at_the_restaurant():
    slow = location(2, x=1000, speed_mps=1), *ride({0: 1000}, 240)
    assert story(240, *slow, location(70, "d2", x=1000), reassign=True) == ["assignment o1 d1"]


def test_a_route_is_put_in_a_better_sequence():
    both = order(1, x=0, to=3000), order(2, "o2", x=0, to=6000), change("picked_up", 70), change("picked_up", 70, "o2")
    # The driver has gone round to the far door first.
    fixes = [location(1), *[location(at, x=6000, y=100) for at in (80, 100, 119)]]
    outputs = without_etas(play(120, *both, *fixes, reassign=True))
    assert [stop[1] for stop in stops(outputs[-1])] == ["o2", "o1"]


class SlowRoads:
    """Every leg takes 1,000 s."""

    def fetch(self, windows):
        roads = RoadTimes()
        for window, _ in windows.values():
            points = [point for each in window.orders for point in (each.pickup, each.dropoff)]
            for driver in window.drivers:
                points += [driver.position, *(stop.location for stop in driver.route)]
            roads.add(points, points, [[1000] * len(points)] * len(points))
        return dict.fromkeys(windows, roads)


@pytest.mark.parametrize("progress", ["observed", "planned"])
def test_cancellations_and_operators_are_timed_by_road(progress):
    scene = Scene()
    scene.dispatcher = Dispatcher(make_config(**USUAL | {"progress": progress}), roads=SlowRoads())
    late = {"promised_at": T0 + 9000}
    scene.close(60, location(1), order(1, **late), order(2, "o2", to=4000, **late))
    [changed] = scene.close(120, location(70), change("cancelled", 70))
    assert stops(changed) == [("pickup", "o2", 1180), ("dropoff", "o2", 2300)]
    *_, assignment = scene.close(180, location(130, "d2"), change("assigned", 131, "o2", driver_id="d2"))
    assert stops(assignment) == [("pickup", "o2", 1240), ("dropoff", "o2", 2360)]


def test_food_that_only_the_plan_put_on_board_gets_its_pickup_back_under_observed_progress():
    planned, observed = Scene(**USUAL | {"progress": "planned"}), Scene(**USUAL)
    play(420, order(1), *ride({0: 0}, 420), scene=planned)
    for key, value in planned.dispatcher.snapshot():
        observed.dispatcher.restore(key, value)
    outputs = without_etas(observed.close(480, location(430), order(431, "o2", x=3000, to=4000)))
    assert stops(outputs[-1])[0][:2] == ("pickup", "o1")
