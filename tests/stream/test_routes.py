"""`routes_topic` has exactly the routes of the state, which the library reads from the service's own changelog."""

import asyncio
import json
import re
import time
from contextlib import suppress
from types import SimpleNamespace

import msgspec
import pytest

from dispatcher import Dispatcher, UsageError, make_config
from dispatcher.stream.kafka.topics import Partitioning, Topics
from dispatcher.stream.routes_topic import mend_routes
from dispatcher.zone import close
from dispatcher.zone.routes import DriverRoute, route_records
from tests.support import event_scenes as scenes
from tests.support import planted
from tests.support.deployment import eventually, location, order, zone_on
from tests.support.districts import fix, own_pools, row, write_map
from tests.support.programs import ROOT, script
from tests.support.random_days import random_day

ZONES = [zone_on(number, 3) for number in range(3)]
SHORT_MEMORY = {"progress": "planned", "driver_timeout_s": 2, "driver_lost_s": 2, "forget_driver_s": 2}


@pytest.fixture
def deployment(deployment):
    return deployment.change(routes_topic="routes", session_timeout_s=3, capacity=50)


async def published(deployment):
    """As a reader has it who starts now. No key may be on two partitions, where it could not tell the newer."""
    records = await deployment.records(deployment.topics.routes)
    assert len({record.key for record in records}) == len({(record.key, record.partition) for record in records})
    return {key: value for key, value in {record.key: record.value for record in records}.items() if value}


async def agreed_routes(deployment):
    """Call it while no instance runs."""
    dispatcher = Dispatcher(make_config(**deployment.settings))
    for record in await deployment.records(deployment.topics.state):
        dispatcher.restore(record.key, record.value, record.partition)
    routes = await published(deployment)
    assert routes == dict(route_records(dispatcher.routes()))
    return {tuple(json.loads(key)): json.loads(value) for key, value in routes.items()}


def stops(route):
    return [(stop["kind"], stop["order_id"]) for stop in route["route"]]


async def test_through_kills_a_reader_that_starts_late_has_exactly_the_routes_of_the_state(deployment):
    def report(kind, zone, order_id):
        return {"type": kind, "ts": time.time(), "zone": zone, "order_id": order_id}

    async def agrees():
        """The markers of a commit reach the two topics a moment apart."""
        with suppress(AssertionError):
            return await agreed_routes(deployment)

    instance = await deployment.start().ready()
    for number in range(3):
        for zone in ZONES:
            await deployment.send(location("d1", zone), order(f"o{number}", zone), partition=number % 2)
        await deployment.assignments(at_least=3 * number + 3)
        kind = "order_picked_up" if number == 2 else "order_delivered"
        await deployment.send(*(report(kind, zone, f"o{number}") for zone in ZONES))
        if number < 2:
            await asyncio.sleep(0.9 * number)
            instance.kill()
            await eventually(agrees)
            instance = deployment.start()

    async def has_only_dropoffs():
        return [stops(json.loads(each)) for each in (await published(deployment)).values()] == [[("dropoff", "o2")]] * 3

    await eventually(has_only_dropoffs)
    await instance.terminate()

    routes = await agreed_routes(deployment)
    assert [(route["zone"], route["pool"], route["driver_id"]) for _, route in sorted(routes.items())] == [
        (zone, zone, "d1") for zone in sorted(ZONES)
    ]


async def test_the_topic_is_filled_when_it_is_added_and_mended_after_a_time_without_it(deployment):
    deployment.settings["progress"] = "planned"
    first = deployment.start(routes_topic="")
    await deployment.send(location("busy"), order("o1", dropoff={"x": 9000, "y": 0}), location("idle", ZONES[1]))
    await deployment.assignments(at_least=1)
    await first.terminate()
    assert await published(deployment) == {}

    await (await deployment.start().ready()).terminate()
    routes = await agreed_routes(deployment)
    assert (len(stops(routes["default", "busy"])), stops(routes[ZONES[1], "idle"])) == (2, [])

    await (await deployment.start().ready()).terminate()
    assert len(await deployment.records(deployment.topics.routes)) == 2, "a restore writes nothing again"

    without = deployment.start(routes_topic="", **SHORT_MEMORY)

    async def is_forgotten():
        return any(
            b'"idle"' in each.key and not each.value for each in await deployment.records(deployment.topics.state)
        )

    await eventually(is_forgotten)
    await without.terminate()
    await (await deployment.start().ready()).terminate()
    assert (ZONES[1], "idle") not in await agreed_routes(deployment)


async def test_repartition_moves_the_keys_of_merged_pools_and_the_library_takes_the_stored_pools(deployment, tmp_path):
    apart = write_map(tmp_path / "a", 13.3, "west", 13.4, "east", 13.5, settings=own_pools("west", "east"))
    merged = write_map(tmp_path / "b", 13.3, "west", 13.4, "east", 13.5)
    await deployment.partitioning()
    instance = await deployment.start([script("dispatcher"), "run", "--config", apart]).ready()
    for name, lon in (("w", 13.35), ("e", 13.45)):
        await deployment.send_raw(deployment.topics.locations, json.dumps(fix(time.time(), name, lon)).encode())
        await deployment.send_raw(deployment.topics.orders, json.dumps(row(time.time(), name, lon)).encode())
    await deployment.assignments(at_least=2)
    await instance.terminate()
    assert (await agreed_routes(deployment)).keys() == {("west", "w"), ("east", "e")}

    result = await deployment.command("dispatcher", "repartition", "--config", merged, "--partitions", 3)

    assert result.returncode == 0, result.stderr
    routes = await agreed_routes(deployment)
    assert {key: route["zone"] for key, route in routes.items()} == {("east", "w"): "west", ("east", "e"): "east"}
    instance = await deployment.start([script("dispatcher"), "run", "--config", merged]).ready()
    await deployment.send_raw(deployment.topics.orders, json.dumps(row(time.time(), "w", 13.35, "delivered")).encode())
    await deployment.events(deployment.topics.assignments, 1, "order_closed")
    await instance.terminate()
    assert stops((await agreed_routes(deployment))["east", "w"]) == []


