"""One run of `compare` with `--try` or `--seeds`: every variant on every seed's day, and what comes of it."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import asdict, replace

from dispatcher.cli.terminal import print_table, printable
from dispatcher.planning.planner import warm_up
from dispatcher.report import History, write_report
from dispatcher.report.comparison import MEASURES, Comparison, over_days
from dispatcher.report.differences import Sample, contrasts
from dispatcher.report.order_list import OrderRow, order_rows
from dispatcher.report.verdict import AS_IT_HAPPENED
from dispatcher.runtime import collect_rarely
from producers.days.assumptions import assumptions_of, of_all_runs
from producers.days.day import Day
from producers.simulation.cores import spread
from producers.simulation.promises import Checkout
from producers.simulation.run import history_for, simulate, tally_for
from producers.simulation.session import check_output, check_quotes, shared_day, write_orders
from producers.simulation.summary import Judged, Outcome, actual_tally, print_json, print_runs, say, warn_of_trouble
from producers.simulation.variants import Variant


class _Result(NamedTuple):
    outcome: Outcome
    orders: list[OrderRow]
    # Of a run that the report shows.
    history: History | None


def run_experiment(
    variants: Sequence[Variant], seed_count: int, report: Path | None, orders_csv: Path | None, as_json: bool
) -> None:
    first_days = [variant.days.day() for variant in variants]
    day = shared_day(first_days)
    check_output(report, day)
    check_output(orders_csv, day)
    for variant, own in zip(variants, first_days, strict=True):
        check_quotes(variant.quotes, own)
    for note in day.notes:
        say(note)
    seeds, are_new_days = _seeds(variants, first_days, seed_count)
    results = _run_all(variants, seeds, with_histories=report is not None)
    for of_one_seed in zip(*results.values(), strict=True):
        for result in of_one_seed:
            warn_of_trouble(first_days[0], result.outcome)

    comparison = _compare(results, seeds, are_new_days)
    if len(seeds) > 1:
        day = replace(day, name=f"{day.name.replace(f', seed {seeds[0]}', '')}, {comparison.seeds_text}")
    actual = actual_tally(day, variants[0].config.dispatch)
    as_it_happened = actual.figures() if actual else None
    verdict = comparison.verdict(as_it_happened, day.provenance.unknowns)
    outcomes = {name: [result.outcome for result in own] for name, own in results.items()}
    assumptions = of_all_runs({name: own[0].assumptions for name, own in outcomes.items()})
    (_print_json if as_json else _print_tables)(Judged(day, as_it_happened, verdict, assumptions), comparison, outcomes)
    if report:
        histories = {name: own[0].history for name, own in results.items() if own[0].history}
        stated = replace(day.provenance, assumptions=assumptions)
        write_report(report, histories, day.name, stated, actual, comparison=comparison)
        say(f"The report is in {report}.")
    if orders_csv:
        runs = {result.outcome.name: result.orders for own in results.values() for result in own}
        write_orders(orders_csv, ({AS_IT_HAPPENED: list(order_rows(actual))} if actual else {}) | runs, day)


def _seeds(variants: Sequence[Variant], days: Sequence[Day], count: int) -> tuple[range, bool]:
    """The seeds that are worth running, and whether each brings other orders or other troubles."""
    first = variants[0].days.seed
    if count == 1:
        return range(first, first + 1), False
    pairs = [(day, replace(each.days, seed=first + 1).day()) for each, day in zip(variants, days, strict=True)]
    are_new_days = any(
        (day.orders, day.rough, day.rejections) != (other.orders, other.rough, other.rejections) for day, other in pairs
    )
    if not are_new_days and all(day.shifts == other.shifts for day, other in pairs):
        say("The seed changes nothing in this day, so each variant runs once. With --noise or --rough it would.")
        count = 1
    return range(first, first + count), are_new_days


def _run_all(variants: Sequence[Variant], seeds: range, with_histories: bool) -> dict[str, list[_Result]]:
    for variant in variants:
        warm_up(say, variant.config.dispatch)
    collect_rarely()
    jobs = [
        partial(_run, variant, seed, len(seeds) > 1, with_histories and seed == seeds[0])
        for seed in seeds
        for variant in variants
    ]
    results = spread(jobs, f"{len(jobs)} runs")
    return {variant.name: results[index :: len(variants)] for index, variant in enumerate(variants)}


def _run(variant: Variant, seed: int, names_seed: bool, with_history: bool) -> _Result:
    day, config = replace(variant.days, seed=seed).day(), variant.config
    tally = tally_for(day, config)
    history = history_for(day, config, tally) if with_history else None
    checkout = Checkout() if variant.quotes else None
    findings = simulate(day, config, history or tally, checkout=checkout)
    if checkout:
        checkout.warn_of_unquoted()
    outcome = Outcome.of(day, config.dispatch, tally, findings)._replace(
        label=f"{variant.name}, seed {seed}" if names_seed else variant.name,
        fleet=variant.days.fleet,
        assumptions=assumptions_of(day, config, variant.quotes),
    )
    return _Result(outcome, list(order_rows(tally)), history)


def _compare(results: dict[str, list[_Result]], seeds: range, are_new_days: bool) -> Comparison:
    samples = {
        name: [
            Sample(number if are_new_days else 0, result.orders, result.outcome.figures.km_per_order)
            for number, result in enumerate(own)
        ]
        for name, own in results.items()
    }
    figures = {name: over_days([result.outcome.figures for result in own]) for name, own in results.items()}
    return Comparison(seeds, len(seeds) if are_new_days else 1, figures, contrasts(samples))


def _print_json(judged: Judged, comparison: Comparison, outcomes: dict[str, list[Outcome]]) -> None:
    runs = [
        {
            "name": name,
            **(own[0].as_json() if len(own) == 1 else own[0].choices() | asdict(comparison.figures[name])),
            "by_seed": [{"seed": seed, **each.as_json()} for seed, each in zip(comparison.seeds, own, strict=True)],
        }
        for name, own in outcomes.items()
    ]
    differences = {"seeds": list(comparison.seeds), "differences": comparison.contrasts, "method": comparison.method()}
    print_json({"day": judged.day.name, "runs": runs, **differences, **judged.as_json()})


def _print_tables(judged: Judged, comparison: Comparison, outcomes: dict[str, list[Outcome]]) -> None:
    each_day = " a day" if len(comparison.seeds) > 1 else ""
    rows = [
        own[0] if len(own) == 1 else Outcome(own[0].settings, comparison.figures[name], None, label=name)
        for name, own in outcomes.items()
    ]
    print_runs(judged, rows, f"{judged.day.name}: {len(judged.day.orders):,} orders{each_day}")
    if comparison.contrasts:
        differences = [
            (each.run, *(_with_interval(*measure.spell(each)) for measure in MEASURES), each.standing)
            for each in comparison.contrasts
        ]
        print()
        header = ("Run", *(f"{measure.title},\n{measure.unit}" for measure in MEASURES), "For customers")
        print_table(header, differences, title=f"Against {comparison.contrasts[0].baseline}")
        print(printable(comparison.method()))
    judged.tell()


def _with_interval(mean: str, interval: str) -> str:
    return f"{mean} ({interval})" if interval else mean
