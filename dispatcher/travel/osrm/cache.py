"""The road times that one server has given lately."""

import time
from collections import OrderedDict
from collections.abc import Callable, Mapping, Set
from typing import NamedTuple

from dispatcher.geometry import Point


class _Row(NamedTuple):
    expires_at: float
    seconds: dict[Point, float]


class PairCache:
    """Seconds by source and destination. A source's times expire together, and the least recently used go first."""

    def __init__(self, max_pairs: int, max_age_s: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._max_pairs = max_pairs
        self._max_age_s = max_age_s
        self._clock = clock
        self._rows: OrderedDict[Point, _Row] = OrderedDict()
        self._pairs = 0

    def __len__(self) -> int:
        return self._pairs

    def get(self, source: Point, destinations: Set[Point]) -> dict[Point, float]:
        """Those of the times that are known."""
        row = self._fresh_row(source)
        return {point: row.seconds[point] for point in row.seconds.keys() & destinations} if row else {}

    def put(self, source: Point, seconds: Mapping[Point, float]) -> None:
        if not seconds:
            return
        row = self._fresh_row(source) or self._rows.setdefault(source, _Row(self._clock() + self._max_age_s, {}))
        self._pairs -= len(row.seconds)
        row.seconds.update(seconds)
        self._pairs += len(row.seconds)
        while self._pairs > self._max_pairs:
            self._drop(next(iter(self._rows)))

    def _fresh_row(self, source: Point) -> _Row | None:
        row = self._rows.get(source)
        if row is None:
            return None
        if row.expires_at <= self._clock():
            self._drop(source)
            return None
        self._rows.move_to_end(source)
        return row

    def _drop(self, source: Point) -> None:
        self._pairs -= len(self._rows.pop(source).seconds)
