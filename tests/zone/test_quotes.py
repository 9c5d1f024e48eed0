import json
import warnings
from collections import Counter
from contextlib import suppress
from random import Random

import pytest

from dispatcher import BadRecord, Dispatcher, make_config
from tests.support.event_scenes import T0, Scene, change, event, location, offline, order
from tests.support.random_days import random_day
from tests.support.random_events import ZONES, order_content

EVERY_MODE = pytest.mark.parametrize(
    "settings",
    [
        {"policy": policy, "progress": progress}
        for policy in ("paper", "tuned")
        for progress in ("planned", "observed", "reported")
    ],
    ids=lambda settings: "-".join(settings.values()),
)


def at(scene, *args, **fields):
    quote = scene.dispatcher.quote(order(*args, **fields))
    assert quote["reason"] is None and quote["dropoff_by"] > quote["dropoff_at"]
    return quote["dropoff_at"] - T0


def reason(scene, *args, **fields):
    quote = scene.dispatcher.quote(order(*args, **fields))
    assert quote["dropoff_at"] is quote["dropoff_by"] is None
    return quote["reason"]


def with_driver(**settings):
    scene = Scene(**settings)
    scene.close(60, location(50))
    return scene


@EVERY_MODE
def test_the_likeliest_time_is_the_plan_of_the_next_close(settings):
    scene = with_driver(**settings)
    assert at(scene, 70) == 420
    assert scene.close(120, order(70))[0]["dropoff_at"] == T0 + 420


@EVERY_MODE
def test_records_that_no_close_has_read_count(settings):
    scene = Scene(**settings)
    scene.dispatcher.submit(location(5))
    assert at(scene, 10) == 360
    scene.close(60)
    scene.dispatcher.submit(location(65, "d2", x=1000))
    assert at(scene, 70) == 320
    scene.dispatcher.submit(event("driver_status", 71, driver_id="d2", paused=True))
    assert at(scene, 72) == 420
    scene.dispatcher.submit(offline(73))
    assert reason(scene, 74) == "no_driver"


@EVERY_MODE
def test_a_restored_dispatcher_quotes_the_same(settings):
    scene = with_driver(**settings, direction_per_trip=False)
    scene.close(120, order(70, "first", to=-3000), location(110))
    scene.dispatcher.submit(order(125, "second", to=-2000))
    scene.dispatcher.submit(location(126, "d2", x=-9000))
    restored = Dispatcher(scene.dispatcher.config)
    for record in scene.dispatcher.snapshot():
        restored.restore(*record)
    assert restored.quote(json.dumps(order(130))) == scene.dispatcher.quote(order(130))
    assert at(scene, 130) > 480


def test_a_trip_may_go_ahead_of_one_the_other_way_as_it_does_in_the_next_close():
    scene = with_driver()
    scene.close(120, order(70, "first", x=-1000, to=-3000), location(110))
    quoted_at = at(scene, 130)
    [assignment] = (each for each in scene.close(180, order(130), location(170)) if each["type"] == "assignment")
    assert assignment["route"][0]["order_id"] == "o1"
    assert quoted_at == pytest.approx(assignment["dropoff_at"] - T0, abs=60)


def test_a_driver_who_rides_the_other_way_will_come_free():
    scene = with_driver(direction_per_trip=False)
    scene.close(120, order(70, "first", x=-1000, to=-3000), location(110))
    assert at(scene, 130) == 420 + 400 + 200


def test_orders_that_wait_go_first_unless_they_are_cancelled_or_rank_lower():
    scene = with_driver(capacity=1)
    scene.dispatcher.submit(order(65, "first", x=500, to=1000))
    assert at(scene, 70) == 420
    scene.dispatcher.submit(order(66, "second", x=0, to=-500))
    assert at(scene, 70) > at(scene, 70, priority=50) == 420
    scene.dispatcher.submit(change("cancelled", 67, "second"))
    assert at(scene, 70) == 420


def test_the_quote_and_its_margin_grow_with_the_queue():
    scene, quotes = with_driver(), []
    for count in range(400):
        if count in (0, 10, 100, 399):
            quotes.append(scene.dispatcher.quote(order(70, x=0, to=5000)))
        scene.dispatcher.submit(order(65, f"w{count}", x=0, to=3000))
    times, margins = (
        [each["dropoff_at"] for each in quotes],
        [each["dropoff_by"] - each["dropoff_at"] for each in quotes],
    )
    assert times == sorted(set(times)) and margins == sorted(set(margins))


