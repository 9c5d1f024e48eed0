"""What the board makes of a dispatcher's state and events."""

import json
import time
from typing import get_args
from urllib.parse import quote

import msgspec
import numpy as np
import pytest

from dispatcher import make_config
from dispatcher.board import store
from dispatcher.board.alerts import RECENT_S
from dispatcher.board.board import STALE_AFTER_S
from dispatcher.board.wording import ALERTS, REMARKS
from dispatcher.events.batch import Batch
from dispatcher.events.inputs import DriverLocation
from dispatcher.geometry import Point
from dispatcher.stream.kafka.topics import partition_of
from dispatcher.values import AlertKind
from dispatcher.zone.changelog import read_record


async def alerts(scene):
    return (await scene.json("api/zone?zone=city"))["alerts"]


async def test_a_waiting_order_says_why(scene):
    scene.order("o1")
    scene.close()
    order = await scene.json("api/zones/city/orders/o1")
    assert (order["status"], order["reason"], order["driver_id"]) == ("waiting", "no_driver", None)
    [row] = (await scene.json("api/zone?zone=city"))["waiting"]
    assert row["reason_text"] == order["reason_text"] == "No driver is available for this restaurant"


@pytest.mark.parametrize("name", ["a/b", "/a//b/", "a/orders/b", "50%2F", "ü ?#&+{x}", "two\nlines", "<b>"])
async def test_any_name_is_found(scene, name):
    scene.driver(name, zone=name)
    scene.order(name, zone=name)
    scene.close()
    spelt = quote(name, safe="")
    order = await scene.json(f"api/zones/{spelt}/orders/{spelt}")
    driver = await scene.json(f"api/zones/{spelt}/drivers/{quote(name)}")
    assert order["driver_id"] == driver["driver_id"] == driver["route"][0]["order_id"] == name


async def test_what_is_unknown_is_told_from_what_is_not_read_yet(scene):
    assert (await scene.get("api/zones/city/orders/o1"))[0] == 503
    scene.order("o1")
    scene.close()
    for path in ("api/zones/city/orders/o2", "api/zones/city/drivers/o1", "api/zones/town/orders/o1"):
        assert (await scene.get(path))[0] == 404


async def test_a_driver_shows_before_their_first_close(scene):
    scene.driver("d1", 30, 40)
    scene.commit()
    driver = await scene.json("api/zones/city/drivers/d1")
    assert (driver["status"], driver["position"]) == ("idle", {"x": 30, "y": 40})


async def status_of(scene, driver_id):
    return (await scene.json(f"api/zones/city/drivers/{driver_id}"))["status"]


async def open_kinds(scene):
    return [alert["kind"] for alert in await alerts(scene) if alert["is_open"]]


async def test_unread_fixes_count_in_their_sequence_until_the_close_takes_them(scene):
    for number in range(1, 13):
        event = DriverLocation(ts=scene.now + number, zone="city", driver_id="d1", position=Point(x=number, y=0))
        scene.dispatcher.apply_batch(Batch.of([event], [event]).arrived(np.array([event.ts], float)))
        scene.commit()
    driver = await scene.json("api/zones/city/drivers/d1")
    assert (driver["position"]["x"], driver["heard_at"]) == (12, scene.now + 12)
    scene.close()
    assert (await scene.json("api/zones/city/drivers/d1"))["heard_at"] == driver["heard_at"]
    scene.close(300)
    assert await status_of(scene, "d1") == "silent"
    scene.driver("d1")
    scene.commit()
    assert await status_of(scene, "d1") == "idle"
    scene.send("driver_offline", driver_id="d1")
    scene.commit()
    assert await status_of(scene, "d1") == "offline"


async def test_a_driver_of_state_version_2_shows_with_the_fixes_in_their_record(scene):
    fix = {"type": "driver_location", "ts": scene.now, "driver_id": "d1", "position": {"x": 30, "y": 40}}
    state = {"driver_id": "d1", "position": {}, "reports": [[fix, scene.now + 2]]}
    key, value = b'["driver","city","d1"]', json.dumps({"v": 2, "state": state}).encode()
    assert read_record(key, value).reports
    scene.board.store.apply(0, {key: value}, scene.now, time.time())
    scene.commit()
    driver = await scene.json("api/zones/city/drivers/d1")
    assert (driver["status"], driver["position"], driver["heard_at"]) == ("idle", {"x": 30, "y": 40}, scene.now + 2)


