"""The two loops that read a task's inputs and close its windows: by the wall clock, and by the events' own time."""

import asyncio
import time
from functools import partial

import numpy as np
import structlog
from aiokafka import ConsumerRecord, TopicPartition
from numpy.typing import NDArray

from dispatcher.clock.watermark import EventClock, Watermark
from dispatcher.clock.windows import empty_windows, last_window_end, window_end_of
from dispatcher.errors import BadRecord, Cause, UsageError
from dispatcher.events.batch import Batch
from dispatcher.events.control import LogHeader
from dispatcher.events.encoding import encode
from dispatcher.events.inputs import DriverEvent
from dispatcher.stream.history import wait_for_forwarders
from dispatcher.stream.kafka.queries import offset_ranges
from dispatcher.stream.partition import SOON_S
from dispatcher.stream.state.buffer import EventBuffer, batch_of
from dispatcher.stream.state.checkpoint import BufferedEvent, source_key
from dispatcher.stream.task import POLL_S, StreamTask

# A task that has not been at its inputs' ends for this long was frozen, cut off or overloaded, and has a backlog.
_BEHIND_AFTER_S = 5.0
# After a pause this long, closing on part of the backlog could take drivers for silent.
_LONG_PAUSE_S = 60.0
# A partition expects forwarded events for this long after the last.
_EXPECTS_FORWARDED_S = 3600.0
# One fetch may hold a whole day. The loop gets back to its commits and its sign of life after this long.
_LONGEST_CLOSING_S = 1.0
# A played header is kept in the checkpoint, which must fit in a message.
_MOST_HEADER_BYTES = 256 << 10

log = structlog.get_logger()


class WallClockLoop:
    """A window closes when its time has come, on every event read by then."""

    def __init__(self, task: StreamTask, buffered: list[BufferedEvent]) -> None:
        """`buffered` is what an earlier run on the event clock left."""
        self._task, self._partition = task, task.partition
        self._settings = task.partition.config.dispatch
        self._caught_up_at = self._closed_at = 0.0
        self._has_waited = False
        self._partition.apply(batch_of(buffered, _clock_inputs(task)))
        self._partition.outbox.extend(self._partition.changelog, ((event.key, None) for event in buffered))
        self._partition.checkpoint.feeds = []

    async def run(self) -> None:
        window_s, closed = self._settings.window_s, self._partition.checkpoint.closed
        due = window_end_of(time.time() if closed is None else closed, window_s)
        if due > time.time() + 2 * window_s:
            log.warning("clock_behind_state", partition=self._partition.number, next_close=due)
        await self._read_backlog()
        if self._partition.checkpoint.has_history or (time.time() - due > _LONG_PAUSE_S and self._is_forwarded_to(due)):
            await self._read_forwarded_backlog()
        restored_at = time.time()
        self._partition.commit_within(SOON_S)
        while self._task.should_continue():
            if (wait_s := due + self._grace_s() - time.time()) > 0:
                await self._read(wait_s)
            elif self._is_behind():
                await self._read_backlog()
            elif self._partition.checkpoint.has_history and not self._has_waited:
                # A partition that was stuck at the first start has begun to forward its history.
                await self._read_forwarded_backlog()
            else:
                # However many windows were missed, there is one close, on the latest positions.
                self._closed_at = time.time()
                window_end = max(due, last_window_end(self._closed_at, window_s))
                close = partial(self._partition.close, window_end, max(window_end, restored_at))
                await self._task.context.time_slicer.run(close)
                await self.commit()
                due, self._has_waited = window_end + window_s, False

    async def commit(self) -> None:
        await self._task.commit()

    def _is_behind(self) -> bool:
        """Also when closes follow each other so fast that they leave no time to read."""
        return self._caught_up_at < max(self._closed_at, time.time() - _BEHIND_AFTER_S)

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
        await self._read_backlog()
        self._has_waited = True

    async def _read_backlog(self) -> None:
        task, sources = self._task, self._partition.sources
        ranges = await offset_ranges(task.context.cluster, sources, committed_only=True)
        for source in sources:
            while await task.consumer.position(source) < ranges[source].stop and task.should_continue():
                await self._read(POLL_S)
        self._caught_up_at = time.time()

    async def _read(self, wait_s: float) -> None:
        for records in (await self._task.fetch(self._partition.sources, wait_s)).values():
            now = time.time()
            arrivals = _arrivals(records, now)
            for piece in self._partition.decode(records, now):
                if isinstance(piece, Batch):
                    self._partition.apply(piece.arrived(arrivals[piece.indexes]))
        self._partition.advance_offsets(await self._task.positions())
        if all(map(self._task.is_at_end, self._partition.sources)):
            self._caught_up_at = max(self._caught_up_at, min(map(self._task.heard_at, self._partition.sources)))
        if self._task.is_commit_due:
            await self.commit()


