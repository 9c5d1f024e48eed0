"""The loop that reads a task's inputs and closes its windows by the wall clock."""

import time
from functools import partial

import numpy as np
import structlog
from aiokafka import ConsumerRecord, TopicPartition
from numpy.typing import NDArray

from dispatcher.clock.windows import last_window_end, window_end_of
from dispatcher.events.batch import Batch
from dispatcher.stream.event_clock import clock_inputs
from dispatcher.stream.history import wait_for_forwarders
from dispatcher.stream.kafka.queries import offset_ranges
from dispatcher.stream.partition import SOON_S
from dispatcher.stream.state.buffer import batch_of
from dispatcher.stream.state.checkpoint import BufferedEvent, source_key
from dispatcher.stream.task import LIGHT_RECORDS, POLL_S, StreamTask

# A task that has not been at its inputs' ends for this long was frozen, cut off or overloaded, and has a backlog.
_BEHIND_AFTER_S = 5.0
# After a pause this long, the newest positions may still be on their way from other partitions.
_LONG_PAUSE_S = 60.0
# A partition expects forwarded events for this long after the last.
_EXPECTS_FORWARDED_S = 3600.0
# A close waits for a backlog if reading it takes at most this share of its age, or this long in any case.
_SHARE_OF_AGE, _BRIEF_S = 0.25, 2.0
# How fast a backlog shrinks is measured over this long at the least.
_LOOK_S = 1.0

log = structlog.get_logger()


