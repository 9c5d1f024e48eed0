"""One broker that goes down, loses records, or has a topic deleted."""

import asyncio
import json
import os
import signal
import time
from contextlib import AsyncExitStack

import pytest
from aiokafka.admin.config_resource import ConfigResourceType

from dispatcher.stream.kafka.topics import read_configs
from tests.support.deployment import QUICK, Deployment, eventually, location, order


@pytest.fixture
async def deployment(own_broker, tmp_path):
    async with Deployment(own_broker.address, tmp_path, **QUICK | {"partitions": 1}) as deployment:
        yield deployment
        for instance in deployment.instances:
            print(instance.log_text[-5000:])


async def assigned(deployment, count):
    return sorted(event["order_id"] for event in await deployment.assignments(at_least=count))


async def test_with_the_broker_down_the_service_says_so_stops_on_time_and_recovers_by_itself(own_broker, tmp_path):
    settings = QUICK | {"broker_timeout_s": 8}
    async with Deployment(own_broker.address, tmp_path, **settings) as deployment:
        survivor, leaver = deployment.start(), deployment.start()
        await eventually(lambda: survivor.partitions and leaver.partitions)
        await deployment.send(location("d1"), order("o1"))
        await deployment.assignments(at_least=1)

        own_broker.stop(kill=True)
        latecomer = deployment.start()
        for instance in (survivor, leaver, latecomer):
            await eventually(lambda instance=instance: "broker is unavailable" in instance.get("/readyz")[1])
            assert (instance.get("/readyz")[0], instance.get("/healthz")[0]) == (503, 200)
        signalled_at = time.monotonic()
        assert await leaver.terminate() == 0
        assert time.monotonic() - signalled_at < deployment.service.shutdown_timeout_s
        assert leaver.logged("stopped"), "it closed its clients, and did not need the last resort"
        # In a transaction, a read or a restore: whichever the kill happened to interrupt.
        await eventually(lambda: survivor.logged("partition_failed"))

        await asyncio.to_thread(own_broker.start)
        await asyncio.gather(survivor.ready(), latecomer.ready())
        await deployment.send(location("d1"), order("o2"))
        assert [event["order_id"] for event in await deployment.assignments(at_least=2)] == ["o1", "o2"]
        assert "Traceback" not in "".join(instance.log_text for instance in deployment.instances)


async def test_after_a_power_cut_new_records_at_reused_offsets_are_read_and_no_old_ones(own_broker, tmp_path):
    """Each deployment loses three orders. One then gets fewer new ones than that, and the others more."""
    settings = QUICK | {"partitions": 1}
    async with AsyncExitStack() as stack:
        cases = [await stack.enter_async_context(Deployment(own_broker.address, tmp_path, **settings)) for _ in "abc"]
        fewer, more, running = cases
        instances, kept_bytes = {case: case.start() for case in cases}, {}
        for case in cases:
            await case.send(location("d1", capacity=50), order("kept"))
            [segment] = own_broker.partition_folder(case.topics.orders, 0).glob("*.log")
            kept_bytes[segment] = segment.stat().st_size
            await case.send(*(order(f"lost{number}") for number in range(3)))
        for case in cases:
            await case.assignments(at_least=4)
        await asyncio.gather(instances[fewer].terminate(), instances[more].terminate())
        instances[running].process.send_signal(signal.SIGSTOP)

        own_broker.stop(kill=True)
        for segment, size in kept_bytes.items():
            os.truncate(segment, size)
        await asyncio.to_thread(own_broker.start)
        news = {case: [f"new{number}" for number in range(1 if case is fewer else 5)] for case in cases}
        for case in cases:
            async with case.cluster.producer() as producer:
                for name in news[case]:
                    await producer.send_and_wait(case.topics.orders, json.dumps(order(name)).encode())
        instances[running].process.send_signal(signal.SIGCONT)
        instances |= {fewer: fewer.start(), more: more.start()}

        for case, instance in instances.items():
            assert await assigned(case, 4 + len(news[case])) == ["kept", "lost0", "lost1", "lost2", *news[case]]
            assert {(line["offset"], line["resuming_at"]) for line in instance.logged("input_truncated")} == {(4, 1)}
            assert instance.metric("input_gaps_total", cause="truncated") >= 1
        await eventually(lambda: instances[fewer].metric("events_total") == 1)


async def test_an_input_that_was_deleted_and_made_again_is_read_from_its_first_new_record(deployment):
    await deployment.send(location("d1"), order("o1"))
    first = deployment.start()
    await deployment.assignments(at_least=1)
    await first.terminate()
    await deployment.delete_topic(deployment.topics.orders)
    await deployment.partitioning()
    async with deployment.cluster.producer() as producer:
        for name in ("o2", "o3"):
            await producer.send_and_wait(deployment.topics.orders, json.dumps(order(name)).encode())

    second = deployment.start()

    assert await assigned(deployment, 3) == ["o1", "o2", "o3"]
    assert [line["resuming_at"] for line in second.logged("input_truncated")] == [0]


async def test_a_changelog_deleted_under_the_service_is_not_auto_created_and_comes_back_compacted(deployment):
    instance = await deployment.start(broker_timeout_s=8).ready()
    changelog = deployment.topics.state

    async with deployment.cluster.admin() as admin:
        await admin.delete_topics([changelog])
        await eventually(lambda: instance.metric("restores_total") >= 2)
        configs = await read_configs(admin, ConfigResourceType.TOPIC, [changelog])

    assert configs[changelog]["cleanup.policy"] == "compact"
    assert instance.logged("topics_missing")[0]["topics"] == [changelog]
