import json

import pytest

from dispatcher import BadRecord, UsageError
from tests.support.event_scenes import T0, PaperScene, Scene, change, gist, location, order, stops


def test_an_order_is_assigned_at_the_close_with_its_whole_route():
    [assignment] = Scene().close(60, location(1), order(10))
    assert stops(assignment) == [("pickup", "o1", 160), ("dropoff", "o1", 360)]
    assert assignment | {"route": None} == {
        "type": "assignment",
        "event_id": f"default:{T0 + 60}:0",
        "zone": "default",
        "window_end": T0 + 60,
        "order_id": "o1",
        "driver_id": "d1",
        "tier": "common",
        "attempt": 1,
        "pickup_at": T0 + 160,
        "dropoff_at": T0 + 360,
        "late_s": 0,
        "wait_s": 50,
        "route_version": 1,
        "route": None,
        "distance_m": 3000,
    }


def test_a_specialized_driver_comes_before_a_nearer_common_one():
    outputs = Scene().close(60, location(1, "near", x=1000), location(1, "own", restaurant_id="r1"), order(2))
    assert gist(outputs) == ["assignment o1 own"]


def test_zones_share_no_drivers():
    outputs = Scene().close(60, location(1, zone="a"), order(2, zone="b"))
    assert gist(outputs) == ["unassigned o1 no_driver"]


def test_a_reason_is_sent_once_and_again_when_it_changes():
    scene = Scene()
    assert gist(scene.close(60, order(1, size=3))) == ["unassigned o1 no_driver"]
    assert scene.close(120) == []
    assert gist(scene.close(180, location(121, capacity=2))) == ["unassigned o1 capacity"]
    assert gist(scene.close(240, location(181, capacity=3))) == ["assignment o1 d1"]


def test_an_order_that_nobody_takes_expires_for_good():
    scene = Scene(expire_s=600)
    scene.close(60, order(1, promised_at=T0 + 600))
    assert scene.close(1140) == []
    assert gist(scene.close(1200)) == ["unassigned o1 expired final"]
    assert scene.close(1260, location(1201), order(1, promised_at=T0 + 600)) == []


def test_an_order_that_cannot_be_on_time_is_assigned_late():
    [assignment] = Scene().close(60, location(1), order(1, promised_at=T0 + 200))
    assert assignment["late_s"] == 160


def test_a_window_closes_once():
    scene = Scene()
    scene.close(60, location(1))
    assert scene.close(60, order(2)) == []
    assert gist(scene.close(120)) == ["assignment o1 d1"]


def test_a_cancellation_takes_the_order_out_of_its_route():
    scene = PaperScene()
    scene.close(60, location(1), order(1), order(1, "o2", to=4000))
    [changed] = scene.close(120, change("cancelled", 61))
    assert (changed["type"], changed["route_version"]) == ("route_changed", 3)
    assert stops(changed) == [("pickup", "o2", 220), ("dropoff", "o2", 520)]


@pytest.mark.parametrize("kind", ["cancelled", "picked_up", "delivered"])
def test_an_ending_that_overtakes_its_order_still_ends_it(kind):
    scene = Scene()
    scene.close(60, location(1), change(kind, 30))
    assert scene.close(120, order(20)) == []
    assert scene.dispatcher.census().waiting_orders == 0


def test_a_rejected_order_goes_to_another_driver_and_never_returns():
    scene = Scene()
    scene.close(60, location(1), location(1, "d2", x=-500), order(1))
    outputs = scene.close(120, change("rejected", 70, driver_id="d1"))
    assert gist(outputs) == ["route_changed d1", "assignment o1 d2 rejected"]
    assert outputs[1]["attempt"] == 2
    assert scene.close(180, location(130), change("rejected", 70, driver_id="d1")) == []
    outputs = scene.close(240, change("rejected", 181, driver_id="d2"))
    assert gist(outputs) == ["route_changed d2", "unassigned o1 no_driver"]


def test_a_later_kitchen_retimes_the_route_and_an_older_update_does_not():
    scene = Scene()
    scene.close(60, location(1), order(1))
    changed, eta = scene.close(120, change("updated", 90, ready_at=T0 + 900))
    assert (eta["type"], eta["dropoff_at"]) == ("eta", T0 + 1100)
    assert stops(changed) == [("pickup", "o1", 900), ("dropoff", "o1", 1100)]
    assert scene.close(180, change("updated", 80, ready_at=T0 + 500)) == []


