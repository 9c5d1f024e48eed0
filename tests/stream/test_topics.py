import json
import os

import pytest
from aiokafka.admin import NewPartitions

from dispatcher.errors import DispatcherError
from dispatcher.stream.kafka.topics import partition_of
from tests.support.deployment import eventually, location, order

ZONES = [f"zone-{index}" for index in range(8)]


async def grow(deployment, partitions, topics=None):
    async with deployment.cluster.admin() as admin:
        await admin.create_partitions({name: NewPartitions(partitions) for name in topics or deployment.topics.aligned})


async def test_a_zone_lives_where_a_murmur2_producer_puts_its_key(deployment):
    deployment.settings["partitions"] = 7
    for zone in [*ZONES, "münchen", "北京"]:
        sent = await deployment.send_raw(deployment.topics.orders, b"{}", partition=None, key=zone.encode())
        assert sent.partition == partition_of(zone, 7)


@pytest.mark.parametrize(("orders", "locations", "state"), [(5, 5, 5), (4, 4, 2), (3, 5, 2)])
async def test_new_state_has_the_set_count_unless_only_the_inputs_keeps_zones_direct(
    deployment, orders, locations, state
):
    await deployment.create_topic(deployment.topics.orders, orders)
    await deployment.create_topic(deployment.topics.locations, locations)

    counts = (await deployment.partitioning()).counts
    assert {counts[name] for name in deployment.topics.written} == {state}


async def test_partitions_that_an_input_gains_are_read_from_their_start(deployment):
    await deployment.start(start_from="latest").ready()

    await grow(deployment, 5, [deployment.topics.orders])
    async with deployment.cluster.producer() as producer:
        await producer.send_and_wait(deployment.topics.orders, json.dumps(order("o1")).encode(), partition=4)
    await deployment.send(location("d1"))

    assert [event["order_id"] for event in await deployment.assignments(at_least=1)] == ["o1"]


async def test_a_topic_that_cannot_be_created_is_an_error(deployment):
    deployment.settings["replication"] = 100

    with pytest.raises(DispatcherError, match="cannot create the topic"):
        await deployment.partitioning()


async def test_unequal_partition_counts_are_refused_with_a_remedy_that_works(deployment):
    await deployment.create_topic(deployment.topics.forwarded, 2)
    await deployment.create_topic(deployment.topics.journal, 3)

    refused = deployment.start()

    assert await refused.exit_code() == 2
    assert "dispatcher repartition --partitions 3" in refused.log_text
    assert (await deployment.command("dispatcher", "repartition", "--partitions", 3)).returncode == 0
    assert (await deployment.start().ready()).partitions == [0, 1, 2]


async def test_a_changelog_that_is_not_compacted_is_refused(deployment):
    await deployment.create_topic(deployment.topics.state, 2)

    refused = deployment.start()

    assert await refused.exit_code() == 2
    assert "cleanup.policy" in refused.log_text


async def test_compaction_is_checked_before_every_restore(deployment):
    instance = await deployment.start().ready()
    await deployment.configure_topic(deployment.topics.state, {"cleanup.policy": "delete"})

    async with deployment.cluster.producer((await deployment.partitioning()).transactional_id(0)):
        assert await instance.exit_code() == 2

    assert f"{deployment.topics.state} has cleanup.policy=delete" in instance.log_text


async def test_the_start_up_log_has_the_settings_and_warns_of_a_single_copy(deployment):
    instance = await deployment.start(replication=1, stall_s=123).ready()

    assert instance.logged("settings")[0]["dispatch"]["stall_s"] == 123
    [warning] = instance.logged("weak_durability")
    assert deployment.topics.state in warning["detail"]


@pytest.mark.parametrize(
    ("config", "remedy"),
    [({"max.message.bytes": "200"}, "max.message.bytes"), ({"cleanup.policy": "compact"}, "delete")],
)
async def test_a_topic_that_refuses_a_record_for_good_ends_the_service_with_the_remedy(deployment, config, remedy):
    await deployment.send_raw(deployment.topics.orders, os.urandom(1000))
    await deployment.configure_topic(deployment.topics.dead_letters, config)

    instance = deployment.start()

    assert await instance.exit_code() == 1
    last_line = instance.log_text.splitlines()[-1]
    assert f"the topic {deployment.topics.dead_letters} refuses" in last_line
    assert remedy in last_line


async def test_a_count_changed_under_state_is_refused_until_repartition_has_moved_the_state(deployment):
    running = await deployment.start().ready()
    await deployment.send(*(event for zone in ZONES for event in (location("d1", zone), order("o1", zone))))
    await deployment.assignments(at_least=len(ZONES))
    too_early = await deployment.command("dispatcher", "repartition", "--partitions", 5)
    assert (too_early.returncode, "stop every instance" in too_early.stderr) == (2, True)

    await grow(deployment, 3)
    assert await running.exit_code() == 2
    # This backlog lies on the old partitions, and holds a duplicate for each zone.
    await deployment.send(*(order(name, zone) for zone in ZONES for name in ("o1", "o2")), partition=1)
    refused = deployment.start()
    assert await refused.exit_code() == 2
    for instance in (running, refused):
        assert "dispatcher repartition --partitions 3" in instance.log_text

    async def is_repartitioned():
        return (await deployment.command("dispatcher", "repartition", "--partitions", 5)).returncode == 0

    await eventually(is_repartitioned)
    instance = deployment.start()

    assignments = await deployment.assignments(at_least=2 * len(ZONES))
    for zone in ZONES:
        routes = [{stop["order_id"] for stop in event["route"]} for event in assignments if event["zone"] == zone]
        assert routes == [{"o1"}, {"o1", "o2"}]
    await eventually(lambda: instance.metric("active_drivers") == len(ZONES))
    counts = (await deployment.partitioning()).counts
    assert [counts[name] for name in deployment.topics.inputs] == [2, 2]
