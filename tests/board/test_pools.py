"""Zones that share their drivers, in the board's JSON. The board's own settings know of no pool."""

import json
import time
from urllib.parse import quote

import pytest

from dispatcher.board import sightings
from dispatcher.board.alerts import RECENT_S
from dispatcher.board.store import Store
from dispatcher.stream.kafka.topics import partition_of
from dispatcher.stream.state.checkpoint import Layout
from tests.board.districts import CITY, ride_across
from tests.support import planted


@pytest.fixture
async def city(new_scene):
    return await new_scene(pools=CITY)


async def layout(scene):
    return {pool["name"]: pool["zones"] for pool in (await scene.json("api/zones"))["pools"]}


async def assignments(scene, path):
    events = (await scene.json(path))["events"]
    return [(event["order_id"], event["zone"]) for event in events if event["type"] == "assignment"]


@pytest.mark.parametrize("progress", ["observed", "planned"])
@pytest.mark.parametrize("pool", ["city", "east", "west"])
async def test_any_zone_of_a_pool_finds_its_orders_and_drivers_and_each_has_their_own_zone(new_scene, pool, progress):
    scene = await new_scene(pools=dict.fromkeys(CITY, pool), progress=progress)
    ride_across(scene)
    assert await layout(scene) == {pool: ["east", "west"]}
    for zone in ("west", "east", pool):
        order = await scene.json(f"api/zones/{zone}/orders/o-west")
        driver = await scene.json(f"api/zones/{zone}/drivers/anna")
        assert (order["zone"], order["pool"], order["driver_id"]) == ("west", pool, "anna")
        assert (driver["zone"], driver["pool"], driver["route"][-1]["zone"]) == ("east", pool, "west")
    assert await scene.json(f"api/driver?pool={pool}&id=anna") == driver
    assert (await scene.json("api/search?text=anna"))["matches"] == [
        {"subject": "driver", "id": "anna", "zone": "east", "pool": pool}
    ]


async def test_a_zone_with_no_pool_keeps_to_itself_and_names_itself(city):
    ride_across(city)
    city.order("o-town", zone="town")
    city.close()
    order = await city.json("api/zones/town/orders/o-town")
    assert (order["zone"], order["pool"]) == ("town", "town")
    for path in ("zones/town/drivers/anna", "zones/west/orders/o-town", "pool?pool=west", "zone?zone=north"):
        assert (await city.get(f"api/{path}"))[0] == 404


async def test_the_zones_add_up_to_the_pool(city):
    ride_across(city)
    city.driver("bob", -900, zone="west", restaurant_id="another")
    city.order("o-east", zone="east", skills=["none has it"])
    city.close()
    whole = await city.json("api/pool?pool=city")
    west, east = [await city.json(f"api/zone?zone={zone}") for zone in ("west", "east")]
    assert (whole, west) == (await city.json("api/zone?zone=city"), await city.json("api/pool?pool=city&zone=west"))
    names = ("waiting", "under_way", "drivers", "free", "drivers_elsewhere")
    assert [[each["counts"][name] for name in names] for each in (west, east, whole)] == [
        [0, 1, 1, 1, 1],
        [1, 0, 1, 0, 0],
        [1, 1, 2, 1, 0],
    ]
    assert [(row["driver_id"], row["zone"]) for row in west["drivers"]] == [("anna", "east"), ("bob", "west")]
    assert [[name for name, _ in each["map"]["drivers"]] for each in (west, east)] == [["anna", "bob"], ["anna"]]
    assert [(row["order_id"], row["zone"]) for row in whole["waiting"]] == [("o-east", "east")]
    zones = (await city.json("api/zones"))["zones"]
    assert [(zone["name"], zone["pool"], zone["drivers"]) for zone in zones] == [
        ("east", "city", 1),
        ("west", "city", 1),
    ]


async def test_a_drivers_story_is_whole_across_borders(city):
    ride_across(city)
    city.send("order_delivered", order_id="o-west", zone="east")
    city.order("o-east", zone="east")
    city.driver("anna", 1900, zone="east")
    city.close()
    for zone in CITY:
        assert await assignments(city, f"api/zones/{zone}/drivers/anna") == [("o-west", "west"), ("o-east", "east")]


