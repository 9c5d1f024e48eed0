"""Producing events to the dispatcher's topics, and reading its answers."""

import asyncio
from collections.abc import Iterable
from contextlib import AsyncExitStack
from typing import Any, Self

import msgspec
from aiokafka import AIOKafkaConsumer, TopicPartition

from dispatcher.events.control import LogHeader, Mark, TimeMark
from dispatcher.events.encoding import encode
from dispatcher.events.inputs import DriverEvent, InputEvent
from dispatcher.events.outputs import OutputEvent
from dispatcher.settings.service import ServiceSettings
from dispatcher.stream.cluster import visiting
from dispatcher.stream.membership import group_offsets
from dispatcher.stream.outbox import Outbox
from dispatcher.stream.topics import create_topics

_POLL_S = 0.02
_decode_output = msgspec.json.Decoder(OutputEvent).decode


class Player:
    """Use it with `async with`. It creates the topics that are missing."""

    def __init__(self, settings: ServiceSettings) -> None:
        self._settings = settings
        self._stack = AsyncExitStack()
        self._outbox = Outbox()
        self._sent_to: dict[TopicPartition, int] = {}
        self._marked_to = 0

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            self._cluster = cluster = await stack.enter_async_context(visiting(self._settings))
            self._layout = layout = await create_topics(cluster)
            self._producer = await stack.enter_async_context(cluster.producer())
            self._outputs = layout.every_partition(layout.topics.assignments)
            self._probe = await stack.enter_async_context(cluster.consumer(isolation_level="read_uncommitted"))
            self._reader: AIOKafkaConsumer | None = None
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *error: Any) -> None:
        await self._stack.__aexit__(*error)

    async def send(self, events: Iterable[InputEvent]) -> None:
        """Sends each event to its topic and its zone's partition, and waits until the brokers have them."""
        self.queue(events)
        await self.flush()

    async def mark(self, mark: Mark) -> None:
        """Sends the mark to every partition of both topics."""
        self.queue_for_all(mark)
        await self.flush()
        self._marked_to = mark.ts

    def queue(self, events: Iterable[InputEvent]) -> None:
        for event in events:
            self._outbox.add(self._home(event), event.zone.encode(), encode(event))

    def queue_arrived(self, event: InputEvent, window_start: int, arrival: float) -> None:
        """Queues an event whose window or arrival the event clock could not tell from its `ts`."""
        home = self._home(event)
        self._outbox.add(home, None, encode(TimeMark(ts=window_start, watermark=arrival)))
        self.queue([event])
        self._outbox.add(home, None, encode(TimeMark(ts=window_start)))

    def _home(self, event: InputEvent) -> TopicPartition:
        topics = self._layout.topics
        return self._layout.home(topics.locations if isinstance(event, DriverEvent) else topics.orders, event.zone)

    def queue_for_all(self, record: Mark | LogHeader) -> None:
        for partition in self._layout.every_partition(*self._layout.topics.inputs):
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
