"""Edits, ids that come again, and pre-orders."""

import pytest

from dispatcher import BadRecord, as_dict, replay_logs
from dispatcher.zone import close
from tests.support.event_scenes import T0, PaperScene, Scene, change, gist, location, order, stops, without_endings
from tests.support.programs import FIXTURES, run_command

each_policy = pytest.mark.parametrize("policy", ["paper", "tuned"])
each_progress = pytest.mark.parametrize("progress", ["planned", "observed"])


def replay(name, **settings):
    refusals = []
    events = replay_logs(FIXTURES / f"orders/{name}.jsonl", on_bad=lambda error, _: refusals.append(error), **settings)
    return without_endings(map(as_dict, events)), refusals


@each_policy
def test_a_new_address_changes_the_route(policy):
    changed = replay("new-address", policy=policy)[0][1]
    assert (changed["type"], changed["window_end"]) == ("route_changed", T0 + 120)
    assert changed["route"][-1]["location"] == {"x": -3000, "y": 1000}


@each_policy
def test_an_order_created_again_after_its_cancellation_is_live(policy):
    outputs, refusals = replay("cancelled-then-restored", policy=policy)
    assert gist(outputs) == ["assignment A1 ana", "route_changed ana", "assignment A1 ana order_changed"]
    assert (outputs[-1]["window_end"], outputs[-1]["attempt"], refusals) == (T0 + 240, 2, [])


def test_an_id_with_other_content_is_a_conflict():
    outputs, refusals = replay("same-id-other-content")
    assert outputs[0]["route"][-1]["location"] == {"lat": 48.147, "lon": 11.59}
    assert [error.cause for error in refusals] == ["id_conflict"] * 2
    assert (
        run_command("dispatcher", "replay", "--strict", FIXTURES / "orders/same-id-other-content.jsonl").returncode == 2
    )


@each_policy
@pytest.mark.parametrize(("name", "placed_at"), [("preorder-blocks-driver", 900), ("preorder-without-promise", 2700)])
def test_a_preorder_binds_nobody(policy, name, placed_at):
    outputs, _ = replay(name, policy=policy)
    assert gist(outputs) == ["unassigned A1 scheduled", "assignment A2 ana"]
    assert outputs[1]["window_end"] == T0 + placed_at + 60


def test_a_promise_before_its_order_is_refused_with_the_likely_cause():
    outputs, [error] = replay("promise-before-order")
    assert outputs == []
    assert "before the order" in error.detail
    assert "UTC" in error.detail


@each_progress
@pytest.mark.parametrize("times", [{"ready_at": T0 + 10_800}, {"deliver_after": T0 + 11_000}])
def test_a_preorder_is_planned_in_time_and_is_not_late(progress, times):
    scene = PaperScene(progress=progress)
    assert gist(scene.close(60, order(1, **times))) == ["unassigned o1 scheduled"]
    assert not scene.dispatcher.is_settled
    assert scene.close(7200, location(7199)) == []
    [assignment] = scene.close(9000, location(8999))
    assert (assignment["dropoff_at"], assignment["late_s"]) == (T0 + 11_000, 0)


def test_a_far_promise_alone_makes_no_preorder():
    assert gist(Scene().close(60, location(1), order(1, promised_at=T0 + 20_000))) == ["assignment o1 d1"]


def test_no_order_expires_before_it_is_ready():
    scene = Scene()
    scene.close(60, order(1, ready_at=T0 + 9000, promised_at=T0 + 600))
    assert gist(scene.close(9000)) == ["unassigned o1 no_driver"]


def test_preorders_give_the_closes_before_them_nothing_to_do(monkeypatch):
    scene = Scene()
    scene.close(60, *[order(1, f"o{number}", ready_at=T0 + 86_400) for number in range(50)])
    monkeypatch.setattr(close, "apply_changes", lambda _: pytest.fail("the zone was closed"))
    assert scene.close(120) == []


@each_progress
def test_an_order_that_is_put_off_frees_its_driver_and_one_brought_forward_gets_one(progress):
    scene = Scene(progress=progress)
    scene.close(60, location(1), order(1))
    outputs = scene.close(120, location(61), change("updated", 70, ready_at=T0 + 20_000))
    assert sorted(gist(outputs)) == ["route_changed d1", "unassigned o1 scheduled"]
    [assignment] = scene.close(180, location(121), change("updated", 130, ready_at=T0 + 200))
    assert (assignment["attempt"], assignment["late_s"]) == (2, 0)


@each_progress
@pytest.mark.parametrize(
    ("edit", "last"),
    [
        ({"pickup": {"x": -5000, "y": 0}}, "assignment o1 d2 order_changed"),
        ({"size": 9}, "assignment o1 d2 order_changed"),
        ({"skills": ["alcohol"]}, "assignment o1 d2 order_changed"),
        ({"size": 50}, "unassigned o1 capacity"),
        ({"size": 2}, "route_changed d1"),
    ],
)
def test_before_the_pickup_an_order_is_planned_again_if_it_must_be(progress, edit, last):
    scene = Scene(progress=progress)
    scene.close(60, location(1), location(1, "d2", x=-5000, capacity=10, skills=["alcohol"]), order(1, x=3000, to=4000))
    outputs = scene.close(120, location(119), change("updated", 70, **edit))
    assert gist(outputs)[0] == "route_changed d1"
    assert gist(outputs)[-1] == last


