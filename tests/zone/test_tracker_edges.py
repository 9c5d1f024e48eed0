"""Edges of the tracker, judged by what happens to the customer."""

import pytest

from tests.support.event_scenes import T0, Scene, change, gist, location, offline, order
from tests.support.rides import AS_PLANNED, by_distance, play, ride

# A phone that reports by distance shows its habit, and rests at 0. Its driver gets an order at 1020, and delivers it.
RESTED = {0: -2000, 200: -1000, 500: -1000, 700: 0, 1020: 0, 1220: 1000, 1340: 1000, 1740: 3000}
FIXED_TIMES = {"ready_at": T0, "promised_at": T0 + 7200}
FAR_M = 50_000


def order_at(y, at, order_id, x=1000, to=3000):
    return order(at, order_id, restaurant_id=order_id, pickup={"x": x, "y": y}, dropoff={"x": to, "y": y})


def spare(until, x=-1500, **options):
    return ride({0: x}, until, "d2", **options)


def another_driver_who_reports(until, picked_up_at):
    reports = [change("accepted", 70, "o2", driver_id="d3"), change("picked_up", picked_up_at, "o2")]
    return [order_at(FAR_M, 1, "o2"), *ride(AS_PLANNED, until, "d3", y=FAR_M), *reports]


def drivers_of(outputs):
    return {each["driver_id"] for each in outputs if each["type"] == "assignment" and each["order_id"] == "o1"}


def test_a_quiet_phone_may_have_fetched_the_food_while_the_feed_was_silent():
    gap = (1000, 1760)
    fleet = [fix for n in range(3, 10) for fix in ride({0: 0}, 2400, f"d{n}", gaps=[gap], y=n * FAR_M)]
    outputs = play(2400, order(1000), *by_distance(RESTED, 2400, gap=gap), *fleet, *spare(2400, gaps=[gap]))
    assert any(each.get("kind") == "feed_silent" for each in outputs)
    assert drivers_of(outputs) == {"d1"}


def test_nothing_is_taken_back_when_the_feed_of_a_resting_quiet_fleet_fails():
    gap, events = (900, 10_000), []
    for n in range(1, 7):
        y = (n - 1) * FAR_M
        events += [order_at(y, 1000, f"o{n}"), change("accepted", 1030, f"o{n}", driver_id=f"d{n}")]
        events += by_distance(RESTED, 1800, f"d{n}", gap=gap, y=y)
    events += by_distance({at: x - 500 for at, x in RESTED.items()}, 900, "spare", gap=gap)
    assert drivers_of(play(1800, *events)) == {"d1"}


def test_food_that_was_early_and_collected_with_no_fix_indoors_stays_with_its_driver():
    late_spare = [fix for fix in spare(900, 900) if fix["ts"] > T0 + 120]
    outputs = play(900, order(1, ready_at=T0 + 800), *ride(AS_PLANNED, 900, gaps=[(200, 450)]), *late_spare)
    assert drivers_of(outputs) == {"d1"}


@pytest.mark.parametrize("gaps", [[], [(250, 500)]], ids=["seen", "indoors"])
def test_an_unaccepted_offer_stays_with_a_driver_who_has_been_at_the_restaurant_for_minutes(gaps):
    fixes = ride({0: 0, 60: 0, 260: 1000, 410: 1000, 810: 3000}, 600, gaps=gaps)
    outputs = play(600, order(1), *fixes, *spare(600), *another_driver_who_reports(600, 375), offer_timeout_s=300)
    assert drivers_of(outputs) == {"d1"}


def test_a_later_kitchen_time_does_not_free_an_order_whose_driver_stayed_and_rode_off():
    fixes, edit = ride(AS_PLANNED | {1380: 6000}, 1320), change("updated", 500, ready_at=T0 + 560)
    outputs = play(1320, order(1, to=6000), edit, *fixes, *spare(1320))
    assert "stop_done o1 d1 pickup" in gist(outputs)
    assert drivers_of(outputs) == {"d1"}


def test_a_reminder_does_not_undo_an_operators_choice():
    events = [order(1), change("assigned", 30, driver_id="d1"), *ride({0: 1000}, 1080), *spare(1080, 0)]
    assert drivers_of(play(1080, *events, *another_driver_who_reports(1080, 1000), offer_timeout_s=90)) == {"d1"}


@pytest.mark.parametrize("at", [742, 822], ids=["200 m short", "200 m beyond"])
def test_a_driver_who_signs_off_while_riding_near_the_door_gives_an_alert(at):
    outputs = play(1200, order(1), *ride(AS_PLANNED | {820: 3200}, at), offline(at))
    assert "alert o1 d1 unconfirmed" in gist(outputs)


def test_a_phone_that_dies_on_the_way_near_the_door_delivers_nothing():
    assert "stop_done o1 d1 dropoff" not in gist(play(1800, order(1), *ride(AS_PLANNED, 752)))


def test_a_stay_beyond_a_stated_radius_completes_no_stop():
    fixes = ride({0: 0, 60: 0, 260: 1000, 380: 1000, 750: 2850, 900: 2850, 1500: 0}, 3300)
    assert "stop_done o1 d1 dropoff" not in gist(play(3300, order(1), *fixes, stop_radius_m=30))


def test_a_driver_who_walks_straight_on_has_not_stalled_under_a_wide_radius():
    outputs = play(900, order(1, x=2000, to=4000), *ride({0: 0, 60: 0, 1400: 2000}, 900), stop_radius_m=300)
    assert "alert o1 d1 stalled" not in gist(outputs)


def test_a_short_driver_lost_s_takes_nothing_back_for_a_silent_feed():
    events = []
    for n in range(1, 7):
        events += [order_at(n * FAR_M, 1, f"o{n}", x=4000, to=6000)]
        events += ride({0: 0, 60: 0, 860: 4000}, 100, f"d{n}", y=n * FAR_M)
    outputs = play(360, *events, driver_lost_s=120)
    assert any(each.get("kind") == "feed_silent" for each in outputs)
    assert [each for each in outputs if each.get("cause") == "driver_gone" or each["type"] == "unassigned"] == []


def test_an_order_that_was_created_again_from_the_future_can_be_cancelled():
    again = [change("cancelled", 3700, arrives=70), order(3701, arrives=71, **FIXED_TIMES)]
    outputs = play(1200, order(1, **FIXED_TIMES), *again, change("cancelled", 130), *ride(AS_PLANNED, 1200))
    assert "stop_done o1 d1 pickup" not in gist(outputs)


def test_an_order_from_the_future_that_is_cancelled_and_created_again_lives():
    events = [order(3600, arrives=1, **FIXED_TIMES), change("cancelled", 70), order(130, **FIXED_TIMES)]
    outputs = play(300, *events, *ride({0: 0}, 300))
    assert [each for each in outputs if each.get("order_id") == "o1" and each["window_end"] >= T0 + 180]


@pytest.mark.parametrize("is_tapped", [True, False])
def test_a_skipped_order_waits_for_a_tap_that_straddles_the_close(is_tapped):
    scene = Scene(policy="paper")
    scene.close(60, location(50), order(50), order(50, "o2", to=4000))

    at_once = scene.close(120, location(110), change("delivered", 118, "o2"))
    later = scene.close(180, location(170), *[change("delivered", 119)] * is_tapped)

    assert [output for output in at_once if output["type"] != "eta"] == []
    assert any(output.get("cause") == "no_answer" for output in later) != is_tapped