async def test_a_zone_that_stands_empty_is_still_known_and_a_new_board_learns_it_from_events(city):
    city.driver("anna", zone="west", ts=city.now + 400)
    city.now += 60
    outputs = city.dispatcher.close(city.now)
    city.commit()
    assert [event.zone for event in outputs] == ["west"]
    for _ in range(8):
        city.driver("anna", zone="east")
        city.close()
    assert (await city.json("api/zones/west/drivers/anna"))["zone"] == "east"
    assert (await city.json("api/zone?zone=west"))["counts"]["drivers"] == 0

    city.board.store = Store()
    city.board.store.apply(0, dict(city.dispatcher.snapshot()), city.now, time.time())
    assert await layout(city) == {"city": ["east"]}
    city.commit(outputs)
    assert await layout(city) == {"city": ["east", "west"]}


@pytest.mark.parametrize("stored", [Layout(pools={"north": "city"}), Layout(default="city")])
async def test_the_stored_layout_leads_from_a_zone_in_which_nothing_has_happened(city, stored):
    ride_across(city)
    assert (await city.get("api/zones/north/drivers/anna"))[0] == 404
    city.board.store.apply(0, {}, city.now, time.time(), stored)
    assert (await city.json("api/zones/north/drivers/anna"))["zone"] == "east"


async def test_a_story_goes_on_from_a_zone_that_has_left_the_map(city):
    event = {"type": "assignment", "zone": "old", "window_end": city.now + 1, "order_id": "o0", "driver_id": "anna"}
    city.board.store.hear(json.dumps(event).encode())
    ride_across(city)
    city.board.store.apply(0, {}, city.now, time.time(), Layout(pools=CITY | {"old": "city"}))
    assert await assignments(city, "api/zones/east/drivers/anna") == [("o0", "old"), ("o-west", "west")]
    assert await layout(city) == {"city": ["east", "west"]}


async def open_alerts(scene):
    """Of the pool and each zone: the kinds, which must be as many as the menu counts."""
    listing, kinds = await scene.json("api/zones"), {}
    for each in (*listing["pools"], *listing["zones"]):
        alerts = (await scene.json(f"api/zone?zone={each['name']}"))["alerts"]
        kinds[each["name"]] = [alert["kind"] for alert in alerts if alert["is_open"]]
        assert len(kinds[each["name"]]) == each["open_alerts"]
    return kinds


async def test_an_alert_is_in_its_orders_zone_or_else_in_its_drivers(city):
    ride_across(city)
    for _ in range(8):
        city.driver("anna", 1900, zone="east")
        city.close()
    assert await open_alerts(city) == {"city": ["stalled"], "west": ["stalled"], "east": []}
    city.driver("bob", zone="east", ts=city.now + 400)
    city.close()
    assert await open_alerts(city) == {"city": ["stalled", "clock"], "west": ["stalled"], "east": ["clock"]}


async def test_a_silent_feed_counts_once_for_the_pool_shows_in_each_zone_and_is_no_zone(city):
    for minute in range(9):
        for number in range(6 if minute < 3 else 0):
            city.driver(f"d{number}", 100 * number, zone=("west", "east")[number % 2])
        city.order("o1", zone="west", skills=["none has it"], ts=1_800_000_001)
        city.close()
    assert await open_alerts(city) == {name: ["feed_silent"] for name in ("city", "east", "west")}
    assert await layout(city) == {"city": ["east", "west"]}


@pytest.mark.filterwarnings("ignore:the driver 'anna' is live")
@pytest.mark.parametrize("pool", ["city", "east"])
async def test_a_merge_and_a_split_keep_the_stories_and_the_alerts(scene, pool):
    for zone in CITY:
        scene.driver("anna", zone=zone)
        scene.order(f"o-{zone}", zone=zone)
        scene.close()
    scene.send("order_updated", order_id="o-west", zone="west", dropoff={"x": 900_000, "y": 0})
    scene.close()
    assert await layout(scene) == {"east": ["east"], "west": ["west"]}

    scene.restart(dict.fromkeys(CITY, pool))
    assert await layout(scene) == {pool: ["east", "west"]}
    assert await assignments(scene, "api/zones/west/drivers/anna") == [("o-west", "west"), ("o-east", "east")]
    assert await assignments(scene, "api/zones/west/orders/o-west") == [("o-west", "west")]
    [alert] = (await scene.json(f"api/pool?pool={pool}"))["alerts"]
    assert (alert["kind"], alert["zones"], alert["orders"][0]["order_id"]) == ("edit_refused", ["west"], "o-west")

    scene.send("order_cancelled", order_id="o-east", zone="east")
    scene.close()
    scene.restart({})
    assert await layout(scene) == {"east": ["east"], "west": ["west"]}
    assert await open_alerts(scene) == {"east": [], "west": ["edit_refused"]}
    assert (await scene.get("api/zones/east/orders/o-west"))[0] == 404
    scene.driver("bob", zone="east")
    scene.order("o-west", zone="east")
    scene.close()
    for zone in CITY:
        assert await assignments(scene, f"api/zones/{zone}/orders/o-west") == [("o-west", zone)]


