"""Every order ends with an `order_closed`, also one that fails, and a guess can be corrected."""

import pytest

from dispatcher import as_dict, replay_logs
from tests.support.event_scenes import T0, PaperScene, Scene, change, gist, location, offline, order, stops
from tests.support.programs import FIXTURES
from tests.support.rides import AS_PLANNED, USUAL, play, ride, without_etas

each_progress = pytest.mark.parametrize("progress", ["observed", "reported", "planned"])
# To the door at 3,000, and from 900 back to the restaurant at 1,000.
AND_BACK = AS_PLANNED | {900: 3000, 1300: 1000}


def live(until, *events, **settings):
    scene = Scene(**USUAL | settings)
    return without_etas(play(until, *events, scene=scene)), scene


def outcomes(scene):
    return [(each["outcome"], each.get("corrects")) for each in scene.endings]


@each_progress
def test_a_reported_delivery_says_when_by_whom_and_how_late(progress):
    events = order(1, promised_at=T0 + 850), change("picked_up", 320), change("delivered", 870)
    _, scene = live(1500, *events, *ride(AS_PLANNED, 1500), progress=progress)
    [ending] = scene.endings
    expected = {"outcome": "delivered", "at": T0 + 870, "driver_id": "d1", "click_to_door_s": 869, "late_s": 20}
    assert expected.items() <= ending.items()
    assert scene.dispatcher.outcome("default", "o1") == "delivered"


@pytest.mark.parametrize("progress", ["observed", "planned"])
@pytest.mark.parametrize("report", ["delivered", "failed"])
def test_a_presumed_delivery_is_corrected_once_by_a_report(progress, report):
    reports = [change(report, 1600), change(report, 1600, arrives=1700)]
    _, scene = live(1800, order(1), *reports, *ride(AS_PLANNED, 1800), progress=progress)
    assert outcomes(scene) == [("presumed", None), (report, "presumed")]


def test_an_order_that_was_given_up_is_corrected_by_its_delivery_and_a_cancelled_one_is_not():
    scene = Scene(expire_s=60)
    scene.close(60, order(1, promised_at=T0 + 30), order(1, "o2"), change("cancelled", 2, "o2"))
    scene.close(120)
    scene.close(180, change("delivered", 130), change("delivered", 130, "o2"))
    assert gist(scene.endings) == ["order_closed o2 cancelled", "order_closed o1 expired", "order_closed o1 delivered"]


def test_endings_come_after_all_other_events_and_only_if_they_stand():
    scene = PaperScene()
    scene.close(60, location(1), order(1), order(1, "o2"))
    outputs = scene.close(120, location(61), change("cancelled", 61), change("cancelled", 62, "o2"), order(63, "o2"))
    assert gist(outputs) == ["route_changed d1", "assignment o2 d1 order_changed"]
    assert [each["event_id"][-2:] for each in outputs + scene.endings] == [":0", ":1", ":2"]
    assert gist(scene.endings) == ["order_closed o1 d1 cancelled"]


@each_progress
def test_a_failure_ends_the_order_at_once_and_frees_the_driver(progress):
    events = order(1), change("picked_up", 320), change("failed", 800)
    outputs, scene = live(1500, *events, *ride(AS_PLANNED, 1500), progress=progress)
    assert (outputs[-1]["route"], outputs[-1]["window_end"]) == ([], T0 + 840)
    assert [(each["outcome"], each["at"], "late_s" in each) for each in scene.endings] == [("failed", T0 + 800, False)]


@each_progress
@pytest.mark.parametrize("tap", [[], [change("delivered", 1350)]], ids=["unreported", "reported"])
def test_failed_food_goes_back_and_the_order_closes_as_failed_when_it_is_there(progress, tap):
    # The platform also cancels it, and a row of its table repeats the door.
    echoes = change("cancelled", 910), order(920, snapshot=True), change("failed", 930, return_food=True)
    events = order(1), change("failed", 830, return_food=True), *echoes, *tap
    outputs, scene = live(1800, *events, *ride(AND_BACK, 1800), progress=progress)
    turned = next(each for each in outputs if each["type"] == "route_changed")
    assert [(stop["kind"], stop["location"], stop["is_return"]) for stop in turned["route"]] == [
        ("dropoff", {"x": 1000, "y": 0}, True)
    ]
    assert not [
        each for each in outputs[outputs.index(turned) :] if each["type"] in ("stop_done", "alert", "assignment")
    ]
    assert outcomes(scene) == ([("failed", None)] if tap or progress != "reported" else [])
    assert all(each["at"] >= T0 + 1250 for each in scene.endings)


