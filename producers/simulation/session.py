"""What the commands do around a day: progress, the files that they write, and the outcome."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, get_args

from dispatcher.errors import UsageError
from dispatcher.planning.planner import warm_up
from dispatcher.settings import Config, Sources
from dispatcher.settings.dispatch import Algorithm, Policy
from dispatcher.tally import Tally
from producers.days.day import Day
from producers.simulation.log_writer import LogWriter
from producers.simulation.loop import Listener
from producers.simulation.mdrp_solution import MdrpSolution
from producers.simulation.progress import showing_progress
from producers.simulation.rough.fates import Fates
from producers.simulation.run import Observer, config_for, simulate, tally_for
from producers.simulation.summary import Outcome, run_name, say, warn_of_trouble

if TYPE_CHECKING:
    from dispatcher.report import History


class Session:
    """Any number of runs of one day. With a `report`, `finish` writes them all into that file."""

    def __init__(self, day: Day, report: Path | None) -> None:
        _check_output(report, day)
        self._day, self._report = day, report
        self._histories: dict[str, History] = {}
        for note in day.notes:
            say(note)

    def run(self, config: Config, *, log_out: Path | None = None, export_mdrp: Path | None = None) -> Outcome:
        day = self._day
        _check_output(log_out, day)
        solution = MdrpSolution(day, config) if export_mdrp else None
        listeners: list[Listener] = [solution] if solution else []
        observer, tally = self._observer(config)
        with ExitStack() as stack:
            if export_mdrp:
                export_mdrp.mkdir(parents=True, exist_ok=True)
            if log_out:
                listeners.append(LogWriter(stack.enter_context(log_out.open("wb")), day, config))
            warm_up(say, config.dispatch)
            listeners.append(stack.enter_context(showing_progress(run_name(config.dispatch), day)))
            fates = simulate(day, config, observer, listeners=listeners, on_leg=solution.add_leg if solution else None)
        if solution and export_mdrp:
            solution.write(export_mdrp)
        return self._outcome(config, tally, fates)

    def run_through_kafka(self, sources: Sources) -> Outcome:
        from producers.simulation.over_kafka import on_fresh_topics, simulate_over_kafka

        config = config_for(self._day, on_fresh_topics(sources))
        observer, tally = self._observer(config)
        warm_up(say)
        say(f"Dispatching through {config.service.bootstrap_servers}, on the topics {config.service.topic_prefix}*.")
        with showing_progress(run_name(config.dispatch), self._day) as progress:
            fates = simulate_over_kafka(self._day, config, observer, [progress])
        return self._outcome(config, tally, fates)

    def finish(self) -> None:
        if self._report:
            from dispatcher.report import write_report

            write_report(self._report, self._histories, title=self._day.name)
            say(f"The report is in {self._report}.")

    def _observer(self, config: Config) -> tuple[Observer, Tally]:
        tally = tally_for(self._day, config)
        if not self._report:
            return tally, tally
        from dispatcher.report import History

        history = self._histories[run_name(config.dispatch)] = History(config)
        history.tally = tally
        return history, tally

    def _outcome(self, config: Config, tally: Tally, fates: Fates | None) -> Outcome:
        outcome = Outcome.of(self._day, config.dispatch, tally, fates)
        warn_of_trouble(self._day, outcome)
        return outcome


def _check_output(path: Path | None, day: Day) -> None:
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
