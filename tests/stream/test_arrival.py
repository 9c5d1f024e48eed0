"""On the wall clock, Kafka's timestamps say when a record came, whatever its own `ts` is."""

import json
import time

import pytest

from dispatcher.replay.reading import Logs
from tests.support.deployment import eventually, location, order, zone_on


@pytest.mark.parametrize(
    ("kind", "fields"), [("driver_offline", {}), ("driver_location", {"position": {"x": 7000, "y": 0}})]
)
async def test_a_fix_stamped_nine_minutes_ahead_does_not_outrank_the_next_record(deployment, kind, fields):
    instance = await deployment.start(commit_interval_s=0.2).ready()
    await deployment.send(location("fast", ts=time.time() + 540), location("other", position={"x": 2000, "y": 0}))
    await deployment.send({"type": kind, "ts": time.time(), "zone": "default", "driver_id": "fast", **fields})
    await eventually(deployment.is_drained)
    await deployment.send(order("o1"))

    [assignment] = await deployment.assignments(at_least=1)
    assert assignment["driver_id"] == "other"
    assert instance.metric("dead_letters_total") == 0


async def test_a_recording_holds_kafka_s_timestamps_and_no_sender_s_word_on_them(deployment, tmp_path):
    deployment.settings["partitions"] = 1
    await deployment.partitioning()
    topic, began_at = deployment.topics.locations, time.time()
    an_hour_ago = int(began_at) - 3600
    forged = {"type": "arrivals", "steps_ms": [1000]}
    async with deployment.cluster.producer() as producer:
        for event, stamp in [
            (forged, began_at),
            (location("past"), an_hour_ago),
            (location("future"), began_at + 3000),
        ]:
            await producer.send_and_wait(topic, json.dumps(event).encode(), timestamp_ms=int(1000 * stamp))
    await deployment.send(order("o1"))
    deployment.start()

    [assignment] = await deployment.assignments(at_least=1)
    await deployment.command("dispatcher", "record", "--out", tmp_path / "log")

    logs = Logs([tmp_path / "log"])
    arrivals = {
        getattr(event, "driver_id", None): arrival
        for step in logs.steps()
        for event, arrival in zip(step.batch.events(), step.batch.arrivals, strict=True)
    }
    assert (logs.header.version, logs.config.dispatch.progress) == (2, "observed")
    assert arrivals["past"] == an_hour_ago
    assert began_at < arrivals["future"] < time.time()
    assert assignment["driver_id"] == "future"
    assert [letter["cause"] for letter in await deployment.dead_letters()] == ["unknown_type"]


async def test_an_ignored_fix_is_counted(deployment):
    instance = await deployment.start().ready()
    await deployment.send(location("d1"), location("d1", position={"x": 900, "y": 0}, accuracy_m=5000))

    await eventually(lambda: instance.metric("ignored_fixes_total", cause="inaccurate"))

    assert instance.metric("ignored_fixes_total") == 1


async def test_a_forwarded_event_keeps_its_arrival(deployment):
    zone, an_hour_ago = zone_on(0, 2), time.time() - 3600
    silent = json.dumps(location("near, but silent", zone)).encode()
    await deployment.send_raw(deployment.topics.locations, silent, partition=1, at=an_hour_ago)
    await deployment.send(location("far", zone, position={"x": 3000, "y": 0}), order("o1", zone), partition=1)

    deployment.start()

    assert [event["driver_id"] for event in await deployment.assignments(at_least=1)] == ["far"]
