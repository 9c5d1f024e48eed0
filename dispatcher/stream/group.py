"""This instance in the consumer group: a worker for each partition that it is assigned, and a watch on the broker.

The group only shares out partition numbers. Each worker reads its partitions with a consumer of its own.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager, suppress

import structlog
from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.coordinator.assignors.range import RangePartitionAssignor
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment
from aiokafka.errors import KafkaError

from dispatcher.errors import UsageError
from dispatcher.stream.agreement import Agreement
from dispatcher.stream.concurrency import run_until_first_ends
from dispatcher.stream.context import Context
from dispatcher.stream.health import Health
from dispatcher.stream.kafka import patches
from dispatcher.stream.kafka.client import BROKER_FAILURES, Cluster, raise_if_forbidden
from dispatcher.stream.kafka.queries import group_members, group_offsets
from dispatcher.stream.kafka.topics import Partitioning, group_of, partition_counts
from dispatcher.stream.ownership import member_conflict
from dispatcher.stream.worker import Worker

_WATCH_EVERY_S = 1.0
# A coordinator that moves is back well within this, and so is a member in a rebalance.
_OUTAGE_AFTER_S = 10.0
# The rest of shutdown_timeout_s is for closing the clients.
_SHARE_FOR_LAST_COMMIT = 0.4
# An instance learns of a rebalance from its next heartbeat.
_LONGEST_HEARTBEAT_S = 1.0
_METADATA_AGE_MS = 10_000

log = structlog.get_logger()


async def run_group_member(context: Context, health: Health, agreement: Agreement) -> None:
    """Runs until it is cancelled, the group fails or a topic's partition count changes."""
    cluster, partitioning = context.cluster, context.partitioning
    inputs = partitioning.every_partition(*partitioning.topics.inputs_and_commands)
    async with (
        cluster.consumer(isolation_level="read_uncommitted") as probe,
        join_group(cluster, context.partitioning) as membership,
    ):
        workers = _Workers(context, health, membership)
        try:
            await run_until_first_ends(
                membership.keep_polling(),
                workers.follow_group(),
                workers.watch_group(agreement),
                workers.keep_reporting(),
                workers.watch_lag(probe),
                context.forwarders.watch(cluster, inputs, probe, membership.admin),
                _until_partitions_change(context, membership.admin),
            )
        finally:
            await workers.stop_all()


async def _until_partitions_change(context: Context, admin: AIOKafkaAdminClient) -> None:
    topics, known = context.partitioning
    watched = [name for name in (*topics.inputs_and_commands, *topics.aligned, topics.routes) if name in known]
    while True:
        await asyncio.sleep(_METADATA_AGE_MS / 1000)
        with suppress(*BROKER_FAILURES):
            async with context.cluster.deadline():
                counts = await partition_counts(admin, topics)
            if changed := {name: counts[name] for name in watched if name in counts and counts[name] != known[name]}:
                log.info("partitions_changed", topics=changed)
                return


