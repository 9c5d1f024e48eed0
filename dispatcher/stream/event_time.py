"""The event clock: a window closes once both inputs have passed it, just as in `replay`."""

import asyncio
import time
from functools import partial

from dispatcher.clock.event_clock import EventClock
from dispatcher.clock.feed import Feed
from dispatcher.clock.windows import empty_windows
from dispatcher.errors import BadRecord, Cause, UsageError
from dispatcher.events.batch import Batch
from dispatcher.events.control import LogHeader
from dispatcher.stream.checkpoint import HeldEvent
from dispatcher.stream.held import HeldEvents
from dispatcher.stream.records import Record, Records
from dispatcher.stream.tenure import Tenure

# One fetch may hold a whole day. The loop gets back to its commits and its sign of life after this long.
_LONGEST_STRETCH_S = 1.0


class EventTime:
    def __init__(self, tenure: Tenure, held: list[HeldEvent]) -> None:
        self._tenure = tenure
        self._partition = partition = tenure.partition
        self._clock = EventClock(partition.config.dispatch, 2, partition.refuse, partition.checkpoint.closed)
        self._held = HeldEvents(partition, self._clock, held)
        self._queues: list[Records | None] = [None, None]
        self._last_record_at = [time.time(), time.time()]
        self._has_closed = False
        self._has_new_settings = False

    async def run(self) -> None:
        """Also returns when a played log has brought new settings: they take effect with the next restore."""
        while self._tenure.goes_on():
            if not self._clock.closable():
                if self._has_new_settings:
                    return
                await self._read_on()
            if self._clock.closable():
                await self._tenure.context.turns.run(partial(self._close, time.time()))
                self._has_closed = True
                self._partition.commit_within(self._partition.config.service.commit_interval_s)
            # While there is more to read, many windows share a transaction.
            if self._tenure.is_commit_due or (self._has_closed and self._must_wait_for_input()):
                await self.commit()

    async def commit(self) -> None:
        self._held.save()
        await self._tenure.commit()
        self._has_closed = False

    async def _read_on(self) -> None:
        await self._fill_queues()
        if any(self._queues) and self._clock.slowest() is None:
            self._wake_inputs()
        for index in self._readable():
            if (queue := self._queues[index]) and not self._has_new_settings:
                self._queues[index] = self._read(queue, self._clock.feeds[index])
        await self._note_positions()

    def _readable(self) -> list[int]:
        """The inputs with records at hand that are not ahead of the slowest. The other waits in its topic."""
        feeds, slowest = self._clock.feeds, self._clock.slowest()
        return [
            index
            for index, feed in enumerate(feeds)
            if self._queues[index] and (slowest is None or feed.is_idle or feed.passed <= feeds[slowest].passed)
        ]

    def _wake_inputs(self) -> None:
        """After a silence on both, the input that comes first must not run ahead of one that is about to follow."""
        self._last_record_at = [time.time(), time.time()]
        for feed in self._clock.feeds:
            feed.is_idle = False

    def _must_wait_for_input(self) -> bool:
        slowest = self._clock.slowest()
        return slowest is None or self._tenure.is_at_end(self._partition.inputs[slowest])

    async def _fill_queues(self) -> None:
        inputs = self._partition.inputs
        empty = [source for source, queue in zip(inputs, self._queues, strict=True) if not queue]
        if not empty:
            await asyncio.sleep(0)
            return
        fetched = await (self._tenure.fetch(empty, 0) if self._readable() else self._tenure.fetch(empty))
        for source, records in fetched.items():
            self._queues[inputs.index(source)] = records

    def _read(self, queue: Records, feed: Feed) -> Records | None:
        """Stops at a header that brings new settings, and returns the records behind it."""
        for piece in self._partition.sort_out(queue):
            if isinstance(piece, Batch):
                feed.push(piece)
                continue
            content, record = piece
            if not isinstance(content, LogHeader):
                feed.mark(content)
                continue
            self._adopt(content, record)
            if self._has_new_settings:
                return queue.from_offset(record.offset + 1)
        return None

    def _adopt(self, header: LogHeader, record: Record) -> None:
        try:
            config = self._tenure.context.config_for(header)
        except UsageError as error:
            self._partition.refuse(BadRecord(Cause.INVALID_FIELD, str(error)), record)
            return
        self._partition.checkpoint.played_header = header
        self._has_new_settings = config != self._partition.config

    async def _note_positions(self) -> None:
        """Moves the checkpoint, and lets an input fall idle once the broker has long had nothing more of it."""
        fetched_to, offsets = await self._tenure.positions(), []
        for index, source in enumerate(self._partition.inputs):
            queue, feed = self._queues[index], self._clock.feeds[index]
            offsets.append(int(queue.offsets[0]) if queue else fetched_to[index])
            has_moved = offsets[index] != (self._partition.checkpoint.offsets or offsets)[index]
            if has_moved or offsets[index] != self._tenure.consumer.highwater(source):
                self._last_record_at[index] = time.time()
            quiet_s = self._tenure.heard_at(source) - self._last_record_at[index]
            if quiet_s >= self._partition.config.service.idle_timeout_s and not feed.is_marked:
                feed.fall_idle()
        self._partition.move_to(offsets)

    def _close(self, began_at: float) -> None:
        partition = self._partition
        window_s, dispatcher = partition.config.dispatch.window_s, partition.dispatcher
        for step in self._clock.steps():
            after = partition.checkpoint.closed
            for window_end in empty_windows(after, step.window_end, window_s, lambda: dispatcher.is_settled):
                partition.close(window_end, began_at)
            partition.apply(step.batch)
            partition.close(step.window_end, began_at, final=step.final)
            if time.time() - began_at > _LONGEST_STRETCH_S:
                return
