"""The figures of simulated days, for people and as JSON."""

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import msgspec

from dispatcher.cli.terminal import print_table, printable
from dispatcher.report.verdict import AS_IT_HAPPENED, Verdict, judge
from dispatcher.settings import Config, Settings
from dispatcher.tally import ActualTally, Figures, Tally
from producers.days.assumptions import of_all_runs
from producers.days.day import Day
from producers.simulation.rough.fates import Truth
from producers.simulation.run import Findings


class Crossings(NamedTuple):
    drivers_with_two_routes: int
    orders_in_those_routes: int


class Outcome(NamedTuple):
    settings: Settings
    figures: Figures
    # Deliveries slower than the day's maximum click-to-door, where it has one.
    over_maximum: int | None
    # Of a rough day.
    truth: Truth | None = None
    # Where several fleets are compared.
    fleet: int | None = None
    # Of a day with borders.
    crossings: Crossings | None = None
    assumptions: Sequence[str] = ()
    # In place of the usual name.
    label: str | None = None

    @classmethod
    def of(cls, day: Day, settings: Settings, tally: Tally, findings: Findings) -> "Outcome":
        limit = day.max_click_to_door_min
        over = None if limit is None else sum(round(minutes) > limit for minutes in tally.click_to_door_minutes())
        fates, doubles = findings
        crossings = Crossings(len(doubles.drivers), len(doubles.orders)) if doubles else None
        return cls(settings, tally.figures(), over, fates.truth() if fates else None, crossings=crossings)

    @property
    def name(self) -> str:
        return self.label or run_name(self.settings, self.fleet)

    def choices(self) -> dict[str, object]:
        chosen = {name: getattr(self.settings, name) for name in ("policy", "algorithm", "improve")}
        return chosen | ({"fleet": self.fleet} if self.fleet else {})

    def as_json(self) -> dict[str, object]:
        truth = msgspec.structs.asdict(self.truth) if self.truth else {}
        truth |= self.crossings._asdict() if self.crossings else {}
        return self.choices() | msgspec.structs.asdict(self.figures) | {"over_maximum": self.over_maximum} | truth


def run_name(settings: Settings, fleet: int | None = None) -> str:
    return f"{settings.policy} {settings.algorithm.upper()}" + (f", fleet of {fleet:,}" if fleet else "")


def actual_tally(day: Day, settings: Settings) -> Tally | None:
    return ActualTally(day.actual, day.borders.as_pools(Config(dispatch=settings))) if day.actual else None


class Judged(NamedTuple):
    day: Day
    actual: Figures | None
    verdict: Verdict
    assumptions: Sequence[str]

    @classmethod
    def of(cls, day: Day, outcomes: Sequence[Outcome]) -> "Judged":
        tally = actual_tally(day, outcomes[0].settings)
        actual = tally.figures() if tally else None
        verdict = judge({each.name: each.figures for each in outcomes}, actual, day.provenance.unknowns)
        return cls(day, actual, verdict, of_all_runs({each.name: each.assumptions for each in outcomes}))

    def as_json(self) -> dict[str, object]:
        return {
            "verdict": self.verdict._asdict(),
            "as_it_happened": self.actual,
            "assumptions": self.assumptions,
            "fitted": self.day.provenance.fitted,
        }

    def tell(self) -> None:
        print("", *map(printable, self.verdict.text.split("\n")), sep="\n")
        for assumption in self.assumptions if self.day.log else ():
            if assumption not in self.day.notes:
                say(f"Assumed: {assumption}")


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def print_json(document: Mapping[str, object]) -> None:
    print(msgspec.json.encode(document).decode())


def print_outcome(day: Day, outcome: Outcome, as_json: bool) -> None:
    judged = Judged.of(day, [outcome])
    if as_json:
        print_json({"day": day.name, **outcome.as_json(), **judged.as_json()})
        return
    figures = outcome.figures
    counts = {"Orders": figures.orders, "Delivered": figures.delivered, **_undelivered(figures)}
    rows = [(label, f"{count:,}") for label, count in counts.items()]
    rows += [
        ("On time", share(figures.on_time_share)),
        ("Click-to-door, mean", number(figures.click_to_door_mean_min, " min")),
        ("Click-to-door, p90", number(figures.click_to_door_p90_min, " min")),
        ("Click-to-door, longest", number(figures.click_to_door_max_min, " min")),
        *([("ODR (to specialized drivers)", share(figures.odr))] if _has_specialized(day) else []),
        ("Utilisation", share(figures.utilisation)),
        ("Distance an order", number(figures.km_per_order, " km")),
        ("Solve latency, p50", number(figures.solve_p50_ms, " ms")),
        ("Solve latency, p99", number(figures.solve_p99_ms, " ms")),
    ]
    print_table(("", outcome.name), rows + _world_rows(outcome), title=_title(day))
    judged.tell()


