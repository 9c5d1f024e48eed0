"""Measurements over time, in a bounded number of periods."""

from collections import defaultdict
from functools import partial
from typing import Literal

from msgspec import Struct

MAX_PERIODS = 64

Measure = Literal["solve_ms", "wait_min", "waiting_orders", "drivers", "specialized", "click_to_door_min"]


class Summary(Struct, gc=False):
    count: int = 0
    total: float = 0.0
    most: float = 0.0

    @property
    def mean(self) -> float:
        return self.total / self.count

    def absorb(self, count: int, total: float, most: float) -> None:
        self.count += count
        self.total += total
        self.most = max(self.most, most)


class Timeline:
    """Only periods with data take room, so a night or a month of silence does not blur the rest."""

    def __init__(self, period_s: int) -> None:
        self.period_s = period_s
        self._periods: dict[int, dict[Measure, Summary]] = defaultdict(partial(defaultdict, Summary))

    def add(self, at: float, measure: Measure, value: float) -> None:
        self._periods[int(at // self.period_s * self.period_s)][measure].absorb(1, value, value)
        while len(self._periods) > MAX_PERIODS:
            wider = self.widened(self.period_s * 2)
            self.period_s, self._periods = wider.period_s, wider._periods

    def widened(self, period_s: int) -> "Timeline":
        """A copy whose periods are that long."""
        wider = Timeline(period_s)
        for start, measures in self._periods.items():
            for measure, part in measures.items():
                wider._periods[start // period_s * period_s][measure].absorb(part.count, part.total, part.most)
        return wider

    def series(self, measure: Measure) -> list[tuple[int, Summary]]:
        """The start and summary of each period that has this measure, earliest first."""
        return [(start, period[measure]) for start, period in sorted(self._periods.items()) if measure in period]
