"""What the commands do around a day: progress, the files that they write, and the outcome."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple, get_args

from msgspec.structs import replace

from dispatcher.errors import UsageError
from dispatcher.planning.planner import warm_up
from dispatcher.report import History, write_report
from dispatcher.report.fleet_plan import FleetPlan
from dispatcher.report.order_list import orders_csv
from dispatcher.report.verdict import AS_IT_HAPPENED
from dispatcher.report.wall_time import zone_named
from dispatcher.runtime import collect_rarely
from dispatcher.settings import Config, Sources
from dispatcher.settings.dispatch import Algorithm, Policy
from dispatcher.tally import Tally
from producers.days.day import Day
from producers.simulation.log_writer import LogWriter
from producers.simulation.loop import Listener
from producers.simulation.mdrp_solution import MdrpSolution
from producers.simulation.progress import showing_progress
from producers.simulation.promises import Checkout
from producers.simulation.run import Findings, Observer, config_for, simulate, tally_for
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
    day, other = fleets[0].day, fleets[1].day
    shared = [text for text in day.provenance.assumptions if text in other.provenance.assumptions]
    stated = replace(day.provenance, assumptions=["Each run has a made-up fleet of the size in its name.", *shared])
    return replace(day, notes=tuple(note for note in day.notes if note in other.notes), provenance=stated), fleets


class Session:
    """Any number of runs of one day. With a `report`, `finish` writes them all into it, as into `orders_csv`."""

    def __init__(self, day: Day, report: Path | None, orders_csv: Path | None = None, *, quotes: bool = False) -> None:
        if quotes and day.is_benchmark:
            raise UsageError("--quote does not go with the MDRP benchmark's rules, which fix each promise: add --rough")
        self._quotes = quotes
        check_output(report, day)
        check_output(orders_csv, day)
        self._day, self._report, self._orders_csv = day, report, orders_csv
        self._tallies: dict[str, Tally] = {}
        self._histories: dict[str, History] = {}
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
        return self._outcome(config, tally, findings, size)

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
        return self._outcome(config, tally, findings)

    def finish(self, fleet_plan: FleetPlan | None = None) -> None:
        day = self._day
        if self._report:
            write_report(
                self._report, self._histories, day.name, day.provenance, self._tallies.get(AS_IT_HAPPENED), fleet_plan
            )
            say(f"The report is in {self._report}.")
        if self._orders_csv:
            text = orders_csv(self._tallies, zone_named(day.provenance.timezone))
            self._orders_csv.write_bytes(text.encode(errors="backslashreplace"))
            say(f"The orders are in {self._orders_csv}.")

    def _observer(self, name: str, config: Config) -> tuple[Observer, Tally]:
        if not self._tallies and (actual := actual_tally(self._day, config.dispatch)):
            self._tallies[AS_IT_HAPPENED] = actual
        tally = self._tallies[name] = tally_for(self._day, config)
        if not self._report:
            return tally, tally
        history = self._histories[name] = History(self._day.borders.as_pools(config))
        history.tally = tally
        return history, tally

    def _outcome(self, config: Config, tally: Tally, findings: Findings, fleet: int | None = None) -> Outcome:
        outcome = Outcome.of(self._day, config.dispatch, tally, findings)._replace(fleet=fleet)
        warn_of_trouble(self._day, outcome)
        return outcome


def check_output(path: Path | None, day: Day) -> None:
    """Before the run, which may be long."""
    if path and (path.is_dir() or not path.parent.is_dir()):
        raise UsageError(f"cannot write {path}: it must be a file in a folder that exists")
    if path and day.log and path.resolve() == day.log.resolve():
        raise UsageError(f"cannot write {path}: it is the log that the day comes from")


def configs_to_compare(day: Day, sources: Sources, policies: Sequence[str], algorithms: Sequence[str]) -> list[Config]:
    """Each policy with each algorithm. With none named, the first policy takes all four and the others just one."""
    configs = {}
    for index, policy in enumerate(policies or get_args(Policy)):
        usual = (
            get_args(Algorithm)
            if index == 0
            else [config_for(day, sources.with_flags(policy=policy)).dispatch.algorithm]
        )
        for algorithm in algorithms or usual:
            config = config_for(day, sources.with_flags(policy=policy, algorithm=algorithm))
            configs[run_name(config.dispatch)] = config
    return list(configs.values())
