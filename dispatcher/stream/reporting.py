"""Metrics and log lines. Only what was committed is counted, so that the counters agree with the topics."""

import time
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import structlog

from dispatcher.errors import Cause
from dispatcher.events.outputs import Assignment, OutputEvent
from dispatcher.metrics import Metrics
from dispatcher.values import FixFault
from dispatcher.zone.census import ZoneCensus, total_of

# How long a window's log line waits for the instance's other partitions.
_GATHER_S = 2.0

log = structlog.get_logger()


class ClosedWindow(NamedTuple):
    window_end: int
    began_at: float
    events: int
    outputs: list[OutputEvent]
    census: Mapping[str, ZoneCensus]


@dataclass
class TransactionStats:
    """What one transaction holds."""

    events: Counter[type] = field(default_factory=Counter)
    refusals: Counter[Cause] = field(default_factory=Counter)
    ignored_fixes: Counter[FixFault] = field(default_factory=Counter)
    eta_errors_s: list[float] = field(default_factory=list)
    forwarded: int = 0
    filtered: int = 0
    # Of the history before the first start.
    skipped_orders: Counter[str] = field(default_factory=Counter)
    skipped_reports: int = 0
    closes: list[ClosedWindow] = field(default_factory=list)
    # As of the last of those.
    failed_zones: list[str] = field(default_factory=list)


@dataclass
class _WindowLine:
    began_at: float
    sums: Counter[str] = field(default_factory=Counter)
    publish_s: float = 0.0


class Reporter:
    def __init__(self, metrics: Metrics) -> None:
        self.metrics = metrics
        self._censuses: dict[int, Mapping[str, ZoneCensus]] = {}
        self._failed_zones: dict[int, list[str]] = {}
        self._lines: dict[int, _WindowLine] = {}
        self._warned_of: set[str] = set()
        self._skipped_reports: Counter[int] = Counter()

    def set_census(self, partition: int, census: Mapping[str, ZoneCensus] | None) -> None:
        """None when this instance no longer holds the partition's state."""
        if census is None:
            self._censuses.pop(partition, None)
        else:
            self._censuses[partition] = census
        self.metrics.set_census(*self._censuses.values())

    def set_failed_zones(self, partition: int, zones: list[str]) -> None:
        self._failed_zones[partition] = zones
        self.metrics.set_failed_zones(sum(map(len, self._failed_zones.values())))

    def set_input_delays(self, partitions: Iterable[Mapping[str, float]]) -> None:
        """Takes up to when each partition has read each of its topics."""
        delays_s: dict[str, float] = {}
        for read_until in partitions:
            for topic, at in read_until.items():
                delays_s[topic] = max(delays_s.get(topic, 0), round(time.time() - at, 3))
        self.metrics.set_input_delays(delays_s)

    def committed(self, partition: int, stats: TransactionStats) -> None:
        self.metrics.count_transaction("committed")
        self.metrics.count_events(stats.events)
        self.metrics.count_ignored_fixes(stats.ignored_fixes)
        self.metrics.observe_eta_errors(stats.eta_errors_s)
        for cause, count in stats.refusals.items():
            self.metrics.count_dead_letter(cause, count)
            self._warn_once(cause, "dead_letters", cause=cause, note="more of this cause are only counted")
        if stats.forwarded:
            self.metrics.count_forwarded(stats.forwarded)
            note = "to spare them this step, key records by their pool or else zone, and partition with murmur2"
            self._warn_once("forwarded", "records_forwarded", partition=partition, remedy=note)
        self.metrics.count_filtered(stats.filtered)
        self._skipped_reports[partition] += stats.skipped_reports
        if stats.closes and (stats.skipped_orders or self._skipped_reports[partition]):
            log.warning(
                "history_skipped",
                partition=partition,
                finished_orders=stats.skipped_orders["finished"],
                expired_orders=stats.skipped_orders["expired"],
                driver_reports=self._skipped_reports.pop(partition),
            )
        if stats.closes:
            for zone in set(self._failed_zones.get(partition, ())).difference(stats.failed_zones):
                log.info("zone_recovered", partition=partition, zone=zone)
            self.set_failed_zones(partition, stats.failed_zones)
            self.set_census(partition, stats.closes[-1].census)
        for close in stats.closes:
            self._report_close(close)

    def flush_lines(self, older_than_s: float = _GATHER_S) -> None:
        for window_end in [end for end, line in self._lines.items() if time.time() - line.began_at >= older_than_s]:
            self._write_line(window_end)

    def _report_close(self, close: ClosedWindow) -> None:
        publish_s = max(0.0, time.time() - close.began_at)
        self.metrics.count_outputs(close.outputs)
        self.metrics.observe_window(close.window_end, publish_s)
        line = self._lines.setdefault(close.window_end, _WindowLine(time.time()))
        line.publish_s = max(line.publish_s, publish_s)
        total = total_of(close.census.values())
        line.sums.update(
            partitions=1,
            events=close.events,
            outputs=len(close.outputs),
            assigned=sum(isinstance(event, Assignment) for event in close.outputs),
            waiting=total.waiting_orders,
            drivers=total.specialized_drivers + total.common_drivers,
        )
        if line.sums["partitions"] >= len(self._censuses):
            self._write_line(close.window_end)

    def _write_line(self, window_end: int) -> None:
        line = self._lines.pop(window_end)
        log.info("window_closed", window_end=window_end, **line.sums, publish_ms=round(line.publish_s * 1000, 1))

    def _warn_once(self, subject: str, event: str, **fields: object) -> None:
        if subject not in self._warned_of:
            self._warned_of.add(subject)
            log.warning(event, **fields)
