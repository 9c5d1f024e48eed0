"""What the tracker believes, in words, and when `explain` tells it."""

import json
from itertools import pairwise

import pytest

from dispatcher.geometry import Point
from dispatcher.planning.model import Order, dropoff_of, pickup_of
from dispatcher.zone.beliefs import beliefs_of
from dispatcher.zone.chances import LIKELY, POSSIBLE
from dispatcher.zone.state import Attempt, DriverState, Evidence, OrderState, Stay, Visit
from tests.support.event_scenes import EASY, T0, Scene, change, event, location, order
from tests.support.programs import run_command

HERE = Point(x=0, y=0)
ORDER = Order(order_id="o1", restaurant_id="r1", pickup=HERE, dropoff=HERE, ready_at=1000, promised_at=3000)


def visit(chance, began_at=1000, seconds=180, *, is_shared=False, is_unheard=False):
    return Visit(Stay(began_at, began_at + seconds, HERE, is_unheard=is_unheard), chance, 243, is_shared)


def state_with(status="assigned", *, is_reported=False, reminders=0, **evidence):
    progress = Attempt(evidence=evidence, reminders=reminders)
    return OrderState(
        order_id="o1", status=status, order=ORDER, driver_id="d1", progress=progress, pickup_reported=is_reported
    )


@pytest.mark.parametrize(
    ("state", "text"),
    [
        (state_with(), "Not picked up: no position shows a visit at the restaurant"),
        (state_with(pickup=Evidence(visit(0.01))), "Not picked up: no position shows a visit at the restaurant"),
        (state_with("on_board", is_reported=True), "Picked up: the pickup is reported"),
        (
            state_with(pickup=Evidence(visit(0.86))),
            "Probably picked up (86%): the driver stayed 3 min, 240 m from the pin; the pickup is not reported",
        ),
        (
            state_with("on_board", pickup=Evidence(present=visit(0.999))),
            "Taken as picked up (99%): the driver stayed 3 min, 240 m from the pin; the pickup is not reported",
        ),
        (
            state_with(pickup=Evidence(visit(0.1), visit(0.5, seconds=40))),
            "Perhaps at the restaurant (50%): the driver has stayed 40 s so far, 240 m from the pin",
        ),
        (
            state_with(pickup=Evidence(visit(0.3, began_at=100, is_shared=True))),
            "Perhaps picked up (30%): the driver stayed 3 min, 240 m from the pin; that stay may be for another order,"
            " or for none; the food was not due yet; the pickup is not reported",
        ),
        (
            state_with(pickup=Evidence(present=visit(0.5, is_unheard=True))),
            "Perhaps at the restaurant (50%): the phone went quiet 240 m from the pin, so a stay of 3 min is a guess",
        ),
        (
            state_with(pickup=Evidence(visit(0.01), unseen=LIKELY)),
            f"Perhaps picked up ({LIKELY:.0%}): a gap in the positions leaves time for it, and no stay shows;"
            " the pickup is not reported",
        ),
        (
            state_with(pickup=Evidence(unseen=POSSIBLE, nearest_m=118)),
            f"Probably not picked up ({POSSIBLE:.0%}): the driver came within 120 m of the pin, and no stay shows;"
            " the pickup is not reported",
        ),
        (
            state_with(reminders=1, pickup=Evidence(unseen=0.1)),
            "Probably not picked up (10%): the driver may have been there, and has been asked again;"
            " the pickup is not reported",
        ),
        (
            state_with("presumed", dropoff=Evidence(visit(0.9))),
            "Taken as picked up: the visit to the door implies it; the pickup is not reported",
        ),
    ],
)
def test_each_kind_of_evidence_has_its_sentence(state, text):
    assert beliefs_of(state, None)[0].text == text


def test_trouble_is_told_with_the_next_stop_only():
    route = (pickup_of(ORDER), dropoff_of(ORDER))
    driver = DriverState(driver_id="d1", position=HERE, route=route, trouble="stalled")
    assert [belief.trouble for belief in beliefs_of(state_with(), driver)] == ["stalled", None]
    driver.route = route[1:]
    pickup, dropoff = beliefs_of(state_with("on_board", is_reported=True), driver)
    assert pickup.trouble is None
    assert dropoff.text == "Not delivered: no position shows a visit at the door; the driver has stalled"


