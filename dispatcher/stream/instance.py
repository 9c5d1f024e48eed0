"""One stay in the consumer group: a worker for each partition that it gives us, and a watch on the broker."""

import asyncio
import time

import structlog
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

from dispatcher.stream.checkpoint import check_partition_count
from dispatcher.stream.cluster import BROKER_FAILURES, describe, raise_if_forbidden
from dispatcher.stream.context import Context
from dispatcher.stream.health import Health
from dispatcher.stream.membership import Membership, join_group
from dispatcher.stream.tasks import run_until_first_ends
from dispatcher.stream.worker import Worker

_WATCH_EVERY_S = 1.0
_ANSWER_WITHIN_S = 5.0
# The rest of shutdown_timeout_s is for closing the clients.
_SHARE_FOR_LAST_COMMIT = 0.4

log = structlog.get_logger()


async def take_part(context: Context, health: Health) -> None:
    """Runs until it is cancelled or the group fails."""
    cluster = context.cluster
    async with (
        cluster.consumer(isolation_level="read_uncommitted") as probe,
        join_group(cluster, context.layout) as membership,
    ):
        instance = _Instance(context, health, membership)
        try:
            await run_until_first_ends(membership.keep_up(), instance.follow_group(), instance.watch(probe))
        finally:
            await instance.give_up(set(health.workers), commit=True)


class _Instance:
    def __init__(self, context: Context, health: Health, membership: Membership) -> None:
        self._context, self._health, self._membership = context, health, membership
        self._metrics, self._workers = context.reporter.metrics, health.workers
        self._has_joined = False

    async def follow_group(self) -> None:
        """A partition that stays with us through a rebalance keeps its worker and its state."""
        membership = self._membership
        while True:
            await run_until_first_ends(membership.rebalanced.wait(), self._raise_worker_error())
            membership.rebalanced.clear()
            numbers, partitions = membership.numbers, self._context.layout.partitions
            check_partition_count(partitions, max(partitions, max(numbers, default=0) + 1))
            self._metrics.count_rebalance()
            log.info("partitions_assigned", partitions=sorted(numbers))
            await self.give_up(self._workers.keys() - numbers, commit=False)
            for number in numbers - self._workers.keys():
                self._workers[number] = Worker(self._context, number, membership.is_owner)
            self._metrics.set_owned_partitions(len(self._workers))
            self._has_joined, self._health.obstacle = True, None

    async def give_up(self, numbers: set[int], *, commit: bool) -> None:
        grace_s = self._context.cluster.settings.shutdown_timeout_s * _SHARE_FOR_LAST_COMMIT
        await asyncio.gather(*(self._workers[number].stop(grace_s, commit=commit) for number in numbers))
        for number in numbers:
            del self._workers[number]
        self._metrics.set_owned_partitions(len(self._workers))

    async def watch(self, probe: AIOKafkaConsumer) -> None:
        settings, in_group_at = self._context.cluster.settings, time.monotonic()
        while True:
            await asyncio.sleep(_WATCH_EVERY_S)
            self._context.reporter.flush_lines()
            try:
                async with asyncio.timeout(_ANSWER_WITHIN_S):
                    is_member = await self._membership.confirmed_numbers() is not None
                    await self._measure_lag(probe)
            except BROKER_FAILURES as error:
                raise_if_forbidden(error)
                self._health.report_broker_down(describe(error))
                in_group_at = time.monotonic()
                continue
            self._health.report_broker_up(None if is_member and self._has_joined else "joining the group")
            if is_member:
                in_group_at = time.monotonic()
            elif time.monotonic() - in_group_at > settings.session_timeout_s + settings.broker_timeout_s:
                raise KafkaError("the group consumer does not rejoin")

    async def _measure_lag(self, probe: AIOKafkaConsumer) -> None:
        partitions = [worker.partition for worker in self._workers.values() if worker.partition]
        read: dict[TopicPartition, int] = {}
        for partition in partitions:
            read.update(zip(partition.inputs, partition.checkpoint.offsets or (), strict=False))
        ends = await probe.end_offsets(list(read))
        for topic in self._context.layout.topics.inputs:
            lags = (max(0, end - read[source]) for source, end in ends.items() if source.topic == topic)
            self._metrics.set_lag(topic, sum(lags))

    async def _raise_worker_error(self) -> None:
        """A worker mends broker failures itself. What it lets through ends the service."""
        never: asyncio.Future[None] = asyncio.Future()
        tasks = [never, *(worker.task for worker in self._workers.values())]
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
