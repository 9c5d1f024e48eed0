"""Three brokers."""

import asyncio

import pytest
from aiokafka.admin.config_resource import ConfigResourceType

from dispatcher.stream.kafka.topics import read_configs
from tests.support.deployment import QUICK, Deployment, eventually, location, order
from tests.support.faults.brokers import all_in_sync, node_in_role
from tests.support.faults.trial import SLOW_FAULTS, Trial
from tools.kafka.cluster import ThreeBrokers


@pytest.fixture(scope="module")
def cluster(broker_programs):
    # A default below three copies, so that only the service's own rule gives three.
    with ThreeBrokers({"default.replication.factor": 2}) as cluster:
        yield cluster


@pytest.fixture
async def deployment(cluster, tmp_path):
    async with Deployment(cluster.address, tmp_path, **QUICK) as deployment:
        yield deployment
        for instance in deployment.instances:
            print(instance.log_text[-5000:])


async def test_no_fault_loses_or_doubles_an_order_or_makes_a_route_forget_one(cluster, tmp_path):
    trial = Trial(cluster, tmp_path, seed=1)

    await trial.run([*(name for name in trial.faults if name not in SLOW_FAULTS), "a broker freezes: the leader"])

    assert trial.audit.violations == []
    assert len(trial.audit.latest) == trial.feed.orders > 50
    assert {"rejected", "driver_gone", "better_plan"} <= trial.audit.reassignments.keys()


@pytest.mark.parametrize(("safeguard", "symptom"), [("transactions", "doubled"), ("restore", "forgotten")])
async def test_the_trial_fails_without_a_safeguard(cluster, tmp_path, safeguard, symptom):
    trial = Trial(cluster, tmp_path, seed=2, without=[safeguard])

    await trial.run(["kill -9 between outputs and state"] * 3)

    assert any(violation.startswith(symptom) for violation in trial.audit.violations), trial.audit.violations


async def test_a_first_start_with_its_first_address_frozen_names_it_and_makes_durable_topics(cluster, deployment):
    frozen = cluster.brokers[1]
    frozen.freeze()
    try:
        async with deployment.cluster.admin() as admin:

            async def is_missed():
                return len((await deployment.cluster.ask(admin.describe_cluster))["brokers"]) == 2

            await eventually(is_missed)
            instance = await deployment.start().ready()
            await deployment.send(location("d1"), order("o1"))
            await deployment.assignments(at_least=1)
            topics = await admin.describe_topics(list(deployment.topics))
            configs = await read_configs(admin, ConfigResourceType.TOPIC, list(deployment.topics))
    finally:
        frozen.thaw()

    assert frozen.address in {line["broker"] for line in instance.logged("broker_silent")}
    assert {len(partition["replicas"]) for topic in topics for partition in topic["partitions"]} == {3}
    assert {config["min.insync.replicas"] for config in configs.values()} == {"2"}
    assert not instance.logged("weak_durability")
    await eventually(lambda: instance.logged("broker_silence_ended"))


async def test_the_move_of_a_coordinator_is_no_outage(cluster, deployment):
    await all_in_sync(deployment)
    instance = await deployment.start().ready()
    before = await node_in_role(deployment, "group coordinator")
    statuses = set()

    stopping = asyncio.create_task(asyncio.to_thread(cluster.brokers[before].stop))
    await eventually(lambda: statuses.add(instance.get("/readyz")) or stopping.done())
    closes = len(instance.logged("window_closed"))
    await eventually(
        lambda: statuses.add(instance.get("/readyz")) or len(instance.logged("window_closed")) > closes + 2
    )

    assert await node_in_role(deployment, "group coordinator") != before
    assert statuses == {(200, "ok\n")}
    assert not instance.logged("broker_unavailable")
    await asyncio.to_thread(cluster.brokers[before].start)
