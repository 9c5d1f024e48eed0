"""The numbers behind the charts, which `assets/charts.js` draws."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, get_args

from dispatcher.report.history import History
from dispatcher.report.timeline import Measure, Timeline
from dispatcher.tally import percentile

_HISTOGRAM_BINS = 40


def chart_data(histories: Sequence[History]) -> list[dict[str, Any]]:
    """One entry a run. All runs get the same periods and bins, so that their curves compare."""
    timelines = [_with_orders(history) for history in histories]
    period_s = max((timeline.period_s for timeline in timelines), default=1)
    minutes = [history.tally.click_to_door_minutes() for history in histories]
    longest = max((max(0, min(run[-1], 1.5 * (percentile(run, 99) or 0))) for run in minutes if run), default=0)
    bin_min = max(1, math.ceil(longest / _HISTOGRAM_BINS))
    return [
        {
            "period_s": period_s,
            "series": _series(timeline.widened(period_s)),
            "click_to_door": _histogram(run, bin_min, longest),
            "reasons": dict(history.reasons),
        }
        for history, timeline, run in zip(histories, timelines, minutes, strict=True)
    ]


def _with_orders(history: History) -> Timeline:
    """Adds how each order ended, at the time it was placed. The running ODR then ends on the headline figure."""
    timeline, basis = history.timeline.widened(history.timeline.period_s), history.tally.basis
    for story in history.tally.stories():
        placed_at, delivered_at = story.created_at or 0, story.delivered_at(basis)
        if (minutes := story.click_to_door_min(basis)) is not None:
            timeline.add(placed_at, "click_to_door_min", minutes)
        if delivered_at is not None or not story.is_cancelled:
            timeline.add(placed_at, "specialized", story.tier == "specialized")
    return timeline


def _series(timeline: Timeline) -> dict[str, dict[str, Any]]:
    series = {}
    for measure in get_args(Measure):
        periods = timeline.series(measure)
        summaries = [summary for _, summary in periods]
        counts = [summary.count for summary in summaries]
        totals = accumulate(summary.total for summary in summaries)
        series[measure] = {
            "at": [start for start, _ in periods],
            "count": counts,
            "mean": [round(summary.mean, 4) for summary in summaries],
            "most": [round(summary.most, 4) for summary in summaries],
            "running": [round(total / count, 4) for total, count in zip(totals, accumulate(counts), strict=True)],
        }
    return series


def _histogram(minutes: Sequence[float], bin_min: int, longest: float) -> dict[str, Any]:
    """The last bin takes the few beyond it, so that one lost order does not squash the rest."""
    last = int(longest // bin_min)
    counts = Counter(min(last, max(0, int(value // bin_min))) for value in minutes)
    return {"bin_min": bin_min, "counts": [counts[index] for index in range(last + 1)] if minutes else []}
