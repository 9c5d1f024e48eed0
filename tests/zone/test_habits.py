"""What the tracker makes of the habits of a zone's pins, phones and reports."""

import pytest

from tests.support.event_scenes import T0, change, gist, offline, order, stops
from tests.support.rides import AS_PLANNED, by_distance, play, ride, without_etas

JOB_S = 1800
SPARE = ride({0: -1500}, 3000, "d2")


def story(until, *events, **settings):
    return gist(without_etas(play(until, *events, **settings)))


def later(seconds, events):
    return [event | {"ts": event["ts"] + seconds} for event in events]


def visit(number, stay_s, pin_y=200):
    """A whole job, on which the driver stops at y = 0."""
    way = {0: 0, 60: 0, 260: 1000, 260 + stay_s: 1000, 660 + stay_s: 3000}
    job = [order(1, f"o{number}", pickup={"x": 1000, "y": pin_y}), *ride(way, 900, every=10), offline(910)]
    return later(number * JOB_S, job)


@pytest.mark.parametrize(("visits", "pin_y", "is_done"), [(0, 200, False), (4, 200, True), (4, -200, False)])
def test_a_short_stay_at_a_restaurant_s_true_place_counts_once_it_is_learned_for_that_pin(visits, pin_y, is_done):
    events = [event for number in range(visits) for event in visit(number, 120)] + visit(visits, 40, pin_y)
    # The story ends before the door, which would prove the pickup.
    said = story(visits * JOB_S + 600, *events)
    assert f"assignment o{visits} d1" in said
    assert (f"stop_done o{visits} d1 pickup" in said) == is_done


def test_a_door_whose_pin_is_100_m_off_is_found():
    said = story(1500, order(1, dropoff={"x": 3000, "y": 100}), *ride(AS_PLANNED | {900: 3000, 1300: 5000}, 1500))
    assert said == ["assignment o1 d1", "stop_done o1 d1 pickup", "stop_done o1 d1 dropoff"]


@pytest.mark.parametrize(
    ("phone", "settings", "driver_id"),
    [(by_distance, {}, "d1"), (by_distance, {"driver_timeout_s": 400}, "d2"), (ride, {}, "d2")],
)
def test_a_phone_that_reports_by_distance_gets_offers_after_20_silent_minutes(phone, settings, driver_id):
    fixes = phone({0: -2000, 200: -1000, 500: -1000, 700: 0}, 720)
    assert story(1980, order(1921), *fixes, *SPARE, **settings) == [f"assignment o1 {driver_id}"]


def test_a_phone_that_sends_in_batches_is_silent_only_once_a_batch_is_overdue():
    way = ride({0: 0, 1500: 0, 4500: 15_000}, 3900)
    batches = [fix | {"arrives": (fix["ts"] - T0) // 480 * 480 + 480} for fix in way]
    far = order(1441, x=15_000, to=16_000, promised_at=T0 + 9000)
    assert story(3840, far, *batches) == ["assignment o1 d1"]
    assert "alert o1 d1 silent" in story(3840, far, *[fix for fix in batches if fix["arrives"] < 2500])
    # The same eight minutes are a silence of a phone that has no such habit.
    assert "alert o1 d1 silent" in story(2400, far, *[fix for fix in way if fix["ts"] < T0 + 1920])


def test_under_reported_progress_positions_complete_nothing_and_the_driver_is_asked_again():
    said = story(1800, order(1), *ride(AS_PLANNED | {900: 3000, 1300: 5000}, 1800), progress="reported")
    assert said == ["assignment o1 d1", "alert o1 d1 unconfirmed", "assignment o1 d1 no_answer"]


def test_under_reported_progress_a_stall_loses_the_order_unless_the_food_may_be_on_board():
    before = story(600, order(1), *ride({0: 0}, 600), *SPARE, progress="reported")
    assert before[1:] == ["alert o1 d1 stalled", "route_changed d1", "assignment o1 d2 stalled"]
    stalls = ride({0: 0, 60: 0, 260: 1000, 380: 1000, 580: 2000}, 1200)
    after = story(1080, order(1), *stalls, *SPARE, progress="reported")
    assert after[1:] == ["alert o1 d1 stalled", "assignment o1 d1 no_answer"]
    reported = story(1080, order(1), change("picked_up", 320), *stalls, *SPARE, progress="reported")
    assert reported[1:] == ["alert o1 d1 stalled"]


def test_a_pickup_that_the_driver_skips_for_a_later_stop_is_taken_back():
    aside = order(1, "o2", restaurant_id="r2", pickup={"x": 2500, "y": 500}, dropoff={"x": 5500, "y": 0})
    straight_on = ride({0: 0, 60: 0, 660: 3000, 780: 3000, 1180: 5000}, 1080)
    spare = ride({0: 2500}, 1080, "d2", gaps=[(0, 300)], y=1000)
    # With so long a `stall_s`, only the skip can take the order back.
    outputs = without_etas(play(1080, order(1, x=3000, to=5000), aside, *straight_on, *spare, stall_s=3000))
    offer, again = [each for each in outputs if each.get("order_id") == "o2"]
    assert [stop[:2] for stop in stops(offer)[:2]] == [("pickup", "o2"), ("pickup", "o1")]
    assert gist([offer, again]) == ["assignment o2 d1", "assignment o2 d2 no_answer"]
    assert again["window_end"] > T0 + 660


def job_with_reports(number, kinds):
    order_id, times = f"past{number}", {"picked_up": 90, "delivered": 110}
    events = [order(1, order_id, x=0, to=50), *[change(kind, times[kind], order_id) for kind in kinds]]
    return later(120 * number, events)


@pytest.mark.parametrize(("reliable", "missed", "is_taken_back"), [(200, 0, True), (0, 0, False), (197, 3, False)])
def test_a_missing_report_frees_a_shared_pickup_only_where_reports_are_reliable(reliable, missed, is_taken_back):
    habits = [("picked_up", "delivered")] * reliable + [("delivered",)] * missed
    past = [event for number, kinds in enumerate(habits) for event in job_with_reports(number, kinds)]
    start = 120 * len(habits)
    both = order(1), order(2, "o2", to=3500), change("picked_up", 370), change("delivered", 840)
    today = later(start, [*both, *ride(AS_PLANNED, 900), *ride({0: 500}, 900, "d2", gaps=[(0, 120)])])
    said = story(start + 900, *past, *ride({0: 0}, start, every=60), *today, learn=False)
    assert "assignment o2 d1" in said
    assert ("assignment o2 d2 no_answer" in said) == is_taken_back
