"""The task that runs one partition for as long as the group leaves it with this instance."""

import asyncio
import time
from collections.abc import Awaitable, Callable

import structlog

from dispatcher.stream import changelog
from dispatcher.stream.checkpoint import HeldEvent
from dispatcher.stream.cluster import BROKER_FAILURES, describe, raise_if_forbidden
from dispatcher.stream.context import Context
from dispatcher.stream.event_time import EventTime
from dispatcher.stream.partition import Partition
from dispatcher.stream.tenure import POLL_S, Tenure
from dispatcher.stream.wall_time import WallTime

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 2.0

log = structlog.get_logger()


class Worker:
    def __init__(self, context: Context, number: int, is_owner: Callable[[int], Awaitable[bool]]) -> None:
        self.number = number
        self.alive_at = time.monotonic()
        # None until the state is restored, and again after a failure.
        self.partition: Partition | None = None
        self._context = context
        self._is_owner = is_owner
        self._is_stopping = False
        self._commits_on_stop = False
        self.task = asyncio.create_task(self._keep_running())

    async def stop(self, grace_s: float, *, commit: bool) -> None:
        """Lets the work under way finish. To cut it short loses nothing: the next owner does it again."""
        self._is_stopping, self._commits_on_stop = True, commit
        try:
            if self.partition:
                await asyncio.wait([self.task], timeout=grace_s)
        finally:
            self.task.cancel()
        await asyncio.wait([self.task])

    def _goes_on(self) -> bool:
        self.alive_at = time.monotonic()
        return not self._is_stopping

    async def _keep_running(self) -> None:
        pause_s = _FIRST_PAUSE_S
        while self._goes_on():
            began_at = time.monotonic()
            try:
                # Starting a producer fences the last one. A zombie that did so unasked would fence the real owner.
                if await self._is_owner(self.number):
                    await self._serve()
                    continue
            except BROKER_FAILURES as error:
                raise_if_forbidden(error)
                # To be fenced by the next owner is a normal end.
                if self._is_stopping and not self._commits_on_stop:
                    return
                log.warning("partition_failed", partition=self.number, error=describe(error))
            has_run = time.monotonic() - began_at > _LONGEST_PAUSE_S
            pause_s = _FIRST_PAUSE_S if has_run else min(2 * pause_s, _LONGEST_PAUSE_S)
            await asyncio.sleep(pause_s)

    async def _serve(self) -> None:
        """Fences, restores and dispatches. However it ends, the state in memory goes with it."""
        context, cluster = self._context, self._context.cluster
        async with (
            cluster.producer(context.layout.transactional_id(self.number)) as producer,
            cluster.reader(auto_offset_reset="none", fetch_max_wait_ms=round(POLL_S * 1000)) as consumer,
        ):
            partition, held = await self._restore()
            tenure = Tenure(context, partition, consumer, producer, self._goes_on)
            await tenure.seek_to_checkpoint()
            if partition.needs_snapshot:
                await tenure.commit()
            clock = WallTime(tenure, held) if cluster.settings.clock == "wall" else EventTime(tenure, held)
            try:
                self.partition = partition
                context.reporter.set_census(self.number, partition.dispatcher.census())
                await clock.run()
                if self._commits_on_stop or not self._is_stopping:
                    await clock.commit()
            finally:
                self.partition = None
                context.reporter.set_census(self.number, None)

    async def _restore(self) -> tuple[Partition, list[HeldEvent]]:
        context, began_at = self._context, time.monotonic()
        source = context.layout.every_partition(context.layout.topics.state)[self.number]
        saved = await changelog.read_state(context.cluster, source, self._goes_on)
        partition = await asyncio.to_thread(Partition, context, self.number, saved)
        seconds = time.monotonic() - began_at
        context.reporter.metrics.observe_restore(seconds, saved.records_read)
        log.info("partition_restored", partition=self.number, records=saved.records_read, seconds=round(seconds, 3))
        return partition, saved.held