class WallClockLoop:
    """A window closes when its time has come, on every event read by then."""

    def __init__(self, task: StreamTask, buffered: list[BufferedEvent]) -> None:
        """`buffered` is what an earlier run on the event clock left."""
        self._task, self._partition = task, task.partition
        self._settings = task.partition.config.dispatch
        self._closed_at, self._close_s = time.time(), 0.0
        self._forwarded_until = min(task.backlog.read_until.values())
        # Each kind gets its own share of every turn, so that a flood of one holds up no other.
        topics, sources = task.context.partitioning.topics, task.partition.sources
        kinds = topics.order_inputs, (topics.commands,), (topics.forwarded,), topics.driver_inputs
        self._kinds = [some for kind in kinds if (some := [source for source in sources if source.topic in kind])]
        self._has_waited = False
        self._partition.apply(batch_of(buffered, clock_inputs(task)))
        self._partition.outbox.extend(self._partition.changelog, ((event.key, None) for event in buffered))
        self._partition.checkpoint.feeds = []

    async def run(self) -> None:
        window_s, closed = self._settings.window_s, self._partition.checkpoint.closed
        due = window_end_of(time.time() if closed is None else closed, window_s)
        if due > time.time() + 2 * window_s:
            log.warning("clock_behind_state", partition=self._partition.number, next_close=due)
        if self._partition.checkpoint.has_history:
            await self._read_to_end()
        if self._is_forwarded_to(time.time()):
            self._task.context.forwarders.read_until()
        if self._partition.checkpoint.has_history or (time.time() - due > _LONG_PAUSE_S and self._is_forwarded_to(due)):
            await self._read_forwarded_backlog()
        restored_at = time.time()
        self._partition.commit_within(SOON_S)
        while self._task.should_continue():
            if (wait_s := due + self._grace_s() - time.time()) > 0:
                await self._read(wait_s)
            elif self._partition.checkpoint.has_history and not self._has_waited:
                # A partition that was stuck at the first start has begun to forward its history.
                await self._read_forwarded_backlog()
            elif await self._catch_up():
                # However many windows were missed, there is one close, on the latest positions.
                window_end = max(due, last_window_end(time.time(), window_s))
                await self._close(window_end, max(window_end, restored_at))
                due, self._has_waited = window_end + window_s, False

    async def _close(self, window_end: int, began_at: float) -> None:
        partition, self._closed_at = self._partition, time.time()
        close = partial(partition.close, window_end, began_at, input_delay_s=self._input_delay_s(window_end))
        await self._task.context.time_slicer.run(close, partition.expected_close_s)
        await self.commit()
        self._close_s = time.time() - self._closed_at

    def _input_delay_s(self, window_end: int) -> int:
        read_until = min(self._forwarded_until, *self._task.backlog.read_until.values())
        return int(window_end - read_until) if window_end - read_until > _BEHIND_AFTER_S else 0

    def _note_forwarders(self) -> None:
        """What the other partitions have yet to read counts as a delay of the forwarded topic."""
        if not self._is_forwarded_to(time.time()):
            self._forwarded_until = min(self._task.backlog.read_until.values())
            return
        self._forwarded_until = max(self._forwarded_until, self._task.context.forwarders.read_until())
        by_topic, topic = self._partition.pace.read_until, self._partition.forwarded.topic
        if self._forwarded_until and topic in by_topic:
            by_topic[topic] = min(by_topic[topic], self._forwarded_until)

    async def commit(self) -> None:
        await self._task.commit()

    async def _catch_up(self) -> bool:
        """Reads the orders and commands that have come, and the positions that are worth the wait. False if stopped.

        It also reads when closes follow each other so fast that they would leave no time for it.
        """
        task, backlog, topics = self._task, self._task.backlog, self._task.context.partitioning.topics
        orders = *topics.order_inputs, topics.commands
        looked_at = began_at = time.time()
        unread, offsets, moved_at = sum(backlog.unread.values()), self._partition.offsets, began_at
        is_worth_it = True
        while task.should_continue():
            now = time.time()
            behind = [
                source
                for source, until in backlog.drained_until.items()
                if until < max(self._closed_at, (began_at if source.topic in orders else now) - _BEHIND_AFTER_S)
            ]
            if not any(is_worth_it or source.topic in orders for source in behind):
                return self._has_waited or not self._partition.checkpoint.has_history
            if now - looked_at >= max(_LOOK_S, self._close_s):
                self._raise_if_unanswered(behind, began_at)
                before, unread = unread, sum(backlog.unread.values())
                if self._partition.offsets != offsets:
                    offsets, moved_at = self._partition.offsets, now
                    patience_s = max(_BRIEF_S, _SHARE_OF_AGE * (now - min(backlog.read_until.values())))
                    # With nothing unread before, the backlog has only just come to light.
                    is_worth_it = not before or unread * (now - looked_at) <= (before - unread) * patience_s
                elif task.context.cluster.brokers.quota.throttles and all(each.topic not in orders for each in behind):
                    is_worth_it = False
                elif now - moved_at > task.context.cluster.settings.broker_timeout_s:
                    raise TimeoutError(f"{behind[0].topic}-{behind[0].partition} cannot be read")
                looked_at = now
            await self._read(POLL_S)
        return False

    def _raise_if_unanswered(self, sources: list[TopicPartition], since: float) -> None:
        """The flow of the other inputs must not pass for progress with these. One with records in hand is not asked."""
        task, cluster = self._task, self._task.context.cluster
        for source in () if cluster.brokers.quota.throttles else sources:
            waited_s = time.time() - max(since, task.heard_at(source))
            if waited_s > cluster.settings.broker_timeout_s and not task.backlog.unread[source]:
                raise TimeoutError(f"{source.topic}-{source.partition} cannot be read")

    def _is_forwarded_to(self, at: float) -> bool:
        partition = self._partition
        last = partition.checkpoint.last_read.get(source_key(partition.forwarded))
        return last is not None and last.timestamp_ms / 1000 > at - _EXPECTS_FORWARDED_S

    def _grace_s(self) -> float:
        """Inputs that are keyed by zone need none."""
        if self._partition.partitioning.are_inputs_aligned and not self._is_forwarded_to(time.time()):
            return 0.0
        return min(self._partition.config.service.forward_grace_s, self._settings.window_s / 2)

    async def _read_forwarded_backlog(self) -> None:
        task, cluster, forwarded = self._task, self._task.context.cluster, self._partition.forwarded

        async def read_on() -> bool:
            await self._read(POLL_S)
            return task.should_continue()

        # The others wait for this partition's offsets in turn.
        await self.commit()
        await wait_for_forwarders(task.context, self._partition.number, read_on)
        if forwarded in self._partition.sources:
            # A transaction's offsets may show before its records do.
            end = (await offset_ranges(cluster, [forwarded]))[forwarded].stop
            give_up_at = time.monotonic() + cluster.settings.broker_timeout_s
            while (task.consumer.last_stable_offset(forwarded) or 0) < end and time.monotonic() < give_up_at:
                if not await read_on():
                    return
        await self._read_to_end()
        self._has_waited = True

    async def _read_to_end(self) -> None:
        task, sources = self._task, self._partition.sources
        ranges = await offset_ranges(task.context.cluster, sources, committed_only=True)
        for source in sources:
            while await task.consumer.position(source) < ranges[source].stop and task.should_continue():
                await self._read(POLL_S)

    async def _read(self, wait_s: float) -> None:
        task, most = self._task, self._partition.pace.records_a_turn
        has_read = False
        for sources in self._kinds if any(task.backlog.unread.values()) else ():
            has_read |= await self._apply(await task.fetch(sources, most, 0))
        if not has_read:
            await self._apply(await task.fetch(self._partition.sources, most, wait_s))
        task.advance(await task.positions())
        self._note_forwarders()
        if task.is_commit_due:
            await self.commit()

    async def _apply(self, fetched: dict[TopicPartition, list[ConsumerRecord]]) -> bool:
        count = sum(map(len, fetched.values()))
        async with self._task.context.time_slicer.turn(is_light=count <= LIGHT_RECORDS):
            began_at = time.monotonic()
            for records in fetched.values():
                now = time.time()
                arrivals = _arrivals(records, now)
                for piece in self._partition.decode(records, now):
                    if isinstance(piece, Batch):
                        self._partition.apply(piece.arrived(arrivals[piece.indexes]))
            self._partition.pace.note_turn(count, time.monotonic() - began_at)
        return bool(count)


def _arrivals(records: list[ConsumerRecord], now: float) -> NDArray[np.float64]:
    """Each record's timestamp in seconds, and `now`, to the millisecond, where it has none or a later one."""
    stamps_ms, now_ms = np.array([record.timestamp or 0 for record in records], np.int64), int(now * 1000)
    return np.where((stamps_ms > 0) & (stamps_ms < now_ms), stamps_ms, now_ms) / 1000
