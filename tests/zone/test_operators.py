"""Pauses, statuses and acknowledgements, and commands that name what nobody knows."""

import json

import pytest

from dispatcher import BadRecord, Dispatcher, as_dict, make_config, replay_logs
from tests.support.event_scenes import EASY, T0, Scene, change, event, gist, location, order
from tests.support.programs import FIXTURES
from tests.support.rides import AS_PLANNED, play, ride, without_etas

each_progress = pytest.mark.parametrize("progress", ["observed", "planned"])
SUBJECTS = {"zone": {"whole_zone": True}, "restaurant": {"restaurant_id": "r1"}, "order": {"order_id": "o1"}}
each_subject = pytest.mark.parametrize("subject", SUBJECTS.values(), ids=SUBJECTS)


def paused(at, **fields):
    return event("dispatch_paused", at, **fields)


def resumed(at, **fields):
    return event("dispatch_resumed", at, **fields)


def status(at, driver_id="d1", **fields):
    return event("driver_status", at, driver_id=driver_id, **fields)


def timed(outputs):
    return [(each["window_end"] - T0, words) for each, words in zip(outputs, gist(outputs), strict=True)]


def restarted(scene, config=None):
    records, scene.dispatcher = list(scene.dispatcher.snapshot()), Dispatcher(config or scene.dispatcher.config)
    for record in records:
        scene.dispatcher.restore(*record)


def replay(name, **settings):
    return [as_dict(each) for each in replay_logs(FIXTURES / f"orders/{name}.jsonl", progress="observed", **settings)]


@each_progress
@each_subject
@pytest.mark.parametrize("is_timed", [False, True])
def test_a_pause_holds_its_orders_until_it_is_over(progress, subject, is_timed):
    words = [paused(1, until=T0 + 290, **subject)] if is_timed else [paused(1, **subject), resumed(290, **subject)]
    outputs = play(300, *words, order(70), *ride({0: 0}, 300), progress=progress)
    assert timed(outputs) == [(120, "unassigned o1 paused"), (300, "assignment o1 d1")]


def test_a_pause_holds_nothing_else_and_outlasts_an_empty_zone_and_a_restart():
    scene = Scene(pool="city", hold=False)
    scene.close(60, paused(1, zone="north", whole_zone=True), paused(1, zone="north", restaurant_id="r2"))
    scene.close(90_000)
    restarted(scene)
    orders = (
        order(90_001, zone="north"),
        order(90_001, "o2", zone="south", restaurant_id="r2"),
        order(90_001, "o3", zone="south"),
    )
    outputs = scene.close(90_060, location(90_001, zone="north"), *orders)
    assert gist(outputs) == ["unassigned o1 paused", "unassigned o2 paused", "assignment o3 d1"]


def test_a_zone_s_pause_moves_with_it_into_a_pool_and_out_again():
    scene = Scene()
    scene.close(60, paused(1, zone="north", whole_zone=True), location(1, zone="south"))
    for number, pool in enumerate(("city", ""), 2):
        restarted(scene, make_config(**EASY, pool=pool))
        assert gist(scene.close(60 * number, order(61, f"o{number}", zone="north"))) == [f"unassigned o{number} paused"]


@each_progress
def test_a_paused_order_does_not_expire_until_15_minutes_after_and_one_alert_tells_of_its_promise(progress):
    events = paused(1, whole_zone=True), order(2, promised_at=T0 + 590), order(2, "o2", promised_at=T0 + 700)
    outputs = play(3000, *events, resumed(1810, whole_zone=True), progress=progress, expire_s=60)
    assert [each for each in timed(outputs) if " o1" in each[1] or "alert" in each[1]] == [
        (60, "unassigned o1 paused"),
        (600, "alert o1 paused"),
        (1860, "unassigned o1 no_driver"),
        (2760, "unassigned o1 expired final"),
    ]


def test_a_replay_runs_to_the_end_of_a_timed_pause_and_ends_in_an_endless_one():
    scene = Scene()
    scene.close(60, paused(1, order_id="o1", until=T0 + 9000), order(2, promised_at=T0 + 30))
    assert not scene.dispatcher.is_settled
    scene.close(120, paused(61, order_id="o1"))
    assert scene.dispatcher.is_settled


@each_progress
@pytest.mark.parametrize(
    ("scope", "at", "expected"),
    [
        ("zone", 70, []),
        ("restaurant", 70, ["route_changed d1", "unassigned o1 paused"]),
        ("order", 70, ["route_changed d1", "unassigned o1 paused"]),
        ("restaurant", 490, ["alert o1 d1 paused"]),
        ("order", 490, ["alert o1 d1 paused"]),
    ],
)
def test_a_pause_takes_back_only_what_the_driver_cannot_have(progress, scope, at, expected):
    outputs = play(at + 50, order(1), paused(at, **SUBJECTS[scope]), *ride(AS_PLANNED, at + 50), progress=progress)
    assert gist(each for each in without_etas(outputs) if each["window_end"] > T0 + at) == expected


def test_a_closed_restaurant_does_not_hold_food_that_has_left_it():
    events = order(1), change("picked_up", 320), paused(550, restaurant_id="r1"), change("released", 610)
    assert (
        gist(play(660, *events, *ride(AS_PLANNED, 660), *ride({0: 9000}, 660, "d2")))[-1] == "assignment o1 d2 operator"
    )


def test_an_operator_s_choice_goes_before_a_pause():
    events = location(1), order(1), paused(2, restaurant_id="r1"), change("assigned", 3, driver_id="d1")
    assert gist(Scene().close(60, *events)) == ["assignment o1 d1"]


