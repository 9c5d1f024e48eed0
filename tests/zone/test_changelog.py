import json

import pytest

from dispatcher import Dispatcher, DispatcherError, as_dict, make_config
from dispatcher.stream.state.checkpoint import read_checkpoint
from dispatcher.stream.state.layout import in_force
from tests.support.busy_evening import ENDS_AT, SAVED_AT, STORIES, events_between
from tests.support.event_scenes import T0, PaperScene, Scene, change, event, gist, location, order, without_endings
from tests.support.programs import FIXTURES
from tests.support.rides import without_etas

each_evening = pytest.mark.parametrize("version", [2, 3])


def records_of(version):
    lines = (FIXTURES / f"state-v{version}.jsonl").read_text().splitlines()
    return [(key.encode(), value.encode()) for key, value in map(json.loads, lines)]


def restored(records):
    dispatcher = Dispatcher()
    for key, value in records:
        dispatcher.restore(key, value)
    return dispatcher


def rest_of_the_evening(dispatcher):
    outputs = []
    for end in range(SAVED_AT + 30, ENDS_AT + 1, 60):
        for each in events_between(max(SAVED_AT, end - 60), end):
            dispatcher.submit(each)
        outputs += map(as_dict, dispatcher.close(T0 + end))
    return outputs


def test_state_of_format_1_opens_whole():
    records = records_of(1)
    scene = PaperScene(advise_idle=True)
    for key, value in records:
        scene.dispatcher.restore(key, value)
    saved = {key: json.loads(value)["state"] for key, value in scene.dispatcher.snapshot()}
    assert list(saved) == [key for key, _ in records]
    assert all(json.loads(value)["state"].items() <= saved[key].items() for key, value in records)
    assert gist(scene.close(180, order(121, "early"), location(122, "d3", capacity=9))) == [
        "unassigned aboard stranded",
        "route_changed d1",
        "assignment assigned d3 driver_gone",
        "assignment waiting d3",
    ]


@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("done", []),
        ("at-restaurant", ["pickup", "dropoff"]),
        ("at-door", ["dropoff"]),
        ("unconfirmed", ["pickup", "dropoff"]),
        ("stalled", ["dropoff"]),
        ("reminded", ["pickup", "dropoff"]),
        ("jumping", ["dropoff"]),
        # Its `order_picked_up` was still unread.
        ("reporting", []),
        ("new", ["pickup", "dropoff"]),
    ],
)
@each_evening
def test_saved_state_goes_on_from_the_middle_of_a_visit(version, name, kinds):
    if (version, name) == (3, "unconfirmed"):
        # The tracker that wrote format 3 had already announced this pickup.
        kinds = ["dropoff"]
    dispatcher = restored(records_of(version))
    own = [output for output in rest_of_the_evening(dispatcher) if output.get("order_id") == name]
    offers = [f"assignment {name} {name}"] if name == "new" else []
    news = [output for output in without_endings(own) if output["type"] != "eta"]
    assert gist(news) == offers + [f"stop_done {name} {name} {kind}" for kind in kinds]
    arrived_at, left_at = STORIES[name].at_door
    assert all(arrived_at <= each["at"] - T0 <= left_at + 60 for each in news if each.get("kind") == "dropoff")
    assert dispatcher.is_settled
    assert dispatcher.outcome("default", name) == ("delivered" if name == "reporting" else "presumed")


@each_evening
def test_saved_state_keeps_its_unread_fixes_and_route_versions(version):
    """The spare driver's only fix in `driver_timeout_s` before this close is the unread one."""
    dispatcher = restored(records_of(version))
    for name in ("done", "new"):
        dispatcher.submit(location(1340, name, paused=name == "new", y=0 if name == "done" else 80_000))
    dispatcher.submit(order(1341, "next", restaurant_id="done"))
    offers = [as_dict(output) for output in dispatcher.close(T0 + 1350, final=True)]
    offers = {each["order_id"]: (each["driver_id"], each["route_version"]) for each in offers if "attempt" in each}
    # Unread fixes arrive with this late close, so by format 3 the driver `reminded` has stood for a second `stall_s`.
    reminders = {"reminded": ("reminded", 3)} if version == 3 else {}
    assert offers == {"new": ("spare-new", 1), "next": ("done", 2)} | reminders