def test_a_presumed_order_can_still_be_sent_back():
    way = AS_PLANNED | {1300: 3000, 1700: 1000}
    _, scene = live(2400, order(1), change("failed", 1290, return_food=True), *ride(way, 2400))
    assert outcomes(scene) == [("presumed", None), ("failed", "presumed")]
    assert scene.endings[-1]["at"] >= T0 + 1650


def test_other_customers_go_before_a_return_as_far_as_the_bag_has_room():
    def route_after_failure(capacity):
        scene = PaperScene(capacity=capacity)
        scene.close(60, location(1), order(1, x=0, to=1000))
        later = order(61, "o2", x=1100, to=2000, restaurant_id="r2"), change("assigned", 62, "o2", driver_id="d1")
        scene.close(120, location(61, x=600), change("picked_up", 61), *later)
        return [stop[:2] for stop in stops(scene.close(180, change("failed", 170, return_food=True))[-1])]

    assert route_after_failure(2) == [("pickup", "o2"), ("dropoff", "o2"), ("dropoff", "o1")]
    assert route_after_failure(1) == [("dropoff", "o1"), ("pickup", "o2"), ("dropoff", "o2")]


def test_a_return_whose_driver_is_gone_is_told_and_the_order_still_fails():
    events = order(1), change("picked_up", 320), offline(500), change("failed", 600, return_food=True)
    outputs, scene = live(660, *events, *ride(AS_PLANNED, 500))
    assert "cannot go back" in outputs[-1]["detail"]
    assert gist(scene.endings) == ["order_closed o1 d1 failed"]


@pytest.mark.parametrize("ending", ["delivered", "cancelled"])
def test_a_failure_after_a_reported_ending_is_refused_aloud(ending):
    scene = Scene()
    scene.close(60, location(1), order(1), change(ending, 2))
    [refusal] = scene.close(120, change("failed", 70))
    assert (refusal["command"], refusal["cause"], outcomes(scene)) == (
        "order_failed",
        "order_finished",
        [(ending, None)],
    )


@pytest.mark.parametrize("policy", ["paper", "tuned"])
def test_a_new_door_gives_an_order_that_only_positions_ended_back_to_its_driver(policy):
    outputs = [
        as_dict(each) for each in replay_logs(FIXTURES / "orders/not-at-home.jsonl", progress="observed", policy=policy)
    ]
    later = without_etas(each for each in outputs if each["window_end"] == T0 + 960)
    assert "order_closed o1 anna presumed" in gist(each for each in outputs if each["window_end"] < T0 + 900)
    assert gist(later) == ["alert o1 anna unconfirmed", "route_changed anna"]
    assert [(stop["kind"], stop["location"]["lon"]) for stop in later[-1]["route"]] == [("dropoff", 13.4)]


def test_the_new_door_is_followed_to_a_new_ending():
    way = AS_PLANNED | {1330: 3000, 1530: 4000}
    _, scene = live(2100, order(1), change("updated", 1300, dropoff={"x": 4000, "y": 0}), *ride(way, 2100))
    assert outcomes(scene) == [("presumed", None), ("presumed", "presumed")]


@pytest.mark.parametrize(
    ("at", "x", "progress"), [(1300, 3050, "observed"), (1900, 4000, "observed"), (1300, 4000, "planned")]
)
def test_a_door_that_is_near_or_late_or_follows_a_plan_reopens_nothing(at, x, progress):
    edit = change("updated", at, dropoff={"x": x, "y": 0})
    outputs, scene = live(2100, order(1), edit, *ride(AS_PLANNED, 2100), progress=progress)
    assert (outputs[-1]["kind"], outcomes(scene)) == ("edit_refused", [("presumed", None)])


def test_choosing_a_driver_sends_no_second_dinner_after_positions_showed_the_first():
    events = *ride(AS_PLANNED, 1500), *ride({0: 9000}, 1500, "d2"), change("assigned", 1400, driver_id="d2")
    assert gist(live(1500, order(1), *events)[0])[-1] == "override_refused o1 d2 order_finished"


def test_an_order_that_a_new_route_delays_gets_an_eta_and_each_assignment_says_what_it_adds():
    scene = Scene(policy="paper", dropoff_service_s=120)
    [first] = scene.close(60, location(1), order(1))
    second, eta = scene.close(
        120,
        location(119, x=600),
        order(
            61,
            "o2",
            to=2000,
        ),
    )
    assert (eta["type"], eta["order_id"]) == ("eta", "o1")
    assert (
        eta["dropoff_at"]
        == max(stop["at"] for stop in second["route"] if stop["order_id"] == "o1")
        > first["dropoff_at"]
    )
    assert (first["distance_m"], second["distance_m"]) == (3000, 0)
