"""Commands in chains, and reports that cross with them, come late or come twice."""

import json

import pytest

from tests.support.accidents import BREAKS_DOWN, RELIEVES, accident, alerts, each_progress, offers
from tests.support.event_scenes import T0, Scene, change, event, gist, location, offline, order
from tests.support.rides import USUAL, play, ride, without_etas


@pytest.mark.parametrize("progress", ["observed", "reported", "planned"])
@pytest.mark.parametrize("at", [320, 790], ids=["duplicate", "by the holder"])
def test_a_relief_driver_who_lost_the_order_far_from_the_bag_did_not_collect_it(progress, at):
    events = change("released", 610), event("dispatch_paused", 730, order_id="o1"), change("picked_up", at, arrives=790)
    outputs, _ = accident(840, *events, progress=progress)
    assert offers(outputs) == [("o1", "d2", 2000)]
    assert len(alerts(outputs)) == (at == 790)


@pytest.mark.parametrize("progress", ["observed", "reported"])
def test_a_pickup_that_comes_late_does_not_count_for_a_driver_who_was_never_near(progress):
    outputs, _ = accident(900, change("released", 610), change("picked_up", 670, arrives=890), progress=progress)
    assert ["cannot have made it" in each for each in alerts(outputs)] == [True]


@pytest.mark.parametrize("progress", ["observed", "reported"])
def test_the_relief_driver_s_own_pickup_counts_however_late_it_comes(progress):
    outputs, _ = accident(1380, change("released", 610), change("picked_up", 1120, arrives=1370), progress=progress)
    assert not alerts(outputs)


@each_progress
@pytest.mark.parametrize(("at", "arrives"), [(600, 790), (850, 850)], ids=["late", "as the new driver passes the door"])
def test_the_driver_of_a_remake_is_called_off_when_the_first_meal_is_delivered(progress, at, arrives):
    events = change("released", 610, remake=True), change("delivered", at, arrives=arrives)
    outputs, scene = accident(900, *events, progress=progress)
    assert (gist(outputs)[-1], outputs[-1]["route"]) == ("route_changed d2", [])
    if progress != "planned" or at == 600:
        assert len(alerts(outputs)) == 1 and scene.endings[-1]["driver_id"] != "d2"


@each_progress
@pytest.mark.parametrize("stamp", [500, 4100], ids=["right clock", "clock ahead"])
def test_no_duplicate_of_the_first_delivery_ends_a_remake_that_is_released_again(progress, stamp):
    first = change("delivered", stamp, arrives=500)
    events = first, change("released", 610, remake=True), change("released", 670), first | {"arrives": 730}
    _, scene = accident(780, *events, *ride({0: 5000}, 780, "d3"), progress=progress)
    assert (len(scene.endings), scene.dispatcher.outcome("default", "o1")) == (1, None)


@each_progress
def test_the_report_of_a_return_that_crosses_with_a_release_is_no_delivery(progress):
    events = change("failed", 430, return_food=True), change("released", 550), change("delivered", 545, arrives=610)
    _, scene = accident(660, *events, progress=progress)
    assert not scene.endings


@each_progress
def test_a_late_delivery_calls_off_the_remake_of_an_order_that_was_given_up(progress):
    scene = Scene(**USUAL | {"progress": progress, "expire_s": 60, "default_promise_s": 900})
    events = order(1), change("picked_up", 320), *ride(BREAKS_DOWN, 600), offline(600), *ride({0: 4000}, 1320, "d2")
    late = change("released", 1210, remake=True), change("delivered", 900, arrives=1270)
    outputs = play(1320, *events, *late, scene=scene)
    assert ([each["outcome"] for each in scene.endings], outputs[-1]["route"]) == (["stranded", "delivered"], [])


# `d1` rides past the restaurant with no stay and no report, so they may have the food.
RIDES_PAST = {0: 0, 60: 0, 460: 2000}


def in_doubt(until, *events, holder=None):
    scene = Scene(**USUAL | {"progress": "reported", "rescue": False})
    rides = *(holder or ride(RIDES_PAST, until)), *ride({0: 4000}, until, "d2"), *ride({0: 5000}, until, "d3")
    return without_etas(play(until, order(1), *rides, *events, scene=scene))[1:]


def test_a_second_release_with_a_place_names_the_driver_who_may_have_the_food_as_its_holder():
    outputs = in_doubt(600, change("released", 490), change("released", 550, pickup={"x": 2000, "y": 0}))
    assert offers(outputs) == [("o1", "d2", 1000), ("o1", "d3", 2000)]
    assert outputs[-1]["route"][0]["holder_id"] == "d1"


def test_the_release_of_a_stranded_order_warns_of_the_driver_who_may_have_it_and_does_not_go_back_to_them():
    holder = [*ride(RIDES_PAST, 660, gaps=[(480, 560)]), offline(470)]
    outputs = in_doubt(660, change("released", 610), holder=holder)
    assert gist(outputs)[-2:] == ["alert o1 d1 unconfirmed", "assignment o1 d2 operator"]


def test_a_stranded_order_is_taken_back_by_the_driver_who_may_have_it():
    holder = [*ride(RIDES_PAST, 660, gaps=[(480, 560)]), offline(470)]
    outputs = in_doubt(660, change("failed", 610, return_food=True), holder=holder)
    assert (gist(outputs)[-1], [stop.get("is_return") for stop in outputs[-1]["route"]]) == ("route_changed d1", [True])


