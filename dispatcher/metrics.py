"""The Prometheus metrics, the same live and in a replay. No label but `zone` takes its value from the input."""

from collections import Counter as Counts
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Literal, TypeVar, get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    Metric,
    ProcessCollector,
    generate_latest,
)

from dispatcher.errors import Cause, UsageError
from dispatcher.events.inputs import InputEvent
from dispatcher.events.outputs import Alert, Assignment, OrderClosed, OutputEvent, Unassigned
from dispatcher.planning.model import Decision, Window
from dispatcher.settings.service import ServiceSettings
from dispatcher.values import AlertKind, FixFault, NameKind, Reason, Reassignment, Tier
from dispatcher.zone.census import ZoneCensus, total_of
from dispatcher.zone_metrics import ZoneMetrics

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
INPUT_TOPICS = ("orders", "driver-locations")
# An order starves once its food has been ready for this long with no driver.
STARVING_S = 600

Outcome = Literal["committed", "failed"]
InputGap = Literal["gone", "truncated"]

# 1, 2.5 and 5 in each decade, from 10 microseconds to 50 seconds.
_LATENCY_BUCKETS_S = [float(f"{step}e{decade}") for decade in range(-5, 2) for step in (1, 2.5, 5)]
_WAIT_BUCKETS_S = [1, 5, 10, 20, 30, 45, 60, 90, 120, 180, 300, 450, 600, 900, 1200, 1800, 2700, 3600, 7200]
_STAGES = ("total", "specialized", "common", "improve", "late")
_INPUT_TYPES: Mapping[type, str] = {kind: kind.__struct_config__.tag for kind in get_args(InputEvent)}
_OUTPUT_TYPES: Mapping[type, str] = {kind: kind.__struct_config__.tag for kind in get_args(OutputEvent)}

_Family = TypeVar("_Family", Counter, Gauge, Histogram)


class _Registry(CollectorRegistry):
    """Leaves out the `_created` twin of each series. The client's own switch would change the host program too."""

    def collect(self) -> Iterable[Metric]:
        for family in super().collect():
            family.samples = [sample for sample in family.samples if not sample.name.endswith("_created")]
            yield family


