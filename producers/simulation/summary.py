"""The figures of simulated days, for people and as JSON."""

import sys
from collections.abc import Callable, Mapping
from typing import NamedTuple

import msgspec

from dispatcher.cli.terminal import print_table, printable
from dispatcher.settings import Settings
from dispatcher.tally import Figures, Tally
from producers.days.day import Day
from producers.simulation.rough.fates import Fates, Truth


class Outcome(NamedTuple):
    settings: Settings
    figures: Figures
    # Deliveries slower than the day's maximum click-to-door, where it has one.
    over_maximum: int | None
    # Of a rough day.
    truth: Truth | None = None

    @classmethod
    def of(cls, day: Day, settings: Settings, tally: Tally, fates: Fates | None = None) -> "Outcome":
        limit = day.max_click_to_door_min
        over = None if limit is None else sum(round(minutes) > limit for minutes in tally.click_to_door_minutes())
        return cls(settings, tally.figures(), over, fates.truth() if fates else None)

    @property
    def name(self) -> str:
        return run_name(self.settings)

    def as_json(self) -> dict[str, object]:
        chosen = {name: getattr(self.settings, name) for name in ("policy", "algorithm", "improve")}
        truth = msgspec.structs.asdict(self.truth) if self.truth else {}
        return chosen | msgspec.structs.asdict(self.figures) | {"over_maximum": self.over_maximum} | truth


def run_name(settings: Settings) -> str:
    return f"{settings.policy} {settings.algorithm.upper()}"


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def _print_json(document: Mapping[str, object]) -> None:
    print(msgspec.json.encode(document).decode())


def print_outcome(day: Day, outcome: Outcome, as_json: bool) -> None:
    if as_json:
        _print_json({"day": day.name, **outcome.as_json()})
        return
    figures = outcome.figures
    counts = {"Orders": figures.orders, "Delivered": figures.delivered, **_undelivered(figures)}
    rows = [(label, f"{count:,}") for label, count in counts.items()]
    rows += [
        ("ODR (to specialized drivers)", _share(figures.odr)),
        ("On time", _share(figures.on_time_share)),
        ("Click-to-door, mean", _number(figures.click_to_door_mean_min, " min")),
        ("Click-to-door, p90", _number(figures.click_to_door_p90_min, " min")),
        ("Click-to-door, longest", _number(figures.click_to_door_max_min, " min")),
        ("Distance an order", _number(figures.km_per_order, " km")),
        ("Solve latency, p50", _number(figures.solve_p50_ms, " ms")),
        ("Solve latency, p99", _number(figures.solve_p99_ms, " ms")),
    ]
    print_table(("", outcome.name), rows + _truth_rows(outcome.truth), title=_title(day))


_COLUMNS: Mapping[str, Callable[[Figures], str]] = {
    "Delivered": lambda figures: f"{figures.delivered:,}",
    "ODR": lambda figures: _share(figures.odr),
    "On time": lambda figures: _share(figures.on_time_share),
    "Click-to-door\nmean, min": lambda figures: _number(figures.click_to_door_mean_min),
    "p90,\nmin": lambda figures: _number(figures.click_to_door_p90_min),
    "km an\norder": lambda figures: _number(figures.km_per_order),
    "Solve\np50, ms": lambda figures: _number(figures.solve_p50_ms),
    "p99,\nms": lambda figures: _number(figures.solve_p99_ms),
}


def print_comparison(day: Day, outcomes: list[Outcome], as_json: bool) -> None:
    if as_json:
        _print_json({"day": day.name, "runs": [outcome.as_json() for outcome in outcomes]})
        return
    rows = [(outcome.name, *(cell(outcome.figures) for cell in _COLUMNS.values())) for outcome in outcomes]
    print_table(("Run", *_COLUMNS), rows, title=_title(day))
    for outcome in outcomes:
        if rest := _undelivered(outcome.figures):
            print(f"{outcome.name}: " + ", ".join(f"{count:,} {label.lower()}" for label, count in rest.items()))
        if truth := outcome.truth:
            print(f"{outcome.name}: " + "; ".join(f"{label.lower()} {text}" for label, text in _truth_rows(truth)))


def warn_of_trouble(day: Day, outcome: Outcome) -> None:
    if outcome.over_maximum:
        limit = f"the benchmark's maximum of {day.max_click_to_door_min:g} minutes"
        say(f"{outcome.name}: {outcome.over_maximum} deliveries took longer than {limit}.")
    if outcome.truth:
        if outcome.truth.unreported:
            say(f"{outcome.name}: {outcome.truth.unreported} orders were never delivered, and nobody was told.")
    elif outcome.figures.still_open:
        say(f"{outcome.name}: {outcome.figures.still_open} orders were still open a day after the last was placed.")


def _title(day: Day) -> str:
    drivers = len({(shift.zone, shift.driver_id) for shift in day.shifts})
    return f"{day.name}: {len(day.orders):,} orders, {drivers:,} drivers"


def _undelivered(figures: Figures) -> dict[str, int]:
    reasons = {reason.capitalize(): count for reason, count in figures.final_reasons.items()}
    counts = {"Cancelled": figures.cancelled, **reasons, "Still open": figures.still_open}
    return {label: count for label, count in counts.items() if count}


def _truth_rows(truth: Truth | None) -> list[tuple[str, str]]:
    if truth is None:
        return []
    counts = {
        "Undelivered": truth.undelivered,
        "Undelivered and unreported": truth.unreported,
        "Left in a bag": truth.left_in_bag,
        **{f"Alerts: {kind}": count for kind, count in truth.alerts.items()},
        **{f"Reassigned: {cause}": count for cause, count in truth.reassignments.items()},
    }
    return [
        *((label, f"{count:,}") for label, count in counts.items()),
        ("Moved for a better plan", _share(truth.better_plan_share)),
        ("ETA error at pickup, mean", _number(truth.eta_error_mean_s, " s")),
    ]


def _share(value: float | None) -> str:
    return "-" if value is None else f"{value:.1%}"


def _number(value: float | None, unit: str = "") -> str:
    return "-" if value is None else f"{value:.2f}{unit}"
