"""Consumed records. aiokafka's own record takes longer to build than a location takes to dispatch."""

from collections.abc import Iterator

import numpy as np
from aiokafka import TopicPartition
from msgspec import Struct
from numpy.typing import NDArray

from dispatcher.engine.problem import NONE, Indices
from dispatcher.stream.wire import OFFSET, TIMESTAMP, VALUE_BEGIN, VALUE_END


class Record(Struct, gc=False):
    source: TopicPartition
    offset: int
    key: bytes | None
    value: bytes | None
    timestamp_ms: int = 0


class Records:
    """Some records of one partition, by rising offset, as places in one text. A `Record` is only built on demand."""

    def __init__(self, source: TopicPartition, text: bytes, table: Indices) -> None:
        self.source, self.text, self._table = source, text, table
        self.offsets: Indices = table[OFFSET]
        self.value_begins: Indices = table[VALUE_BEGIN]
        self.value_ends: Indices = table[VALUE_END]

    def __len__(self) -> int:
        return len(self.offsets)

    def __getitem__(self, index: int) -> Record:
        return self._record(*self._table[:, index].tolist())

    def __iter__(self) -> Iterator[Record]:
        return map(self._record, *self._table.tolist())

    def arrivals(self, now: float) -> NDArray[np.float64]:
        """Each record's timestamp in seconds, and `now`, to the millisecond, where it has none or a later one."""
        stamps_ms, now_ms = self._table[TIMESTAMP], int(now * 1000)
        return np.where((stamps_ms > 0) & (stamps_ms < now_ms), stamps_ms, now_ms) / 1000

    def part(self, begin: int, end: int | None = None) -> "Records":
        return Records(self.source, self.text, self._table[:, begin:end])

    def from_offset(self, offset: int) -> "Records":
        return self.part(int(self.offsets.searchsorted(offset)))

    def _record(self, offset: int, timestamp_ms: int, key: int, key_end: int, value: int, value_end: int) -> Record:
        text = self.text
        return Record(
            self.source,
            offset,
            None if key == NONE else text[key:key_end],
            None if value == NONE else text[value:value_end],
            timestamp_ms,
        )
