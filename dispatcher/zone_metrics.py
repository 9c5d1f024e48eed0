"""The metrics by zone. A zone's name comes from the input, so the number of its values has a cap."""

import warnings
from collections import Counter as Counts
from collections.abc import Iterable
from threading import Lock
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from dispatcher.events.outputs import OrderClosed
from dispatcher.values import Outcome
from dispatcher.zone.census import ZoneCensus

# The label of all zones past the cap.
OTHER_ZONES = "(other)"

_CLICK_TO_DOOR_BUCKETS_S = [60 * minutes for minutes in (10, 15, 20, 25, 30, 35, 40, 45, 50, 60, 75, 90, 120, 180)]
# By the field of `ZoneCensus`.
_GAUGES = {
    "waiting_orders": "Orders without a driver",
    "driverless_orders": "Waiting orders whose pool has no driver on offer",
    "free_drivers": "Drivers on offer with no stop to make",
}


class ZoneMetrics:
    def __init__(self, registry: CollectorRegistry, most_zones: int) -> None:
        self._closed = Counter(
            "dispatcher_orders_closed", "Orders by their first ending", ["zone", "outcome"], registry=registry
        )
        self._late = Counter("dispatcher_late_deliveries", "Deliveries after the promise", ["zone"], registry=registry)
        self._click_to_door = Histogram(
            "dispatcher_click_to_door_seconds",
            "From an order's creation to its delivery",
            ["zone"],
            registry=registry,
            buckets=_CLICK_TO_DOOR_BUCKETS_S,
        )
        self._gauges = {
            name: Gauge(f"dispatcher_zone_{name}", meaning, ["zone"], registry=registry)
            for name, meaning in _GAUGES.items()
        }
        self._most_zones = most_zones
        self._lock = Lock()
        # A label is never given to another zone, as its counters would start again.
        self._own_labels: set[str] = set()
        self._has_overflowed = False
        self._gauged: set[str] = set()

    def reserve(self, zones: Iterable[str]) -> None:
        with self._lock:
            for zone in sorted(zones):
                self._label_of(zone)

    def count_endings(self, endings: Iterable[OrderClosed]) -> None:
        """A counter cannot take anything back, so an ending that corrects another is left out."""
        with self._lock:
            for ending in endings:
                if ending.corrects:
                    continue
                label = self._label_of(ending.zone)
                self._closed.labels(label, ending.outcome).inc()
                if ending.late_s:
                    self._late.labels(label).inc()
                if ending.click_to_door_s is not None:
                    self._click_to_door.labels(label).observe(ending.click_to_door_s)

    def set_census(self, zones: Iterable[tuple[str, ZoneCensus]]) -> None:
        """Any other zone loses its gauges: another instance may have it by now."""
        with self._lock:
            labelled = [(self._label_of(zone), census) for zone, census in zones]
            labels = {label for label, _ in labelled}
            for name, gauge in self._gauges.items():
                sums = Counts[str]()
                for label, census in labelled:
                    sums[label] += getattr(census, name)
                for label, count in sums.items():
                    gauge.labels(label).set(count)
                for label in self._gauged - labels:
                    gauge.remove(label)
            self._gauged = labels

    def _label_of(self, zone: str) -> str:
        if zone in self._own_labels:
            return zone
        if len(self._own_labels) < self._most_zones:
            self._own_labels.add(zone)
            self._start_counters(zone)
            return zone
        if not self._has_overflowed:
            self._has_overflowed = True
            self._start_counters(OTHER_ZONES)
            cause = f"metrics_max_zones is {self._most_zones}"
            warnings.warn(f"{cause}, so {zone!r} and all further zones count as {OTHER_ZONES!r}", stacklevel=2)
        return OTHER_ZONES

    def _start_counters(self, label: str) -> None:
        """At zero, as soon as the zone is known: `rate()` misses the first step of a series that appears later."""
        for outcome in get_args(Outcome):
            self._closed.labels(label, outcome)
        self._late.labels(label)
        self._click_to_door.labels(label)
