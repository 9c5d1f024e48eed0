"""How a variant differs from a baseline that met the same days, and whether that is more than noise.

Each order is set against itself. The orders of one day are not independent, so the interval is Student's, over
groups of them: whole days, or stretches of a day where there are too few days.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from statistics import fmean, stdev
from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct

from dispatcher.report.order_list import OrderRow

CONFIDENCE = 0.95
# With fewer groups than this, one very bad day widens the interval so far that it hides itself.
ENOUGH_DAYS = 10

Standing = Literal["better", "worse", "mixed", "within the noise"]
# An order in the baseline and in the variant. It is None where that run refused it.
_Pair = tuple[OrderRow | None, OrderRow | None]


class Sample(NamedTuple):
    """One run. Seeds that leave the orders as they are have the same `day`."""

    day: int
    orders: Sequence[OrderRow]
    km_per_order: float | None


class Difference(Struct, frozen=True):
    """The variant less the baseline. It has no interval if it was measured only once."""

    mean: float
    low: float | None = None
    high: float | None = None

    @property
    def sign(self) -> int:
        """0 within the noise."""
        return 0 if self.low is None or self.high is None else (self.low > 0) - (self.high < 0)


class Contrast(Struct, frozen=True, kw_only=True):
    run: str
    baseline: str
    standing: Standing
    # Every order fared exactly alike.
    is_identical: bool
    undelivered_share: Difference | None
    # Over the orders that both delivered, so that losing the slow ones gains nothing.
    click_to_door_mean_min: Difference | None
    on_time_share: Difference | None
    km_per_order: Difference | None


def contrasts(samples: Mapping[str, Sequence[Sample]]) -> list[Contrast]:
    """Each run against the first. The more runs, the wider the intervals, so that trying many finds no false winner."""
    baseline, *others = samples
    return [_contrast(samples, baseline, name, 1 - (1 - CONFIDENCE) / len(others)) for name in others]


def _contrast(samples: Mapping[str, Sequence[Sample]], baseline: str, name: str, confidence: float) -> Contrast:
    runs = list(zip(samples[baseline], samples[name], strict=True))
    groups = _groups(runs)

    def by_order(measure: Callable[[OrderRow | None], float | None]) -> Difference | None:
        values = ([(measure(before), measure(after)) for before, after in group] for group in groups)
        return _difference([list(_gaps(group)) for group in values], confidence)

    kilometres = defaultdict(list)
    for before, after in runs:
        kilometres[before.day].append((before.km_per_order, after.km_per_order))
    lost, minutes, on_time = by_order(_undelivered), by_order(_minutes), by_order(_on_time)
    return Contrast(
        run=name,
        baseline=baseline,
        standing=_standing(*(each.sign if each else 0 for each in (lost, minutes, on_time))),
        is_identical=all(_fate(before) == _fate(after) for group in groups for before, after in group),
        undelivered_share=lost,
        click_to_door_mean_min=minutes,
        on_time_share=on_time,
        km_per_order=_difference([list(_gaps(day)) for day in kilometres.values()], confidence),
    )


def _standing(lost: int, minutes: int, on_time: int) -> Standing:
    """No speed makes up for lost dinners."""
    gains = {-lost, -minutes, on_time} - {0}
    if lost > 0 or gains == {-1}:
        return "worse"
    return "within the noise" if not gains else "better" if gains == {1} else "mixed"


def _groups(runs: Sequence[tuple[Sample, Sample]]) -> list[list[_Pair]]:
    days = len({before.day for before, _ in runs})
    stretches = math.ceil(ENOUGH_DAYS / days)
    groups = defaultdict(list)
    for run in runs:
        before, after = ({_identity(order): order for order in sample.orders} for sample in run)
        placed = sorted(before.keys() | after.keys())
        for index, key in enumerate(placed):
            groups[run[0].day, index * stretches // len(placed)].append((before.get(key), after.get(key)))
    return list(groups.values())


def _identity(order: OrderRow) -> tuple[float, str, str, str]:
    return order.placed_at or 0, order.zone, order.restaurant_id, order.order_id


def _fate(order: OrderRow | None) -> tuple[object, ...]:
    return (order.outcome, order.delivered_at, order.late_min) if order else ()


def _undelivered(order: OrderRow | None) -> float | None:
    return None if order and order.outcome == "cancelled" else order is None or order.outcome != "delivered"


def _minutes(order: OrderRow | None) -> float | None:
    return order.click_to_door_min if order else None


def _on_time(order: OrderRow | None) -> float | None:
    return None if order and order.outcome == "cancelled" else order is not None and order.late_min == 0


def _gaps(values: Sequence[tuple[float | None, float | None]]) -> Iterator[float]:
    return (after - before for before, after in values if before is not None and after is not None)


def _difference(groups: Sequence[Sequence[float]], confidence: float) -> Difference | None:
    if not (groups := [group for group in groups if group]):
        return None
    mean = fmean(gap for group in groups for gap in group)
    if len(groups) < 2:
        return Difference(mean)
    # A group weighs as much as it has orders.
    size = fmean(map(len, groups))
    spread = stdev([(math.fsum(group) - mean * len(group)) / size for group in groups])
    margin = student_t(confidence, len(groups) - 1) * spread / math.sqrt(len(groups))
    return Difference(mean, mean - margin, mean + margin)


@cache
def student_t(confidence: float, freedom: int) -> float:
    """The two-sided critical value. With t = sqrt(freedom) * tan(angle), the density is a power of the cosine."""
    edges = np.linspace(0, math.pi / 2, 20_001)
    mass = np.cumsum(np.cos((edges[:-1] + edges[1:]) / 2) ** (freedom - 1))
    return math.sqrt(freedom) * math.tan(np.interp(confidence * mass[-1], mass, edges[1:]))