def test_a_finished_order_is_forgotten_after_the_stated_time():
    scene = Scene(forget_order_s=6000)
    scene.close(60, order(1), change("delivered", 2))
    assert scene.close(6000, location(5999), order(5999)) == []
    scene.close(6060)
    assert gist(scene.close(6120, order(6061))) == ["assignment o1 d1"]


def test_a_forgotten_orders_door_does_not_stay_with_its_driver():
    def has_the_door():
        return any(b"3000.125" in value for _, value in scene.dispatcher.snapshot())

    scene = PaperScene(progress="observed", forget_order_s=6000)
    scene.close(60, location(1), order(1, to=3000.125), order(1, "o2", to=3500))
    scene.close(180, location(160, x=1000), change("picked_up", 160), change("picked_up", 160, "o2"))
    scene.close(420, location(360, x=2990), change("delivered", 360))
    scene.close(480, change("cancelled", 430, "o2"))
    assert has_the_door()

    scene.close(6540, location(6530))

    assert not has_the_door()


def test_an_operator_is_obeyed_against_the_rules():
    scene = Scene()
    scene.close(60, location(1), location(1, "d2", restaurant_id="other", capacity=1), order(1, size=2))
    outputs = scene.close(120, change("assigned", 61, driver_id="d2"))
    assert gist(outputs) == ["route_changed d1", "assignment o1 d2 operator"]
    assert (outputs[0]["route"], outputs[1]["attempt"]) == ([], 2)
    assert scene.close(180, change("assigned", 61, driver_id="d2")) == []


def test_an_old_rejection_does_not_undo_the_operator():
    scene = Scene()
    scene.close(60, location(1), order(1))
    rejection = change("rejected", 61, driver_id="d1")
    assert gist(scene.close(120, rejection, change("assigned", 62, driver_id="d1")))[-1] == "assignment o1 d1 operator"
    assert scene.close(180, rejection) == []


@pytest.mark.parametrize(
    ("before", "driver_id", "cause"),
    [
        ([], "nobody", "unknown_driver"),
        ([change("picked_up", 61)], "d2", "order_picked_up"),
        ([change("delivered", 61)], "d2", "order_finished"),
    ],
)
def test_an_impossible_choice_of_the_operator_is_refused_aloud(before, driver_id, cause):
    scene = Scene()
    scene.close(60, location(1), location(1, "d2", x=-900), order(1))
    outputs = scene.close(120, *before, change("assigned", 62, driver_id=driver_id))
    assert gist(outputs) == [f"override_refused o1 {driver_id} {cause}"]


@pytest.mark.parametrize(
    ("settings", "bad", "cause"),
    [
        ({"max_waiting_orders": 1}, order(2, "o2"), "limit_reached"),
        ({"max_drivers": 1}, location(2, "d2"), "limit_reached"),
        ({"max_zones": 1}, location(2, zone="second"), "limit_reached"),
        ({}, order(2, "o2", to=200_000), "trip_too_long"),
        ({}, order(2, "o2", promised_at=1), "invalid_field"),
        ({}, order(2, "o2", dropoff={"lat": 1, "lon": 1}), "mixed_point_kinds"),
        ({}, location(2) | {"position": {"lat": 1, "lon": 1}}, "mixed_point_kinds"),
        ({}, location(2, "d2") | {"position": {"lat": 1, "lon": 1}}, "mixed_point_kinds"),
    ],
)
def test_a_refused_event_changes_nothing(settings, bad, cause):
    dispatcher = Scene(**settings).dispatcher
    dispatcher.submit(location(1))
    dispatcher.submit(order(1))
    before = list(dispatcher.snapshot())
    with pytest.raises(BadRecord) as refusal:
        dispatcher.submit(bad)
    assert refusal.value.cause == cause
    assert list(dispatcher.snapshot()) == before


def test_a_close_takes_a_float_and_refuses_what_is_no_time():
    scene = Scene()
    for wrong in (float("nan"), "noon", -1, None):
        with pytest.raises(UsageError, match="Unix seconds"):
            scene.dispatcher.close(wrong)
    [assignment] = scene.close(60.5, location(1), order(1))
    assert assignment["window_end"] == T0 + 60


@pytest.mark.parametrize("first", [{}, {"zone": "default"}])
@pytest.mark.parametrize("again", [{}, {"zone": "default"}])
def test_a_duplicate_is_one_whether_or_not_the_default_zone_is_spelt_out(first, again):
    scene = Scene()
    scene.close(60, json.dumps(location(1, **again)), json.dumps(order(1, **first)))
    assert scene.close(120, json.dumps(order(1, **again))) == []
