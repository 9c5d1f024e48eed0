"""`commands_topic` on a real broker."""

import json
import time

import pytest
from aiokafka.admin import NewPartitions

from dispatcher.stream.kafka.topics import partition_of
from tests.stream.test_overload import HOT, reporting
from tests.stream.test_recording import replay_of_recording
from tests.support import planted
from tests.support.deployment import Deployment, by_zone, eventually, location, order

START = 1_800_000_000


@pytest.fixture
def deployment(deployment):
    return deployment.change(commands_topic="commands", session_timeout_s=3)


async def command(deployment, kind, partition=1, **fields):
    """With no key, and by default on the partition that is not its pool's."""
    event = {"type": kind, "ts": time.time(), "zone": HOT, "actor": "eve"} | fields
    await deployment.send_raw(deployment.topics.commands, json.dumps(event).encode(), partition, None)


async def outputs(deployment, kind, at_least=0):
    return await deployment.events(deployment.topics.assignments, at_least, kind)


async def test_a_pause_a_hand_over_and_a_return_take_effect_once_through_kills_and_replay_exactly(deployment, tmp_path):
    def report(kind):
        return {"type": kind, "ts": time.time(), "zone": HOT, "order_id": "o1"}

    def restart(instance):
        instance.kill()
        return deployment.start()

    instance = await deployment.start().ready()
    await command(deployment, "dispatch_paused", restaurant_id="r1")
    await eventually(deployment.is_drained)
    await deployment.send(location("anna", HOT, position={"x": 100, "y": 0}), order("o1", HOT))
    await outputs(deployment, "unassigned", 1)
    await command(deployment, "dispatch_resumed", 0, restaurant_id="r1")
    await deployment.assignments(at_least=1)
    await deployment.send(report("order_picked_up"), location("bob", HOT, position={"x": 150, "y": 20}))
    await eventually(deployment.is_drained)

    await command(deployment, "order_released", order_id="o1", pickup={"x": 150, "y": 20}, note="a flat tyre")
    instance = restart(instance)
    await deployment.assignments(at_least=2)
    await deployment.send(report("order_picked_up"))
    await eventually(deployment.is_drained)
    await command(deployment, "order_failed", order_id="o1", return_food=True)
    await outputs(deployment, "route_changed", 2)
    instance = restart(instance)
    await deployment.send(report("order_delivered"))
    closed = await outputs(deployment, "order_closed", 1)
    await instance.terminate()

    assert [event["reason"] for event in await outputs(deployment, "unassigned")] == ["paused"]
    first, second = await deployment.assignments()
    assert (first["driver_id"], second["driver_id"], second["cause"]) == ("anna", "bob", "operator")
    assert (second["route"][0]["location"], second["route"][0]["is_handover"]) == ({"x": 150, "y": 20}, True)
    changes = await outputs(deployment, "route_changed")
    returns = [(event["driver_id"], [stop.get("is_return") for stop in event["route"]]) for event in changes]
    assert returns == [("anna", []), ("bob", [True])]
    assert [(event["outcome"], event["driver_id"]) for event in closed] == [("failed", "bob")]
    assert await outputs(deployment, "override_refused") == await deployment.dead_letters() == []
    published = by_zone(await deployment.events(deployment.topics.assignments))
    assert await replay_of_recording(deployment, tmp_path / "log") == published
    assert (tmp_path / "log").read_text().count('"actor":"eve"') == 4


async def test_it_is_added_and_removed_with_no_take_over_and_loses_no_command(deployment):
    deployment.settings["start_from"] = "latest"
    without = await deployment.start(commands_topic="").ready()
    await deployment.send(location("d1", HOT), order("o1", HOT), order("o2", HOT))
    await deployment.assignments(at_least=2)

    for number, order_id in enumerate(("o1", "o2"), 1):
        await command(deployment, "order_cancelled", order_id=order_id)
        assert await without.terminate() == 0
        added = deployment.start()
        closed = await outputs(deployment, "order_closed", number)
        assert added.metric("events_total") == 1, "a command is read once"
        assert not added.logged("records_skipped") + added.logged("history_skipped")
        await added.terminate()
        without = await deployment.start(commands_topic="").ready()

    assert [event["order_id"] for event in closed] == ["o1", "o2"]


async def test_a_flood_of_positions_holds_no_command_up(deployment):
    instance = await deployment.start(planted.planted(planted.slow_reading)).ready()
    await deployment.send(order("o1", HOT), order("o2", HOT))
    await eventually(lambda: any(line["partitions"] == 2 for line in instance.logged("window_closed")))
    async with reporting(deployment, drivers=20, rounds=100):
        await eventually(lambda: instance.metric("consumer_lag", topic=deployment.topics.locations) > 10_000)
        for partition, order_id in enumerate(("o1", "o2")):
            await command(deployment, "order_cancelled", partition, order_id=order_id)

        await outputs(deployment, "order_closed", 2)

        assert instance.metric("consumer_lag", topic=deployment.topics.locations) > 10_000