def _arrivals(records: list[ConsumerRecord], now: float) -> NDArray[np.float64]:
    """Each record's timestamp in seconds, and `now`, to the millisecond, where it has none or a later one."""
    stamps_ms, now_ms = np.array([record.timestamp or 0 for record in records], np.int64), int(now * 1000)
    return np.where((stamps_ms > 0) & (stamps_ms < now_ms), stamps_ms, now_ms) / 1000


def _clock_inputs(task: StreamTask) -> list[TopicPartition]:
    """What has a watermark on the event clock: each input partition of the task.

    The first two also take the forwarded events, of orders and of drivers. They are there even where a topic has too
    few partitions.
    """
    partition, topics = task.partition, task.context.partitioning.topics
    first = [TopicPartition(topic, partition.number) for topic in (topics.orders, topics.locations)]
    return first + [source for source in partition.sources if source not in (*first, partition.forwarded)]


class EventClockLoop:
    """A window closes once all inputs have passed it, just as in `replay`."""

    def __init__(self, task: StreamTask, buffered: list[BufferedEvent]) -> None:
        self._task = task
        self._partition = partition = task.partition
        self._inputs = inputs = _clock_inputs(task)
        self._clock = EventClock(partition.config.dispatch, len(inputs), partition.refuse, partition.checkpoint.closed)
        self._buffer = EventBuffer(self._clock, partition.checkpoint, inputs, buffered)
        self._queues: list[list[ConsumerRecord]] = [[] for _ in inputs]
        self._last_record_at = [time.time()] * len(inputs)
        self._has_closed = False
        self._has_new_settings = False

    async def run(self) -> None:
        """Also returns when a played log has brought new settings: they take effect with the next restore."""
        while self._task.should_continue():
            if not self._clock.closable():
                if self._has_new_settings:
                    return
                await self._read_on()
            if self._clock.closable():
                await self._task.context.time_slicer.run(partial(self._close, time.time()))
                self._has_closed = True
                self._partition.commit_within(self._partition.config.service.commit_interval_s)
            # While there is more to read, many windows share a transaction.
            if self._task.is_commit_due or (self._has_closed and self._must_wait_for_input()):
                await self.commit()

    async def commit(self) -> None:
        self._partition.outbox.extend(self._partition.changelog, self._buffer.drain_changes())
        await self._task.commit()
        self._has_closed = False

    async def _read_on(self) -> None:
        forwarded = await self._fill_queues()
        if (forwarded or any(self._queues)) and self._clock.slowest() is None:
            self._wake_inputs()
        if forwarded:
            self._read_forwarded(forwarded)
        for index in self._readable():
            if (queue := self._queues[index]) and not self._has_new_settings:
                self._queues[index] = self._read(queue, self._clock.watermarks[index])
        await self._note_positions()

    def _readable(self) -> list[int]:
        """The inputs with records at hand that are not ahead of the slowest. The others wait in their topics."""
        feeds, slowest = self._clock.watermarks, self._clock.slowest()
        return [
            index
            for index, feed in enumerate(feeds)
            if self._queues[index] and (slowest is None or feed.is_idle or feed.passed <= feeds[slowest].passed)
        ]

    def _wake_inputs(self) -> None:
        """After a silence on all, the input that comes first must not run ahead of one that is about to follow."""
        self._last_record_at = [time.time()] * len(self._inputs)
        for feed in self._clock.watermarks:
            feed.is_idle = False

    def _must_wait_for_input(self) -> bool:
        slowest = self._clock.slowest()
        return slowest is None or self._task.is_at_end(self._source_behind(self._inputs[slowest]))

    def _source_behind(self, clock_input: TopicPartition) -> TopicPartition:
        return clock_input if clock_input in self._partition.sources else self._partition.forwarded

    async def _fill_queues(self) -> list[ConsumerRecord]:
        """Returns the forwarded records. They cannot wait in their topic, since they are of both kinds."""
        filled = {source for source, queue in zip(self._inputs, self._queues, strict=True) if queue}
        if not (empty := [source for source in self._partition.sources if source not in filled]):
            await asyncio.sleep(0)
            return []
        fetched = await (self._task.fetch(empty, 0) if self._readable() else self._task.fetch(empty))
        forwarded = fetched.pop(self._partition.forwarded, [])
        for source, records in fetched.items():
            self._queues[self._inputs.index(source)] = records
        return forwarded

    def _read_forwarded(self, records: list[ConsumerRecord]) -> None:
        batch = Batch.joined([piece for piece in self._partition.decode(records) if isinstance(piece, Batch)])
        is_of_driver = np.array([isinstance(event, DriverEvent) for event in batch.events()], bool)
        for index, part in enumerate((batch[~is_of_driver], batch[is_of_driver])):
            if len(part):
                self._clock.watermarks[index].push(part)
                self._last_record_at[index] = time.time()

    def _read(self, queue: list[ConsumerRecord], feed: Watermark) -> list[ConsumerRecord]:
        """Stops at a header that brings new settings, and returns the records behind it."""
        for piece in self._partition.decode(queue):
            if isinstance(piece, Batch):
                feed.push(piece)
                continue
            content, record = piece
            if not isinstance(content, LogHeader):
                feed.mark(content)
                continue
            self._adopt(content, record)
            if self._has_new_settings:
                return [later for later in queue if later.offset > record.offset]
        return []

    def _adopt(self, header: LogHeader, record: ConsumerRecord) -> None:
        if len(encode(header)) > _MOST_HEADER_BYTES:
            self._partition.refuse(BadRecord(Cause.TOO_LARGE, f"a header has over {_MOST_HEADER_BYTES} bytes"), record)
            return
        try:
            config = self._task.context.config_for(header)
        except UsageError as error:
            self._partition.refuse(BadRecord(Cause.INVALID_FIELD, str(error)), record)
            return
        self._partition.checkpoint.played_header = header
        self._has_new_settings = config != self._partition.config

    async def _note_positions(self) -> None:
        """Moves the checkpoint, and lets an input fall idle once the broker has long had nothing more of it."""
        offsets, before = await self._task.positions(), self._partition.offsets
        for index, (queue, feed) in enumerate(zip(self._queues, self._clock.watermarks, strict=True)):
            source = self._source_behind(self._inputs[index])
            if queue:
                offsets[source] = queue[0].offset
            has_moved = offsets[source] != before[source] or offsets[source] != self._task.consumer.highwater(source)
            if has_moved and source != self._partition.forwarded:
                self._last_record_at[index] = time.time()
            quiet_s = self._task.heard_at(source) - self._last_record_at[index]
            if quiet_s >= self._partition.config.service.idle_timeout_s and not feed.is_marked:
                feed.fall_idle()
        self._partition.advance_offsets(offsets)

    def _close(self, began_at: float) -> None:
        partition = self._partition
        window_s, dispatcher = partition.config.dispatch.window_s, partition.dispatcher
        for step in self._clock.steps():
            after = partition.checkpoint.closed
            for window_end in empty_windows(after, step.window_end, window_s, lambda: dispatcher.is_settled):
                partition.close(window_end, began_at)
            partition.apply(step.batch)
            partition.close(step.window_end, began_at, final=step.final)
            if time.time() - began_at > _LONGEST_CLOSING_S:
                return
