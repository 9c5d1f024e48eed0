"""A first start on topics that already hold records."""

import json
import time

import pytest
from msgspec.structs import replace

from dispatcher import UsageError, make_config
from dispatcher.stream.kafka.client import Cluster
from tests.support.deployment import eventually, location, order, zone_on

DAY_S = 86_400
ZONE = zone_on(0, 2)


def change(kind, order_id, ts, **fields):
    return {"type": kind, "ts": ts, "zone": ZONE, "order_id": order_id} | fields


async def send_then(deployment, partition, *events):
    """With the Kafka timestamps that they had at the time."""
    for event in events:
        topic = deployment.topics.locations if event["type"].startswith("driver") else deployment.topics.orders
        await deployment.send_raw(topic, json.dumps(event).encode(), partition, at=event["ts"])


async def test_days_of_history_give_only_the_open_orders_and_a_recording_that_replays(deployment, tmp_path):
    now = int(time.time())
    old = now - 3 * DAY_S
    await send_then(
        deployment,
        0,
        location("long gone", ZONE, ts=old),
        *(order(f"stale {number}", ZONE, ts=old + number) for number in range(20)),
        order("put off", ZONE, ts=old + 30, promised_at=old + 3600),
        order("delivered", ZONE, ts=now - 900),
        order("open", ZONE, ts=now - 60),
    )
    await send_then(
        deployment,
        1,
        change("order_updated", "put off", old + 60, promised_at=now + 1800),
        change("order_assigned", "delivered", now - 800, driver_id="d1"),
        change("order_delivered", "delivered", now - 100),
        location("d1", ZONE),
    )

    instance = deployment.start(max_waiting_orders=10)

    await deployment.assignments(at_least=2)
    [said] = await eventually(lambda: instance.logged("history_skipped"))
    assert (said["expired_orders"], said["finished_orders"], said["driver_reports"]) == (20, 1, 1)
    await instance.terminate()
    outputs = await deployment.events(deployment.topics.assignments)
    assert {event["order_id"] for event in outputs if "order_id" in event} == {"open", "put off"}
    assert await deployment.dead_letters() == []
    await deployment.command("dispatcher", "record", "--out", tmp_path / "log")
    replay = await deployment.command("dispatcher", "replay", "--strict", tmp_path / "log")
    assert [json.loads(line) for line in replay.stdout.splitlines()] == outputs


@pytest.mark.parametrize(("start", "first"), [("latest", set()), ("time", {"recent"})])
async def test_start_from_counts_only_where_there_is_no_state(deployment, start, first):
    now = int(time.time())
    deployment.settings["start_from"] = now - 300 if start == "time" else start
    await send_then(deployment, 1, order("earlier", ZONE, ts=now - 600), order("recent", ZONE, ts=now - 60))
    instance = await deployment.start().ready()
    await instance.terminate()
    assert [line["records"] for line in instance.logged("records_skipped")] == [2 - len(first)]
    await deployment.send(location("d1", ZONE), order("while down", ZONE), partition=1)

    deployment.start()

    assignments = await deployment.assignments(at_least=len(first) + 1)
    assert {event["order_id"] for event in assignments} == first | {"while down"}


async def test_a_stuck_partition_holds_the_others_up_for_a_while_and_its_history_stays_silent(deployment):
    await send_then(deployment, 1, order("stale", ZONE, ts=time.time() - DAY_S))
    await send_then(deployment, 0, location("d1", ZONE), order("open", ZONE))
    patient = Cluster(replace(deployment.service, broker_timeout_s=600))
    async with patient.producer(deployment.topics.state) as stranger:
        await stranger.begin_transaction()
        await stranger.send_and_wait(deployment.topics.state, b"{}", b"key", 1)
        instance = deployment.start(stuck_after_s=3)

        await deployment.assignments(at_least=1)
        assert f"{deployment.topics.orders}-1" in instance.logged("backlog_incomplete")[0]["unread"]
        await stranger.abort_transaction()

    await eventually(lambda: instance.logged("history_skipped"))
    outputs = await deployment.events(deployment.topics.assignments)
    assert {event["order_id"] for event in outputs if "order_id" in event} == {"open"}


@pytest.mark.parametrize("time", [1_800_000_000, "2027-01-15T08:00", "2027-01-15T09:00+01:00"])
def test_start_from_takes_a_time_in_any_usual_form(time):
    assert make_config(start_from=time).service.start_time() == 1_800_000_000


def test_start_from_refuses_anything_else():
    with pytest.raises(UsageError, match="earliest, latest"):
        make_config(start_from="yesterday")