@each_progress
def test_a_bag_at_a_named_place_is_still_there_after_its_order_expired(progress):
    events = change("released", 610, pickup={"x": 2200, "y": 0}), change("released", 1210), location(1205, "d3", 4000)
    settings = {"progress": progress, "expire_s": 60, "default_promise_s": 900}
    outputs, scene = accident(1260, *events, relief={0: 4000}, relief_until=60, **settings)
    assert [each["outcome"] for each in scene.endings] == ["expired"]
    assert offers(outputs) == [("o1", "d3", 2200)]


@each_progress
def test_the_hand_over_follows_a_holder_to_where_they_sign_off(progress):
    scene = Scene(**USUAL | {"progress": progress})
    rides = *ride(BREAKS_DOWN | {660: 2000, 700: 1800}, 710), offline(715), *ride(RELIEVES, 720, "d2")
    outputs = without_etas(play(720, order(1), change("picked_up", 320), change("released", 610), *rides, scene=scene))
    assert outputs[-1]["route"][0]["location"]["x"] == 1800


@each_progress
def test_a_holder_who_got_the_order_back_has_taken_the_bag_from_its_named_place(progress):
    events = change("released", 610, pickup={"x": 2200, "y": 0}), change("assigned", 670, driver_id="d1")
    outputs, _ = accident(780, *events, change("released", 730), progress=progress)
    assert offers(outputs)[-1] == ("o1", "d2", 2000)


@each_progress
def test_a_failure_from_a_clock_that_is_ahead_does_not_silence_the_release_that_follows(progress):
    failure = change("failed", 4000, arrives=500)
    outputs, scene = accident(780, failure, change("released", 610), failure | {"arrives": 730}, progress=progress)
    assert (offers(outputs), len(scene.endings)) == ([("o1", "d2", 2000)], 1)


def test_a_failure_from_a_phone_that_is_known_to_be_slow_counts():
    scene = Scene(**USUAL)
    sent = *ride(BREAKS_DOWN, 660), change("failed", 610)
    play(660, order(1), *(each | {"ts": each["ts"] - 3600, "arrives": each["ts"] - T0} for each in sent), scene=scene)
    assert [(each["outcome"], each["at"]) for each in scene.endings] == [("failed", T0 + 660)]


def test_a_pause_that_was_refused_does_not_hold_the_remake():
    pause = event("dispatch_paused", 550, order_id="o1")
    events = change("delivered", 470), pause, pause | {"arrives": 610}, change("released", 610, remake=True)
    outputs, _ = accident(660, *events)
    assert gist(outputs) == ["override_refused o1 order_finished", "assignment o1 d2 operator"]


@each_progress
def test_each_change_for_a_driver_who_never_sent_a_position_is_refused_once(progress):
    sent = [{}, {"paused": True}, {"paused": True}, {"capacity": 2}]
    statuses = [event("driver_status", 60 * at, driver_id="typo", **fields) for at, fields in enumerate(sent)]
    assert [each["window_end"] - T0 for each in play(240, *statuses, progress=progress)] == [120, 240]


@each_progress
def test_a_release_that_was_refused_outranks_nothing(progress):
    refused = change("released", 610, pickup={"x": 900_000, "y": 0})
    _, scene = accident(720, refused, change("failed", 605, arrives=670), progress=progress)
    assert gist(scene.endings) == ["order_closed o1 d1 failed"]


def as_released(scene, **settings):
    """The same state, less what versions 1 and 2 did not store about an order."""
    restored = Scene(**settings)
    for key, value in scene.dispatcher.snapshot():
        record = json.loads(value)
        for name in ("left_with", "may_be_with", "ending", "closed_as") if key.startswith(b'["order"') else ():
            record["state"].pop(name, None)
        restored.dispatcher.restore(key, json.dumps(record).encode())
    return restored


def test_an_order_that_an_older_version_stranded_is_not_sent_to_its_restaurant_in_silence():
    _, scene = accident(660, offline(650))
    outputs = as_released(scene, **USUAL).close(720, change("released", 700))
    assert gist(outputs) == ["alert o1 unconfirmed", "assignment o1 d2 operator"]


def test_food_that_an_older_version_stranded_with_its_driver_is_fetched_from_them():
    settings = {"progress": "planned", "overdue_s": 60}
    _, scene = accident(1020, **settings)
    outputs = as_released(scene, **USUAL | settings).close(1080, change("released", 1030))
    assert offers(outputs) == [("o1", "d2", 2000)]


def test_the_pause_of_an_order_that_an_older_version_finished_is_refused():
    _, scene = accident(660, change("delivered", 650))
    outputs = as_released(scene, **USUAL).close(720, event("dispatch_paused", 700, order_id="o1"))
    assert gist(outputs) == ["override_refused o1 order_finished"]


def test_a_pickup_that_is_reported_after_the_stranding_makes_the_release_a_hand_over():
    holder = [*ride(RIDES_PAST, 470), offline(470)]
    outputs = in_doubt(660, change("picked_up", 270, arrives=550), change("released", 610), holder=holder)
    assert (offers(outputs), outputs[-1]["route"][0].get("holder_id")) == ([("o1", "d2", 2000)], "d1")