def test_the_one_eligible_driver_is_found_behind_a_crowd():
    scene = Scene()
    scene.close(60, *(location(50, f"d{n}", x=1000) for n in range(200)), location(50, "far", x=-4000, skills=["ice"]))
    assert (at(scene, 70), at(scene, 70, skills=["ice"])) == (320, 820)
    assert reason(scene, 70, skills=["wine"]) == "not_eligible"
    assert reason(scene, 70, size=99) == "capacity"


def test_with_nobody_to_bring_it_there_is_no_time():
    scene = Scene()
    scene.close(60, location(50, restaurant_id="other"), location(50, "leaving", shift_ends_at=T0 + 600))
    assert reason(scene, 70, ready_at=T0 + 900) == "no_driver"
    assert reason(scene, 70, zone="elsewhere") == "no_driver"
    assert reason(scene, 500) == "no_driver"


def test_a_driver_who_holds_a_hand_over_is_not_counted_on():
    scene = with_driver()
    scene.close(120, order(70, "first", x=0), location(110))
    scene.close(180, change("picked_up", 130, "first"), location(170, x=300), change("released", 175, "first"))
    assert reason(scene, 190) == "no_driver"


@pytest.mark.parametrize("subject", [{"restaurant_id": "r1"}, {"whole_zone": True}, {"order_id": "o1"}])
def test_a_pause_is_a_reason_unless_it_has_an_end(subject):
    scene = with_driver()
    scene.dispatcher.submit(event("dispatch_paused", 61, **subject))
    assert reason(scene, 70) == "paused"
    scene.dispatcher.submit(event("dispatch_paused", 62, until=T0 + 590, **subject))
    assert at(scene, 70) == 900
    scene.dispatcher.submit(event("dispatch_resumed", 63, **subject))
    assert at(scene, 70) == 420


def test_a_preorder_does_not_depend_on_who_is_on_shift_now():
    scene = Scene()
    scene.close(60, location(50, shift_ends_at=T0 + 600))
    assert at(scene, 70, ready_at=T0 + 20_000) == 20_200
    assert at(scene, 70, deliver_after=T0 + 30_000) == 30_000


def test_a_known_order_is_quoted_as_it_stands():
    scene = with_driver()
    scene.dispatcher.submit(order(70))
    assert at(scene, 70) == 420
    scene.close(120)
    assert at(scene, 70) == 420
    scene.close(180, change("delivered", 170))
    assert reason(scene, 70) == "order_finished"


def test_a_failed_zone_says_so():
    def fail(*_):
        raise RuntimeError

    dispatcher = Dispatcher(observer=fail, on_fault=lambda fault: None)
    dispatcher.submit(location(5))
    dispatcher.submit(order(6, "first"))
    dispatcher.close(T0 + 60)
    assert dispatcher.quote(order(70))["reason"] == "zone_failed"


@pytest.mark.parametrize(
    "record",
    [
        "{",
        order(70, "first", to=9),
        order(70, to=10**7),
        order(70, promised_at=T0),
        order(70, size="many"),
        order(70, pickup={"lat": 1, "lon": 1}, dropoff={"lat": 1, "lon": 1}),
        order(70, zone="second"),
    ],
)
def test_it_refuses_what_submit_refuses(record):
    scene = with_driver(max_zones=1)
    scene.dispatcher.submit(order(65, "first"))
    with pytest.raises(BadRecord) as quoted:
        scene.dispatcher.quote(record)
    with pytest.raises(BadRecord) as submitted:
        scene.dispatcher.submit(record)
    assert str(quoted.value) == str(submitted.value)


@pytest.mark.parametrize("record", [location(70), json.dumps([order(70), order(70, "o2")])])
def test_it_takes_one_order_and_nothing_else(record):
    with pytest.raises(BadRecord, match="a quote takes"):
        with_driver().dispatcher.quote(record)


def test_the_warning_about_a_misspelt_field_is_left_for_the_order():
    scene = with_driver()
    with warnings.catch_warnings(action="error"):
        at(scene, 70, priorty=5)
    with pytest.warns(UserWarning, match="priorty"):
        scene.dispatcher.submit(order(70, priorty=5))


@pytest.mark.parametrize("settings", [{}, {"policy": "paper", "progress": "planned"}, {"progress": "reported"}])
def test_quotes_change_nothing_on_a_random_day(settings):
    def run(asks):
        dice, changes, reasons, now = Random(1), [], Counter(), [0]

        def between(dispatcher):
            # Both runs drain at the same moments.
            if dice.random() < 0.2:
                zone, order_id = dice.choice(ZONES), f"o{dice.randrange(60)}"
                now[0] = max([now[0], *(pool.now - T0 for pool in dispatcher._pools.values())])
                record = event(
                    "order_created", now[0], zone=zone, order_id=order_id, **order_content(dice, zone, now[0])
                )
                with suppress(BadRecord):
                    reasons.update([dispatcher.quote(record)["reason"]] if asks else [])
                changes.append(dispatcher.drain_changes())
                changes.append(list(dispatcher.snapshot()) if dice.random() < 0.05 else None)
            return dispatcher

        dispatcher = Dispatcher(make_config(**settings), track_changes=True, on_fault=None)
        return random_day(dispatcher, 3, between, has_arrivals=not settings), changes, reasons

    *with_quotes, reasons = run(asks=True)
    assert with_quotes == list(run(asks=False)[:2])
    assert reasons[None] > 50 and len(reasons) > 1


