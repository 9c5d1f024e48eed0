"""The Kafka player: it produces events or whole logs to the dispatcher's topics, and reads its answers."""

import asyncio
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AsyncExitStack
from itertools import groupby
from typing import Any, NamedTuple, Self

import msgspec
import numpy as np
from aiokafka import AIOKafkaConsumer, TopicPartition

from dispatcher.events.batch import Batch
from dispatcher.events.control import LOG_VERSION, EndMark, LogHeader, Mark, TimeMark
from dispatcher.events.encoding import encode
from dispatcher.events.inputs import DriverEvent, InputEvent
from dispatcher.events.outputs import OutputEvent
from dispatcher.replay.reading import Logs
from dispatcher.settings.service import ServiceSettings
from dispatcher.stream.kafka.client import connect
from dispatcher.stream.kafka.queries import group_offsets
from dispatcher.stream.kafka.topics import create_topics
from dispatcher.stream.kafka.transaction import Outbox
from producers.headers import with_pools_stated

_POLL_S = 0.02
_decode_output = msgspec.json.Decoder(OutputEvent).decode
_FLUSH_EVENTS = 5000
_FLUSH_WINDOWS = 100
# Events closer together than this are sent as one batch.
_SHORTEST_PAUSE_S = 0.05


class Player:
    """Use it with `async with`. It creates the topics that are missing. Records are keyed and placed by pool."""

    def __init__(self, settings: ServiceSettings, pool_of: Callable[[str], str] = str) -> None:
        self._settings, self._pool_of = settings, pool_of
        self._stack = AsyncExitStack()
        self._outbox = Outbox()
        self._sent_to: dict[TopicPartition, int] = {}
        self._marked_to = 0

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            self._cluster = cluster = await stack.enter_async_context(connect(self._settings))
            self._partitioning = partitioning = await create_topics(cluster, forwarded=False)
            self._producer = await stack.enter_async_context(cluster.producer())
            self._outputs = partitioning.every_partition(partitioning.topics.assignments)
            self._probe = await stack.enter_async_context(cluster.consumer(isolation_level="read_uncommitted"))
            self._reader: AIOKafkaConsumer | None = None
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *error: Any) -> None:
        await self._stack.__aexit__(*error)

    async def send(self, events: Iterable[InputEvent]) -> None:
        """Sends each event to its topic and its pool's partition, and waits until the brokers have them."""
        self.queue(events)
        await self.flush()

    async def mark(self, mark: Mark) -> None:
        """Sends the mark to every partition of both topics."""
        self.queue_for_all(mark)
        await self.flush()
        self._marked_to = mark.ts

    def queue(self, events: Iterable[InputEvent]) -> None:
        for event in events:
            self._outbox.add(self._home(event), self._pool_of(event.zone).encode(), encode(event))

    def queue_arrived(self, event: InputEvent, window_start: int, arrival: float) -> None:
        """Queues an event whose window or arrival the event clock could not tell from its `ts`."""
        home = self._home(event)
        self._outbox.add(home, None, encode(TimeMark(ts=window_start, watermark=arrival)))
        self.queue([event])
        self._outbox.add(home, None, encode(TimeMark(ts=window_start)))

    def _home(self, event: InputEvent) -> TopicPartition:
        topics = self._partitioning.topics
        return self._partitioning.home(
            topics.locations if isinstance(event, DriverEvent) else topics.orders, self._pool_of(event.zone)
        )

    def queue_for_all(self, record: Mark | LogHeader) -> None:
        for partition in self._partitioning.every_partition(*self._partitioning.topics.inputs):
            self._outbox.add(partition, None, encode(record))

    async def flush(self) -> None:
        async with self._cluster.deadline():
            self._sent_to |= await self._outbox.send(self._producer)

    async def outputs_until(self, ts: int) -> list[OutputEvent]:
        """Waits until a service on the event clock has committed all that was sent, then gives the new outputs."""
        if ts > self._marked_to:
            raise ValueError(f"no mark at or after {ts} was sent, so that window may never close")
        await self._start_reading()
        while not await self._is_all_committed():  # noqa: ASYNC110 - the group's offsets can only be polled
            await asyncio.sleep(_POLL_S)
        return await self.outputs_so_far()

    async def outputs_so_far(self) -> list[OutputEvent]:
        """The output events since the last call; at first, since the start of the topic."""
        reader = await self._start_reading()
        outputs: list[OutputEvent] = []
        async with self._cluster.deadline():
            for partition, end in (await self._probe.end_offsets(self._outputs)).items():
                while await reader.position(partition) < end:
                    for records in (await reader.getmany(timeout_ms=_POLL_S * 1000)).values():
                        outputs += (_decode_output(record.value) for record in records)
        return outputs

    async def _start_reading(self) -> AIOKafkaConsumer:
        if self._reader is None:
            self._admin = await self._stack.enter_async_context(self._cluster.admin())
            self._reader = await self._stack.enter_async_context(self._cluster.consumer())
            self._reader.assign(self._outputs)
        return self._reader

    async def _is_all_committed(self) -> bool:
        committed = await group_offsets(self._cluster, self._admin)
        return all(committed.get(partition, 0) >= end for partition, end in self._sent_to.items())


