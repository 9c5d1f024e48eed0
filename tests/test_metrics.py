import subprocess
from collections import Counter

import pytest
from prometheus_client.parser import text_string_to_metric_families

from dispatcher.errors import Cause, UsageError
from dispatcher.events.control import TimeMark
from dispatcher.events.outputs import Alert
from dispatcher.metrics import STARVING_S, Metrics
from dispatcher.planning.model import Order
from dispatcher.zone.census import ZoneCensus
from tests.support.programs import ROOT, require_program
from tests.support.story import HOME, KITCHEN, START, assigned, created, decided, left, located


def value(metrics, name, **labels):
    return metrics.registry.get_sample_value(f"dispatcher_{name}", labels)


def series(metrics):
    families = text_string_to_metric_families(metrics.render().decode())
    return {(sample.name, *sample.labels.items()) for family in families for sample in family.samples}


def test_events_are_counted_in_bulk_and_marks_are_not_events():
    metrics = Metrics()
    metrics.count_events(Counter(map(type, [located(), located(), created(), TimeMark(ts=START)])))
    assert value(metrics, "events_total", type="driver_location") == 2
    assert value(metrics, "events_total", type="order_created") == 1
    assert value(metrics, "events_total", type="time_mark") is None


def test_outputs_are_counted_by_type_tier_lateness_and_reason():
    metrics = Metrics()
    metrics.count_outputs([assigned(tier="specialized", wait_s=40), assigned(late_s=5, wait_s=2), left(reason="held")])
    assert value(metrics, "assignments_total", tier="specialized") == 1
    assert value(metrics, "outputs_total", type="assignment") == 2
    assert value(metrics, "late_assignments_total") == 1
    assert value(metrics, "order_wait_seconds_sum") == 42
    assert value(metrics, "unassigned_total", reason="held") == 1


def test_no_id_or_cause_adds_a_series():
    metrics = Metrics()
    before = series(metrics)
    metrics.count_outputs([assigned("an order", "a driver", zone="a zone"), left("another")])
    metrics.observe_decision(*decided(zone="a zone"))
    metrics.count_road_fallback("any text")
    for cause in Cause:
        metrics.count_dead_letter(cause)
    assert series(metrics) == before


@pytest.mark.parametrize(("seconds", "below", "bound"), [(45e-6, "2.5e-05", "5e-05"), (9.5, "5.0", "10.0")])
def test_buckets_resolve_microseconds_and_seconds(seconds, below, bound):
    metrics = Metrics()
    metrics.observe_decision(*decided(seconds=seconds))
    metrics.observe_window(START, seconds)
    for name, labels in [("solve_seconds_bucket", {"stage": "total"}), ("publish_seconds_bucket", {})]:
        assert [value(metrics, name, le=le, **labels) for le in (below, bound)] == [0, 1]


def test_an_order_starves_when_its_food_is_long_ready_and_it_is_not_held():
    ready_at = {"cold": START - STARVING_S, "warm": START - STARVING_S + 1, "held": 0, "assigned": 0}
    trip = {"restaurant_id": "r", "pickup": KITCHEN, "dropoff": HOME, "promised_at": START}
    orders = [Order(order_id=name, ready_at=at, **trip) for name, at in ready_at.items()]
    metrics = Metrics()
    metrics.observe_decision(*decided(START, 0, orders, {"cold": "capacity", "warm": "capacity", "held": "held"}))
    assert value(metrics, "starving_order_windows_total") == 1


def test_deferred_orders_are_counted_in_each_window():
    metrics = Metrics()
    for _ in range(2):
        metrics.observe_decision(*decided(START, 0, [], {"a": "deferred", "b": "deferred", "c": "capacity"}))
    assert value(metrics, "deferred_order_windows_total") == 4


def test_gauges_add_up_the_dispatchers_and_return_to_zero_without_any():
    metrics, census = Metrics(), {"z": ZoneCensus(waiting_orders=3, specialized_drivers=1, common_drivers=2)}
    metrics.set_census(census, census)
    assert (value(metrics, "waiting_orders"), value(metrics, "active_drivers", tier="common")) == (6, 4)
    metrics.set_census()
    assert value(metrics, "waiting_orders") == 0


@pytest.mark.server
def test_the_file_passes_prometheus_own_check(tmp_path):
    metrics = Metrics()
    metrics.set_census({"z": ZoneCensus()})
    metrics.write(tmp_path / "metrics.prom")
    text = (tmp_path / "metrics.prom").read_text()
    assert "dispatcher_waiting_orders 0.0" in text
    subprocess.run([require_program("promtool", "prometheus"), "check", "metrics"], input=text, text=True, check=True)


def test_a_path_that_cannot_be_written_is_the_callers_mistake(tmp_path):
    with pytest.raises(UsageError, match="cannot write the metrics"):
        Metrics().write(tmp_path)


def test_the_docs_list_every_metric():
    names = [line.split()[2] for line in Metrics().render().decode().splitlines() if line.startswith("# TYPE disp")]
    page = (ROOT / "docs" / "monitoring.md").read_text(encoding="utf-8")
    assert names
    assert [name for name in names if f"`{name}" not in page] == []


def test_reassignments_alerts_and_ignored_fixes_are_counted_by_cause():
    metrics = Metrics()
    alert = Alert(event_id="e", zone="z", window_end=START, kind="silent", detail="", driver_id="d1")
    metrics.count_outputs([assigned(), assigned(attempt=2, cause="stalled"), alert, alert])
    metrics.count_ignored_fixes({"jump": 3})
    assert value(metrics, "reassignments_total", cause="stalled") == 1
    assert value(metrics, "reassignments_total", cause="rejected") == 0
    assert value(metrics, "alerts_total", kind="silent") == 2
    # A rule on the increase would miss the first of a kind whose series did not start at 0.
    for kind in ("feed_silent", "positions_conflict", "long_wait"):
        assert value(metrics, "alerts_total", kind=kind) == 0
    assert value(metrics, "ignored_fixes_total", cause="jump") == 3