def margin_s(scene, now):
    return scene.dispatcher.quote(order(now, "asked", x=0))["dropoff_by"] - T0 - now


@pytest.mark.parametrize(("takes_s", "is_longer"), [(240, False), (900, True)])
def test_the_margin_follows_how_orders_fare(takes_s, is_longer):
    scene = with_driver(learn=False, rescue=False)
    before = margin_s(scene, 70)
    for number in range(5):
        now = 60 + 1200 * number
        scene.close(now + 60, order(now + 10, f"o{number}", x=0), location(now + 50))
        scene.close(now + 60 + takes_s, change("delivered", now + 50 + takes_s, f"o{number}"))
        scene.close(now + 1200, location(now + 1190))
    assert margin_s(scene, 6070) != before and (margin_s(scene, 6070) > before) == is_longer


def test_an_overdue_order_counts_before_it_ends_and_a_cancelled_one_does_not():
    scenes = [with_driver(learn=False, rescue=False) for _ in range(2)]
    before = margin_s(scenes[0], 70)
    for scene, events in zip(scenes, ([], [change("cancelled", 130)]), strict=True):
        scene.close(120, order(70), location(110))
        scene.close(180, *events)
        scene.close(1260, location(1250), location(1250, "fresh"))
    assert margin_s(scenes[0], 1270) > margin_s(scenes[1], 1270) == before


@pytest.mark.parametrize("is_heard", [False, True])
def test_orders_that_the_same_pause_holds_go_first(is_heard):
    scene = with_driver(capacity=1)
    scene.dispatcher.submit(event("dispatch_paused", 61, restaurant_id="r1", until=T0 + 590))
    for number in range(3):
        scene.dispatcher.submit(order(65, f"held{number}", to=2000))
    if is_heard:
        scene.close(120, location(110))
    assert at(scene, 125) == 600 + 100 + 3 * 200 + 200
    assert at(scene, 125, restaurant_id="open") == 480


def test_a_full_route_is_only_a_wait():
    scene = with_driver(max_route_stops=2)
    scene.close(120, order(70, "first"), location(110))
    assert at(scene, 130, x=3000, to=4000) == 520


def test_an_old_stamp_in_a_new_zone_is_placed_at_the_last_close():
    scene = Scene()
    scene.close(600)
    scene.dispatcher.submit(location(605))
    assert at(scene, 10) == at(scene, 610) == 960


def test_a_cancellation_counts_before_its_close_as_it_does_after():
    scene = with_driver(capacity=1)
    for each in (order(62, "gone", to=1500), change("cancelled", 64, "gone"), change("ready", 65, "gone")):
        scene.dispatcher.submit(each)
    assert reason(scene, 62, "gone", to=1500) == "order_finished"
    assert at(scene, 70, "gone") == at(scene, 70) == 420
    scene.dispatcher.submit(order(71, "gone", to=1500))
    assert at(scene, 72) > 420


def test_a_late_cancellation_does_not_reopen_a_delivered_order():
    scene = with_driver()
    scene.close(120, order(70), location(110))
    scene.close(180, change("delivered", 170))
    scene.dispatcher.submit(change("cancelled", 185))
    assert reason(scene, 190) == "order_finished"


@pytest.mark.parametrize(("late_s", "is_longer"), [(0, False), (1200, True)])
def test_a_preorders_margin_follows_how_preorders_fare(late_s, is_longer):
    def margins_s(now):
        quote = scene.dispatcher.quote(order(now, "asked", x=0, ready_at=T0 + now + 7200))
        return quote["dropoff_by"] - T0 - now - 7200, margin_s(scene, now)

    scene = with_driver(learn=False, rescue=False, hold=False)
    before = margins_s(70)
    scene.close(120, order(70, x=0, ready_at=T0 + 3600))
    scene.close(1260, location(1250))
    scene.close(6000, change("delivered", 3900 + late_s), location(5990))
    after = margins_s(6010)
    assert after[0] != before[0] and (after[0] > before[0]) == is_longer
    assert after[1] == before[1]
