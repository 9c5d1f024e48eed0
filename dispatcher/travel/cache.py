"""The road times that one server has given lately."""

import time
from collections.abc import Callable, Mapping, Set
from typing import NamedTuple

from cachetools import TLRUCache

from dispatcher.geometry import Point


class _Row(NamedTuple):
    expires_at: float
    seconds: dict[Point, float]


class PairCache:
    """Seconds by source and destination. A source's times expire together, and the least recently used go first."""

    def __init__(self, max_pairs: int, max_age_s: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._max_age_s = max_age_s
        self._rows: TLRUCache[Point, _Row] = TLRUCache(
            max_pairs, lambda _source, row, _now: row.expires_at, clock, lambda row: len(row.seconds)
        )

    def __len__(self) -> int:
        return int(self._rows.currsize)

    def get(self, source: Point, destinations: Set[Point]) -> dict[Point, float]:
        """Those of the times that are known."""
        row = self._rows.get(source)
        return {point: row.seconds[point] for point in row.seconds.keys() & destinations} if row else {}

    def put(self, source: Point, seconds: Mapping[Point, float]) -> None:
        row = self._rows.pop(source, None) or _Row(self._rows.timer() + self._max_age_s, {})
        row.seconds.update(seconds)
        if 0 < len(row.seconds) <= self._rows.maxsize:
            self._rows[source] = row