async def test_on_the_event_clock_a_command_waits_for_its_window_and_never_moves_or_holds_the_clock(deployment):
    async def mark(kind, ts):
        for source in (await deployment.partitioning()).every_partition(*deployment.topics.inputs):
            await deployment.send_raw(source.topic, json.dumps({"type": kind, "ts": ts}).encode(), source.partition)

    deployment.settings |= {"clock": "event", "window_s": 60, "idle_timeout_s": 3600, "commit_interval_s": 0.2}
    await command(deployment, "order_cancelled", 1, order_id="o1", ts=START + 130)
    await command(deployment, "order_cancelled", 0, order_id="o2", ts=START + 10**6)
    await command(deployment, "time_mark", 0, ts=START + 10**6)
    first = deployment.start()
    far = {"dropoff": {"x": 9000, "y": 0}, "ts": START + 1}
    await deployment.send(location("d1", HOT, ts=START), order("o1", HOT, **far), order("o2", HOT, **far))
    await mark("time_mark", START + 60)
    await deployment.assignments(at_least=2)
    await eventually(deployment.is_drained)
    first.kill()
    deployment.start()
    await mark("time_mark", START + 240)
    await outputs(deployment, "order_closed", 1)
    await command(deployment, "order_cancelled", 0, order_id="o2", ts=START + 5)
    await eventually(deployment.is_drained)
    await mark("end_mark", START + 300)

    closed = await outputs(deployment, "order_closed", 2)
    assert [(event["order_id"], event["window_end"] - START) for event in closed] == [("o1", 180), ("o2", 300)]
    assert [each["cause"] for each in await deployment.dead_letters(at_least=1)] == ["unknown_type"]


async def test_a_shadow_has_commands_and_routes_of_its_own(deployment, tmp_path):
    deployment.change(routes_topic="routes")
    await command(deployment, "dispatch_paused", whole_zone=True)
    await deployment.send(location("d1", HOT), order("o1", HOT))
    address = deployment.service.bootstrap_servers
    async with Deployment(address, tmp_path, **deployment.settings, shadow="trial") as shadow:
        shadow.start()

        await shadow.assignments(at_least=1)

        assert {source.topic for source in await shadow.committed_offsets()} >= {shadow.topics.commands}
        assert deployment.topics.commands not in {source.topic for source in await shadow.committed_offsets()}
        assert await shadow.records(shadow.topics.routes)
    assert await deployment.records(deployment.topics.routes) == []


async def mark_inputs(deployment, ts):
    for source in (await deployment.partitioning()).every_partition(*deployment.topics.inputs):
        await deployment.send_raw(source.topic, json.dumps({"type": "time_mark", "ts": ts}).encode(), source.partition)


@pytest.mark.parametrize("change", ["topic removed", "more input partitions", "pool moved"])
async def test_on_the_event_clock_a_command_that_waits_keeps_its_window_through(change, deployment):
    zone = next(name for name in map(str, range(99)) if partition_of(name, 2) != partition_of(name, 3))
    deployment.settings |= {"clock": "event", "window_s": 60, "idle_timeout_s": 3600, "commit_interval_s": 0.2}
    deployment.settings |= {"driver_timeout_s": 3600, "driver_lost_s": 3600}
    await command(deployment, "order_cancelled", zone=zone, order_id="o1", ts=START + 1230)
    first = deployment.start()
    await deployment.send(*(location(name, zone, ts=START) for name in ("d1", "d2")))
    await deployment.send(order("o1", zone, dropoff={"x": 20_000, "y": 0}, ts=START))
    await mark_inputs(deployment, START + 60)
    await deployment.assignments(at_least=1)
    await eventually(deployment.is_drained)
    await first.terminate()

    home = partition_of(zone, 3 if change == "pool moved" else 2)
    if change == "topic removed":
        deployment.change(commands_topic="")
    elif change == "pool moved":
        result = await deployment.command("dispatcher", "repartition", "--partitions", 3, "--inputs")
        assert result.returncode == 0, result.stderr
    else:
        home += 2
        async with deployment.cluster.admin() as admin:
            await admin.create_partitions({deployment.topics.orders: NewPartitions(4)})
    await deployment.start().ready()
    await eventually(deployment.is_drained)
    # The first producer does not know the new partitions.
    async with Deployment(deployment.service.bootstrap_servers, deployment.folder, **deployment.settings) as sender:
        await mark_inputs(sender, START + 120)
        await sender.send(order("o2", zone, ts=START + 130), partition=home)
        await mark_inputs(sender, START + 1320)

    await eventually(deployment.is_drained)
    closed = await outputs(deployment, "order_closed", 1)
    given = await deployment.assignments(at_least=2)
    assert (given[1]["order_id"], given[1]["window_end"] - START) == ("o2", 180), "the command has moved the clock"
    assert [(each["outcome"], each["window_end"] - START) for each in closed if each["order_id"] == "o1"] == [
        ("cancelled", 1260)
    ]
    assert await deployment.dead_letters() == []