@pytest.mark.parametrize(("progress", "count"), [("observed", 2), ("reported", 2), ("planned", 0)])
def test_only_a_tracked_order_with_a_driver_has_beliefs(progress, count):
    scene = Scene(progress=progress)
    beliefs = scene.dispatcher.beliefs
    scene.close(60, order(1))
    assert beliefs("default", "o1") == beliefs("default", "o2") == beliefs("elsewhere", "o1") == []
    scene.close(120, location(61))
    assert len(beliefs("default", "o1")) == count
    scene.close(180, change("delivered", 170))
    assert beliefs("default", "o1") == []


def ride(*points, driver_id="d1"):
    """A fix every 20 s, along the x axis through each (second, x)."""
    return [
        location(at, driver_id, x=x + (to - x) * (at - start) / (end - start))
        for (start, x), (end, to) in pairwise(points)
        for at in range(start, end, 20)
    ]


def explain(tmp_path, events, *options, progress="observed"):
    settings = EASY | {"policy": "paper", "progress": progress}
    lines = [{"type": "log_header", "version": 1, "settings": settings}, *sorted(events, key=lambda each: each["ts"])]
    (tmp_path / "log").write_text("".join(json.dumps(line) + "\n" for line in lines))
    result = run_command("dispatcher", "explain", tmp_path / "log", "--order", "o1", *options)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)["history"] if "--json" in options else result.stdout


TO_THE_DOOR = (0, 0), (60, 0), (160, 1000), (460, 1000), (660, 3000), (800, 3000), (1000, 5000)


def test_explain_tells_each_change_of_kind_once_and_gives_each_stop_done_its_grounds(tmp_path):
    events = [order(1), *ride(*TO_THE_DOOR)]
    history = explain(tmp_path, events, "--json")
    told = [(each["event"]["type"], belief) for each in history for belief in each["beliefs"] or ()]
    gists = [(belief["stop"], belief["verdict"], belief["basis"]) for _, belief in told]
    assert len(gists) == len(set(gists))
    assert {("pickup", "probably", "stay_under_way"), ("dropoff", "probably", "stay_under_way")} <= set(gists)
    done = [gist for (kind, _), gist in zip(told, gists, strict=True) if kind == "stop_done"]
    assert done == [("pickup", "done", "stay"), ("dropoff", "done", "stay")]
    text = explain(tmp_path, events)
    assert [text.count(belief["text"]) for _, belief in told] == [1] * len(told)
    assert "as positions show\n    Taken as picked up (" in text


def test_under_reported_progress_a_stop_is_believed_and_never_done(tmp_path):
    history = explain(tmp_path, [order(1), *ride(*TO_THE_DOOR)], "--json", progress="reported")
    verdicts = {belief["verdict"] for each in history for belief in each["beliefs"] or ()}
    assert "probably" in verdicts
    assert "done" not in verdicts


def test_an_alert_has_the_beliefs_about_its_own_driver_or_none(tmp_path):
    def alert_in(*events):
        return next(each for each in explain(tmp_path, events, "--json") if each["event"]["type"] == "alert")

    carried = alert_in(order(1), change("picked_up", 300), *ride(*TO_THE_DOOR[:4], (560, 2000), (1200, 2000)))
    assert [(each["basis"], each["trouble"]) for each in carried["beliefs"]] == [
        ("report", None),
        ("nothing", "stalled"),
    ]
    rescued = alert_in(order(1), *ride((0, 0), (600, 0)), *ride((0, -500), (600, -500), driver_id="d2"))
    assert (rescued["event"]["kind"], rescued["beliefs"]) == ("stalled", None)


def test_the_story_has_the_pauses_over_the_order_the_answers_to_its_alerts_and_its_ending(tmp_path):
    events = [
        event("dispatch_paused", 0, restaurant_id="r1", actor="ana", note="no gas\ntoday"),
        event("dispatch_paused", 0, restaurant_id="r2"),
        order(1, promised_at=T0 + 30),
        event("alert_acknowledged", 70, alert_id=f"default:{T0 + 60}:1", actor="bo"),
        change("cancelled", 130),
        event("dispatch_resumed", 200, restaurant_id="r1"),
    ]
    assert [each["summary"].split(": the")[0] for each in explain(tmp_path, events, "--json")] == [
        "dispatch_paused by 'ana': 'no gas\\ntoday'",
        "order_created",
        "not assigned: paused",
        "alert, paused",
        "alert_acknowledged by 'bo'",
        "order_cancelled",
        "ended as cancelled",
    ]
