import asyncio
import json
import socket
import subprocess
import time

import pytest
from aiokafka import AIOKafkaProducer

from dispatcher.stream.kafka.compression import MOST_BATCH_BYTES
from tests.support.deployment import eventually, location, order, zone_on
from tests.support.programs import require_program, run_command


async def kcat(deployment, topic, event, *options):
    command = [require_program("kcat", "kcat"), "-P", "-b", deployment.service.bootstrap_servers, "-t", topic, *options]
    await asyncio.to_thread(subprocess.run, command, input=json.dumps(event) + "\n", text=True, check=True)


async def test_an_order_from_kcat_to_a_silent_broker_is_assigned_at_the_next_close(deployment):
    window_s = 6
    del deployment.settings["policy"]
    instance = await deployment.start(window_s=window_s, partitions=6).ready()
    await kcat(deployment, deployment.topics.locations, location("d1"))
    located_at = time.time()
    await eventually(lambda: any(line["window_end"] > located_at for line in instance.logged("window_closed")))
    await kcat(deployment, deployment.topics.orders, order("o1"))
    sent_at = time.time()

    [assignment] = await deployment.assignments(at_least=1)

    assert (assignment["order_id"], assignment["driver_id"], assignment["attempt"]) == ("o1", "d1", 1)
    assert assignment["window_end"] == (sent_at // window_s + 1) * window_s
    assert {record.key for record in await deployment.records(deployment.topics.assignments)} == {b"default"}


async def test_windows_close_on_idle_partitions_with_one_log_line_each(deployment):
    instance = await deployment.start(window_s=2).ready()

    lines = await eventually(lambda: instance.logged("window_closed")[2:])

    assert lines[0]["partitions"] == 2
    assert instance.metric("last_window_timestamp_seconds") >= lines[0]["window_end"]
    assert instance.logged("listening")[0]["host"] == "127.0.0.1"
    assert instance.get("/healthz") == (200, "ok\n")


async def test_after_sigterm_the_next_instance_reads_the_backlog_and_then_dispatches_once(deployment):
    first = await deployment.start().ready()
    await deployment.send(location("d1"), order("o1"))
    await deployment.assignments(at_least=1)
    assert await first.terminate() == 0
    assert first.logged("stopped")
    await deployment.send(order("o1"), order("o2"), location("d2"))
    for _ in range(30):
        await deployment.send_raw(
            deployment.topics.locations, b" " * 100_000 + json.dumps(location("d2")).encode(), None, b"default"
        )
    await deployment.send(location("d2", position={"x": 90_000, "y": 0}))
    third_missed_window = first.logged("window_closed")[-1]["window_end"] + 3
    await eventually(lambda: time.time() > third_missed_window)
    restarted_at = time.time()

    second = deployment.start()
    earlier, later = await deployment.assignments(at_least=2)

    assert (later["order_id"], later["driver_id"]) == ("o2", "d1")
    assert later["route_version"] > earlier["route_version"]
    assert {stop["order_id"] for stop in later["route"]} == {"o1", "o2"}
    assert (
        min(line["window_end"] for line in await eventually(lambda: second.logged("window_closed"))) > restarted_at - 1
    )


async def test_a_second_instance_takes_over_partitions_and_hands_them_back(deployment):
    zones = [zone_on(0, 2), zone_on(1, 2)]
    first = await deployment.start().ready()
    await deployment.send(*(event for zone in zones for event in (location("d1", zone), order("o1", zone))))
    await deployment.assignments(at_least=2)

    second = await deployment.start().ready()
    await eventually(lambda: sorted(first.partitions + second.partitions) == [0, 1] and second.partitions)
    await deployment.send(*(order("o2", zone) for zone in zones))
    await deployment.assignments(at_least=4)
    assert first.metric("restores_total") == 2, "the partition that stayed was not restored again"
    assert await first.terminate() == 0
    await deployment.send(*(order("o3", zone) for zone in zones))

    assignments = await deployment.assignments(at_least=6)
    for zone in zones:
        routes = [{stop["order_id"] for stop in event["route"]} for event in assignments if event["zone"] == zone]
        assert routes == [{"o1"}, {"o1", "o2"}, {"o1", "o2", "o3"}]


async def test_any_producers_partitioning_and_compression_is_read(deployment):
    deployment.settings["partitions"] = 3
    zone = zone_on(2, 3)
    instance = await deployment.start().ready()
    await deployment.send(location("d1", zone), partition=0)
    codecs = ["gzip", "lz4", "snappy", "zstd"]
    for index, codec in enumerate(codecs):
        # librdkafka sends a batch uncompressed unless compression makes it smaller.
        event = order(codec, zone, note="soup " * 500)
        await kcat(deployment, deployment.topics.orders, event, "-z", codec, "-p", str(index % 2), "-k", codec)

    assignments = await deployment.assignments(at_least=4)

    assert sorted(event["order_id"] for event in assignments) == codecs
    await eventually(lambda: instance.metric("forwarded_records_total") == 5)
    assert instance.metric("events_total") == 5
    assert len(instance.logged("records_forwarded")) == 1


async def test_a_header_name_that_is_not_utf_8_stops_nothing_and_repeats_nothing(deployment):
    deployment.settings["partitions"] = 1
    await deployment.send(location("d1"), order("o1"), order("o2"))
    await kcat(deployment, deployment.topics.orders, order("o3", note="soup " * 500), "-z", "gzip", "-H", b"caf\xe9=1")
    await deployment.send(order("o4"))

    instance = deployment.start()

    assert sorted(event["order_id"] for event in await deployment.assignments(at_least=4)) == ["o1", "o2", "o3", "o4"]
    await eventually(lambda: instance.metric("events_total") == 5)


async def test_a_batch_that_unpacks_past_the_cap_is_a_dead_letter_and_the_rest_goes_on(deployment):
    await deployment.send(location("d1"))
    options = {"compression_type": "zstd", "max_request_size": 1 << 30}
    async with AIOKafkaProducer(bootstrap_servers=deployment.service.bootstrap_servers, **options) as producer:
        await producer.send_and_wait(deployment.topics.orders, bytes(MOST_BATCH_BYTES), b"default")
    await deployment.send(order("o1"))

    deployment.start()

    [letter] = await deployment.dead_letters(at_least=1)
    assert (letter["cause"], letter["offset"], "32 MiB" in letter["detail"]) == ("too_large", 0, True)
    assert [event["order_id"] for event in await deployment.assignments(at_least=1)] == ["o1"]


async def test_unusable_records_become_dead_letters_and_the_rest_goes_on(deployment):
    zone, orders = zone_on(0, 2), deployment.topics.orders
    bad = {
        "tombstone": None,
        "invalid_json": b'{"type": "order_cr\xff',
        "unknown_type": b'{"type": "window_close", "ts": 60}',
        "too_deep": b"[" * 900_000,
        "far_ahead": json.dumps(order("future", zone, ts=time.time() + 86_400)).encode(),
        "trip_too_long": json.dumps(order("far", zone, dropoff={"x": 10**6, "y": 0})).encode(),
    }
    offsets = {cause: (await deployment.send_raw(orders, value)).offset for cause, value in bad.items()}
    await deployment.send(location("d1", zone), order("o1", zone, ts=int(time.time() * 1e6)))
    instance = deployment.start()

    [assignment] = await deployment.assignments(at_least=1)
    letters = {letter["cause"]: letter for letter in await deployment.dead_letters(at_least=len(bad))}

    assert (assignment["order_id"], assignment["late_s"]) == ("o1", 0)
    assert {cause: letter["offset"] for cause, letter in letters.items()} == offsets
    assert {(letter["topic"], letter["partition"]) for letter in letters.values()} == {(orders, 0)}
    assert letters["far_ahead"]["value"].encode() == bad["far_ahead"]
    await eventually(lambda: instance.metric("dead_letters_total") == len(bad))


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ([], "--bootstrap-servers"),
        (["--bootstrap-servers", "127.0.0.1:port"], "host:port"),
        (["--bootstrap-servers", "127.0.0.1:1", "--clock", "sun"], "wall, event"),
        (["--bootstrap-servers", "127.0.0.1:1", "--topic-prefix", "a b"], "no topic name"),
        (["--bootstrap-servers", "127.0.0.1:1", "--set", "state_topic=orders"], "named twice"),
    ],
)
def test_a_wrong_call_is_refused_with_its_cause(arguments, complaint):
    result = run_command("dispatcher", "run", *arguments)

    assert (result.returncode, "Traceback" in result.stderr) == (2, False)
    assert complaint in result.stderr


async def test_a_port_in_use_is_refused(deployment):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        instance = deployment.start(metrics_port=taken.getsockname()[1])
        assert await instance.exit_code() == 2
    assert "--metrics-port" in instance.log_text
