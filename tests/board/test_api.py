"""What the board makes of a dispatcher's state and events."""

import time
from urllib.parse import quote

import pytest

from dispatcher.board import store
from dispatcher.board.alerts import RECENT_S
from dispatcher.board.board import STALE_AFTER_S
from dispatcher.stream.kafka.topics import partition_of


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


async def test_a_rescue_stays_on_the_board_for_a_while_and_in_the_story_of_its_order(scene):
    scene.order("o1")
    scene.stand(1, near=0)
    while not await alerts(scene):
        scene.stand(1, near=0, far=-300)
    [alert] = await alerts(scene)
    assert (alert["kind"], alert["driver_id"], alert["is_open"]) == ("stalled", "near", False)
    assert alert["orders"] == [{"order_id": "o1", "status": "assigned", "driver_id": "far"}]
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
    assert found["matches"][0] == {"subject": "order", "zone": "town", "id": "ab"}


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
    assert list(copy.zones["z"].orders) == ["o1"]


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
