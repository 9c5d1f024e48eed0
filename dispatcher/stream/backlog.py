"""How far the input has been read, as a time. What lies beyond is a backlog, and must not pass for silence."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from statistics import median_low

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient

from dispatcher.stream.forwarding import arrival_ms
from dispatcher.stream.kafka.client import BROKER_FAILURES, Cluster
from dispatcher.stream.kafka.queries import group_offsets

_SAMPLE_EVERY_S, _MOST_SAMPLES = 1.0, 512
# Longer than any usual window.
_WANTED_FOR_S = 3600.0
_FEW_RECORDS = 100


class Backlog:
    """Of the sources of one consumer. `since` is up to when all had been read before."""

    def __init__(self, consumer: AIOKafkaConsumer, sources: Iterable[TopicPartition], since: float) -> None:
        self._consumer = consumer
        self.read_until = dict.fromkeys(sources, since)
        # The same, but for records that someone's open transaction holds back: no reading gets to those.
        self.drained_until = dict.fromkeys(self.read_until, 0.0)
        self.unread = dict.fromkeys(self.read_until, 0)

    def note_records(self, source: TopicPartition, records: list[ConsumerRecord]) -> None:
        """The median, since producers set the timestamps, and one may have a wrong clock."""
        now_ms, some = int(1000 * time.time()), records[:: len(records) // 16 + 1]
        arrivals = [arrival_ms(record, now_ms) for record in some]
        self.drained_until[source] = max(self.drained_until[source], median_low(arrivals) / 1000)
        if (self._consumer.last_stable_offset(source) or 0) - records[-1].offset > max(len(records), _FEW_RECORDS):
            # A timestamp that is missing or ahead counts as now, which a record within a backlog cannot be from.
            arrivals = [at for at in arrivals if at < now_ms]
        self.read_until[source] = max(self.read_until[source], median_low(arrivals or [0]) / 1000)

    def note_positions(self, positions: dict[TopicPartition, int]) -> None:
        """All before these has been dealt with."""
        consumer = self._consumer
        for source, offset in positions.items():
            heard_at = (consumer.last_poll_timestamp(source) or 0) / 1000
            self.unread[source] = max(0, (consumer.last_stable_offset(source) or 0) - offset)
            if not self.unread[source]:
                self.drained_until[source] = max(self.drained_until[source], heard_at)
            if offset >= (consumer.highwater(source) or 0):
                self.read_until[source] = max(self.read_until[source], heard_at)

    def by_topic(self) -> dict[str, float]:
        return {source.topic: at for source, at in sorted(self.read_until.items(), key=lambda item: -item[1]) if at}


class Forwarders:
    """How far the whole group has read. A driver's records may still lie in another partition's backlog."""

    def __init__(self) -> None:
        self._read_until = 0.0
        self._wanted_at = -math.inf

    def read_until(self) -> float:
        """0 until it is known. It is only found out while someone asks."""
        self._wanted_at = time.monotonic()
        return self._read_until

    async def watch(
        self, cluster: Cluster, inputs: list[TopicPartition], probe: AIOKafkaConsumer, admin: AIOKafkaAdminClient
    ) -> None:
        """Notes where the inputs end, and sees when the group's offsets get there."""
        samples: deque[tuple[float, dict[TopicPartition, int]]] = deque()
        while True:
            await asyncio.sleep(_SAMPLE_EVERY_S)
            if time.monotonic() - self._wanted_at > _WANTED_FOR_S:
                continue
            with suppress(*BROKER_FAILURES):
                async with cluster.deadline():
                    samples.append((time.time(), await probe.end_offsets(inputs)))
                committed = await group_offsets(cluster, admin)
                # An input that lost its tail, or was made anew, will never get to the ends that it had.
                ends = samples[-1][1]
                while samples and all(
                    committed.get(source, 0) >= min(end, ends[source]) for source, end in samples[0][1].items()
                ):
                    # What is read and not committed for so long holds nothing to forward.
                    self._read_until = samples.popleft()[0] + cluster.settings.commit_interval_s
            if len(samples) > _MOST_SAMPLES:
                samples = deque(list(samples)[::2])