async def test_a_topic_of_routes_that_is_not_compacted_is_refused(deployment):
    await deployment.create_topic(deployment.topics.routes, 1)

    result = await deployment.command("dispatcher", "check")

    assert (result.returncode, f"{deployment.topics.routes} has cleanup.policy=delete" in result.stderr) == (2, True)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("seed", "progress"), [(1, "observed"), (2, "observed"), (3, "reported"), (4, "planned")])
def test_on_a_random_day_with_restores_and_faults_the_drained_routes_are_those_of_the_state(
    seed, progress, monkeypatch
):
    config, table, calls, emptied = make_config(progress=progress), {}, iter(range(10**9)), []
    publish = close._Close.publish

    def publish_or_fail(self, observer):
        publish(self, observer)
        assert self.now % 420, "a close that has changed routes is undone"

    def new(records=()):
        dispatcher = Dispatcher(config, track_routes=True, on_fault=lambda fault: None)
        for record in records:
            dispatcher.restore(*record)
        return dispatcher

    def drain(dispatcher):
        for key, value in dispatcher.drain_routes():
            assert table.get(key) != value, "only what changed is written"
            table[key] = value
            emptied.append(value is None)
        assert {key: value for key, value in table.items() if value} == dict(route_records(dispatcher.routes()))

    def between(dispatcher):
        if (call := next(calls)) % 7 == 0:
            drain(dispatcher)
        last[0] = new(dispatcher.snapshot()) if call % 140 == 0 else dispatcher
        return last[0]

    monkeypatch.setattr(close._Close, "publish", publish_or_fail)
    last = [new()]
    random_day(last[0], seed, between)
    drain(last[0])

    assert emptied.count(False) > 50
    assert any(emptied), "a forgotten driver gets a tombstone"


def test_an_idle_driver_who_moves_even_into_another_zone_causes_no_record():
    dispatcher, counts = Dispatcher(make_config(pool="city"), track_routes=True), []
    for minute, zone in enumerate(["north", "north", "south"]):
        dispatcher.submit(scenes.location(60 * minute, x=300 * minute, zone=zone))
        dispatcher.submit(scenes.event("driver_offline", 60 * minute, driver_id="elsewhere", copy_number=2))
        dispatcher.close(scenes.T0 + 60 * minute + 60)
        counts.append([key for key, _ in dispatcher.drain_routes()])

    assert counts == [[b'["city","d1"]'], [], []]


def test_the_documented_record_is_one():
    [example] = re.findall(r"```jsonc\n(.*?)```", (ROOT / "docs" / "operations.md").read_text(), re.DOTALL)
    [(key, value)] = route_records([msgspec.json.decode(example, type=DriverRoute)])

    assert (key, json.loads(value)) == (b'["munich","ana"]', json.loads(example))


def test_draining_routes_that_are_not_tracked_is_refused():
    with pytest.raises(UsageError, match="track_routes"):
        Dispatcher().drain_routes()


async def test_a_topic_that_is_deleted_under_the_service_gets_the_routes_of_quiet_pools_too(deployment):
    instance = await deployment.start().ready()
    await deployment.send(*(location("d1", zone_on(number, 2)) for number in range(2)))

    async def has_both():
        return len(await published(deployment)) == 2

    await eventually(has_both)
    await deployment.delete_topic(deployment.topics.routes)

    await eventually(has_both)
    await instance.terminate()
    await agreed_routes(deployment)


async def test_a_driver_who_is_forgotten_gets_a_tombstone_from_the_running_service(deployment):
    await deployment.start(**SHORT_MEMORY).ready()
    await deployment.send(location("d1"))

    async def is_forgotten():
        return [bool(each.value) for each in await deployment.records(deployment.topics.routes)] == [True, False]

    await eventually(is_forgotten)
    assert await published(deployment) == {}


def test_routes_that_a_restore_moves_to_another_pool_are_drained():
    apart, merged = Dispatcher(), Dispatcher(make_config(pool="city"), track_routes=True)
    apart.submit(scenes.location(0, zone="north"))
    apart.close(scenes.T0 + 60)
    for record in apart.snapshot():
        merged.restore(*record)

    assert dict(merged.drain_routes()) == {b'["north","d1"]': None} | dict(route_records(merged.routes()))


def test_mending_spares_only_a_pool_whose_state_does_not_open(monkeypatch):
    planted.close_fault(monkeypatch.setattr)
    dispatcher = Dispatcher(make_config(), on_fault=lambda fault: None)
    dispatcher.restore(b'["order","sealed","o9"]', b'{"v":3,"state":7}')
    dispatcher.load_restored(may_seal=True)
    dispatcher.submit(order("o1", "failing", ts=scenes.T0, restaurant_id=planted.CURSED))
    dispatcher.close(scenes.T0 + 60)
    assert dispatcher.failed_zones == ["failing", "sealed"]
    partitioning = Partitioning(Topics.named_in(make_config(routes_topic="routes").service), {"routes": 1})
    stale, written = {b'["failing","d1"]': b"{}", b'["sealed","d1"]': b"{}"}, []
    outbox = SimpleNamespace(add=lambda _, *record: written.append(record))

    mend_routes(partitioning, {partitioning.home("routes", ""): stale}, dispatcher, outbox)

    assert written == [(b'["failing","d1"]', None)]