def test_an_older_pause_does_not_undo_its_resumption():
    scene = Scene(hold=False)
    assert gist(scene.close(60, resumed(50, whole_zone=True))) == ["override_refused not_paused"]
    assert gist(scene.close(120, paused(40, whole_zone=True), location(61), order(61))) == ["assignment o1 d1"]


@pytest.mark.parametrize(
    ("fields", "problem"),
    [
        ({}, "exactly one"),
        ({"whole_zone": False}, "exactly one"),
        ({"restaurant_id": "r1", "order_id": "o1"}, "exactly one"),
        ({"whole_zone": True, "until": T0 - 3600}, "ends before it begins"),
    ],
)
def test_a_pause_of_nothing_is_unusable(fields, problem):
    with pytest.raises(BadRecord, match=problem):
        Scene().close(60, paused(1, **fields))


@pytest.mark.parametrize("policy", ["paper", "tuned"])
def test_a_mistyped_choice_is_refused_after_five_minutes(policy):
    refusals = [each for each in replay("mistyped-id", policy=policy) if each["type"] == "override_refused"]
    assert timed(refusals) == [(420, "override_refused 01 anna unknown_order")]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (change("released", 1, "01"), "unknown_order"),
        (change("failed", 1, "01"), "unknown_order"),
        (paused(1, order_id="01"), "unknown_order"),
        (paused(1, restaurant_id="r01"), "unknown_restaurant"),
        (paused(1, zone="nowhere", whole_zone=True), "unknown_zone"),
        (resumed(1, restaurant_id="r1"), "not_paused"),
        (status(1, "d01", paused=True), "unknown_driver"),
        (event("alert_acknowledged", 1, alert_id="default:0:0"), "unknown_alert"),
    ],
)
def test_any_command_with_a_mistyped_id_is_refused_once_unless_it_is_a_copy(command, cause):
    def refusals(*commands):
        outputs = play(900, order(1), *ride({0: 0}, 900), *commands)
        return [(each["command"], each["cause"]) for each in outputs if each["type"] == "override_refused"]

    assert refusals(command, command | {"arrives": 700}) == [(command["type"], cause)]
    assert refusals(command | {"copy_number": 1}) == []


def test_a_refused_choice_is_obeyed_if_its_order_comes_and_a_failure_from_long_before_is_not():
    commands = change("assigned", 1, driver_id="d2"), change("failed", 1)
    outputs = play(660, *commands, order(610), *ride({0: 0}, 660), *ride({0: 9000}, 660, "d2"))
    assert gist(outputs)[-1] == "assignment o1 d2"


@pytest.mark.parametrize("policy", ["paper", "tuned"])
def test_a_location_with_no_position_pauses_a_known_driver(policy):
    assert gist(replay("pause-without-position", policy=policy)) == ["unassigned o1 no_driver"]


@pytest.mark.parametrize("fields", [{"driver_id": "stranger"}, {"driver_id": "d1", "lat": 52.5, "lng": 13.4}])
def test_a_stranger_s_location_needs_a_position_and_one_under_another_name_is_no_status(fields):
    with pytest.raises(BadRecord, match="position is missing"):
        Scene().close(60, location(1), event("driver_location", 2, **fields))


@each_progress
def test_statuses_and_locations_keep_each_field_s_newest_value(progress):
    scene = Scene(progress=progress, hold=False)
    first = status(30, paused=True), status(20, paused=False, skills=["car"]), location(10, paused=False), status(40)
    assert gist(scene.close(60, *first, order(1, skills=["car"]))) == ["unassigned o1 no_driver"]
    assert gist(scene.close(120, status(70, paused=False), location(65, paused=True))) == ["assignment o1 d1"]


def test_a_phone_whose_clock_is_ahead_can_end_an_operator_s_pause():
    scene = Scene(hold=False)
    assert gist(scene.close(60, location(3601), status(30, paused=True), order(1)))[-1] == "unassigned o1 no_driver"
    assert gist(scene.close(120, location(3670, paused=False))) == ["assignment o1 d1"]


@each_progress
def test_a_sign_of_life_keeps_a_driver_from_being_lost_and_makes_no_position_fresher(progress):
    beats = [status(at) for at in range(10, 600, 30)]
    assert gist(play(600, location(1), *beats, order(550), progress=progress)) == ["unassigned o1 no_driver"]
    choice = order(1150), change("assigned", 1160, driver_id="d1")
    assert gist(play(1200, location(1), *beats, *choice, progress=progress))[0] == "assignment o1 d1"
    assert gist(play(1200, location(1), *choice, progress=progress))[0] == "override_refused o1 d1 driver_offline"


def test_who_acted_and_why_stays_with_the_order_and_never_makes_an_event_unusable():
    scene = Scene()
    scene.close(60, location(1), order(1, note={"bell": "twice"}), order(1, actor=7, note="x" * 9000))
    [alert] = scene.close(120, change("updated", 70, dropoff={"x": 10**6, "y": 0}, note="moved \ud83d"))[:1]
    scene.close(180, event("alert_acknowledged", 130, alert_id=alert["event_id"], actor="ana"))
    [state] = [json.loads(value)["state"] for key, value in scene.dispatcher.snapshot() if key.startswith(b'["order"')]
    assert [(each["type"], each.get("actor"), each.get("note")) for each in state["story"]] == [
        ("order_updated", None, "moved ?"),
        ("alert_acknowledged", "ana", None),
    ]