async def test_a_zones_leftovers_in_its_old_pool_do_not_hide_the_new_one(scene):
    scene.driver("anna", 10, zone="west")
    scene.driver("gone", zone="west")
    scene.close()
    scene.restart(CITY, may_seal=True)
    scene.driver("anna", 20, zone="west")
    scene.close()
    anna, gone = [await scene.json(f"api/zones/west/drivers/{name}") for name in ("anna", "gone")]
    assert (anna["pool"], anna["position"]["x"], gone["pool"]) == ("city", 20, "west")
    assert [(zone["name"], zone["pool"]) for zone in (await scene.json("api/zones"))["zones"]] == [("west", "city")]


def test_an_event_renews_the_partition_of_its_pool():
    pool = next(name for name in "abcdefgh" if partition_of(name, 2) != partition_of("west", 2))
    store = Store(2)
    event = {"type": "unassigned", "zone": "west", "pool": pool, "window_end": 1, "order_id": "o1"}
    store.hear(json.dumps(event).encode())
    assert [number for number, commit in enumerate(store.commits) if commit.revision] == [partition_of(pool, 2)]


def test_old_events_do_not_undo_what_the_state_says_and_zones_are_bounded(monkeypatch):
    monkeypatch.setattr(sightings, "_MOST_ZONES", 3)
    seen = sightings.Sightings()
    seen.note("west", "city", 120)
    seen.note("west", "west", 60)
    assert (seen.last_pool("west"), seen.zones_last_in("west")) == ("city", [])
    for number in range(10):
        seen.note(f"z{number}", "city", 180)
    assert (sorted(seen.zones_last_in("city")), seen.last_pool("west")) == (["z7", "z8", "z9"], None)


@pytest.mark.parametrize("name", ["a/b", "a/orders/b", "ü ?#&+{x}", "<b>"])
async def test_any_name_of_a_pool_or_a_zone_is_found(new_scene, name):
    scene = await new_scene(pools={f"{name}!": name})
    scene.order("o1", zone=f"{name}!")
    scene.close()
    pool, zone = quote(name, safe=""), quote(f"{name}!", safe="")
    assert (await scene.json(f"api/zones/{zone}/orders/o1"))["pool"] == name
    assert (await scene.json(f"api/pool?pool={pool}&zone={zone}"))["counts"]["waiting"] == 1


async def failures(scene):
    listing = await scene.json("api/zones")
    return {each["name"]: each["failed_since"] for each in listing["pools"] + listing["zones"] if each["is_set_aside"]}


async def test_a_pool_whose_close_fails_is_set_aside_in_all_its_zones_until_it_recovers(new_scene, monkeypatch):
    planted.close_fault(monkeypatch.setattr)
    scene = await new_scene(pools=CITY, on_fault=lambda fault: None)
    scene.order("o1", zone="west", restaurant_id=planted.CURSED)
    for zone in ("east", "town"):
        scene.driver(f"d-{zone}", zone=zone)
    scene.close()
    since = scene.now
    scene.close(RECENT_S + 60)
    assert await failures(scene) == {"city": since, "east": since, "west": since}
    assert (await scene.json("api/zones/west/orders/o1"))["is_set_aside"]
    [alert] = (await scene.json("api/zone?zone=east"))["alerts"]
    assert (alert["is_open"], "planted in the close" in alert["detail"]) == (True, True)
    scene.board.store.alerts.clear()
    scene.commit()
    assert (await failures(scene))["city"] == since
    monkeypatch.undo()
    scene.close()
    assert await failures(scene) == {}


async def test_a_pool_whose_state_does_not_open_is_set_aside_by_its_event_or_its_stored_input(new_scene, monkeypatch):
    pools = dict.fromkeys(CITY, planted.CURSED)
    scene = await new_scene(pools=pools, on_fault=lambda fault: None)
    ride_across(scene)
    with monkeypatch.context() as patch:
        planted.restoring_fault(patch.setattr)
        scene.restart(pools, may_seal=True)
        scene.close()
        assert await failures(scene) == dict.fromkeys([planted.CURSED, *CITY], scene.now)
        events = list(scene.board.store.alerts)
        scene.board.store.alerts.clear()
        scene.driver("anna", 2100, zone="east")
        scene.close()
        assert await failures(scene) == dict.fromkeys([planted.CURSED, *CITY])
        scene.commit(events)
    scene.restart(pools, may_seal=True)
    scene.driver("anna", 2200, zone="east")
    scene.close()
    assert await failures(scene) == {}
