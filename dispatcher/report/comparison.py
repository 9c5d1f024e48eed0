"""Variants that met the same days: their figures over all of those, and the verdict on their differences."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

from msgspec.structs import replace

from dispatcher.report.differences import CONFIDENCE, ENOUGH_DAYS, Contrast, Difference
from dispatcher.report.verdict import Verdict, judge, listed, rough_guide
from dispatcher.tally import Figures

_TOTALS = ("orders", "delivered", "cancelled", "still_open", "preorders")
_MEANS = (
    *("odr", "on_time_share", "click_to_door_mean_min", "click_to_door_p90_min"),
    *("utilisation", "km_per_order", "solve_p50_ms", "solve_p99_ms"),
)


class Measure(NamedTuple):
    field: str
    title: str
    unit: str
    scale: float
    # The sign of a change for the better.
    good: int
    # What the verdict says of a fall, and of a rise.
    words: tuple[str, str]

    def of(self, contrast: Contrast) -> Difference | None:
        difference: Difference | None = getattr(contrast, self.field)
        return difference

    def spell(self, contrast: Contrast) -> tuple[str, str]:
        """Such as "-1.20" and "-1.50 to -0.90"."""
        if (difference := self.of(contrast)) is None:
            return "-", ""
        mean, *ends = self._numbers(difference, 1, "+")
        return mean, " to ".join(ends)

    def clause(self, difference: Difference) -> str:
        """Of one that is more than noise."""
        mean, *ends = self._numbers(difference, difference.sign, "")
        return self.words[difference.sign > 0].format(mean) + f" ({' to '.join(ends[:: difference.sign])})"

    def _numbers(self, difference: Difference, factor: int, plus: str) -> list[str]:
        values = [
            each * self.scale * factor
            for each in (difference.mean, difference.low, difference.high)
            if each is not None
        ]
        # An end that is clear of zero must not be printed as zero.
        least = min(map(abs, values)) if difference.sign else 1
        digits = min(6, max(2, -math.floor(math.log10(least))))
        return [f"{value:{plus}.{digits}f}" if round(value, digits) else "0" for value in values]


_UNDELIVERED = Measure(
    *("undelivered_share", "Not delivered", "points", 100, -1),
    ("the undelivered share falls by {} points", "the undelivered share rises by {} points"),
)
_MINUTES = Measure(
    *("click_to_door_mean_min", "Order to door", "min", 1, -1),
    ("food arrives {} minutes sooner", "food arrives {} minutes later"),
)
_ON_TIME = Measure(
    *("on_time_share", "On time", "points", 100, 1),
    ("the on-time share falls by {} points", "the on-time share rises by {} points"),
)
_DISTANCE = Measure(
    *("km_per_order", "Distance an order", "km", 1, -1), ("an order takes {} km less", "an order takes {} km more")
)
MEASURES = (_MINUTES, _ON_TIME, _UNDELIVERED, _DISTANCE)


class Comparison(NamedTuple):
    seeds: Sequence[int]
    # Fewer than the seeds, where those leave the orders as they are.
    days: int
    # Over all seeds, with the baseline first.
    figures: Mapping[str, Figures]
    contrasts: Sequence[Contrast]

    def verdict(self, actual: Figures | None, unknowns: Sequence[str]) -> Verdict:
        """The baseline stays the best run unless another is better by more than the noise."""
        better = {each.run: self.figures[each.run] for each in self.contrasts if each.standing == "better"}
        best = judge(better).best_run or next(iter(self.figures))
        alone = judge({best: self.figures[best]}, actual, unknowns)
        if not self.contrasts:
            return alone
        sentences = [_sentence(contrast) for contrast in self.contrasts]
        if len(better) > 1:
            sentences.append(f"Of the better ones, {best} has the best figures.")
        if unknowns:
            sentences.append(rough_guide(unknowns))
        elif alone.minutes_saved is not None:
            sentences.append(alone.text)
        return Verdict("\n".join(sentences), not unknowns, best, alone.minutes_saved)

    @property
    def seeds_text(self) -> str:
        return f"seed {self.seeds[0]}" if len(self.seeds) == 1 else f"seeds {self.seeds[0]} to {self.seeds[-1]}"

    def method(self) -> str:
        """What the intervals are, and how far they can be trusted."""
        ranges = f"Ranges are {CONFIDENCE:.0%} intervals"
        if len(self.contrasts) > 1:
            ranges += f", widened for {len(self.contrasts)} comparisons"
        if self.days >= ENOUGH_DAYS:
            return f"{ranges}, from {self.days} days that every run met."
        days = "one day, and say nothing of other days" if self.days == 1 else f"{self.days} days"
        noise = " (for a log, with --noise or --rough)" if self.days == 1 else ""
        return (
            f"{ranges}. They come from stretches of {days}; --seeds {ENOUGH_DAYS} or more{noise} compares whole days."
        )


def _sentence(contrast: Contrast) -> str:
    run, baseline = contrast.run, contrast.baseline
    clear = {measure: each for measure in MEASURES if (each := measure.of(contrast)) and each.sign}
    # What speaks against the standing follows a "But".
    side = -1 if contrast.standing == "worse" else 1
    reasons = [measure.clause(each) for measure, each in clear.items() if each.sign * measure.good == side]
    clauses = [measure.clause(each) for measure, each in clear.items() if each.sign * measure.good != side]
    if contrast.is_identical:
        text = f"{run} is within the noise of {baseline}: every order fares exactly the same."
    elif contrast.standing == "within the noise":
        clauses += reasons
        minutes, ends = _MINUTES.spell(contrast)
        text = f"{run} is within the noise of {baseline}"
        text += f": order to door changes by {minutes} minutes ({ends})." if ends else ": too few orders to tell."
    else:
        relation = "a trade against" if contrast.standing == "mixed" else f"{contrast.standing} than"
        text = f"{run} is {relation} {baseline}: {listed(reasons)}."
    if clauses:
        text += f" But {listed(clauses)}."
    lost = contrast.undelivered_share
    if lost and lost.mean > 0 and not lost.sign and contrast.standing != "worse":
        text += f" Its undelivered share is {lost.mean * 100:.2g} points higher, which may be chance."
    return text


def over_days(days: Sequence[Figures]) -> Figures:
    """Counts are totals, the longest time is the longest of all, and the rest are means of the days' figures."""

    def known(name: str) -> list[float]:
        return [value for day in days if (value := getattr(day, name)) is not None]

    return replace(
        days[0],
        **{name: sum(known(name)) for name in _TOTALS},
        **{name: fmean(values) if (values := known(name)) else None for name in _MEANS},
        final_reasons=dict(sum((Counter(day.final_reasons) for day in days), Counter())),
        click_to_door_max_min=max(known("click_to_door_max_min"), default=None),
        drivers=round(fmean(known("drivers"))),
    )