@each_progress
def test_food_on_board_goes_to_the_new_door_and_a_new_pickup_is_refused_once(progress):
    scene = Scene(progress=progress)
    scene.close(60, location(1), location(1, "d2", x=-900), order(1))
    edit = change("updated", 170, pickup={"x": 0, "y": 0}, dropoff={"x": -1000, "y": 0})
    outputs = scene.close(180, location(170, x=1000), change("picked_up", 165), edit)
    assert gist(outputs) == ["alert o1 d1 edit_refused", "route_changed d1"]
    assert stops(outputs[1]) == [("dropoff", "o1", 380)]
    assert scene.close(240, location(230, x=400), edit) == []


def test_an_edit_that_makes_no_sense_or_comes_too_late_is_refused_aloud():
    scene = Scene()
    scene.close(60, order(1))
    [alert] = scene.close(120, change("updated", 70, dropoff={"x": 900_000, "y": 0}))
    assert (alert["kind"], alert["driver_id"]) == ("edit_refused", None)
    [alert] = scene.close(180, change("cancelled", 130), change("updated", 140, dropoff={"x": 5, "y": 0}))
    assert "the order is over" in alert["detail"]


def test_each_field_keeps_its_newest_value():
    scene = Scene()
    scene.close(60, order(1, max_ride_s=900), change("updated", 30, size=3, max_ride_s=None))
    [assignment] = scene.close(120, location(61), change("updated", 20, size=2, dropoff={"x": 5, "y": 0}))
    door = assignment["route"][-1]
    assert (door["size"], door["location"]["x"], door.get("max_ride_s")) == (3, 5, None)


def test_a_duplicate_changes_nothing_even_after_an_edit_or_the_end():
    scene = Scene()
    scene.close(60, location(1), order(1), change("updated", 5, size=2))
    assert scene.close(120, order(1), order(70)) == []
    assert scene.close(180, change("delivered", 130), order(140)) == []
    with pytest.raises(BadRecord, match="id_conflict"):
        scene.close(240, order(190, to=5))


@pytest.mark.parametrize("sequence", [(0, 1), (1, 0)])
def test_a_restored_order_is_live_whichever_comes_first(sequence):
    scene, events = Scene(), [change("cancelled", 70), order(80)]
    scene.close(60, order(1))
    for at, index in zip((120, 180), sequence, strict=True):
        scene.close(at, events[index])
    assert gist(scene.close(240, location(200), events[0])) == ["assignment o1 d1"]


def test_a_snapshot_creates_or_updates_and_never_conflicts():
    scene = Scene()
    scene.close(60, location(1), order(1, snapshot=True))
    assert scene.close(120, order(70, snapshot=True)) == []
    assert gist(scene.close(180, order(130, to=4000, snapshot=True))) == ["route_changed d1", "eta o1 d1"]
    ended = order(190, to=4000, snapshot=True), change("cancelled", 190)
    assert gist(scene.close(240, *ended)) == ["route_changed d1"]
    assert scene.close(300, location(250), order(250, to=4000, snapshot=True), change("cancelled", 250)) == []


def test_an_order_that_nobody_may_take_says_what_is_missing():
    [unassigned] = Scene().close(60, location(1, skills=["car"]), order(1, skills=["car", "alcohol"]))
    assert (unassigned["reason"], unassigned["detail"]) == ("not_eligible", "skills: alcohol")


def test_equal_drivers_take_turns_under_tuned():
    scene, takers = Scene(progress="planned"), []
    for number in range(6):
        at = 600 * number
        outputs = scene.close(at + 60, location(at + 1), location(at + 1, "d2"), order(at + 1, f"o{number}"))
        takers += [output["driver_id"] for output in outputs]
        scene.close(at + 480)
    assert takers == ["d1", "d2"] * 3


def test_no_flood_of_rejections_or_changes_outgrows_a_message():
    scene = Scene()
    scene.close(60, order(1))
    for minute in range(2, 12):
        names = [f"{minute}-{number}".ljust(128, "\0") for number in range(250)]
        scene.close(60 * minute, *[change("rejected", 60 * minute - 1, driver_id=name) for name in names])
    with pytest.raises(BadRecord, match="limit_reached"):
        scene.close(720, *[change("rejected", 700, driver_id=str(number).ljust(128, "\0")) for number in range(999)])
    assert max(len(value) for _, value in scene.dispatcher.snapshot()) < 800_000
    assert gist(scene.close(720, location(719))) == ["assignment o1 d1"]
