"""Runs one partition for as long as it is assigned to this instance, and restores it after each failure."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from functools import partial

import structlog

from dispatcher.errors import DispatcherError
from dispatcher.stream.context import Context
from dispatcher.stream.event_clock import EventClockLoop
from dispatcher.stream.faults import summary, traced
from dispatcher.stream.kafka.client import BROKER_FAILURES, is_timeout_refused, raise_if_forbidden
from dispatcher.stream.kafka.topics import verify_topics
from dispatcher.stream.partition import Partition, work_s
from dispatcher.stream.standing import Place, Standing
from dispatcher.stream.state import restore
from dispatcher.stream.state.checkpoint import BufferedEvent
from dispatcher.stream.task import POLL_S, StreamTask
from dispatcher.stream.wall_clock import WallClockLoop

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 2.0

log = structlog.get_logger()


class Worker:
    def __init__(
        self, context: Context, number: int, standing: Standing, is_owner: Callable[[int], Awaitable[bool]]
    ) -> None:
        self.number = number
        self.standing = standing
        # None until the state is restored, and again after a failure.
        self.partition: Partition | None = None
        self._task: StreamTask | None = None
        self._context = context
        self._is_owner = is_owner
        self._is_stopping = False
        self._commits_on_stop = False
        self.running = asyncio.create_task(self._run())

    async def stop(self, grace_s: float, *, commit: bool) -> None:
        """Lets the work under way finish. To cut it short loses nothing: the next owner does it again."""
        self._is_stopping, self._commits_on_stop = True, commit
        try:
            if self.partition:
                await asyncio.wait([self.running], timeout=grace_s)
        finally:
            self.running.cancel()
        await asyncio.wait([self.running])

    def _should_continue(self) -> bool:
        if not (task := self._task):
            self.standing.note_alive()
        elif task.is_waiting_for_schemas:
            self.standing.note_wait(self._context.feeds.registry_problem or "the schema registry has not answered yet")
        else:
            self.standing.note_turn(_place_of(task.partition), max(map(task.heard_at, task.partition.sources)))
        return not self._is_stopping

    async def _run(self) -> None:
        pause_s = _FIRST_PAUSE_S
        while self._should_continue():
            began_at = time.monotonic()
            try:
                # Starting a producer fences the last one. A zombie that did so unasked would fence the real owner.
                if await self._is_owner(self.number):
                    await self._serve()
                    continue
            except BROKER_FAILURES as error:
                if not (is_timeout_refused(error) and self._context.pace(self.number).note_refused_timeout()):
                    raise_if_forbidden(error)
                # To be fenced by the next owner is a normal end.
                if self._is_stopping and not self._commits_on_stop:
                    return
                await self._report(error)
            except DispatcherError:
                raise
            except Exception as error:
                # It would end the partition's next owner too, and with it all of that one's partitions.
                settings = self._context.cluster.settings
                if self.standing.note_failure(cause := summary(error, settings)):
                    log.error("partition_failed", partition=self.number, error=cause, **traced(error, settings))
                self.standing.failures.note(is_unexplained=True)
            has_run = time.monotonic() - began_at > _LONGEST_PAUSE_S
            pause_s = _FIRST_PAUSE_S if has_run else min(2 * pause_s, _LONGEST_PAUSE_S)
            await asyncio.sleep(pause_s)

    async def _report(self, error: BaseException) -> None:
        cluster, topics = self._context.cluster, self._context.partitioning.counts
        cause = cluster.explain(error)
        if self.standing.note_failure(cause):
            log.warning("partition_failed", partition=self.number, error=cause)
        # Not sooner, as asking would delay the recovery from an ordinary failure.
        if self.standing.is_stuck:
            self.standing.failures.note(is_unexplained=await cluster.is_whole(topics))

    async def _serve(self) -> None:
        """Fences, restores and dispatches. However it ends, the state in memory goes with it."""
        context, cluster = self._context, self._context.cluster
        await verify_topics(cluster, context.partitioning)
        timeout_s = context.pace(self.number).timeout_s
        async with (
            cluster.producer(context.partitioning.transactional_id(self.number), timeout_s) as producer,
            cluster.consumer(auto_offset_reset="none", fetch_max_wait_ms=round(POLL_S * 1000)) as consumer,
        ):
            partition, buffered = await self._restore()
            restored = _place_of(partition)
            task = StreamTask(context, partition, consumer, producer, timeout_s, self._should_continue)
            await task.seek_to_checkpoint()
            await task.mend_routes()
            # This claims the changelog, and shows that the partition can be written before it counts as served.
            await task.commit()
            clock = (
                WallClockLoop(task, buffered) if cluster.settings.clock == "wall" else EventClockLoop(task, buffered)
            )
            try:
                self.partition, self._task = partition, task
                self.standing.note_restored(restored)
                context.reporter.set_census(self.number, partition.dispatcher.census_by_zone())
                context.reporter.set_failed_zones(self.number, partition.dispatcher.failed_zones)
                await clock.run()
                if self._commits_on_stop or not self._is_stopping:
                    await clock.commit()
            finally:
                self.partition = self._task = None
                self.standing.note_run_ended(_place_of(partition))
                context.reporter.set_census(self.number, None)

    async def _restore(self) -> tuple[Partition, list[BufferedEvent]]:
        context, began_at = self._context, time.monotonic()
        source = context.partitioning.every_partition(context.partitioning.topics.state)[self.number]
        saved = await restore.read_state(context.cluster, source, self._should_continue)
        partition = await context.time_slicer.run(
            partial(Partition, context, self.number, saved), work_s(len(saved.zone_records))
        )
        seconds = time.monotonic() - began_at
        context.reporter.metrics.observe_restore(seconds, saved.records_read)
        log.info("partition_restored", partition=self.number, records=saved.records_read, seconds=round(seconds, 3))
        return partition, saved.buffered


def _place_of(partition: Partition) -> Place:
    return Place(partition.checkpoint.closed, sum(partition.checkpoint.positions.values()))
