"""This instance in the consumer group. The group only shares out partition numbers: each worker reads its own."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from contextlib import asynccontextmanager, suppress
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.coordinator.assignors.range import RangePartitionAssignor
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment
from aiokafka.errors import GroupCoordinatorNotAvailableError, for_code

from dispatcher.stream.cluster import Cluster
from dispatcher.stream.topics import Layout, group_of

# An instance learns of a rebalance from its next heartbeat.
_LONGEST_HEARTBEAT_S = 1.0
_METADATA_AGE_MS = 10_000


class Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, cluster: Cluster, consumer: AIOKafkaConsumer, admin: AIOKafkaAdminClient) -> None:
        self.numbers: set[int] = set()
        self.rebalanced = asyncio.Event()
        self._cluster, self._consumer, self._admin = cluster, consumer, admin

    def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        """Every rebalance revokes everything. Work goes on through it, since fencing keeps a handover safe."""

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        """It only takes note: heartbeats stop while this runs, and an error in it would just be logged."""
        self.numbers = {partition.partition for partition in assigned}
        self.rebalanced.set()
        self._consumer.pause(*assigned)

    async def keep_up(self) -> None:
        """Polls, or the consumer would leave the group, and raises the group's errors."""
        while True:
            await self._consumer.getmany(timeout_ms=1000)

    async def confirmed_numbers(self) -> set[int] | None:
        """What the coordinator says that this instance owns. None if it is no member of a settled group."""
        members = await group_members(self._cluster, self._admin)
        if not (raw := members.get(self._cluster.client_id)):
            return None
        return {partition.partition for partition in ConsumerProtocolMemberAssignment.decode(raw).partitions()}

    async def is_owner(self, number: int) -> bool:
        return number in (await self.confirmed_numbers() or ())


async def group_members(cluster: Cluster, admin: AIOKafkaAdminClient) -> dict[str, bytes]:
    """Each member's encoded assignment, by client id. It is empty during a rebalance."""
    [answer] = await _ask_coordinator(cluster, lambda group: admin.describe_consumer_groups([group]))
    [group] = answer.to_object()["groups"]
    if group["error_code"]:
        raise for_code(group["error_code"])(group["group"])
    return {member["client_id"]: member["member_assignment"] for member in group["members"]}


async def group_offsets(cluster: Cluster, admin: AIOKafkaAdminClient) -> dict[TopicPartition, int]:
    """The offsets that the group has committed. They may lag behind a transaction that is just ending."""
    committed = await _ask_coordinator(cluster, admin.list_consumer_group_offsets)
    return {partition: entry.offset for partition, entry in committed.items()}


async def _ask_coordinator(cluster: Cluster, ask: Callable[[str], Awaitable[Any]]) -> Any:
    async with cluster.deadline():
        while True:
            # A new cluster has no coordinator until a moment after someone has asked for one.
            with suppress(GroupCoordinatorNotAvailableError):
                return await ask(group_of(cluster.settings))
            await asyncio.sleep(0.1)


@asynccontextmanager
async def join_group(cluster: Cluster, layout: Layout) -> AsyncIterator[Membership]:
    timeout_s = min(cluster.settings.session_timeout_s, cluster.settings.broker_timeout_s)
    member = cluster.consumer(
        group_id=group_of(cluster.settings),
        # The others would split partition N of the two inputs between members.
        partition_assignment_strategy=[RangePartitionAssignor],
        session_timeout_ms=round(cluster.settings.session_timeout_s * 1000),
        # A join is answered when the rebalance ends, which must be before the request's own timeout.
        rebalance_timeout_ms=round(min(timeout_s, 0.8 * cluster.settings.broker_timeout_s) * 1000),
        heartbeat_interval_ms=round(min(timeout_s / 4, _LONGEST_HEARTBEAT_S) * 1000),
        metadata_max_age_ms=_METADATA_AGE_MS,
    )
    async with cluster.admin() as admin, member as consumer:
        membership = Membership(cluster, consumer, admin)
        consumer.subscribe(layout.topics.inputs, listener=membership)
        yield membership
