"""More input than the service can take, on a real broker. Its reading or writing is slowed, so that little is much."""

import asyncio
import json
import random
from contextlib import asynccontextmanager

from aiokafka.protocol.types import Array, Boolean, Float64, Int16, Int32, Schema, String

from dispatcher.stream.kafka import patches
from dispatcher.stream.kafka.protocol import Call
from tests.support import planted
from tests.support.deployment import QUICK, Deployment, eventually, location, order, zone_on

HOT, IDLE = zone_on(0, 2), zone_on(1, 2)


async def send_positions(deployment, drivers, rounds=1, zone=HOT):
    async with deployment.cluster.producer() as producer:
        for _ in range(rounds):
            for number in range(drivers):
                fix = location(f"d{number}", zone, position={"x": random.random(), "y": random.random()})
                await producer.send(deployment.topics.locations, json.dumps(fix).encode(), zone.encode())


@asynccontextmanager
async def reporting(deployment, drivers, rounds, zone=HOT):
    """Each driver sends that many positions, twice a second."""

    async def keep_sending():
        while True:
            await asyncio.gather(send_positions(deployment, drivers, rounds, zone), asyncio.sleep(0.5))

    await deployment.partitioning()
    sending = asyncio.create_task(keep_sending())
    try:
        yield
        assert not sending.done()
    finally:
        sending.cancel()
        await asyncio.wait([sending])


async def assert_calm(deployment, instance, order_ids):
    """Each order went out once, and there was no alert and no second restore."""
    outputs = await deployment.events(deployment.topics.assignments)
    assert [event for event in outputs if event["type"] in ("alert", "order_revoked")] == []
    assignments = [(event["order_id"], event["attempt"]) for event in outputs if event["type"] == "assignment"]
    assert sorted(assignments) == sorted((order_id, 1) for order_id in order_ids)
    assert not instance.logged("partition_failed") + instance.logged("partition_stuck")


async def test_a_backlog_that_takes_longer_to_read_than_the_drivers_timeouts_takes_no_order_back(deployment):
    deployment.settings |= {"progress": "observed", "driver_timeout_s": 7, "driver_lost_s": 8}
    order_ids, locations = [f"o{number}" for number in range(20)], deployment.topics.locations
    async with reporting(deployment, drivers=20, rounds=1):
        first = await deployment.start().ready()
        await deployment.send(*(order(order_id, HOT) for order_id in order_ids))
        await deployment.assignments(at_least=20)
        await first.terminate()
        await send_positions(deployment, drivers=20, rounds=1000)

        second = deployment.start(planted.planted(planted.slow_reading))
        await eventually(lambda: second.metric("input_delay_seconds", topic=locations) > 16)
        await eventually(lambda: second.metric("input_delay_seconds", topic=locations) < 3)
        closes = len(second.logged("window_closed"))
        await eventually(lambda: len(second.logged("window_closed")) > closes + 4)

        await assert_calm(deployment, second, order_ids)


async def test_orders_are_dispatched_during_a_flood_of_positions_that_is_never_caught_up_with(deployment):
    deployment.settings |= {"progress": "observed", "driver_timeout_s": 7, "driver_lost_s": 8}
    instance = await deployment.start(planted.planted(planted.slow_reading)).ready()
    locations, order_ids = deployment.topics.locations, []
    # A first start waits for all that the inputs hold, which is not what this is about.
    await eventually(lambda: any(line["partitions"] == 2 for line in instance.logged("window_closed")))
    async with reporting(deployment, drivers=20, rounds=100), reporting(deployment, drivers=20, rounds=1, zone=IDLE):
        while instance.metric("input_delay_seconds", topic=locations) < 12:
            order_ids += [f"hot-{len(order_ids)}", f"idle-{len(order_ids)}"]
            await deployment.send(order(order_ids[-2], HOT), order(order_ids[-1], IDLE))
            await deployment.assignments(at_least=len(order_ids))
            await asyncio.sleep(1)

        assert instance.metric("consumer_lag", topic=locations) > 10_000
        assert instance.metric("input_delay_seconds", topic=deployment.topics.orders) < 7
        assert len(order_ids) > 4
        await assert_calm(deployment, instance, order_ids)


async def test_an_input_that_gets_no_answer_does_not_hold_closes_up_in_silence_while_another_flows(deployment):
    async with reporting(deployment, drivers=2, rounds=1):
        instance = deployment.start(planted.planted(planted.unanswered_input), broker_timeout_s=3)

        failure, *_ = await eventually(lambda: instance.logged("partition_failed"))

    assert f"{deployment.topics.forwarded}-0 cannot be read" in failure["error"]


async def test_a_partition_whose_drivers_may_lie_in_the_backlog_of_another_says_so(deployment):
    """The flood is on the other partition, and the forwarded topic itself is read to its end."""
    instance = await deployment.start(planted.planted(planted.slow_reading)).ready()
    await deployment.send(location("d1", IDLE), partition=0)
    async with reporting(deployment, drivers=20, rounds=100):
        await eventually(lambda: instance.metric("input_delay_seconds", topic=deployment.topics.forwarded) > 7)


async def test_a_commit_that_timed_out_is_tried_again_smaller_and_a_close_with_more_time(deployment):
    deployment.settings |= {"broker_timeout_s": 3, "partitions": 1, "progress": "observed", "window_s": 5}
    await deployment.partitioning()
    await send_positions(deployment, drivers=1500, rounds=2)
    await deployment.send(order("o1", HOT))

    instance = deployment.start(planted.planted(planted.slow_link))

    assert [event["order_id"] for event in await deployment.assignments(at_least=1)] == ["o1"]
    await eventually(deployment.is_drained)
    failures, closes = instance.metric("transactions_total", outcome="failed"), len(instance.logged("window_closed"))
    await eventually(lambda: len(instance.logged("window_closed")) > closes + 1)
    assert 1 <= failures == instance.metric("transactions_total", outcome="failed") <= 5
    assert [event["type"] for event in await deployment.events(deployment.topics.assignments)] == ["assignment"]


class AlterClientQuotas(Call):
    key, version = 49, 0
    _entity = "entity", Array(("type", String()), ("name", String()))
    _changes = "changes", Array(("key", String()), ("value", Float64), ("remove", Boolean))
    request = Schema(("entries", Array(_entity, _changes)), ("validate_only", Boolean))
    response = Schema(("throttle_ms", Int32), ("entries", Array(("error_code", Int16), ("error", String()), _entity)))


async def set_quota(cluster, bytes_a_second):
    """For each client id, both ways."""
    changes = [(f"{side}_byte_rate", bytes_a_second, False) for side in ("consumer", "producer")]
    async with cluster.admin() as admin:
        answer = await patches.send(admin, AlterClientQuotas([([("client-id", None)], changes)], False))
    assert [code for code, *_ in answer.entries] == [0]


async def test_under_a_quota_that_a_whole_fetch_would_exceed_windows_close_and_the_log_says_why_it_is_slow(
    own_broker, tmp_path
):
    async with Deployment(own_broker.address, tmp_path, **QUICK) as deployment:
        await deployment.partitioning()
        async with deployment.cluster.producer() as producer:
            for number in range(800):
                fix = location(f"d{number % 20}", note=random.randbytes(500).hex())
                await producer.send_and_wait(deployment.topics.locations, json.dumps(fix).encode(), b"default")
        await deployment.send(order("o1"))
        await set_quota(deployment.cluster, 50_000)

        instance = deployment.start()

        await eventually(lambda: instance.metric("assignments_total") == 1)
        assert instance.logged("broker_throttles")
        assert not instance.logged("partition_failed") + instance.logged("partition_stuck")
