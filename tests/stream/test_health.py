"""What the health paths, the metric and the log say of a partition that is not served."""

import json

from msgspec.structs import replace

from dispatcher.stream.kafka.client import Cluster
from tests.support.deployment import eventually, location, order, zone_on
from tests.support.registry import StandInRegistry


async def assert_recovers(instance):
    await instance.ready()
    await eventually(lambda: instance.logged("partition_resumed"))
    assert (instance.get("/healthz")[0], instance.metric("stuck_partitions")) == (200, 0)


async def test_a_partition_that_waits_for_the_registry_is_stuck_and_the_other_goes_on(deployment):
    waiting, other = zone_on(0, 2), zone_on(1, 2)
    with StandInRegistry() as registry:
        schema_id = registry.register("orders", {"schemaType": "JSON", "schema": "{}"})["id"]
        registry.failure = 503
        instance = await deployment.start(schema_registry_url=registry.url, stuck_after_s=3).ready()
        await deployment.send(location("d1", waiting))
        framed = b"\0" + schema_id.to_bytes(4) + json.dumps(order("framed", waiting)).encode()
        await deployment.send_raw(deployment.topics.orders, framed)

        await eventually(lambda: instance.logged("partition_stuck"))
        await deployment.send(location("d2", other), order("plain", other))
        assert [event["order_id"] for event in await deployment.assignments(at_least=1)] == ["plain"]
        cause = f"the schema registry {registry.url} gave HTTP 503"
        for status, text in map(instance.get, ("/healthz", "/readyz")):
            assert (status, f"partitions [0]: {cause}" in text) == (503, True)
        assert instance.metric("stuck_partitions") == 1
        registry.failure = None

        await assert_recovers(instance)
        assert sorted(event["order_id"] for event in await deployment.assignments(at_least=2)) == ["framed", "plain"]
    [line] = instance.logged("partition_stuck")
    assert (line["partition"], cause in line["cause"]) == (0, True)


async def test_restores_that_keep_failing_on_a_whole_cluster_fail_healthz_and_do_not_flood_the_log(deployment):
    await deployment.partitioning()
    async with Cluster(replace(deployment.service, broker_timeout_s=600)).producer(deployment.topics.state) as stranger:
        await stranger.begin_transaction()
        await stranger.send_and_wait(deployment.topics.state, b"{}", b"key", 1)
        instance = deployment.start(stuck_after_s=3, broker_timeout_s=2)

        await eventually(lambda: "partitions [1]: no answer in time" in instance.get("/healthz")[1])
        assert [line["partition"] for line in instance.logged("partition_failed")].count(1) == 1
        await stranger.abort_transaction()

    await assert_recovers(instance)
