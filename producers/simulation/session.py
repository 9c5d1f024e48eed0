"""What the commands do around a day: progress, the files that they write, and the outcome."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from dispatcher.errors import UsageError
from dispatcher.planning.planner import warm_up
from dispatcher.report import History, write_report
from dispatcher.report.fleet_plan import FleetPlan
from dispatcher.report.order_list import OrderRow, order_rows, orders_csv
from dispatcher.report.verdict import AS_IT_HAPPENED
from dispatcher.report.wall_time import zone_named
from dispatcher.runtime import collect_rarely
from dispatcher.settings import Config, Sources
from dispatcher.tally import Tally
from producers.days.assumptions import assumptions_of, of_all_runs
from producers.days.day import Day
from producers.simulation.log_writer import LogWriter
from producers.simulation.loop import Listener
from producers.simulation.mdrp_solution import MdrpSolution
from producers.simulation.progress import showing_progress
from producers.simulation.promises import Checkout
from producers.simulation.run import Findings, Observer, config_for, history_for, simulate, tally_for
from producers.simulation.summary import Outcome, actual_tally, run_name, say, warn_of_trouble


class Fleet(NamedTuple):
    """The day with one of the fleets that a comparison tries. A lone fleet needs no `size` to name it."""

    size: int | None
    day: Day


def fleets_to_compare(day_with: Callable[[int | None], Day], sizes: Sequence[int]) -> tuple[Day, list[Fleet]]:
    """The day comes first, with what is true of it under every fleet."""
    sizes = list(dict.fromkeys(sizes))
    if len(sizes) < 2:
        day = day_with(next(iter(sizes), None))
        return day, [Fleet(None, day)]
    fleets = [Fleet(size, day_with(size)) for size in sizes]
    return shared_day([fleet.day for fleet in fleets]), fleets


def shared_day(days: Sequence[Day]) -> Day:
    """The first of several variants of a day, with the notes that are true of all, and the doubts about any."""
    first = days[0]
    unknowns = list(dict.fromkeys(unknown for day in days for unknown in day.provenance.unknowns))
    notes = tuple(note for note in first.notes if all(note in day.notes for day in days))
    return replace(first, notes=notes, provenance=replace(first.provenance, unknowns=unknowns))


class Session:
    """Any number of runs of one day. With a `report`, `finish` writes them all into it, as into `orders_csv`."""

    def __init__(self, day: Day, report: Path | None, orders_csv: Path | None = None, *, quotes: bool = False) -> None:
        check_quotes(quotes, day)
        self._quotes = quotes
        check_output(report, day)
        check_output(orders_csv, day)
        self._day, self._report, self._orders_csv = day, report, orders_csv
        self._tallies: dict[str, Tally] = {}
        self._histories: dict[str, History] = {}
        self._assumptions: dict[str, Sequence[str]] = {}
        collect_rarely()
        for note in day.notes:
            say(note)

    def run(
        self,
        config: Config,
        *,
        fleet: Fleet | None = None,
        log_out: Path | None = None,
        export_mdrp: Path | None = None,
    ) -> Outcome:
        size, day = fleet or (None, self._day)
        name = run_name(config.dispatch, size)
        check_output(log_out, day)
        solution = MdrpSolution(day, config) if export_mdrp else None
        listeners: list[Listener] = [solution] if solution else []
        observer, tally = self._observer(name, config)
        checkout = Checkout() if self._quotes else None
        with ExitStack() as stack:
            if export_mdrp:
                export_mdrp.mkdir(parents=True, exist_ok=True)
            if log_out:
                listeners.append(LogWriter(stack.enter_context(log_out.open("wb")), day, config))
            warm_up(say, config.dispatch)
            listeners.append(stack.enter_context(showing_progress(name, day)))
            findings = simulate(
                day,
                config,
                observer,
                listeners=listeners,
                on_leg=solution.add_leg if solution else None,
                checkout=checkout,
            )
        if checkout:
            checkout.warn_of_unquoted()
        if solution and export_mdrp:
            solution.write(export_mdrp)
        return self._outcome(day, config, tally, findings, size)

    def run_through_kafka(self, sources: Sources) -> Outcome:
        from producers.simulation.over_kafka import on_fresh_topics, simulate_over_kafka

        if self._quotes:
            raise UsageError("quotes need the dispatcher in this process, and so do not go with a run through Kafka")
        config = config_for(self._day, on_fresh_topics(sources))
        observer, tally = self._observer(run_name(config.dispatch), config)
        warm_up(say)
        say(f"Dispatching through {config.service.bootstrap_servers}, on the topics {config.service.topic_prefix}*.")
        with showing_progress(run_name(config.dispatch), self._day) as progress:
            findings = simulate_over_kafka(self._day, config, observer, [progress])
        return self._outcome(self._day, config, tally, findings)

    def finish(self, fleet_plan: FleetPlan | None = None) -> None:
        day = self._day
        if self._report:
            stated = replace(day.provenance, assumptions=of_all_runs(self._assumptions))
            write_report(self._report, self._histories, day.name, stated, self._tallies.get(AS_IT_HAPPENED), fleet_plan)
            say(f"The report is in {self._report}.")
        if self._orders_csv:
            write_orders(self._orders_csv, {name: order_rows(tally) for name, tally in self._tallies.items()}, day)

    def _observer(self, name: str, config: Config) -> tuple[Observer, Tally]:
        if not self._tallies and (actual := actual_tally(self._day, config.dispatch)):
            self._tallies[AS_IT_HAPPENED] = actual
        tally = self._tallies[name] = tally_for(self._day, config)
        if not self._report:
            return tally, tally
        self._histories[name] = history_for(self._day, config, tally)
        return self._histories[name], tally

    def _outcome(self, day: Day, config: Config, tally: Tally, findings: Findings, fleet: int | None = None) -> Outcome:
        assumptions = assumptions_of(day, config, self._quotes)
        outcome = Outcome.of(day, config.dispatch, tally, findings)._replace(fleet=fleet, assumptions=assumptions)
        self._assumptions[outcome.name] = assumptions
        warn_of_trouble(day, outcome)
        return outcome


def write_orders(path: Path, runs: Mapping[str, Iterable[OrderRow]], day: Day) -> None:
    path.write_bytes(orders_csv(runs, zone_named(day.provenance.timezone)).encode(errors="backslashreplace"))
    say(f"The orders are in {path}.")


def check_quotes(quotes: bool, day: Day) -> None:
    if quotes and day.is_benchmark:
        raise UsageError("--quote does not go with the MDRP benchmark's rules, which fix each promise: add --rough")


def check_output(path: Path | None, day: Day) -> None:
    """Before the run, which may be long."""
    if path and (path.is_dir() or not path.parent.is_dir()):
        raise UsageError(f"cannot write {path}: it must be a file in a folder that exists")
    if path and day.log and path.resolve() == day.log.resolve():
        raise UsageError(f"cannot write {path}: it is the log that the day comes from")
