"""One run of the `replay` command: events to a stream, and on request metrics and a report."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import BinaryIO

from dispatcher.errors import BadRecord, DispatcherError, UsageError
from dispatcher.events.encoding import encode_outputs
from dispatcher.feeds.districts import named_zones
from dispatcher.machine import Dispatcher, Fault
from dispatcher.metrics import Metrics
from dispatcher.planning.model import Decision, Window
from dispatcher.planning.planner import announcing_compiles, warm_up
from dispatcher.replay.reading import Logs, Place, describe_bad_line
from dispatcher.replay.replaying import ClosedWindow, replay_windows
from dispatcher.report import History, write_report
from dispatcher.runtime import collect_rarely, solving_threads
from dispatcher.settings import Sources
from dispatcher.travel.roads import open_roads
from dispatcher.zone.pools import log_fault


class ReplayCommand:
    def __init__(
        self,
        paths: Sequence[str],
        sources: Sources,
        tell: Callable[[str], None],
        metrics_file: Path | None = None,
        report: Path | None = None,
    ) -> None:
        for path in (metrics_file, report):
            if path and not path.parent.is_dir():
                raise UsageError(f"cannot write {path}: there is no folder {path.parent}")
        self.bad_lines = 0
        self._failed_zones: dict[str, None] = {}
        self._title = ", ".join(Path(path).name for path in paths)
        self._tell = tell
        self._metrics_file, self._report = metrics_file, report
        self._metrics = Metrics(settings=sources.config().service) if metrics_file else None
        with announcing_compiles(tell):
            self._logs = Logs(paths, sources, self._on_bad)
            warm_up(settings=self._logs.config.dispatch)
        if self._metrics:
            self._metrics.reserve_zones(named_zones(self._logs.config))
        self._history = History(self._logs.config) if report else None

    def run(self, output: BinaryIO, on_progress: Callable[[float], None]) -> None:
        config, metrics = self._logs.config, self._metrics
        collect_rarely()
        events = 0
        with (
            open_roads(config.roads, metrics.count_road_fallback if metrics else None) as roads,
            solving_threads(config.service.threads) as executor,
        ):
            dispatcher = Dispatcher(
                config, roads=roads, observer=self._on_decision, executor=executor, on_fault=self._on_fault
            )
            for window in replay_windows(self._logs, dispatcher):
                if window.outputs:
                    output.write(encode_outputs(window.outputs))
                    output.flush()
                self._observe(window)
                if metrics:
                    metrics.count_ignored_fixes(dispatcher.drain_ignored_fixes())
                    metrics.observe_eta_errors(dispatcher.drain_eta_errors())
                events += len(window.inputs)
                on_progress(events)
        if self._logs.late_events:
            self._tell(
                f"{self._logs.late_events} events came after their window had closed, and counted in a later one"
            )
        if filtered := self._logs.feeds.drain_filtered():
            self._tell(f"{filtered} records were filtered out")
        if metrics and self._metrics_file:
            metrics.count_filtered(filtered)
            metrics.count_near_misses(self._logs.feeds.drain_near_misses())
            metrics.set_census(dispatcher.census_by_zone())
            metrics.set_failed_zones(len(dispatcher.failed_zones))
            metrics.write(self._metrics_file)
        if self._history and self._report:
            write_report(self._report, {self._title: self._history}, provenance=self._logs.header.imported)
        if self._failed_zones:
            raise DispatcherError(f"these zones failed, and missed windows: {', '.join(map(repr, self._failed_zones))}")
        if self.bad_lines and not events:
            raise UsageError("no line is a usable event; a log has one JSON object a line")
        if not events:
            self._tell("the log holds no event")

    def _on_bad(self, error: BadRecord, place: Place) -> None:
        self.bad_lines += 1
        self._tell(describe_bad_line(error, place))
        if self._metrics:
            self._metrics.count_dead_letter(error.cause)

    def _on_fault(self, fault: Fault) -> None:
        log_fault(fault)
        if fault.event is None:
            self._failed_zones[fault.pool] = None

    def _on_decision(self, zone: str, window: Window, decision: Decision) -> None:
        if self._metrics:
            self._metrics.observe_decision(zone, window, decision)
        if self._history:
            self._history.add_decision(zone, window, decision)

    def _observe(self, window: ClosedWindow) -> None:
        if self._metrics:
            self._metrics.count_events(window.inputs.count_types())
            self._metrics.count_outputs(window.outputs)
            self._metrics.observe_window(window.window_end, window.close_s)
        if self._history:
            for event in window.inputs.events():
                self._history.add_input(event)
            self._history.add_outputs(window.window_end, window.outputs)