class _Window(NamedTuple):
    start: int
    end: int
    events: list[InputEvent]
    # None where the service will come to the same arrival and window by itself.
    arrivals: Sequence[float | None]
    final: bool


async def play(logs: Logs, speed: float | None, on_window: Callable[[int], None] = lambda sent: None) -> int:
    """Sends logs so that the event clock sees the very windows that `replay` does, and returns the number of events.

    At `speed` 60, an hour takes a minute; None is as fast as possible.
    """
    settings = logs.header.settings
    if logs.config.dispatch.progress != "planned" or "progress" in settings:
        settings = settings | {"progress": logs.config.dispatch.progress}
    sent, last = 0, None
    async with Player(logs.config.service, logs.config.pool_of) as player:
        pace = _Pace(player, speed)
        header = LogHeader(version=LOG_VERSION, settings=settings, zones=logs.header.zones)
        player.queue_for_all(with_pools_stated(header, logs.config))
        for window in _windows(logs):
            if last is None or last.end != window.start:
                player.queue_for_all(TimeMark(ts=window.start))
            await pace.queue(window)
            player.queue_for_all((EndMark if window.final else TimeMark)(ts=window.end))
            sent, last = sent + len(window.events), window
            on_window(sent)
        if last and not last.final:
            player.queue_for_all(EndMark(ts=last.end))
        await player.flush()
    return sent


def _windows(logs: Logs) -> Iterator[_Window]:
    """A recorded log has a step for each partition of a window."""
    settings = logs.config.dispatch
    for end, group in groupby(logs.steps(), lambda step: step.window_end):
        steps = list(group)
        start, batch = max(0, end - settings.window_s), Batch.joined([step.batch for step in steps])
        arrivals = _arrivals_to_state(batch, start, end) if settings.progress != "planned" else [None] * len(batch)
        yield _Window(start, end, batch.events(), arrivals, steps[-1].final)


def _arrivals_to_state(batch: Batch, start: int, end: int) -> list[float | None]:
    """A partition sees only part of the log, so its watermark is the log's only at an event that moves both."""
    arrivals = np.nan_to_num(batch.arrivals, nan=end)
    is_evident = (batch.ts == arrivals) & (arrivals == np.maximum.accumulate(arrivals))
    is_evident &= (start <= batch.ts) & (batch.ts < end)
    return [None if evident else arrival for evident, arrival in zip(is_evident, arrivals.tolist(), strict=True)]


class _Pace:
    def __init__(self, player: Player, speed: float | None) -> None:
        self._player, self._speed = player, speed
        self._start: tuple[float, float] | None = None
        self._queued_events = self._queued_windows = 0

    async def queue(self, window: _Window) -> None:
        for event, arrival in zip(window.events, window.arrivals, strict=True):
            # An event from a wrong clock may lie outside its window.
            await self._wait_for(min(max(window.start, event.ts if arrival is None else arrival), window.end))
            if arrival is None:
                self._player.queue([event])
            else:
                self._player.queue_arrived(event, window.start, arrival)
            self._queued_events += 1
        await self._wait_for(window.end)
        self._queued_windows += 1

    async def _wait_for(self, ts: float) -> None:
        pause_s = 0.0
        if self._speed:
            first_ts, began_at = self._start = self._start or (ts, time.monotonic())
            pause_s = began_at + (ts - first_ts) / self._speed - time.monotonic()
        is_full = self._queued_events >= _FLUSH_EVENTS or self._queued_windows >= _FLUSH_WINDOWS
        if is_full or pause_s > _SHORTEST_PAUSE_S:
            await asyncio.gather(self._player.flush(), asyncio.sleep(pause_s))
            self._queued_events = self._queued_windows = 0