_COLUMNS: Mapping[str, Callable[[Figures], str]] = {
    "Delivered": lambda figures: f"{figures.delivered:,}",
    "On time": lambda figures: share(figures.on_time_share),
    "Click-to-door\nmean, min": lambda figures: number(figures.click_to_door_mean_min),
    "p90,\nmin": lambda figures: number(figures.click_to_door_p90_min),
    "Drivers": lambda figures: f"{figures.drivers:,}" if figures.drivers else "-",
    "Busy": lambda figures: share(figures.utilisation),
    "ODR": lambda figures: share(figures.odr),
    "km an\norder": lambda figures: number(figures.km_per_order),
    "Solve\np50, ms": lambda figures: number(figures.solve_p50_ms),
    "p99,\nms": lambda figures: number(figures.solve_p99_ms),
}


def print_comparison(day: Day, outcomes: list[Outcome], as_json: bool) -> None:
    judged = Judged.of(day, outcomes)
    if as_json:
        print_json({"day": day.name, "runs": [outcome.as_json() for outcome in outcomes], **judged.as_json()})
        return
    print_runs(judged, outcomes, _title(day, has_one_fleet=outcomes[0].fleet is None))
    judged.tell()


def print_runs(judged: Judged, outcomes: Sequence[Outcome], title: str) -> None:
    columns = {name: cell for name, cell in _COLUMNS.items() if name != "ODR" or _has_specialized(judged.day)}
    runs = ({AS_IT_HAPPENED: judged.actual} if judged.actual else {}) | {each.name: each.figures for each in outcomes}
    rows = [(name, *(cell(figures) for cell in columns.values())) for name, figures in runs.items()]
    print_table(("Run", *columns), rows, title=title)
    if judged.actual and judged.actual.delivered < judged.actual.orders:
        print(f"{AS_IT_HAPPENED}: {judged.actual.cancelled:,} cancelled, {judged.actual.still_open:,} unknown")
    for outcome in outcomes:
        name = printable(outcome.name)
        if rest := _undelivered(outcome.figures):
            print(f"{name}: " + ", ".join(f"{count:,} {label.lower()}" for label, count in rest.items()))
        if known := _world_rows(outcome):
            print(f"{name}: " + "; ".join(f"{label.lower()} {text}" for label, text in known))


def warn_of_trouble(day: Day, outcome: Outcome) -> None:
    if outcome.over_maximum:
        limit = f"the benchmark's maximum of {day.max_click_to_door_min:g} minutes"
        say(f"{outcome.name}: {outcome.over_maximum} deliveries took longer than {limit}.")
    if outcome.crossings and (drivers := outcome.crossings.drivers_with_two_routes):
        say(f"{outcome.name}: {drivers} drivers had two routes at once; give adjoining zones the same `pool`.")
    if outcome.truth:
        if outcome.truth.unreported:
            say(f"{outcome.name}: {outcome.truth.unreported} orders were never delivered, and nobody was told.")
    elif outcome.figures.still_open:
        say(f"{outcome.name}: {outcome.figures.still_open} orders were still open a day after the last was placed.")


def count_drivers(day: Day) -> int:
    return len({(shift.zone, shift.driver_id) for shift in day.shifts})


def _has_specialized(day: Day) -> bool:
    return any(shift.restaurant_id or shift.restaurant_ids for shift in day.shifts)


def _title(day: Day, has_one_fleet: bool = True) -> str:
    return f"{day.name}: {len(day.orders):,} orders" + (f", {count_drivers(day):,} drivers" if has_one_fleet else "")


def _undelivered(figures: Figures) -> dict[str, int]:
    reasons = {reason.capitalize(): count for reason, count in figures.final_reasons.items()}
    counts = {"Cancelled": figures.cancelled, **reasons, "Still open": figures.still_open}
    return {label: count for label, count in counts.items() if count}


def _world_rows(outcome: Outcome) -> list[tuple[str, str]]:
    labels = ("Drivers with two routes at once", "Orders in those routes")
    crossings = [(label, f"{count:,}") for label, count in zip(labels, outcome.crossings or (), strict=False)]
    return crossings + _truth_rows(outcome.truth)


def _truth_rows(truth: Truth | None) -> list[tuple[str, str]]:
    if truth is None:
        return []
    counts = {
        "Undelivered": truth.undelivered,
        "Undelivered and unreported": truth.unreported,
        "Left in a bag": truth.left_in_bag,
        "Taken from a driver with the food": truth.taken_with_food,
        **{f"Alerts: {kind}": count for kind, count in truth.alerts.items()},
        **{f"Reassigned: {cause}": count for cause, count in truth.reassignments.items()},
        **{f"Operator: {command}": count for command, count in truth.commands.items()},
        **{f"Refused: {cause}": count for cause, count in truth.refusals.items()},
    }
    if endings := truth.endings:
        counts["Closed with a wrong outcome"] = sum((*endings.reported_wrong.values(), *endings.others_wrong.values()))
    return [
        *((label, f"{count:,}") for label, count in counts.items()),
        ("Flagged", share(truth.flagged_share)),
        ("Moved for a better plan", share(truth.better_plan_share)),
        ("ETA error at pickup, mean", number(truth.eta_error_mean_s, " s")),
    ]


def share(value: float | None) -> str:
    return "-" if value is None else f"{value:.1%}"


def number(value: float | None, unit: str = "") -> str:
    return "-" if value is None else f"{value:.2f}{unit}"
