"""An operator takes an order from its driver. No dinner is lost by it, and none is sent twice."""

import json

import pytest

from dispatcher import BadRecord, as_dict, replay_logs
from tests.support.event_scenes import T0, Scene, change, gist, location, offline, order
from tests.support.programs import FIXTURES
from tests.support.rides import USUAL, play, ride, without_etas

each_progress = pytest.mark.parametrize("progress", ["observed", "reported", "planned"])
# `d1` collects the order at 1,000 and breaks down at 2,000. `d2` waits at 4,000, and may ride there and on to the door.
BREAKS_DOWN = {0: 0, 60: 0, 260: 1000, 380: 1000, 580: 2000}
RELIEVES = {0: 4000, 660: 4000, 1060: 2000, 1180: 2000, 1380: 3000}


def accident(until, *events, relief=RELIEVES, holder=BREAKS_DOWN, **settings):
    """What follows the first offer."""
    scene = Scene(**USUAL | settings)
    rides = *ride(holder, until), *ride(relief, until, "d2")
    return without_etas(play(until, order(1), change("picked_up", 320), *rides, *events, scene=scene))[1:], scene


def offers(outputs):
    """Each as its order, its driver and where it is collected."""
    return [
        (
            each["order_id"],
            each["driver_id"],
            next(s["location"]["x"] for s in each["route"] if s["order_id"] == each["order_id"]),
        )
        for each in outputs
        if each["type"] == "assignment"
    ]


def alerts(outputs):
    return [each["detail"] for each in outputs if each["type"] == "alert"]


@pytest.mark.parametrize("policy", ["paper", "tuned"])
def test_after_an_accident_the_relief_driver_is_sent_to_the_bag(policy, tmp_path):
    events = [json.loads(line) for line in (FIXTURES / "orders/accident.jsonl").read_text().splitlines()]
    events = [change("released", 545) if each["type"] == "order_updated" else each for each in events]
    (log := tmp_path / "log.jsonl").write_text("".join(json.dumps(each) + "\n" for each in events))
    outputs = [as_dict(each) for each in replay_logs(log, progress="observed", policy=policy)]
    offer = next(each for each in outputs if each["type"] == "assignment" and each["driver_id"] == "bob")
    bag = [each["position"] for each in events if each.get("driver_id") == "anna" and "position" in each][-1]
    assert (offer["cause"], offer["route"][0]["location"], offer["route"][0]["holder_id"]) == ("operator", bag, "anna")


@each_progress
def test_a_hand_over_ends_in_one_delivery_and_teaches_nothing_of_the_restaurant(progress):
    def kitchens(scene):
        return [value for key, value in scene.dispatcher.snapshot() if key.startswith(b'["kitchen"')]

    settings = {"progress": progress, "learn": True, "advise_idle": False}
    events = change("released", 610), change("picked_up", 1120), change("delivered", 1440)
    outputs, scene = accident(1500, *events, **settings)
    assert gist(outputs) == ["route_changed d1", "assignment o1 d2 operator"]
    assert (offers(outputs), gist(scene.endings)) == ([("o1", "d2", 2000)], ["order_closed o1 d2 delivered"])
    assert kitchens(scene) == kitchens(accident(600, **settings)[1])


@each_progress
def test_the_holder_gets_nothing_until_the_food_is_collected(progress):
    nearby = order(700, "o2", x=2000, to=2500, skills=["van"]), location(690, x=2000, skills=["van"])
    outputs, _ = accident(1200, change("released", 610), change("picked_up", 1120), *nearby, progress=progress)
    [offer] = [each for each in outputs if each["type"] == "assignment" and each["order_id"] == "o2"]
    assert (offer["driver_id"], offer["window_end"]) == ("d1", T0 + 1140)


@each_progress
@pytest.mark.parametrize(
    ("fields", "x", "is_handover"),
    [
        ({"pickup": {"x": 2200, "y": 0}}, 2200, True),
        ({"remake": True}, 1000, False),
        ({"pickup": {"x": 1000, "y": 0}}, 1000, False),
    ],
)
def test_the_food_is_collected_where_the_operator_says(progress, fields, x, is_handover):
    outputs, scene = accident(720, change("released", 610, ready_at=T0 + 1500, **fields), progress=progress)
    pickup = outputs[-1]["route"][0]
    assert (offers(outputs), pickup["at"], "is_handover" in pickup) == ([("o1", "d2", x)], T0 + 1500, is_handover)
    assert scene.dispatcher.order("default", "o1").pickup.x == 1000


def test_an_order_that_is_not_collected_waits_at_its_restaurant_and_never_returns_to_the_driver_by_itself():
    scene = Scene()
    scene.close(60, location(1), order(1))
    assert gist(scene.close(120, location(61), change("released", 70))) == [
        "route_changed d1",
        "unassigned o1 no_driver",
    ]
    assert offers(scene.close(180, location(121), change("assigned", 130, driver_id="d1"))) == [("o1", "d1", 1000)]


def test_the_planner_s_choice_after_a_release_is_taken_back_like_any_other():
    scene = Scene(offer_timeout_s=60, speed_mps=1)
    scene.close(60, location(1), location(1, "d2", -100), order(1), change("assigned", 2, driver_id="d1"))
    assert offers(scene.close(120, location(119, "d2", -100), change("released", 70))) == [("o1", "d2", 1000)]
    assert gist(scene.close(180, location(179, "d2", -100)))[0] == "route_changed d2"


