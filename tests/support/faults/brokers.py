"""Finding the broker that has a role, and waiting for a cluster to be whole."""

from functools import partial

from aiokafka.client import CoordinationType

from dispatcher.stream.kafka.topics import group_of
from tests.support.deployment import eventually

ROLES = ("leader", "group coordinator", "transaction coordinator")


async def node_in_role(deployment, role, partition=0):
    cluster, name = deployment.cluster, (await deployment.partitioning()).transactional_id(partition)
    async with cluster.admin() as admin:
        if role == "group coordinator":
            return await cluster.ask(partial(admin.find_coordinator, group_of(deployment.service)))
        if role == "transaction coordinator":
            return await cluster.ask(partial(admin.find_coordinator, name, CoordinationType.TRANSACTION))
        [topic] = await cluster.ask(partial(admin.describe_topics, [deployment.topics.state]))
        return next(each["leader"] for each in topic["partitions"] if each["partition"] == partition)


async def all_in_sync(deployment):
    """Only then may the next broker fail."""
    async with deployment.cluster.admin() as admin:

        async def is_whole():
            topics = await deployment.cluster.ask(admin.describe_topics)
            return all(len(each["isr"]) == len(each["replicas"]) for topic in topics for each in topic["partitions"])

        # A broker that has just woken answers with what it knew before.
        async def all_agree():
            return all([await is_whole() for _ in range(5)])

        await eventually(all_agree)
