"""Records that wait to be sent together."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from aiokafka import AIOKafkaProducer, TopicPartition

Headers = Sequence[tuple[str, bytes]]
_Outgoing = tuple[bytes | None, bytes | None, list[tuple[str, bytes]]]
_NO_HEADERS: list[tuple[str, bytes]] = []


class Outbox:
    def __init__(self) -> None:
        self._records: defaultdict[TopicPartition, list[_Outgoing]] = defaultdict(list)

    def add(self, to: TopicPartition, key: bytes | None, value: bytes | None, headers: Headers = ()) -> None:
        self._records[to].append((key, value, list(headers)))

    def extend(self, to: TopicPartition, pairs: Iterable[tuple[bytes, bytes | None]]) -> None:
        self._records[to].extend([(key, value, _NO_HEADERS) for key, value in pairs])

    async def send(self, producer: AIOKafkaProducer) -> dict[TopicPartition, int]:
        """Empties the outbox. Once the brokers have every record, it returns the offset after each partition's last."""
        records, self._records = self._records, defaultdict(list)
        filled = [to for to in records if records[to]]
        ends = await asyncio.gather(*(_send_in_batches(producer, to, records[to]) for to in filled))
        return dict(zip(filled, ends, strict=True))


async def _send_in_batches(producer: AIOKafkaProducer, to: TopicPartition, records: list[_Outgoing]) -> int:
    """A batch has one future where `send` has one a record, which makes this several times cheaper."""

    async def hand_over(batch: Any) -> None:
        acknowledgements.append(await producer.send_batch(batch, to.topic, partition=to.partition))

    acknowledgements: list[asyncio.Future[Any]] = []
    batch, now_ms = producer.create_batch(), int(time.time() * 1000)
    for key, value, headers in records:
        while batch.append(timestamp=now_ms, key=key, value=value, headers=headers) is None:
            await hand_over(batch)
            batch = producer.create_batch()
    await hand_over(batch)
    *_, last = await asyncio.gather(*acknowledgements)
    return int(last.offset + batch.record_count())
