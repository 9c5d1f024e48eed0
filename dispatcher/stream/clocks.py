"""The two loops that read a task's inputs and close its windows: by the wall clock, and by the events' own time."""

import asyncio
import time
from functools import partial

import numpy as np
import structlog
from aiokafka import ConsumerRecord
from numpy.typing import NDArray

from dispatcher.clock.watermark import EventClock, Watermark
from dispatcher.clock.windows import empty_windows, last_window_end, window_end_of
from dispatcher.errors import BadRecord, Cause, UsageError
from dispatcher.events.batch import Batch
from dispatcher.events.control import LogHeader
from dispatcher.events.encoding import encode
from dispatcher.stream.kafka.queries import offset_ranges
from dispatcher.stream.partition import SOON_S
from dispatcher.stream.state.buffer import EventBuffer, batch_of
from dispatcher.stream.state.checkpoint import BufferedEvent
from dispatcher.stream.task import POLL_S, StreamTask

# A task that has not been at its inputs' ends for this long was frozen, cut off or overloaded, and has a backlog.
_BEHIND_AFTER_S = 5.0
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
        self._partition.apply(batch_of(buffered, self._partition.inputs))
        self._partition.outbox.extend(self._partition.changelog, ((event.key, None) for event in buffered))
        self._partition.checkpoint.feeds = []

    async def run(self) -> None:
        window_s, closed = self._settings.window_s, self._partition.checkpoint.closed
        due = window_end_of(time.time() if closed is None else closed, window_s)
        if due > time.time() + 2 * window_s:
            log.warning("clock_behind_state", partition=self._partition.number, next_close=due)
        await self._read_backlog()
        restored_at = time.time()
        self._partition.commit_within(SOON_S)
        while self._task.should_continue():
            if time.time() < due:
                await self._read(due - time.time())
            elif self._is_behind():
                await self._read_backlog()
            else:
                # However many windows were missed, there is one close, on the latest positions.
                self._closed_at = time.time()
                window_end = max(due, last_window_end(self._closed_at, window_s))
                close = partial(self._partition.close, window_end, max(window_end, restored_at))
                await self._task.context.time_slicer.run(close)
                await self.commit()
                due = window_end + window_s

    async def commit(self) -> None:
        await self._task.commit()

    def _is_behind(self) -> bool:
        """Also when closes follow each other so fast that they leave no time to read."""
        return self._caught_up_at < max(self._closed_at, time.time() - _BEHIND_AFTER_S)

    async def _read_backlog(self) -> None:
        task, inputs = self._task, self._partition.inputs
        ranges = await offset_ranges(task.context.cluster, inputs, committed_only=True)
        for source in inputs:
            while await task.consumer.position(source) < ranges[source].stop and task.should_continue():
                await self._read(POLL_S)
        self._caught_up_at = time.time()

    async def _read(self, wait_s: float) -> None:
        for records in (await self._task.fetch(self._partition.inputs, wait_s)).values():
            now = time.time()
            arrivals = _arrivals(records, now)
            for piece in self._partition.decode(records, now):
                if isinstance(piece, Batch):
                    self._partition.apply(piece.arrived(arrivals[piece.indexes]))
        self._partition.advance_offsets(await self._task.positions())
        if all(map(self._task.is_at_end, self._partition.inputs)):
            self._caught_up_at = max(self._caught_up_at, min(map(self._task.heard_at, self._partition.inputs)))
        if self._task.is_commit_due:
            await self.commit()


def _arrivals(records: list[ConsumerRecord], now: float) -> NDArray[np.float64]:
    """Each record's timestamp in seconds, and `now`, to the millisecond, where it has none or a later one."""
    stamps_ms, now_ms = np.array([record.timestamp or 0 for record in records], np.int64), int(now * 1000)
    return np.where((stamps_ms > 0) & (stamps_ms < now_ms), stamps_ms, now_ms) / 1000


class EventClockLoop:
    """A window closes once both inputs have passed it, just as in `replay`."""

    def __init__(self, task: StreamTask, buffered: list[BufferedEvent]) -> None:
        self._task = task
        self._partition = partition = task.partition
        self._clock = EventClock(partition.config.dispatch, 2, partition.refuse, partition.checkpoint.closed)
        self._buffer = EventBuffer(self._clock, partition.checkpoint, partition.inputs, buffered)
        self._queues: list[list[ConsumerRecord]] = [[], []]
        self._last_record_at = [time.time(), time.time()]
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
        await self._fill_queues()
        if any(self._queues) and self._clock.slowest() is None:
            self._wake_inputs()
        for index in self._readable():
            if (queue := self._queues[index]) and not self._has_new_settings:
                self._queues[index] = self._read(queue, self._clock.watermarks[index])
        await self._note_positions()

    def _readable(self) -> list[int]:
        """The inputs with records at hand that are not ahead of the slowest. The other waits in its topic."""
        feeds, slowest = self._clock.watermarks, self._clock.slowest()
        return [
            index
            for index, feed in enumerate(feeds)
            if self._queues[index] and (slowest is None or feed.is_idle or feed.passed <= feeds[slowest].passed)
        ]

    def _wake_inputs(self) -> None:
        """After a silence on both, the input that comes first must not run ahead of one that is about to follow."""
        self._last_record_at = [time.time(), time.time()]
        for feed in self._clock.watermarks:
            feed.is_idle = False

    def _must_wait_for_input(self) -> bool:
        slowest = self._clock.slowest()
        return slowest is None or self._task.is_at_end(self._partition.inputs[slowest])

    async def _fill_queues(self) -> None:
        inputs = self._partition.inputs
        empty = [source for source, queue in zip(inputs, self._queues, strict=True) if not queue]
        if not empty:
            await asyncio.sleep(0)
            return
        fetched = await (self._task.fetch(empty, 0) if self._readable() else self._task.fetch(empty))
        for source, records in fetched.items():
            self._queues[inputs.index(source)] = records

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
        fetched_to, offsets = await self._task.positions(), []
        for index, source in enumerate(self._partition.inputs):
            queue, feed = self._queues[index], self._clock.watermarks[index]
            offsets.append(queue[0].offset if queue else fetched_to[index])
            has_moved = offsets[index] != (self._partition.checkpoint.offsets or offsets)[index]
            if has_moved or offsets[index] != self._task.consumer.highwater(source):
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