@each_progress
def test_an_operator_can_give_the_order_back_to_the_driver_who_holds_it(progress):
    outputs, _ = accident(780, change("released", 610), change("assigned", 730, driver_id="d1"), progress=progress)
    assert gist(outputs)[-3:] == ["route_changed d2", "assignment o1 d1 operator", "route_changed d1"]
    assert [stop["kind"] for stop in outputs[-1]["route"]] == ["dropoff"]


@each_progress
@pytest.mark.parametrize("relief", [RELIEVES, {0: 10**6}], ids=["assigned", "far"])
def test_a_pickup_that_the_new_driver_cannot_have_made_raises_one_alert_and_changes_nothing(progress, relief):
    taps = change("picked_up", 700), change("picked_up", 700, arrives=730), change("picked_up", 320, arrives=730)
    outputs, scene = accident(780, change("released", 610), *taps, relief=relief, progress=progress)
    assert ["cannot have made it" in each for each in alerts(outputs)] == [True]
    [state] = [json.loads(value)["state"] for key, value in scene.dispatcher.snapshot() if key.startswith(b'["order"')]
    assert state["status"] in ("assigned", "waiting") and not scene.endings


@each_progress
@pytest.mark.parametrize("remake", [False, True])
def test_rows_that_repeat_themselves_undo_no_release(progress, remake):
    rows = [change("picked_up", at, from_row=True) for at in (330, 700, 1070)]
    rows += [change("assigned", at, driver_id="d1", from_row=True) for at in (70, 710)]
    rows += [change("updated", 720, pickup={"x": 1000, "y": 0}, ready_at=T0 + 1)]
    outputs, _ = accident(1080, change("released", 610, remake=remake), *rows, progress=progress)
    assert gist(outputs) == ["route_changed d1", "assignment o1 d2 operator"]


def test_a_row_that_stays_released_releases_once():
    outputs, _ = accident(900, *(change("released", at, from_row=True) for at in (610, 800)))
    assert gist(outputs) == ["route_changed d1", "assignment o1 d2 operator"]


def test_the_hand_over_follows_a_holder_who_rides_on_unless_a_place_was_named():
    moving = BREAKS_DOWN | {700: 2000, 900: 1200}
    outputs, _ = accident(960, change("released", 610), holder=moving)
    assert ["moved on" in each for each in alerts(outputs)] == [True]
    assert outputs[-1]["route"][0]["location"]["x"] <= 1340
    outputs, _ = accident(960, change("released", 610, pickup={"x": 2000, "y": 0}), holder=moving)
    assert gist(outputs) == ["route_changed d1", "assignment o1 d2 operator"]


def test_a_second_release_before_the_hand_over_keeps_the_bag_where_it_is():
    outputs, _ = accident(780, change("released", 610), change("released", 700), *ride({0: 5000}, 780, "d3"))
    assert offers(outputs) == [("o1", "d2", 2000), ("o1", "d3", 2000)]
    assert outputs[-1]["route"][0]["holder_id"] == "d1"


@each_progress
def test_an_order_that_was_given_up_as_stranded_is_fetched_from_its_last_driver(progress):
    scene = Scene(**USUAL | {"progress": progress, "expire_s": 60, "default_promise_s": 900})
    events = order(1), change("picked_up", 320), *ride(BREAKS_DOWN, 600), offline(600)
    outputs = play(1260, *events, *ride({0: 4000}, 1260, "d2"), change("released", 1210), scene=scene)
    assert (gist(scene.endings), offers(outputs)[-1]) == (["order_closed o1 d1 stranded"], ("o1", "d2", 2000))
    assert scene.dispatcher.outcome("default", "o1") is None


@each_progress
def test_a_delivered_order_is_sent_again_only_as_a_remake_and_no_echo_of_the_first_ends_it(progress):
    first = change("delivered", 500, from_row=True)
    events = first, change("released", 550), change("released", 610, remake=True)
    echoes = (
        first | {"arrives": 700},
        change("delivered", 710, from_row=True),
        change("released", 610, remake=True, arrives=720),
    )
    outputs, scene = accident(780, *events, *echoes, progress=progress)
    assert gist(outputs) == ["override_refused o1 order_finished", "assignment o1 d2 operator"]
    assert (offers(outputs), len(scene.endings)) == ([("o1", "d2", 1000)], 1)


def test_the_old_driver_s_delivery_calls_the_new_one_off_aloud():
    outputs, scene = accident(720, change("released", 610), change("delivered", 665))
    assert gist(outputs)[-2:] == ["alert o1 d2 unconfirmed", "route_changed d2"]
    assert gist(scene.endings) == ["order_closed o1 d1 delivered"]


@pytest.mark.parametrize(
    ("before", "fields", "cause"),
    [
        ([change("cancelled", 600)], {"remake": True}, "order_finished"),
        ([], {"pickup": {"x": 900_000, "y": 0}}, "pickup_too_far"),
        ([change("released", 605)], {}, "not_assigned"),
    ],
)
def test_a_release_that_cannot_be_obeyed_is_refused_aloud(before, fields, cause):
    outputs, _ = accident(660, *before, change("released", 610, **fields))
    assert [(each["command"], each["cause"]) for each in outputs if "command" in each] == [("order_released", cause)]


def test_a_place_of_the_other_kind_is_unusable():
    _, scene = accident(600)
    with pytest.raises(BadRecord, match="uses x, y"):
        scene.close(660, change("released", 610, pickup={"lat": 52.5, "lon": 13.4}))