class _Workers:
    def __init__(self, context: Context, health: Health, membership: "Membership") -> None:
        self._context, self._health, self._membership = context, health, membership
        self._metrics = context.reporter.metrics
        self._workers: dict[int, Worker] = {}
        self._has_joined = False

    async def follow_group(self) -> None:
        """A partition that stays with us through a rebalance keeps its worker and its state."""
        membership = self._membership
        while True:
            await run_until_first_ends(membership.rebalanced.wait(), self._raise_worker_error())
            membership.rebalanced.clear()
            numbers = {number for number in membership.numbers if number < self._context.partitioning.partitions}
            if not self._has_joined and (conflict := await member_conflict(self._context.cluster, membership.admin)):
                # Two deployments that start together have both found the group empty.
                raise UsageError(conflict)
            self._metrics.count_rebalance()
            log.info("partitions_assigned", partitions=sorted(numbers))
            await self._stop(self._workers.keys() - numbers, commit=False)
            for number in numbers - self._workers.keys():
                self._workers[number] = Worker(
                    self._context, number, self._health.standing_of(number), membership.is_owner
                )
            self._metrics.set_owned_partitions(len(self._workers))
            self._health.report_joined({number: worker.standing for number, worker in self._workers.items()})
            self._has_joined = True

    async def stop_all(self) -> None:
        await self._stop(set(self._workers), commit=True)

    async def _stop(self, numbers: set[int], *, commit: bool) -> None:
        grace_s = self._context.cluster.settings.shutdown_timeout_s * _SHARE_FOR_LAST_COMMIT
        await asyncio.gather(*(self._workers[number].stop(grace_s, commit=commit) for number in numbers))
        for number in numbers:
            del self._workers[number]
            self._context.pace(number).read_until.clear()
            self._context.reporter.set_failed_zones(number, [])
        self._metrics.set_owned_partitions(len(self._workers))

    async def watch_group(self, agreement: Agreement) -> None:
        cluster, in_group_at = self._context.cluster, time.monotonic()
        while True:
            await asyncio.sleep(_WATCH_EVERY_S)
            try:
                async with asyncio.timeout(_OUTAGE_AFTER_S):
                    members = await group_members(cluster, self._membership.admin)
            except BROKER_FAILURES as error:
                raise_if_forbidden(error)
                self._health.report_broker_down(cluster.settings.bootstrap_servers, cluster.explain(error))
                in_group_at = time.monotonic()
                continue
            agreement.compare(members)
            if members.get(cluster.client_id):
                in_group_at = time.monotonic()
            outside_s = time.monotonic() - in_group_at
            is_joining = outside_s > _OUTAGE_AFTER_S or not self._has_joined
            self._health.report_broker_up("joining the group" if is_joining else None)
            if outside_s > cluster.settings.session_timeout_s + cluster.settings.broker_timeout_s:
                raise KafkaError("the group consumer does not rejoin")

    async def keep_reporting(self) -> None:
        """It asks no broker, so that none can hold it up."""
        while True:
            await asyncio.sleep(_WATCH_EVERY_S)
            self._context.reporter.flush_lines()
            self._context.reporter.set_input_delays([self._context.pace(number).read_until for number in self._workers])

    async def watch_lag(self, probe: AIOKafkaConsumer) -> None:
        lags: dict[TopicPartition, int] = {}
        while True:
            await asyncio.sleep(_WATCH_EVERY_S)
            # The other watches tell of brokers that fail. A lag that cannot be measured keeps its last value.
            with suppress(*BROKER_FAILURES):
                lags |= await self._measure_lags(probe)
            sources = self._sources()
            for topic in self._context.partitioning.read_topics:
                self._metrics.set_lag(topic, sum(lags.get(source, 0) for source in sources if source.topic == topic))

    def _sources(self) -> list[TopicPartition]:
        return [source for number in self._workers for source in self._context.partitioning.sources(number)]

    async def _measure_lags(self, probe: AIOKafkaConsumer) -> dict[TopicPartition, int]:
        """A partition that is not being served counts from the group's offsets."""
        sources = self._sources()
        read: dict[TopicPartition, int] = {}
        for partition in [worker.partition for worker in self._workers.values() if worker.partition]:
            read |= partition.offsets
        if len(read) < len(sources):
            read = await group_offsets(self._context.cluster, self._membership.admin) | read
        # One partition with no leader would keep the answer for all the others back.
        led = [source for source in sources if patches.may_have_leader(probe, source)]
        if len(led) < len(sources):
            await patches.refresh_metadata(probe)
        async with asyncio.timeout(_OUTAGE_AFTER_S):
            read |= await probe.beginning_offsets([source for source in led if source not in read])
            return {source: max(0, end - read[source]) for source, end in (await probe.end_offsets(led)).items()}

    async def _raise_worker_error(self) -> None:
        """A worker mends broker failures itself. What it lets through ends the service."""
        never: asyncio.Future[None] = asyncio.Future()
        tasks = [never, *(worker.running for worker in self._workers.values())]
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()


class Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, cluster: Cluster, consumer: AIOKafkaConsumer, admin: AIOKafkaAdminClient) -> None:
        self.numbers: set[int] = set()
        self.rebalanced = asyncio.Event()
        self._cluster, self._consumer, self.admin = cluster, consumer, admin

    def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        """Every rebalance revokes everything. Work goes on through it, since fencing keeps a handover safe."""

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        """It only takes note: heartbeats stop while this runs, and an error in it would just be logged."""
        self.numbers = {partition.partition for partition in assigned}
        self.rebalanced.set()
        self._consumer.pause(*assigned)

    async def keep_polling(self) -> None:
        """Polls, or the consumer would leave the group, and raises the group's errors."""
        while True:
            await self._consumer.getmany(timeout_ms=1000)

    async def confirmed_numbers(self) -> set[int] | None:
        """What the coordinator says that this instance owns. None if it is no member of a settled group."""
        members = await group_members(self._cluster, self.admin)
        if not (raw := members.get(self._cluster.client_id)):
            return None
        return {partition.partition for partition in ConsumerProtocolMemberAssignment.decode(raw).partitions()}

    async def is_owner(self, number: int) -> bool:
        return number in (await self.confirmed_numbers() or ())


@asynccontextmanager
async def join_group(cluster: Cluster, partitioning: Partitioning) -> AsyncIterator[Membership]:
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
        # The release that wrote state version 1 subscribes to the inputs, and may be in the group during an upgrade.
        topics = partitioning.topics
        consumer.subscribe(topics.inputs if partitioning.are_inputs_aligned else [topics.state], listener=membership)
        yield membership