async def test_free_drivers_are_those_that_the_dispatcher_has_on_offer(scene):
    statuses = set()
    for minute in range(60):
        if minute < 40:
            scene.driver("steady")
        if minute <= 40 and minute % 5 == 0:
            scene.driver("slow")
        scene.close()
        free = (await scene.json("api/zone?zone=city"))["counts"]["free"]
        assert free == scene.dispatcher.census().common_drivers
        if minute >= 40:
            statuses.add((await status_of(scene, "steady"), await status_of(scene, "slow")))
    assert ("silent", "idle") in statuses


async def test_a_board_that_expects_tracking_reads_a_zone_with_planned_progress(new_scene):
    scene = await new_scene(progress="planned")
    scene.board.config = make_config()
    scene.stand(1, d1=0)
    assert await status_of(scene, "d1") == "idle"
    scene.close(180)
    assert await status_of(scene, "d1") == "silent"


async def test_a_silent_feed_is_one_alert_that_is_open_until_the_feed_is_back(scene):
    fleet = {f"d{number}": -100 * number for number in range(6)}
    scene.stand(3, **fleet)
    scene.order("o1", restaurant_id="r1", skills=["none has it"])
    scene.stand(RECENT_S // 60 + 6)
    [alert] = await alerts(scene)
    assert (alert["kind"], alert["is_open"], alert["driver_id"], alert["orders"]) == ("feed_silent", True, None, [])
    assert alert["title"] == "Location feed is silent"
    scene.stand(1, **fleet)
    assert await open_kinds(scene) == []


async def test_two_phones_are_an_open_alert_until_one_has_long_been_off(scene):
    for _ in range(8):
        scene.driver("d1", 0)
        scene.driver("d1", 9000, ts=scene.now + 11)
        scene.close(20)
    assert [(each["title"], each["is_open"]) for each in await alerts(scene)] == [("Driver is in two places", True)]
    scene.stand(16, d1=0)
    assert await open_kinds(scene) == []


async def test_a_long_wait_is_open_until_the_pickup_even_without_its_event(scene):
    scene.order("o1")
    for x in (600, 900, 1200):
        scene.stand(1, d1=x)
    scene.stand(20, d1=1500)
    assert [(each["title"], each["is_open"]) for each in await alerts(scene)] == [("Long wait at the restaurant", True)]
    scene.board.store.alerts.clear()
    scene.commit()
    assert await open_kinds(scene) == ["long_wait"]
    scene.send("order_picked_up", order_id="o1")
    scene.stand(1, d1=1700)
    assert await open_kinds(scene) == []


async def test_a_reminder_is_not_told_as_a_reassignment(scene):
    scene.order("o1")
    scene.stand(15, d1=1500)
    for path in ("orders/o1", "drivers/d1"):
        events = (await scene.json(f"api/zones/city/{path}"))["events"]
        first, second = [event["text"] for event in events if event["type"] == "assignment"]
        assert first == "Assigned"
        assert second.startswith("Offered to the same driver again")


def test_every_kind_of_alert_has_its_words():
    assert set(get_args(AlertKind)) <= set(ALERTS)


async def test_an_order_has_the_dispatchers_beliefs(scene):
    scene.order("o1")
    scene.close()
    assert (await scene.json("api/zones/city/orders/o1"))["beliefs"] == []
    bases = set()
    for x in (900, 1200, 1500, 1500, 1500, 1500, 1800, 2100):
        scene.stand(1, d1=x)
        beliefs = (await scene.json("api/zones/city/orders/o1"))["beliefs"]
        assert beliefs == msgspec.to_builtins(scene.dispatcher.beliefs("city", "o1"))
        bases.add(beliefs[0]["basis"])
    assert {"nothing", "stay_under_way", "stay"} <= bases


async def test_a_rescue_stays_on_the_board_for_a_while_and_in_the_story_of_its_order(scene):
    scene.order("o1")
    scene.stand(1, near=0)
    while not await alerts(scene):
        scene.stand(1, near=0, far=-300)
    [alert] = await alerts(scene)
    assert (alert["kind"], alert["driver_id"], alert["is_open"]) == ("stalled", "near", False)
    assert alert["orders"] == [{"order_id": "o1", "status": "assigned", "driver_id": "far", "zone": "city"}]
    story = (await scene.json("api/zones/city/orders/o1"))["events"]
    told = [(event["type"], event["driver_id"]) for event in story if event["type"] != "eta"]
    assert told == [("assignment", "near"), ("alert", "near"), ("assignment", "far")]
    scene.send("order_cancelled", order_id="o1")
    scene.close(RECENT_S)
    assert await alerts(scene) == []


async def test_an_alert_about_food_on_board_is_open_until_the_delivery_even_without_its_event(scene):
    scene.order("o1")
    scene.stand(1, d1=1500)
    scene.send("order_picked_up", order_id="o1")
    scene.stand(1, d1=1700)
    scene.stand(8, d1=1900)
    assert [(alert["kind"], alert["is_open"]) for alert in await alerts(scene)] == [("stalled", True)]
    scene.board.store.alerts.clear()
    scene.commit()
    assert [(alert["kind"], alert["is_open"]) for alert in await alerts(scene)] == [("stalled", True)]
    scene.send("order_delivered", order_id="o1")
    scene.close()
    assert await alerts(scene) == []


async def test_stranded_food_an_expired_order_and_a_wrong_clock_call_for_a_person(scene):
    scene.order("carried")
    scene.stand(1, d1=1500)
    scene.send("order_picked_up", order_id="carried")
    scene.close()
    scene.send("driver_offline", driver_id="d1")
    scene.order("unwanted")
    scene.driver("d2", restaurant_id="another", ts=scene.now + 400)
    scene.close()
    assert {alert["kind"] for alert in await alerts(scene) if alert["is_open"]} == {"stranded", "clock"}
    scene.close(3 * 3600)
    given_up = [alert["orders"][0]["order_id"] for alert in await alerts(scene) if alert["kind"] == "given_up"]
    assert sorted(given_up) == ["carried", "unwanted"]


async def test_the_search_spans_zones_and_an_exact_id_leads(scene):
    for number in range(30):
        scene.driver(f"AB{number}")
    scene.order("ab", zone="town")
    scene.close()
    found = await scene.json("api/search?text=ab")
    assert (found["count"], len(found["matches"])) == (31, 20)
    assert found["matches"][0] == {"subject": "order", "zone": "town", "pool": "town", "id": "ab"}


async def test_it_forgets_what_the_dispatcher_forgets(scene):
    scene.order("o1")
    scene.stand(1, d1=0)
    for _ in range(5):
        scene.close(2 * 86_400)
    assert (await scene.json("api/zones"))["zones"] == []


def test_stories_are_bounded(monkeypatch):
    monkeypatch.setattr(store, "_MOST_STORY_EVENTS", 100)
    copy = store.Store()
    for number in range(500):
        copy.hear(b'{"type":"unassigned","zone":"z","window_end":1,"order_id":"o%d"}' % number)
    assert sum(len(copy.story("order", "z", f"o{number}")) for number in range(500)) == 100


def test_a_tombstone_in_a_zones_old_partition_deletes_nothing():
    copy, key, home = store.Store(2), b'["order","z","o1"]', partition_of("z", 2)
    copy.apply(home, {key: b'{"v":2,"state":{"order_id":"o1","status":"unseen"}}'}, 0, 0)
    copy.apply(1 - home, {key: None}, 0, 0)
    assert list(copy.pools["z"].orders) == ["o1"]


async def test_other_kinds_of_record_are_passed_over_and_damage_is_told(scene):
    scene.order("o1")
    scene.close()
    scene.board.store.apply(0, {b'["weather","city","x"]': b"?"}, scene.now, time.time() + 3600)
    scene.board.store.hear(b'{"type":"news","zone":"city","window_end":1}')
    assert (await scene.json("api/zones"))["stale"] is None
    scene.board.store.apply(0, {b'["order","city","o2"]': b"?"}, scene.now, time.time() + 3600)
    assert "could not be read (1)" in (await scene.json("api/zones/city/orders/o1"))["stale"]


async def test_a_silent_broker_and_a_stopped_dispatcher_each_make_the_data_stale(scene):
    scene.order("o1")
    scene.close()
    scene.board.store.commits[0].written_at = time.time() - 600
    assert "dispatcher has saved nothing" in (await scene.json("api/zones"))["zones"][0]["stale"]
    scene.board.mark_current(time.monotonic() - STALE_AFTER_S - 1)
    assert "Kafka is slow" in (await scene.json("api/zones"))["stale"]


async def test_an_order_tells_how_it_ended_and_who_did_what(scene):
    scene.driver("d1", 1500)
    scene.driver("d2", 3000)
    scene.order("o1")
    scene.close()
    scene.send("order_picked_up", order_id="o1")
    scene.send(
        "order_released", ts=scene.now + 2, order_id="o1", pickup={"x": 1700, "y": 0}, actor="ana", note="<b>flat</b>"
    )
    scene.close()
    order = await scene.json("api/zones/city/orders/o1")
    assert (order["outcome"], order["pickup"]["x"], order["driver_id"]) == (None, 1500, "d2")
    assert order["handover"] == {"place": {"x": 1700, "y": 0}, "holder_id": "d1"}
    assert (await scene.json("api/zones/city/drivers/d1"))["status"] == "holding"
    scene.send("order_failed", order_id="o1")
    scene.close()
    order = await scene.json("api/zones/city/orders/o1")
    assert (order["status"], order["outcome"], order["ended_at"]) == ("finished", "failed", scene.now - 59)
    told = ["assignment", "order_picked_up", "order_released", "assignment", "order_failed", "order_closed"]
    assert [each["type"] for each in order["events"]] == told
    assert order["events"][2]["text"] == "Released from its driver (ana): <b>flat</b>"


async def test_a_paused_order_is_listed_and_its_alert_can_be_acknowledged(scene):
    scene.send("dispatch_paused", whole_zone=True)
    scene.order("o1", promised_at=scene.now + 30)
    scene.close()
    overview = await scene.json("api/zone?zone=city")
    [alert] = overview["alerts"]
    assert ([row["reason"] for row in overview["waiting"]], alert["acknowledged"]) == (["paused"], None)
    scene.send("alert_acknowledged", alert_id=alert["alert_id"], actor="ana")
    scene.close()
    assert [each["acknowledged"]["actor"] for each in await alerts(scene)] == ["ana"]


async def test_late_and_nearly_late_orders_are_listed_with_or_without_a_driver(scene):
    scene.driver("d1", 1500)
    for order_id, within_s in (("late", 120), ("nearly", 900), ("calm", 3600)):
        scene.order(order_id, promised_at=scene.now + within_s)
    scene.order("unwanted", promised_at=scene.now + 30, skills=["none has it"])
    scene.close()
    overview = await scene.json("api/zone?zone=city")
    rows = {row["order_id"]: row for row in overview["late"]}
    assert {key: (row["late_s"] > 0, row["driver_id"]) for key, row in rows.items()} == {
        "late": (True, "d1"),
        "nearly": (False, "d1"),
        "unwanted": (True, None),
    }
    order = await scene.json("api/zones/city/orders/late")
    assert rows["late"]["late_s"] == order["dropoff_at"] - order["promised_at"]
    assert [overview["counts"][name] for name in ("late", "late_with_no_driver", "nearly_late")] == [1, 1, 1]
    assert [row[0] for row in overview["map"]["late"]] == list(rows)


async def test_a_held_order_shows_the_arrival_that_its_assignment_then_has(new_scene):
    scene = await new_scene(hold=True)
    scene.order("o1", ready_at=scene.now + 900)
    scene.stand(1, d1=1400)
    held = await scene.json("api/zones/city/orders/o1")
    [row] = (await scene.json("api/zone?zone=city"))["waiting"]
    assert (held["reason"], held["held_for"], row["dropoff_at"]) == ("held", "d1", held["dropoff_at"])
    while (order := await scene.json("api/zones/city/orders/o1"))["status"] == "waiting":
        scene.stand(1, d1=1400)
    assert (order["dropoff_at"], order["held_for"]) == (held["dropoff_at"], None)


async def test_stories_tell_rejections_and_reports_once_each(scene):
    scene.order("o1")
    scene.stand(1, d1=1400, d2=1000)
    for kind, fields in (("order_rejected", {"driver_id": "d1"}), ("order_picked_up", {}), ("order_delivered", {})):
        ts = scene.now + 1
        for _ in range(2):
            scene.send(kind, ts=ts, order_id="o1", **fields)
            scene.stand(1, d1=1400, d2=1500)

    async def reports(path):
        events = (await scene.json(f"api/zones/city/{path}"))["events"]
        return [(each["text"], each["driver_id"]) for each in events if each["type"] in REMARKS]

    told = [("Declined by the driver", "d1"), ("Reported as picked up", "d2"), ("Reported as delivered", "d2")]
    assert [await reports(path) for path in ("orders/o1", "drivers/d1", "drivers/d2")] == [told, told[:1], told[1:]]
