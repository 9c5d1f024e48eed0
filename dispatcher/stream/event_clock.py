"""The loop that reads a task's inputs and closes its windows by the events' own time."""

import asyncio
import time
from functools import partial
from itertools import groupby

import numpy as np
from aiokafka import ConsumerRecord, TopicPartition

from dispatcher.clock.watermark import EventClock, Watermark
from dispatcher.clock.windows import empty_windows
from dispatcher.errors import BadRecord, Cause, UsageError
from dispatcher.events.batch import Batch
from dispatcher.events.control import LogHeader
from dispatcher.events.encoding import encode
from dispatcher.stream.forwarding import at_origin, is_of_driver
from dispatcher.stream.kafka.queries import BATCH_RECORDS
from dispatcher.stream.state.buffer import EventBuffer
from dispatcher.stream.state.checkpoint import BufferedEvent
from dispatcher.stream.task import LIGHT_RECORDS, POLL_S, StreamTask
from dispatcher.stream.waiting_commands import WaitingCommands
from dispatcher.zone.service_records import COMMANDS

# One fetch may hold a whole day. The loop gets back to its commits and its sign of life after this long.
_LONGEST_CLOSING_S = 1.0
# A played header is kept in the checkpoint, which must fit in a message.
_MOST_HEADER_BYTES = 256 << 10


def clock_inputs(task: StreamTask) -> list[TopicPartition]:
    """What has a watermark on the event clock: each input partition of the task.

    The first two also take the forwarded events, of orders and of drivers. They are there even where a topic has too
    few partitions.
    """
    partition, topics = task.partition, task.context.partitioning.topics
    first = [TopicPartition(topic, partition.number) for topic in (topics.orders, topics.locations)]
    return first + [source for source in partition.sources if source not in first and source.topic in topics.inputs]


class EventClockLoop:
    """A window closes once all inputs have passed it, just as in `replay`."""

    def __init__(self, task: StreamTask, buffered: list[BufferedEvent]) -> None:
        self._task = task
        self._partition = partition = task.partition
        self._inputs = inputs = clock_inputs(task)
        settings, self._commands_topic = partition.config.dispatch, partition.partitioning.topics.commands
        # Those that were read are obeyed, also if their topic has been turned off since.
        has_commands = bool(self._commands_topic) or any(each.input == COMMANDS for each in buffered)
        self._clock = EventClock(settings, len(inputs) + has_commands, partition.refuse, partition.checkpoint.closed)
        self._feeds = self._clock.watermarks[: len(inputs)]
        self._commands = WaitingCommands(self._clock, settings, partition.refuse) if has_commands else None
        self._command_sources = [source for source in partition.sources if source.topic == self._commands_topic]
        self._buffer = EventBuffer(self._clock, partition.checkpoint, inputs, buffered)
        self._queues: list[list[ConsumerRecord]] = [[] for _ in inputs]
        self._last_record_at = [time.time()] * len(inputs)
        self._has_closed = False
        self._has_new_settings = False

    async def run(self) -> None:
        """Also returns when a played log has brought new settings: they take effect with the next restore."""
        while self._task.should_continue():
            if not self._can_close():
                if self._has_new_settings and not self._clock.closable():
                    return
                await self._read_on()
            if self._can_close():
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

    def _can_close(self) -> bool:
        """A close waits for the commands that the broker is known to have, and never for more to come."""
        if self._commands:
            if not all(
                self._task.heard_at(source) and self._task.is_at_end(source) for source in self._command_sources
            ):
                return False
            self._commands.release()
        return bool(self._clock.closable())

    async def _read_on(self) -> None:
        forwarded = self._without_commands(await self._fill_queues())
        if (forwarded or any(self._queues)) and self._clock.slowest() is None:
            self._wake_inputs()
        if forwarded:
            self._read_forwarded(forwarded)
        for index in self._readable():
            if (queue := self._queues[index]) and not self._has_new_settings:
                async with self._task.context.time_slicer.turn(is_light=len(queue) <= LIGHT_RECORDS):
                    self._queues[index] = self._read(queue, self._clock.watermarks[index])
        await self._note_positions()

    def _readable(self) -> list[int]:
        """The inputs with records at hand that are not ahead of the slowest. The others wait in their topics."""
        feeds, slowest = self._feeds, self._clock.slowest()
        return [
            index
            for index, feed in enumerate(feeds)
            if self._queues[index] and (slowest is None or feed.is_idle or feed.passed <= feeds[slowest].passed)
        ]

    def _wake_inputs(self) -> None:
        """After a silence on all, the input that comes first must not run ahead of one that is about to follow."""
        self._last_record_at = [time.time()] * len(self._inputs)
        for feed in self._feeds:
            feed.is_idle = False

    def _must_wait_for_input(self) -> bool:
        slowest = self._clock.slowest()
        return slowest is None or self._task.is_at_end(self._source_behind(self._inputs[slowest]))

    def _source_behind(self, clock_input: TopicPartition) -> TopicPartition:
        return clock_input if clock_input in self._partition.sources else self._partition.forwarded

    async def _fill_queues(self) -> list[ConsumerRecord]:
        """Returns the commands and forwarded records. Being of both kinds, they cannot wait in their topics."""
        filled = {source for source, queue in zip(self._inputs, self._queues, strict=True) if queue}
        # A window that could close waits only for commands.
        wanted = self._command_sources if self._clock.closable() else self._partition.sources
        if not (empty := [source for source in wanted if source not in filled]):
            await asyncio.sleep(0)
            return []
        most = min(BATCH_RECORDS, self._partition.pace.most_events)
        fetched = await self._task.fetch(empty, most, 0 if self._readable() else POLL_S)
        mixed = [fetched.pop(source, []) for source in (*self._command_sources, self._partition.forwarded)]
        for source, records in fetched.items():
            self._queues[self._inputs.index(source)] = records
        return [record for records in mixed for record in records]

    def _without_commands(self, records: list[ConsumerRecord]) -> list[ConsumerRecord]:
        """It takes those in, also where another partition has read them first."""
        if not self._commands:
            return records
        commands, rest = list[ConsumerRecord](), list[ConsumerRecord]()
        for record in records:
            origin = at_origin(record) if record.topic != self._commands_topic else record
            (commands if origin.topic == self._commands_topic else rest).append(record)
        for _, some in groupby(commands, lambda record: record.topic):
            self._commands.add(self._events_of(list(some)))
        return rest

    def _events_of(self, records: list[ConsumerRecord]) -> Batch:
        return Batch.joined([piece for piece in self._partition.decode(records) if isinstance(piece, Batch)])

    def _read_forwarded(self, records: list[ConsumerRecord]) -> None:
        batch = self._events_of(records)
        of_drivers = np.array([is_of_driver(event) for event in batch.events()], bool)
        for index, part in enumerate((batch[~of_drivers], batch[of_drivers])):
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
        for index, (queue, feed) in enumerate(zip(self._queues, self._feeds, strict=True)):
            source = self._source_behind(self._inputs[index])
            if queue:
                offsets[source] = queue[0].offset
            has_moved = offsets[source] != before[source] or offsets[source] != self._task.consumer.highwater(source)
            if has_moved and source != self._partition.forwarded:
                self._last_record_at[index] = time.time()
            quiet_s = self._task.heard_at(source) - self._last_record_at[index]
            if quiet_s >= self._partition.config.service.idle_timeout_s and not feed.is_marked:
                feed.fall_idle()
        self._task.advance(offsets)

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