class Metrics:
    """One process's metrics. Every method may be called from any thread."""

    def __init__(self, input_topics: Iterable[str] = INPUT_TOPICS, settings: ServiceSettings | None = None) -> None:
        self.registry: CollectorRegistry = _Registry()
        ProcessCollector(registry=self.registry)
        topics, tiers = tuple(input_topics), get_args(Tier)
        counter, gauge, histogram = self._counter, self._gauge, self._histogram
        self._by_zone = ZoneMetrics(self.registry, (settings or ServiceSettings()).metrics_max_zones)

        solve = histogram("solve_seconds", "One zone's decision", _LATENCY_BUCKETS_S, stage=_STAGES)
        self._solve_by_stage = {stage: solve.labels(stage) for stage in _STAGES}
        self._publish = histogram("publish_seconds", "From a window's close to its commit", _LATENCY_BUCKETS_S)
        self._wait = histogram("order_wait_seconds", "From an order's creation to its assignment", _WAIT_BUCKETS_S)
        self._eta_error = histogram("eta_error_seconds", "A delivery against its ETA at pickup", _WAIT_BUCKETS_S)
        self._restore = histogram("restore_seconds", "Restoring one partition's state", _LATENCY_BUCKETS_S[6:])

        self._events = counter("events", "Input events", type=_INPUT_TYPES.values())
        self._dead_letters = counter("dead_letters", "Records that could not be used", cause=Cause)
        self._near_misses = counter("near_misses", "Names that look misspelt", kind=get_args(NameKind))
        self._filtered = counter("filtered_records", "Records that a mapping's filter dropped")
        self._forwarded = counter("forwarded_records", "Records sent on to their zone's partition")
        self._outputs = counter("outputs", "Output events", type=_OUTPUT_TYPES.values())
        self._assignments = counter("assignments", "Orders given to a driver", tier=tiers)
        self._late = counter("late_assignments", "Assignments planned to miss the promise")
        self._reassignments = counter("reassignments", "Orders given out once more", cause=get_args(Reassignment))
        self._alerts = counter("alerts", "Times that a person should look", kind=get_args(AlertKind))
        self._ignored_fixes = counter("ignored_fixes", "Positions that were not believed", cause=get_args(FixFault))
        self._unassigned = counter("unassigned", "Times that an order got a reason to wait", reason=get_args(Reason))
        self._starving = counter("starving_order_windows", "Starving orders, counted once in each window")
        self._deferred = counter("deferred_order_windows", "Deferred orders, counted once in each window")
        self._windows = counter("windows", "Window closes")
        self._transactions = counter("transactions", "Kafka transactions", outcome=get_args(Outcome))
        self._restores = counter("restores", "Partitions restored from the changelog")
        self._restored = counter("restored_records", "Changelog records read in restores")
        self._rebalances = counter("rebalances", "Consumer group rebalances")
        self._input_gaps = counter("input_gaps", "Times that Kafka had lost input", cause=get_args(InputGap))
        self._road_fallbacks = counter("road_fallbacks", "Times that straight lines stood in for road times")

        self._waiting = gauge("waiting_orders", "Orders without a driver")
        self._drivers = gauge("active_drivers", "Drivers who may get orders", tier=tiers)
        self._lag = gauge("consumer_lag", "Records not yet read", topic=topics)
        self._topics = topics
        self._input_delay = gauge("input_delay_seconds", "How long ago the records now being read came", topic=topics)
        self._failed_zones = gauge("failed_zones", "Zones that are set aside after a fault")
        self._partitions = gauge("owned_partitions", "Partition numbers that this instance owns")
        self._stuck = gauge("stuck_partitions", "Partition numbers that this instance owns and does not serve")
        self._differing = gauge("differing_instances", "Members of the group whose settings differ from this one's")
        self._last_window = gauge("last_window_timestamp_seconds", "The end of the last window closed")

    def reserve_zones(self, zones: Iterable[str]) -> None:
        """Takes the zones of the settings, so that no misspelt one can take their place under the cap."""
        self._by_zone.reserve(zones)

    def count_events(self, counts: Mapping[type, int]) -> None:
        """Takes how many there were of each event class: `Counter(map(type, events))`. Other classes are ignored."""
        for kind, count in counts.items():
            if kind in _INPUT_TYPES:
                self._events.labels(_INPUT_TYPES[kind]).inc(count)

    def count_dead_letter(self, cause: Cause, count: int = 1) -> None:
        self._dead_letters.labels(Cause(cause)).inc(count)

    def count_near_misses(self, counts: Mapping[NameKind, int]) -> None:
        for kind, count in counts.items():
            self._near_misses.labels(kind).inc(count)

    def count_filtered(self, count: int) -> None:
        self._filtered.inc(count)

    def count_forwarded(self, count: int = 1) -> None:
        self._forwarded.inc(count)

    def count_outputs(self, events: Iterable[OutputEvent]) -> None:
        """Call it after the commit, so that the counters agree with the output topic."""
        outputs = list(events)
        assignments = [event for event in outputs if isinstance(event, Assignment)]
        for kind, count in Counts(map(type, outputs)).items():
            self._outputs.labels(_OUTPUT_TYPES[kind]).inc(count)
        for reason, count in Counts(event.reason for event in outputs if isinstance(event, Unassigned)).items():
            self._unassigned.labels(reason).inc(count)
        for tier, count in Counts(event.tier for event in assignments).items():
            self._assignments.labels(tier).inc(count)
        for cause, count in Counts(event.cause for event in assignments if event.cause).items():
            self._reassignments.labels(cause).inc(count)
        for alert, count in Counts(event.kind for event in outputs if isinstance(event, Alert)).items():
            self._alerts.labels(alert).inc(count)
        self._late.inc(sum(event.late_s > 0 for event in assignments))
        for event in assignments:
            self._wait.observe(event.wait_s)
        self._by_zone.count_endings(event for event in outputs if isinstance(event, OrderClosed))

    def count_ignored_fixes(self, counts: Mapping[FixFault, int]) -> None:
        for cause, count in counts.items():
            self._ignored_fixes.labels(cause).inc(count)

    def observe_eta_errors(self, errors_s: Iterable[float]) -> None:
        for error_s in errors_s:
            self._eta_error.observe(abs(error_s))

    def observe_decision(self, zone: str, window: Window, decision: Decision) -> None:
        """An observer for `Dispatcher`."""
        for stage, seconds in decision.stage_seconds.items():
            self._solve_by_stage[stage].observe(seconds)
        if left := decision.unassigned:
            cold = (order for order in window.orders if order.ready_at + STARVING_S <= window.now)
            self._starving.inc(sum(left.get(order.order_id, "held") != "held" for order in cold))
            self._deferred.inc(sum(reason == "deferred" for reason in left.values()))

    def observe_window(self, window_end: int, publish_s: float | None = None) -> None:
        """A window was closed, and its output was safe `publish_s` seconds later."""
        self._windows.inc()
        self._last_window.set(window_end)
        if publish_s is not None:
            self._publish.observe(publish_s)

    def count_transaction(self, outcome: Outcome) -> None:
        self._transactions.labels(outcome).inc()

    def observe_restore(self, seconds: float, records: int) -> None:
        self._restores.inc()
        self._restored.inc(records)
        self._restore.observe(seconds)

    def count_input_gap(self, cause: InputGap) -> None:
        self._input_gaps.labels(cause).inc()

    def count_rebalance(self) -> None:
        self._rebalances.inc()

    def count_road_fallback(self, cause: str = "") -> None:
        """An `on_fallback` for road times. The cause is free text, so it belongs in the log and not in a label."""
        self._road_fallbacks.inc()

    def set_census(self, *censuses: Mapping[str, ZoneCensus]) -> None:
        """Takes the census of every dispatcher in the process. With none, the totals return to zero."""
        total = total_of([zone for census in censuses for zone in census.values()])
        self._waiting.set(total.waiting_orders)
        self._drivers.labels("specialized").set(total.specialized_drivers)
        self._drivers.labels("common").set(total.common_drivers)
        self._by_zone.set_census(item for census in censuses for item in census.items())

    def set_lag(self, topic: str, records: int) -> None:
        self._lag.labels(topic).set(records)

    def set_input_delays(self, delays_s: Mapping[str, float]) -> None:
        for topic in self._topics:
            self._input_delay.labels(topic).set(delays_s.get(topic, 0))

    def set_failed_zones(self, count: int) -> None:
        self._failed_zones.set(count)

    def set_owned_partitions(self, count: int) -> None:
        self._partitions.set(count)

    def set_stuck_partitions(self, count: int) -> None:
        self._stuck.set(count)

    def set_differing_instances(self, count: int) -> None:
        self._differing.set(count)

    def render(self) -> bytes:
        """Prometheus's text format, of the type `CONTENT_TYPE`."""
        return generate_latest(self.registry)

    def write(self, path: str | Path) -> None:
        try:
            Path(path).write_bytes(self.render())
        except OSError as error:
            raise UsageError(f"cannot write the metrics to {path}: {error.strerror}") from None

    def _counter(self, name: str, meaning: str, **label: Iterable[str]) -> Counter:
        return _from_zero(Counter(name, meaning, label, "dispatcher", registry=self.registry), label)

    def _gauge(self, name: str, meaning: str, **label: Iterable[str]) -> Gauge:
        return _from_zero(Gauge(name, meaning, label, "dispatcher", registry=self.registry), label)

    def _histogram(self, name: str, meaning: str, buckets: Iterable[float], **label: Iterable[str]) -> Histogram:
        family = Histogram(name, meaning, label, "dispatcher", registry=self.registry, buckets=list(buckets))
        return _from_zero(family, label)


def _from_zero(family: _Family, label: Mapping[str, Iterable[str]]) -> _Family:
    """Creates every series now, since `rate()` misses the first step of one that appears later."""
    for values in label.values():
        for value in values:
            family.labels(value)
    return family