@each_evening
def test_saved_state_keeps_what_it_learned_of_kitchens(version):
    def pickup_at(records):
        """The kitchen `done` kept its driver waiting. The driver stands at it, so only the food sets the time."""
        dispatcher = restored(records)
        dispatcher.submit(location(1231, "there", x=1000, restaurant_id="done"))
        dispatcher.submit(order(1259, "next", restaurant_id="done"))
        offers = map(as_dict, dispatcher.close(T0 + 1260, final=True))
        return next(each["pickup_at"] for each in offers if each.get("order_id") == "next")

    records = records_of(version)
    assert pickup_at(records) > pickup_at([each for each in records if b'"kitchen"' not in each[0]])


@each_evening
def test_saved_state_is_saved_again_with_nothing_lost(version):
    saved_again = list(restored(records_of(version)).snapshot())
    assert rest_of_the_evening(restored(saved_again)) == rest_of_the_evening(restored(records_of(version)))


@pytest.mark.parametrize(("value", "message"), [(b'{"v":999,"state":{}}', "upgrade"), (b'{"v":1,"sta', "damaged")])
def test_unreadable_state_stops_the_restore(value, message):
    dispatcher = Scene().dispatcher
    dispatcher.restore(b'["order","z","o1"]', value)
    with pytest.raises(DispatcherError, match=message):
        dispatcher.load_restored()


def test_zones_that_were_set_aside_or_forgotten_open_and_go_on():
    """In `bad` a close had failed, and `cursed` could not be restored. A forgotten zone had reached route version 1."""
    scene, day = Scene(policy="paper"), 9 * 86_400
    for key, value in records_of("3-set-aside"):
        scene.dispatcher.restore(key, value)
    assert scene.dispatcher.failed_zones == ["bad"]

    outputs = scene.close(day + 180, location(day + 170, zone="gone"), order(day + 170, zone="gone"))

    assigned = {each["zone"]: each for each in outputs if each["type"] == "assignment"}
    assert {zone: len(each["route"]) for zone, each in assigned.items()} == {"bad": 2, "cursed": 4, "gone": 2}
    assert (assigned["gone"]["route_version"], scene.dispatcher.failed_zones) == (2, [])


def test_a_merged_pool_opens_under_its_stored_layout_and_sends_the_route():
    *records, (_, checkpoint) = records_of("3-pool")
    dispatcher = Dispatcher(in_force(make_config(), read_checkpoint(checkpoint).layout))
    for key, value in records:
        dispatcher.restore(key, value)

    [route] = [output for output in map(as_dict, dispatcher.close(T0 + 180)) if "route" in output]

    assert (route["pool"], route["zone"], route["route_version"], len(route["route"])) == ("city", "east", 2, 3)
    assert dispatcher.order("east", "o1").zone == "west"


def test_a_hand_over_a_return_a_pause_an_ending_and_an_alert_open_and_go_on():
    """Saved at 960 s. Each order has a restaurant of its own name."""
    scene = Scene()
    scene.dispatcher = restored(records_of("3-operators"))
    routes = {route.driver_id: as_dict(route)["route"] for route in scene.dispatcher.routes()}
    assert (routes["relief"][0]["holder_id"], routes["returner"][0]["is_return"]) == ("holder", True)
    assert scene.dispatcher.outcome("default", "failed") == "failed"
    known, mistyped = (event("alert_acknowledged", 970, alert_id=f"default:1800000780:{n}") for n in (0, 9))
    assert gist(without_etas(scene.close(1020, known, mistyped))) == ["override_refused unknown_alert"]

    outputs = scene.close(
        1080, event("dispatch_resumed", 1030, restaurant_id="held"), change("delivered", 1030, "returned")
    )

    assert gist(without_etas(outputs)) == ["assignment held idle"]
    assert gist(scene.endings) == ["order_closed returned returner failed"]
